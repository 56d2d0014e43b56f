//! Encodes one mesh as records: the base mesh, then each collapse in reverse as a vertex split.
//!
//! The encoder builds the same [`IncrementalMesh`] as the decoder will. It codes each value as a
//! delta from what the decoder can predict, and each wedge by a short path from a recent one.

use super::{
    incremental::{IncrementalMesh, Traversal},
    replay::ForwardReplay,
    streams::{INITIAL_ERROR_BITS, MaskWriter, RecordCounts, StreamWriters},
};
use crate::{
    geometry::{TriangleId, VertexId},
    mesh::{MeshId, Wedge, WedgeId},
    progressive::{BakedMesh, Collapse, Merge},
};
use std::{mem, ops::Range};

/// The search for a link tries this many recent wedges, and this many entries of each one's lists.
/// Beyond that, it is cheaper to write the wedge's age.
const MAX_RECENT_SEARCHED: usize = 8;
const MAX_PICKS_SEARCHED: usize = 32;

/// There are two numberings: the baked mesh's, and the file's, in the order of decoding. Ids are
/// the baked mesh's, except for those in `decoded` and those with `file` in their name.
pub(super) struct MeshEncoder<'a> {
    baked: &'a BakedMesh,
    replay: ForwardReplay,
    /// What the decoder has after the records so far.
    decoded: IncrementalMesh,
    /// The file's id of each vertex and wedge that has been written.
    file_vertices: Vec<Option<VertexId>>,
    file_wedges: Vec<Option<WedgeId>>,
    /// The baked mesh's id of each wedge and triangle of `decoded`.
    baked_wedges: Vec<WedgeId>,
    baked_triangles: Vec<TriangleId>,
    /// For each triangle, how many of its polygon's triangles come before it.
    polygon_offsets: Vec<u32>,
    /// The wedges that this record's links can start from.
    recent_file_wedges: Vec<WedgeId>,
    /// The bits of the previous record's error.
    error_bits: u32,
    out: StreamWriters,
}

impl<'a> MeshEncoder<'a> {
    pub fn new(baked: &'a BakedMesh) -> Self {
        let mesh = &baked.finest;
        debug_assert_eq!(baked.errors.len(), baked.history.len() + 1);
        let polygon_offsets = mesh.triangles.iter().scan(0, |offset, triangle| {
            *offset = if triangle.continues_polygon {
                *offset + 1
            } else {
                0
            };
            Some(*offset)
        });
        Self {
            baked,
            replay: ForwardReplay::new(baked),
            decoded: IncrementalMesh::new(mesh.stride),
            file_vertices: vec![None; mesh.positions.len()],
            file_wedges: vec![None; mesh.wedges.len()],
            baked_wedges: Vec::with_capacity(mesh.wedges.len()),
            baked_triangles: Vec::with_capacity(mesh.triangles.len()),
            polygon_offsets: polygon_offsets.collect(),
            recent_file_wedges: Vec::new(),
            error_bits: INITIAL_ERROR_BITS,
            out: StreamWriters::default(),
        }
    }

    /// Returns the sections of a block. `records` must start where those of the last call ended.
    pub fn write_block(&mut self, mesh: MeshId, records: Range<usize>) -> Vec<Vec<u8>> {
        for number in [mesh.index(), records.start, records.len()] {
            self.out.span.varint(number);
        }
        let history = &self.baked.history;
        for record in records {
            let cut = history.len() - record;
            self.write_error(self.baked.errors[cut]);
            if record == 0 {
                // The base mesh is coded as the reverse of a step that removes all of it.
                let base_triangles = mem::take(&mut self.replay.base_triangles);
                self.write_record(Collapse {
                    removed_triangles: &base_triangles,
                    ..Collapse::default()
                });
            } else {
                self.write_record(history.get(cut));
            }
        }
        mem::take(&mut self.out).into_sections()
    }

    fn write_error(&mut self, error: f32) {
        let bits = error.abs().to_bits();
        let decrease = self.error_bits.wrapping_sub(bits);
        self.out.errors.varint(decrease as usize);
        self.error_bits = bits;
    }

    /// Writes the split that undoes `collapse`.
    fn write_record(&mut self, collapse: Collapse) {
        self.recent_file_wedges.clear();
        let (root_vertices, root_wedges) = self.new_roots(collapse);
        let counts = RecordCounts {
            root_vertices: root_vertices.len(),
            root_wedges: root_wedges.len(),
            wedge_splits: collapse.wedge_merges.len(),
            vertex_splits: collapse.vertex_merges.len(),
            moves: collapse.moves.len(),
            edits: collapse.edited_wedges.len(),
            triangles: collapse.removed_triangles.len(),
        };
        counts.write(&mut self.out.counts);
        for vertex in root_vertices {
            self.write_root_vertex(vertex);
        }
        for wedge in root_wedges {
            self.write_root_wedge(wedge);
        }
        for &merge in collapse.wedge_merges {
            self.write_wedge_split(merge);
        }
        for &merge in collapse.vertex_merges {
            self.write_vertex_split(merge);
        }
        // In reverse, because the replay keeps the old values on stacks.
        for &(vertex, _) in collapse.moves.iter().rev() {
            self.write_move(vertex);
        }
        for &wedge in collapse.edited_wedges.iter().rev() {
            self.write_edit(wedge);
        }
        self.write_triangles(collapse.removed_triangles);
    }

