//! Decodes one mesh's records, block by block, and checks that each is the reverse of a collapse.
//!
//! Every iteration of every loop consumes input, so time and memory are bounded by the bytes that
//! are really there, whatever counts the file claims.

use super::{
    header::MeshHeader,
    incremental::{IncrementalMesh, Traversal},
    streams::{INITIAL_ERROR_BITS, MaskReader, RecordCounts, StreamReaders},
};
use crate::{
    geometry::VertexId,
    limits,
    mesh::{PartId, PartLayout, WedgeId},
    pmesh::Flaw,
    progressive::{CollapseHistory, CollapseLists, Cut, Level, Merge},
};
use glam::Vec3;

/// Triangles beyond this many for each wedge count toward [`limits::REPEATED_VALUES`].
const FREE_TRIANGLES_PER_WEDGE: usize = 8;

/// Where a triangle is in the source's order.
#[derive(Clone, Copy)]
pub(super) struct SourceIndex {
    pub triangle: u32,
    /// The index of its polygon's first triangle.
    pub polygon_start: u32,
}

/// One mesh, as far as it has been decoded. Its ids are the file's: in the order of decoding.
pub(in crate::pmesh) struct MeshDecoder {
    pub(super) header: MeshHeader,
    pub(super) baker_version: u32,
    pub(super) decoded: IncrementalMesh,
    /// For each triangle of `decoded`.
    pub(super) source_indices: Vec<SourceIndex>,
    /// The collapse that undoes each split, coarsest first.
    pub(super) collapses: CollapseHistory,
    /// The Hausdorff bound after each record.
    pub(super) errors: Vec<f32>,
}

impl MeshDecoder {
    pub(super) fn new(header: MeshHeader, baker_version: u32) -> Self {
        let stride = header.layouts.iter().map(PartLayout::row_width).max();
        Self {
            header,
            baker_version,
            decoded: IncrementalMesh::new(stride.unwrap_or(0)),
            source_indices: Vec::new(),
            collapses: CollapseHistory::default(),
            errors: Vec::new(),
        }
    }

    /// All the levels that the header lists, read or not.
    pub fn file_levels(&self) -> &[Level] {
        &self.header.levels
    }

    /// Whether every split has been read.
    pub fn is_complete(&self) -> bool {
        self.records_read() > self.header.splits
    }

    /// Whether the records so far end exactly at a level.
    pub fn is_at_level(&self) -> bool {
        let cut = Cut(self.missing_splits());
        self.has_base_mesh() && self.header.levels.iter().any(|level| level.cut == cut)
    }

    pub(super) fn has_base_mesh(&self) -> bool {
        self.records_read() > 0
    }

    pub(super) fn missing_splits(&self) -> usize {
        self.header.splits - self.collapses.len()
    }

    fn records_read(&self) -> usize {
        self.errors.len()
    }

    /// Reads a block whose mesh index has been consumed. After an error, the decoder is unusable.
    pub(super) fn read_block(&mut self, mut input: StreamReaders) -> Result<(), Flaw> {
        let first_record = input.span.varint()?;
        let record_count = input.span.varint()?;
        Flaw::Structure.unless(first_record == self.records_read())?;
        Flaw::Count.unless(record_count > 0)?;
        let mut reader = RecordReader {
            mesh: self,
            input,
            recent_wedges: Vec::new(),
            first_child_vertex: VertexId(0),
            first_child_wedge: WedgeId(0),
            collapse: CollapseLists::default(),
        };
        for _ in 0..record_count {
            reader.read_record()?;
        }
        reader.input.finish()?;
        debug_assert_eq!(self.collapses.len() + 1, self.records_read());
        debug_assert_eq!(self.source_indices.len(), self.decoded.mesh.triangles.len());

        // Extracting a cut may copy a row to each corner, so many triangles on few wedges could
        // take far more memory than the file's size allows. No real mesh has that.
        let mesh = &self.decoded.mesh;
        let free = FREE_TRIANGLES_PER_WEDGE * mesh.wedges.len();
        let excess = mesh.triangles.len().saturating_sub(free);
        Flaw::Limit.unless(excess as u64 * mesh.stride as u64 <= limits::REPEATED_VALUES.max)
    }
}

/// Reads the records of one block. All fields after `input` are of the current record.
struct RecordReader<'a, 'input> {
    mesh: &'a mut MeshDecoder,
    input: StreamReaders<'input>,
    /// The wedges that links can start from.
    recent_wedges: Vec<WedgeId>,
    /// Ids from these on were made by the record's splits.
    first_child_vertex: VertexId,
    first_child_wedge: WedgeId,
    /// Undoes what has been read of the record.
    collapse: CollapseLists,
}

