//! Writes one mesh as records: the base mesh, then the reverse of each collapse.

use super::{
    bytes::Writer,
    growing::{ERROR_CEILING, GrowingMesh, Way},
    replay::Replay,
    streams::{Counts, Output},
};
use crate::{
    geometry::{TriangleId, VertexId},
    mesh::{MeshId, WedgeId},
    progressive::{BakedMesh, Collapse, Merge},
};
use std::ops::Range;

/// How many recent wedges a link is sought from, and how far along their lists. Beyond that an
/// age costs less than the search.
const RECENT_SEARCHED: usize = 8;
const PICKS_SEARCHED: usize = 32;

/// Ids are the source's, except those of `growing` and those called `arrived`.
pub(super) struct RecordWriter<'a> {
    baked: &'a BakedMesh,
    replay: Replay,
    growing: GrowingMesh,
    arrived_vertices: Vec<Option<VertexId>>,
    arrived_wedges: Vec<Option<WedgeId>>,
    source_wedges: Vec<WedgeId>,
    source_triangles: Vec<TriangleId>,
    /// For each triangle, how many of its polygon's come before it.
    polygon_offsets: Vec<u32>,
    /// The arrived wedges that this record's links start from.
    recent: Vec<WedgeId>,
    error_bits: u32,
    out: Output,
}

impl<'a> RecordWriter<'a> {
    pub fn new(baked: &'a BakedMesh) -> Self {
        let mesh = &baked.finest;
        let polygon_offsets = mesh.triangles.iter().scan(0, |offset, triangle| {
            *offset = (*offset + 1) * u32::from(triangle.continues_polygon);
            Some(*offset)
        });
        Self {
            baked,
            replay: Replay::new(baked),
            growing: GrowingMesh::new(mesh.stride),
            arrived_vertices: vec![None; mesh.positions.len()],
            arrived_wedges: vec![None; mesh.wedges.len()],
            source_wedges: Vec::with_capacity(mesh.wedges.len()),
            source_triangles: Vec::with_capacity(mesh.triangles.len()),
            polygon_offsets: polygon_offsets.collect(),
            recent: Vec::new(),
            error_bits: ERROR_CEILING,
            out: Output::default(),
        }
    }

    /// The sections of a block. `records` must start where the last call's ended.
    pub fn block(&mut self, mesh: MeshId, records: Range<usize>) -> Vec<Vec<u8>> {
        for number in [mesh.index(), records.start, records.len()] {
            self.out.span.number(number);
        }
        let history = &self.baked.history;
        for record in records {
            let cut = history.len() - record;
            let error_bits = self.baked.errors[cut].abs().to_bits();
            let fall = self.error_bits.wrapping_sub(error_bits);
            self.out.errors.number(fall as usize);
            self.error_bits = error_bits;
            if record == 0 {
                let dropped = &std::mem::take(&mut self.replay.base_triangles);
                self.record(Collapse {
                    dropped,
                    ..Collapse::default()
                });
            } else {
                self.record(history.get(cut));
            }
        }
        std::mem::take(&mut self.out).into_sections()
    }

    fn record(&mut self, step: Collapse) {
        self.recent.clear();
        let (root_vertices, root_wedges) = self.roots(step);
        let counts = Counts {
            root_vertices: root_vertices.len(),
            root_wedges: root_wedges.len(),
            wedge_splits: step.wedge_merges.len(),
            vertex_splits: step.vertex_merges.len(),
            moves: step.moves.len(),
            edits: step.edits.len(),
            triangles: step.dropped.len(),
        };
        counts.write(&mut self.out.counts);
        root_vertices
            .into_iter()
            .for_each(|it| self.root_vertex(it));
        root_wedges.into_iter().for_each(|it| self.root_wedge(it));
        step.wedge_merges
            .iter()
            .for_each(|&it| self.split_wedge(it));
        step.vertex_merges
            .iter()
            .for_each(|&it| self.split_vertex(it));
        step.moves.iter().rev().for_each(|it| self.undo_move(it.0));
        step.edits.iter().rev().for_each(|&it| self.undo_edit(it));
        self.triangles(step.dropped);
    }