    /// The roots that this record is the first to need. A root is a vertex or a wedge that never
    /// merges away. Writing roots only on demand keeps the base mesh small, however many of them
    /// have lost their triangles on the way to it.
    fn new_roots(&self, collapse: Collapse) -> (Vec<VertexId>, Vec<WedgeId>) {
        let merges = collapse.wedge_merges;
        let is_split_off = |wedge: &WedgeId| {
            merges
                .binary_search_by_key(wedge, |merge| merge.from)
                .is_ok()
        };
        let mut wedges: Vec<_> = collapse
            .removed_triangles
            .iter()
            .flat_map(|&triangle| self.replay.last_corners[triangle])
            .chain(merges.iter().map(|merge| merge.into))
            .chain(collapse.edited_wedges.iter().copied())
            .filter(|wedge| self.file_wedges[*wedge].is_none() && !is_split_off(wedge))
            .collect();
        wedges.sort_unstable_by_key(|&wedge| (self.replay.last_vertices[wedge], wedge));
        wedges.dedup();
        let mut vertices: Vec<_> = wedges
            .iter()
            .map(|&wedge| self.replay.last_vertices[wedge])
            .chain(collapse.vertex_merges.iter().map(|merge| merge.into))
            .chain(collapse.moves.iter().map(|&(vertex, _)| vertex))
            .filter(|&vertex| self.file_vertices[vertex].is_none())
            .collect();
        vertices.sort_unstable();
        vertices.dedup();
        (vertices, wedges)
    }

    fn write_root_vertex(&mut self, vertex: VertexId) {
        let prediction = self.decoded.newest_position();
        let position = self.replay.last_positions[vertex];
        self.out
            .positions
            .float_deltas(prediction.as_ref(), position.as_ref());
        self.file_vertices[vertex] = Some(self.decoded.add_vertex(position));
    }

    fn write_root_wedge(&mut self, wedge: WedgeId) {
        let Wedge {
            part,
            flipped_zeros,
            ..
        } = self.baked.finest.wedges[wedge];
        let file_vertex = self.write_vertex_ref(self.replay.last_vertices[wedge]);
        self.out.flags.varint(part.index());
        self.out.flags.varint(flipped_zeros.into());
        let file_wedge = self
            .decoded
            .add_root_wedge(file_vertex, part, flipped_zeros);
        self.finish_new_wedge(wedge, file_wedge);
    }

    fn write_wedge_split(&mut self, Merge { from, into }: Merge<WedgeId>) {
        let mesh = &self.baked.finest;
        let file_parent = self.write_wedge_ref(into);
        let flipped_zeros = mesh.wedges[from].flipped_zeros;
        self.out.flags.varint(flipped_zeros.into());
        let mut mask = MaskWriter::new(&mut self.out.corner_masks);
        let file_child = self
            .decoded
            .split_wedge(file_parent, flipped_zeros, |corner| {
                let triangle = self.baked_triangles[corner.triangle()];
                let original = mesh.triangles[triangle].corners[corner.slot()];
                let moves = self
                    .replay
                    .wedge_forest
                    .is_in_subtree(original.index(), from.index());
                mask.push(moves);
                moves
            });
        self.finish_new_wedge(from, file_child);
    }

    /// Writes the attributes of a wedge that has just been added, and records its id.
    fn finish_new_wedge(&mut self, wedge: WedgeId, file_wedge: WedgeId) {
        debug_assert_eq!(file_wedge.index(), self.baked_wedges.len());
        let predicted = self.decoded.row_mut(file_wedge);
        let stride = predicted.len();
        let row = &self.replay.last_rows[wedge.index() * stride..][..stride];
        self.out.rows.float_deltas(predicted, row);
        predicted.copy_from_slice(row);
        self.file_wedges[wedge] = Some(file_wedge);
        self.baked_wedges.push(wedge);
        self.recent_file_wedges.push(file_wedge);
    }