impl RecordReader<'_, '_> {
    fn read_record(&mut self) -> Result<(), Flaw> {
        Flaw::Count.unless(!self.mesh.is_complete())?;
        let is_base = !self.mesh.has_base_mesh();
        self.recent_wedges.clear();
        self.collapse.clear();
        self.read_error()?;
        let counts = RecordCounts::read(&mut self.input.counts)?;
        for _ in 0..counts.root_vertices {
            self.read_root_vertex()?;
        }
        for _ in 0..counts.root_wedges {
            self.read_root_wedge()?;
        }
        self.first_child_vertex = VertexId::new(self.mesh.decoded.vertex_count());
        self.first_child_wedge = WedgeId::new(self.mesh.decoded.wedge_count());
        for _ in 0..counts.wedge_splits {
            self.read_wedge_split()?;
        }
        for _ in 0..counts.vertex_splits {
            self.read_vertex_split()?;
        }
        for _ in 0..counts.moves {
            self.read_move()?;
        }
        for _ in 0..counts.edits {
            self.read_edit()?;
        }
        for _ in 0..counts.triangles {
            self.read_triangle(is_base)?;
        }
        if is_base {
            let changes = [
                counts.wedge_splits,
                counts.vertex_splits,
                counts.moves,
                counts.edits,
            ];
            return Flaw::Split.unless(changes == [0; 4]);
        }
        let collapses = &mut self.mesh.collapses;
        collapses.push(self.collapse.as_collapse());
        if counts.moves > 1 || counts.edits > 1 {
            // Nothing may be moved or edited twice. Pushing has sorted the lists.
            let sorted = collapses.get(collapses.len() - 1);
            Flaw::Split.unless(sorted.moves.is_sorted_by(|a, b| a.0 < b.0))?;
            Flaw::Split.unless(sorted.edited_wedges.is_sorted_by(|a, b| a < b))?;
        }
        Ok(())
    }

    /// An error is stored as the decrease of its bits. Non-negative floats are ordered as their bits
    /// are, so whatever the file says, errors are finite and never increase.
    fn read_error(&mut self) -> Result<(), Flaw> {
        let errors = &mut self.mesh.errors;
        let previous = errors
            .last()
            .map_or(INITIAL_ERROR_BITS, |error| error.to_bits());
        let bits = previous.checked_sub(self.input.errors.varint()? as u32);
        errors.push(f32::from_bits(bits.ok_or(Flaw::Number)?));
        Ok(())
    }

    fn read_position(&mut self, prediction: Vec3) -> Result<Vec3, Flaw> {
        let mut position = prediction;
        self.input.positions.apply_deltas(position.as_mut())?;
        Flaw::Number.unless(position.is_finite())?;
        Ok(position)
    }

    fn read_flipped_zeros(&mut self) -> Result<u8, Flaw> {
        let axes = self.input.flags.varint()?;
        Flaw::Index.unless(axes < 8)?;
        Ok(axes as u8)
    }

    fn read_root_vertex(&mut self) -> Result<(), Flaw> {
        let position = self.read_position(self.mesh.decoded.newest_position())?;
        self.mesh.decoded.add_vertex(position);
        Ok(())
    }

    fn read_root_wedge(&mut self) -> Result<(), Flaw> {
        let vertex = self.read_vertex_ref()?;
        let part = self.input.flags.varint()?;
        let flipped_zeros = self.read_flipped_zeros()?;
        Flaw::Index.unless(part < self.mesh.header.layouts.len())?;
        let decoded = &mut self.mesh.decoded;
        let wedge = decoded.add_root_wedge(vertex, PartId::new(part), flipped_zeros);
        self.recent_wedges.push(wedge);
        self.input.rows.apply_deltas(decoded.row_mut(wedge))
    }

    fn read_wedge_split(&mut self) -> Result<(), Flaw> {
        let into = self.read_older_wedge_ref()?;
        let flipped_zeros = self.read_flipped_zeros()?;
        let decoded = &mut self.mesh.decoded;
        let corner_count = decoded.wedge_corners[into].len();
        let mut mask = MaskReader::new(&mut self.input.corner_masks, corner_count)?;
        let from = decoded.split_wedge(into, flipped_zeros, |_| mask.next_bit());
        self.collapse.wedge_merges.push(Merge { from, into });
        self.recent_wedges.push(from);
        self.input.rows.apply_deltas(decoded.row_mut(from))
    }

    fn read_vertex_split(&mut self) -> Result<(), Flaw> {
        let into = self.read_older_vertex_ref()?;
        let position = self.read_position(self.mesh.decoded.mesh.positions[into])?;
        let decoded = &mut self.mesh.decoded;
        let wedge_count = decoded.vertex_wedges[into].len();
        let mut mask = MaskReader::new(&mut self.input.wedge_masks, wedge_count)?;
        let from = decoded.split_vertex(into, position, |_| mask.next_bit());
        self.collapse.vertex_merges.push(Merge { from, into });
        Ok(())
    }

    fn read_move(&mut self) -> Result<(), Flaw> {
        let vertex = self.read_older_vertex_ref()?;
        let coarse = self.mesh.decoded.mesh.positions[vertex];
        self.mesh.decoded.mesh.positions[vertex] = self.read_position(coarse)?;
        self.collapse.moves.push((vertex, coarse));
        Ok(())
    }