    /// What the step needs that has not arrived and never merges. Sending these only now keeps
    /// the base small, however many vertices and wedges have lost their triangles on the way to it.
    fn roots(&self, step: Collapse) -> (Vec<VertexId>, Vec<WedgeId>) {
        let merges = step.wedge_merges;
        let is_child = |wedge: &WedgeId| merges.binary_search_by_key(wedge, |it| it.from).is_ok();
        let mut wedges: Vec<_> = (step.dropped.iter())
            .flat_map(|&triangle| self.replay.last_corners[triangle])
            .chain(merges.iter().map(|merge| merge.into))
            .chain(step.edits.iter().copied())
            .filter(|wedge| self.arrived_wedges[*wedge].is_none() && !is_child(wedge))
            .collect();
        wedges.sort_unstable_by_key(|&wedge| (self.replay.last_vertices[wedge], wedge));
        wedges.dedup();
        let mut vertices: Vec<_> = (wedges.iter())
            .map(|&wedge| self.replay.last_vertices[wedge])
            .chain(step.vertex_merges.iter().map(|merge| merge.into))
            .chain(step.moves.iter().map(|&(vertex, _)| vertex))
            .filter(|&vertex| self.arrived_vertices[vertex].is_none())
            .collect();
        vertices.sort_unstable();
        vertices.dedup();
        (vertices, wedges)
    }

    fn root_vertex(&mut self, vertex: VertexId) {
        let guess = self.growing.newest_position();
        let position = self.replay.last_positions[vertex];
        self.out.positions.floats(guess.as_ref(), position.as_ref());
        self.arrived_vertices[vertex] = Some(self.growing.add_vertex(position));
    }

    fn root_wedge(&mut self, wedge: WedgeId) {
        let source = self.baked.finest.wedges[wedge];
        let vertex = self.name_vertex(self.replay.last_vertices[wedge]);
        self.out.flags.number(source.part.index());
        self.out.flags.number(source.flipped_zeros.into());
        let arrived = (self.growing).add_root_wedge(vertex, source.part, source.flipped_zeros);
        self.finish_wedge(wedge, arrived);
    }

    fn split_wedge(&mut self, Merge { from, into }: Merge<WedgeId>) {
        let mesh = &self.baked.finest;
        let parent = self.name_wedge(into);
        let flipped_zeros = mesh.wedges[from].flipped_zeros;
        self.out.flags.number(flipped_zeros.into());
        let mut mask = Mask::new(&mut self.out.corner_masks);
        let arrived = self.growing.split_wedge(parent, flipped_zeros, |corner| {
            let triangle = self.source_triangles[corner.triangle()];
            let finest = mesh.triangles[triangle].corners[corner.slot()];
            mask.push((self.replay.wedge_lineage).leads_to(finest.index(), from.index()))
        });
        self.finish_wedge(from, arrived);
    }

    fn finish_wedge(&mut self, wedge: WedgeId, arrived: WedgeId) {
        let row = self.growing.row_mut(arrived);
        let last = &self.replay.last_rows[wedge.index() * row.len()..][..row.len()];
        self.out.rows.floats(row, last);
        row.copy_from_slice(last);
        self.arrived_wedges[wedge] = Some(arrived);
        self.source_wedges.push(wedge);
        self.recent.push(arrived);
    }

    fn split_vertex(&mut self, Merge { from, into }: Merge<VertexId>) {
        let parent = self.name_vertex(into);
        let guess = self.growing.mesh.positions[parent];
        let position = self.replay.last_positions[from];
        self.out.positions.floats(guess.as_ref(), position.as_ref());
        let mut mask = Mask::new(&mut self.out.wedge_masks);
        let arrived = self.growing.split_vertex(parent, position, |arrived| {
            let finest = self.baked.finest.wedges[self.source_wedges[arrived]].vertex;
            mask.push((self.replay.vertex_lineage).leads_to(finest.index(), from.index()))
        });
        self.arrived_vertices[from] = Some(arrived);
    }