    fn write_vertex_split(&mut self, Merge { from, into }: Merge<VertexId>) {
        let file_parent = self.write_vertex_ref(into);
        let prediction = self.decoded.mesh.positions[file_parent];
        let position = self.replay.last_positions[from];
        self.out
            .positions
            .float_deltas(prediction.as_ref(), position.as_ref());
        let mut mask = MaskWriter::new(&mut self.out.wedge_masks);
        let file_child = self
            .decoded
            .split_vertex(file_parent, position, |file_wedge| {
                let original = self.baked.finest.wedges[self.baked_wedges[file_wedge]].vertex;
                let moves = self
                    .replay
                    .vertex_forest
                    .is_in_subtree(original.index(), from.index());
                mask.push(moves);
                moves
            });
        self.file_vertices[from] = Some(file_child);
    }

    /// Writes the position that `vertex` had before the collapse moved it.
    fn write_move(&mut self, vertex: VertexId) {
        let file_vertex = self.write_vertex_ref(vertex);
        let position = &mut self.decoded.mesh.positions[file_vertex];
        let old = self
            .replay
            .old_positions
            .pop()
            .expect("the replay saw every move");
        self.out
            .positions
            .float_deltas(position.as_ref(), old.as_ref());
        *position = old;
    }

    /// Writes the attributes that `wedge` had before the collapse edited it.
    fn write_edit(&mut self, wedge: WedgeId) {
        let file_wedge = self.write_wedge_ref(wedge);
        let row = self.decoded.row_mut(file_wedge);
        let old_rows = &mut self.replay.old_rows;
        let start = old_rows.len() - row.len();
        self.out.rows.float_deltas(row, &old_rows[start..]);
        row.copy_from_slice(&old_rows[start..]);
        old_rows.truncate(start);
    }

    fn write_triangles(&mut self, triangles: &[TriangleId]) {
        let mut previous: Option<TriangleId> = None;
        for &triangle in triangles {
            match previous {
                None => self.out.first_triangles.word(triangle.0),
                Some(previous) => self.out.triangle_deltas.delta(previous.0, triangle.0),
            }
            previous = Some(triangle);
            let faceted = self.baked.finest.triangles[triangle].faceted;
            let offset = self.polygon_offsets[triangle] as usize;
            self.out.flags.varint(offset << 1 | usize::from(faceted));
            let file_corners =
                self.replay.last_corners[triangle].map(|wedge| self.write_wedge_ref(wedge));
            self.decoded.add_triangle(file_corners, faceted);
            self.baked_triangles.push(triangle);
        }
    }

    /// Refers to a vertex through a recent wedge, or else by its age. Returns the file's id.
    fn write_vertex_ref(&mut self, vertex: VertexId) -> VertexId {
        let file_vertex = self.file_vertices[vertex].expect("roots are written first");
        let mesh = &self.decoded.mesh;
        let mut recent = self
            .recent_file_wedges
            .iter()
            .rev()
            .take(MAX_RECENT_SEARCHED);
        match recent.position(|&wedge| mesh.wedges[wedge].vertex == file_vertex) {
            Some(recency) => self.out.links.varint(1 + recency),
            None => {
                let age = mesh.positions.len() as u32 - 1 - file_vertex.0;
                self.out.links.varint(0);
                self.out.ages.word(age);
            }
        }
        file_vertex
    }

    /// Refers to a wedge by a link from a recent one, or else by its age. Returns the file's id.
    fn write_wedge_ref(&mut self, wedge: WedgeId) -> WedgeId {
        let file_wedge = self.file_wedges[wedge].expect("roots and children are written first");
        match self.find_link(file_wedge) {
            Some((recency, traversal, pick)) => {
                let link = Traversal::ALL.len() * recency + traversal as usize;
                self.out.links.varint(1 + link);
                if traversal != Traversal::Same {
                    self.out.picks.varint(pick);
                }
                if traversal == Traversal::Sibling {
                    self.recent_file_wedges.push(file_wedge);
                }
            }
            None => {
                let age = self.baked_wedges.len() as u32 - 1 - file_wedge.0;
                self.out.links.varint(0);
                self.out.ages.word(age);
                self.recent_file_wedges.push(file_wedge);
            }
        }
        file_wedge
    }

    /// A recent wedge, counted back from the last, and the arguments with which
    /// [`IncrementalMesh::traverse`] leads from it to `file_wedge`.
    fn find_link(&self, file_wedge: WedgeId) -> Option<(usize, Traversal, usize)> {
        Traversal::ALL.into_iter().find_map(|traversal| {
            let recent = self
                .recent_file_wedges
                .iter()
                .rev()
                .take(MAX_RECENT_SEARCHED);
            recent.enumerate().find_map(|(recency, &from)| {
                let pick = (0..MAX_PICKS_SEARCHED)
                    .map_while(|pick| self.decoded.traverse(from, traversal, pick))
                    .position(|end| end == file_wedge)?;
                Some((recency, traversal, pick))
            })
        })
    }
}
