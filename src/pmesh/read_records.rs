//! Reads one mesh's records, block by block, and checks that each is the reverse of a collapse.
//!
//! Every turn of every loop uses up input, so time and memory follow the bytes that are really there.

use super::{
    Flaw,
    bytes::Reader,
    growing::{ERROR_CEILING, GrowingMesh, Way},
    header::MeshHeader,
    streams::{Counts, Input},
};
use crate::{
    geometry::VertexId,
    limits,
    mesh::{Layout, PartId, WedgeId},
    progressive::{CollapseLists, History, Merge},
};
use glam::Vec3;

const TRIANGLES_PER_WEDGE: usize = 8;

/// Where a triangle stands in the source.
#[derive(Clone, Copy)]
pub(super) struct Place {
    pub index: u32,
    /// The index of its polygon's first triangle.
    pub polygon_start: u32,
}

/// A mesh as far as it has arrived. Ids count in order of arrival.
pub(super) struct ArrivingMesh {
    pub header: MeshHeader,
    pub growing: GrowingMesh,
    pub places: Vec<Place>,
    /// The collapse that undoes each split, coarsest first.
    pub undo: History,
    /// The error after each record.
    pub errors: Vec<f32>,
}

impl ArrivingMesh {
    pub fn new(header: MeshHeader) -> Self {
        let stride = header.layouts.iter().map(Layout::row_width).max();
        Self {
            header,
            growing: GrowingMesh::new(stride.unwrap_or(0)),
            places: Vec::new(),
            undo: History::default(),
            errors: Vec::new(),
        }
    }

    pub fn is_complete(&self) -> bool {
        self.errors.len() > self.header.splits
    }

    /// After an error the mesh is of no further use.
    pub fn read_block(&mut self, mut input: Input) -> Result<(), Flaw> {
        let (first, count) = (input.span.number()?, input.span.number()?);
        Flaw::Structure.unless(first == self.errors.len())?;
        Flaw::Count.unless(count > 0)?;
        let mut reader = RecordReader {
            mesh: self,
            input,
            record: Record::default(),
        };
        for _ in 0..count {
            reader.read_record()?;
        }
        reader.input.finish()?;
        // A cut may copy a row to each corner. No real mesh has many triangles to a wedge.
        let mesh = &self.growing.mesh;
        let spare = (mesh.triangles.len()).saturating_sub(TRIANGLES_PER_WEDGE * mesh.wedges.len());
        Flaw::Limit.unless(spare as u64 * mesh.stride as u64 <= limits::REPEATED_VALUES.most)
    }
}

/// What the record in hand has done so far.
#[derive(Default)]
struct Record {
    /// The wedges that links start from.
    recent: Vec<WedgeId>,
    /// Ids from these on are this record's children.
    first_child_vertex: VertexId,
    first_child_wedge: WedgeId,
    undo: CollapseLists,
}

impl Record {
    fn before_splits(&self, vertex: VertexId) -> VertexId {
        let child = vertex.index().checked_sub(self.first_child_vertex.index());
        child.map_or(vertex, |child| self.undo.vertex_merges[child].into)
    }
}

struct RecordReader<'a, 'input> {
    mesh: &'a mut ArrivingMesh,
    input: Input<'input>,
    record: Record,
}