    fn undo_move(&mut self, vertex: VertexId) {
        let arrived = self.name_vertex(vertex);
        let position = &mut self.growing.mesh.positions[arrived];
        let replaced = self.replay.replaced_positions.pop();
        let replaced = replaced.expect("the replay saw every move");
        (self.out.positions).floats(position.as_ref(), replaced.as_ref());
        *position = replaced;
    }

    fn undo_edit(&mut self, wedge: WedgeId) {
        let arrived = self.name_wedge(wedge);
        let (row, replaced) = (
            self.growing.row_mut(arrived),
            &mut self.replay.replaced_rows,
        );
        let start = replaced.len() - row.len();
        self.out.rows.floats(row, &replaced[start..]);
        row.copy_from_slice(&replaced[start..]);
        replaced.truncate(start);
    }

    fn triangles(&mut self, triangles: &[TriangleId]) {
        let mut previous = None;
        for &triangle in triangles {
            match previous.replace(triangle) {
                None => self.out.places.word(triangle.0),
                Some(previous) => self.out.place_steps.step(previous.0, triangle.0),
            }
            let faceted = self.baked.finest.triangles[triangle].faceted;
            let offset = self.polygon_offsets[triangle] as usize;
            self.out.flags.number(offset << 1 | usize::from(faceted));
            let corners = self.replay.last_corners[triangle].map(|wedge| self.name_wedge(wedge));
            self.growing.add_triangle(corners, faceted);
            self.source_triangles.push(triangle);
        }
    }

    fn name_vertex(&mut self, vertex: VertexId) -> VertexId {
        let arrived = self.arrived_vertices[vertex].expect("roots arrive first");
        let mesh = &self.growing.mesh;
        let mut recent = self.recent.iter().rev().take(RECENT_SEARCHED);
        match recent.position(|&wedge| mesh.wedges[wedge].vertex == arrived) {
            Some(back) => self.out.links.number(1 + back),
            None => {
                self.out.links.number(0);
                (self.out.ages).word(mesh.positions.len() as u32 - 1 - arrived.0);
            }
        }
        arrived
    }

    fn name_wedge(&mut self, wedge: WedgeId) -> WedgeId {
        let arrived = self.arrived_wedges[wedge].expect("roots and children arrive first");
        match self.link_to(arrived) {
            Some((back, way, pick)) => {
                (self.out.links).number(1 + Way::ALL.len() * back + way as usize);
                if way != Way::Same {
                    self.out.picks.number(pick);
                }
                if way == Way::Sibling {
                    self.recent.push(arrived);
                }
            }
            None => {
                self.out.links.number(0);
                (self.out.ages).word(self.source_wedges.len() as u32 - 1 - arrived.0);
                self.recent.push(arrived);
            }
        }
        arrived
    }

    fn link_to(&self, arrived: WedgeId) -> Option<(usize, Way, usize)> {
        Way::ALL.into_iter().find_map(|way| {
            let recent = self.recent.iter().rev().take(RECENT_SEARCHED);
            recent.enumerate().find_map(|(back, &from)| {
                let pick = (0..PICKS_SEARCHED)
                    .map_while(|pick| self.growing.follow(from, way, pick))
                    .position(|end| end == arrived)?;
                Some((back, way, pick))
            })
        })
    }
}

/// Bits, lowest first, from the start of a byte.
struct Mask<'a> {
    bytes: &'a mut Vec<u8>,
    count: usize,
}

impl<'a> Mask<'a> {
    fn new(out: &'a mut Writer) -> Self {
        let bytes = &mut out.0;
        Self { bytes, count: 0 }
    }

    fn push(&mut self, bit: bool) -> bool {
        match (self.count % 8, self.bytes.last_mut()) {
            (shift @ 1.., Some(byte)) => *byte |= u8::from(bit) << shift,
            _ => self.bytes.push(bit.into()),
        }
        self.count += 1;
        bit
    }
}