    fn read_edit(&mut self) -> Result<(), Flaw> {
        let wedge = self.read_older_wedge_ref()?;
        let row = self.mesh.decoded.row_mut(wedge);
        self.collapse.edited_wedges.push(wedge);
        self.collapse.edited_rows.extend_from_slice(row);
        self.input.rows.apply_deltas(row)
    }

    fn read_triangle(&mut self, is_base: bool) -> Result<(), Flaw> {
        let index = match self.collapse.removed_triangles.last() {
            None => self.input.first_triangles.word()?,
            Some(&previous) => {
                let previous = self.mesh.source_indices[previous].triangle;
                self.input.triangle_deltas.delta(previous)?
            }
        };
        let flags = self.input.flags.varint()? as u32;
        let faceted = flags & 1 == 1;
        let polygon_start = index.checked_sub(flags >> 1).ok_or(Flaw::Index)?;
        let source_triangles = self.mesh.header.triangles;
        Flaw::Index.unless((index as usize) < source_triangles)?;
        Flaw::Count.unless(self.mesh.source_indices.len() < source_triangles)?;
        let corners = [
            self.read_wedge_ref()?,
            self.read_wedge_ref()?,
            self.read_wedge_ref()?,
        ];

        let [a, b, c] = corners.map(|wedge| self.mesh.decoded.mesh.wedges[wedge]);
        let vertices = [a.vertex, b.vertex, c.vertex];
        Flaw::TriangleOrder.unless(a.part == b.part && a.part == c.part)?;
        // A collapse removes only the triangles that it makes degenerate. Those that are degenerate
        // in the source go in the first collapse, which is the last record.
        let was_degenerate =
            !VertexId::are_distinct(vertices.map(|vertex| self.before_splits(vertex)));
        Flaw::Split.unless(is_base || was_degenerate)?;
        Flaw::Split.unless(VertexId::are_distinct(vertices) || self.mesh.is_complete())?;

        let triangle = self.mesh.decoded.add_triangle(corners, faceted);
        self.collapse.removed_triangles.push(triangle);
        self.mesh.source_indices.push(SourceIndex {
            triangle: index,
            polygon_start,
        });
        Ok(())
    }

    /// The parent of a vertex that this record has split off, or else the vertex itself.
    fn before_splits(&self, vertex: VertexId) -> VertexId {
        let child = vertex.index().checked_sub(self.first_child_vertex.index());
        child.map_or(vertex, |child| self.collapse.vertex_merges[child].into)
    }

    /// A vertex that no split of this record made.
    fn read_older_vertex_ref(&mut self) -> Result<VertexId, Flaw> {
        let vertex = self.read_vertex_ref()?;
        Flaw::Split.unless(vertex < self.first_child_vertex)?;
        Ok(vertex)
    }

    /// A wedge that no split of this record made.
    fn read_older_wedge_ref(&mut self) -> Result<WedgeId, Flaw> {
        let wedge = self.read_wedge_ref()?;
        Flaw::Split.unless(wedge < self.first_child_wedge)?;
        Ok(wedge)
    }

    fn read_vertex_ref(&mut self) -> Result<VertexId, Flaw> {
        let Some(recency) = self.input.links.varint()?.checked_sub(1) else {
            return Ok(VertexId::new(
                self.read_by_age(self.mesh.decoded.vertex_count())?,
            ));
        };
        Ok(self.mesh.decoded.mesh.wedges[self.recent_wedge(recency)?].vertex)
    }

    fn read_wedge_ref(&mut self) -> Result<WedgeId, Flaw> {
        let Some(link) = self.input.links.varint()?.checked_sub(1) else {
            let wedge = WedgeId::new(self.read_by_age(self.mesh.decoded.wedge_count())?);
            self.recent_wedges.push(wedge);
            return Ok(wedge);
        };
        let from = self.recent_wedge(link / Traversal::ALL.len())?;
        let traversal = Traversal::ALL[link % Traversal::ALL.len()];
        if traversal == Traversal::Same {
            return Ok(from);
        }
        let pick = self.input.picks.varint()?;
        let wedge = self
            .mesh
            .decoded
            .traverse(from, traversal, pick)
            .ok_or(Flaw::Index)?;
        if traversal == Traversal::Sibling {
            self.recent_wedges.push(wedge);
        }
        Ok(wedge)
    }

    /// `recency` counts back from the last of the recent wedges.
    fn recent_wedge(&self, recency: usize) -> Result<WedgeId, Flaw> {
        let wedge = self.recent_wedges.iter().nth_back(recency);
        wedge.copied().ok_or(Flaw::Index)
    }

    /// Reads an index below `count`, which is stored as its distance from the last.
    fn read_by_age(&mut self, count: usize) -> Result<usize, Flaw> {
        let age = self.input.ages.word()? as usize;
        (0..count).nth_back(age).ok_or(Flaw::Index)
    }
}