impl RecordReader<'_, '_> {
    fn read_record(&mut self) -> Result<(), Flaw> {
        Flaw::Count.unless(!self.mesh.is_complete())?;
        let is_base = self.mesh.errors.is_empty();
        self.record.recent.clear();
        self.error()?;
        let counts = Counts::read(&mut self.input.counts)?;
        (0..counts.root_vertices).try_for_each(|_| self.root_vertex())?;
        (0..counts.root_wedges).try_for_each(|_| self.root_wedge())?;
        self.record.first_child_vertex = VertexId::new(self.mesh.growing.wedges_at.len());
        self.record.first_child_wedge = WedgeId::new(self.mesh.growing.corners_at.len());
        (0..counts.wedge_splits).try_for_each(|_| self.split_wedge())?;
        (0..counts.vertex_splits).try_for_each(|_| self.split_vertex())?;
        (0..counts.moves).try_for_each(|_| self.move_vertex())?;
        (0..counts.edits).try_for_each(|_| self.edit_wedge())?;
        (0..counts.triangles).try_for_each(|_| self.triangle(is_base))?;
        if is_base {
            let changes = counts.wedge_splits | counts.vertex_splits | counts.moves | counts.edits;
            self.record.undo.dropped.clear();
            return Flaw::Split.unless(changes == 0);
        }
        let undo = &mut self.mesh.undo;
        self.record.undo.move_into(undo);
        if counts.moves > 1 || counts.edits > 1 {
            let sorted = undo.get(undo.len() - 1);
            Flaw::Split.unless(sorted.moves.is_sorted_by(|a, b| a.0 < b.0))?;
            Flaw::Split.unless(sorted.edits.is_sorted_by(|a, b| a < b))?;
        }
        Ok(())
    }

    /// Floats from 0 up are ordered as their bits are, so errors can only be finite and in order.
    fn error(&mut self) -> Result<(), Flaw> {
        let errors = &mut self.mesh.errors;
        let coarser = errors.last().map_or(ERROR_CEILING, |error| error.to_bits());
        let bits = coarser.checked_sub(self.input.errors.number()? as u32);
        errors.push(f32::from_bits(bits.ok_or(Flaw::Number)?));
        Ok(())
    }

    fn position(&mut self, mut guess: Vec3) -> Result<Vec3, Flaw> {
        self.input.positions.correct(guess.as_mut())?;
        Flaw::Number.unless(guess.is_finite())?;
        Ok(guess)
    }

    fn flipped_zeros(&mut self) -> Result<u8, Flaw> {
        let axes = self.input.flags.number()?;
        Flaw::Index.unless(axes < 8)?;
        Ok(axes as u8)
    }

    fn root_vertex(&mut self) -> Result<(), Flaw> {
        let position = self.position(self.mesh.growing.newest_position())?;
        self.mesh.growing.add_vertex(position);
        Ok(())
    }

    fn root_wedge(&mut self) -> Result<(), Flaw> {
        let vertex = self.named_vertex()?;
        let (part, flipped_zeros) = (self.input.flags.number()?, self.flipped_zeros()?);
        Flaw::Index.unless(part < self.mesh.header.layouts.len())?;
        let growing = &mut self.mesh.growing;
        let wedge = growing.add_root_wedge(vertex, PartId::new(part), flipped_zeros);
        self.record.recent.push(wedge);
        self.input.rows.correct(growing.row_mut(wedge))
    }

    fn split_wedge(&mut self) -> Result<(), Flaw> {
        let (into, flipped_zeros) = (self.older_wedge()?, self.flipped_zeros()?);
        let growing = &mut self.mesh.growing;
        let mut mask = mask(&mut self.input.corner_masks, growing.corners_at[into].len())?;
        let from = growing.split_wedge(into, flipped_zeros, |_| mask());
        self.record.undo.wedge_merges.push(Merge { from, into });
        self.record.recent.push(from);
        self.input.rows.correct(growing.row_mut(from))
    }

    fn split_vertex(&mut self) -> Result<(), Flaw> {
        let into = self.older_vertex()?;
        let position = self.position(self.mesh.growing.mesh.positions[into])?;
        let growing = &mut self.mesh.growing;
        let mut mask = mask(&mut self.input.wedge_masks, growing.wedges_at[into].len())?;
        let from = growing.split_vertex(into, position, |_| mask());
        self.record.undo.vertex_merges.push(Merge { from, into });
        Ok(())
    }

    fn move_vertex(&mut self) -> Result<(), Flaw> {
        let vertex = self.older_vertex()?;
        let coarse = self.mesh.growing.mesh.positions[vertex];
        self.mesh.growing.mesh.positions[vertex] = self.position(coarse)?;
        self.record.undo.moves.push((vertex, coarse));
        Ok(())
    }

    fn edit_wedge(&mut self) -> Result<(), Flaw> {
        let wedge = self.older_wedge()?;
        let row = self.mesh.growing.row_mut(wedge);
        self.record.undo.edits.push(wedge);
        self.record.undo.rows.extend_from_slice(row);
        self.input.rows.correct(row)
    }

    fn triangle(&mut self, is_base: bool) -> Result<(), Flaw> {
        let index = match self.record.undo.dropped.last() {
            None => self.input.places.word()?,
            Some(&previous) => (self.input.place_steps).step(self.mesh.places[previous].index)?,
        };
        let flags = self.input.flags.number()? as u32;
        let polygon_start = index.checked_sub(flags >> 1).ok_or(Flaw::Index)?;
        let triangles = self.mesh.header.triangles;
        Flaw::Index.unless((index as usize) < triangles)?;
        Flaw::Count.unless(self.mesh.places.len() < triangles)?;
        let corners = [
            self.named_wedge()?,
            self.named_wedge()?,
            self.named_wedge()?,
        ];

        let [a, b, c] = corners.map(|wedge| self.mesh.growing.mesh.wedges[wedge]);
        let vertices = [a.vertex, b.vertex, c.vertex];
        let was_sliver =
            !VertexId::distinct(vertices.map(|vertex| self.record.before_splits(vertex)));
        Flaw::TriangleOrder.unless(a.part == b.part && a.part == c.part)?;
        Flaw::Split.unless(is_base || was_sliver)?;
        Flaw::Split.unless(VertexId::distinct(vertices) || self.mesh.is_complete())?;

        let triangle = self.mesh.growing.add_triangle(corners, flags & 1 == 1);
        self.record.undo.dropped.push(triangle);
        self.mesh.places.push(Place {
            index,
            polygon_start,
        });
        Ok(())
    }

    /// A vertex that no split of this record made.
    fn older_vertex(&mut self) -> Result<VertexId, Flaw> {
        let vertex = self.named_vertex()?;
        Flaw::Split.unless(vertex < self.record.first_child_vertex)?;
        Ok(vertex)
    }

    fn older_wedge(&mut self) -> Result<WedgeId, Flaw> {
        let wedge = self.named_wedge()?;
        Flaw::Split.unless(wedge < self.record.first_child_wedge)?;
        Ok(wedge)
    }

    fn named_vertex(&mut self) -> Result<VertexId, Flaw> {
        match self.input.links.number()?.checked_sub(1) {
            Some(back) => Ok(self.mesh.growing.mesh.wedges[self.recent(back)?].vertex),
            None => (self.by_age(self.mesh.growing.wedges_at.len())).map(VertexId::new),
        }
    }

    fn named_wedge(&mut self) -> Result<WedgeId, Flaw> {
        let Some(link) = self.input.links.number()?.checked_sub(1) else {
            let wedge = WedgeId::new(self.by_age(self.mesh.growing.corners_at.len())?);
            self.record.recent.push(wedge);
            return Ok(wedge);
        };
        let from = self.recent(link / Way::ALL.len())?;
        let way = Way::ALL[link % Way::ALL.len()];
        if way == Way::Same {
            return Ok(from);
        }
        let pick = self.input.picks.number()?;
        let wedge = (self.mesh.growing.follow(from, way, pick)).ok_or(Flaw::Index)?;
        if way == Way::Sibling {
            self.record.recent.push(wedge);
        }
        Ok(wedge)
    }

    fn recent(&self, back: usize) -> Result<WedgeId, Flaw> {
        let recent = self.record.recent.iter().nth_back(back);
        recent.copied().ok_or(Flaw::Index)
    }

    fn by_age(&mut self, count: usize) -> Result<usize, Flaw> {
        let age = self.input.ages.word()? as usize;
        (0..count).nth_back(age).ok_or(Flaw::Index)
    }
}

/// Takes `count` bits, and gives them out in turn.
fn mask<'a>(input: &mut Reader<'a>, count: usize) -> Result<impl FnMut() -> bool + use<'a>, Flaw> {
    let bytes = input.take(count.div_ceil(8))?;
    let mut next = 0;
    Ok(move || {
        let bit = bytes[next / 8] >> (next % 8) & 1;
        next += 1;
        bit == 1
    })
}
