//! The edge collapses that lead from the source to the base mesh. Undone in reverse order, they are
//! the vertex splits.

use crate::{
    geometry::{TriangleId, VertexId},
    mesh::WedgeId,
};
use glam::Vec3;
use smallvec::SmallVec;
use std::ops::Range;

/// A vertex merge or a wedge merge: `from` is removed, and whatever used it now uses `into`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Merge<Id> {
    pub from: Id,
    pub into: Id,
}

/// One step toward the base mesh: a generalized edge collapse.
///
/// Most steps merge the two ends of an edge. But any vertices may merge, so a step can change the
/// topology, and one that thins foliage removes a whole card and enlarges another.
///
/// Within a step, nothing that is merged away is also merged into, moved or edited, and nothing is
/// listed twice.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Collapse<'a> {
    pub vertex_merges: &'a [Merge<VertexId>],
    /// Both wedges are of one part and, after the step, of one vertex. A wedge that does not merge
    /// follows its vertex, and may be left with no triangle.
    pub wedge_merges: &'a [Merge<WedgeId>],
    /// Vertices that move, with their new positions.
    pub moves: &'a [(VertexId, Vec3)],
    /// Wedges that get new attributes.
    pub edited_wedges: &'a [WedgeId],
    /// The new attributes: one row for each of `edited_wedges`, at the mesh's stride.
    pub edited_rows: &'a [f32],
    /// The removed faces: exactly those that now have two corners at one vertex. Triangles that
    /// are degenerate in the source are removed by the first step.
    pub removed_triangles: &'a [TriangleId],
}

/// The lists of a [`Collapse`], owned.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct CollapseLists {
    pub vertex_merges: Vec<Merge<VertexId>>,
    pub wedge_merges: Vec<Merge<WedgeId>>,
    pub moves: Vec<(VertexId, Vec3)>,
    pub edited_wedges: Vec<WedgeId>,
    pub edited_rows: Vec<f32>,
    pub removed_triangles: Vec<TriangleId>,
}

impl CollapseLists {
    pub fn as_collapse(&self) -> Collapse<'_> {
        Collapse {
            vertex_merges: &self.vertex_merges,
            wedge_merges: &self.wedge_merges,
            moves: &self.moves,
            edited_wedges: &self.edited_wedges,
            edited_rows: &self.edited_rows,
            removed_triangles: &self.removed_triangles,
        }
    }

    pub fn extend(&mut self, collapse: Collapse) {
        self.vertex_merges.extend_from_slice(collapse.vertex_merges);
        self.wedge_merges.extend_from_slice(collapse.wedge_merges);
        self.moves.extend_from_slice(collapse.moves);
        self.edited_wedges.extend_from_slice(collapse.edited_wedges);
        self.edited_rows.extend_from_slice(collapse.edited_rows);
        self.removed_triangles
            .extend_from_slice(collapse.removed_triangles);
    }

    /// Empties the lists, and keeps their memory for the next collapse.
    pub fn clear(&mut self) {
        self.vertex_merges.clear();
        self.wedge_merges.clear();
        self.moves.clear();
        self.edited_wedges.clear();
        self.edited_rows.clear();
        self.removed_triangles.clear();
    }
}

/// Where one collapse's entries end in each list.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
struct ListEnds {
    vertex_merges: u32,
    wedge_merges: u32,
    moves: u32,
    edited_wedges: u32,
    removed_triangles: u32,
}

/// Collapses in the order in which they were made, concatenated in flat lists.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct CollapseHistory {
    ends: Vec<ListEnds>,
    lists: CollapseLists,
}

impl CollapseHistory {
    /// The number of collapses.
    pub fn len(&self) -> usize {
        self.ends.len()
    }

    /// Appends a collapse. Its lists are sorted by id, so that equal steps are equal values in
    /// whatever order they were listed.
    pub fn push(&mut self, collapse: Collapse) {
        debug_assert!(
            collapse
                .edited_rows
                .len()
                .is_multiple_of(collapse.edited_wedges.len()),
            "each edit has one row"
        );
        let lists = &mut self.lists;
        append_sorted(&mut lists.vertex_merges, collapse.vertex_merges, |merge| {
            merge.from
        });
        append_sorted(&mut lists.wedge_merges, collapse.wedge_merges, |merge| {
            merge.from
        });
        append_sorted(&mut lists.moves, collapse.moves, |&(vertex, _)| vertex);
        append_sorted(
            &mut lists.removed_triangles,
            collapse.removed_triangles,
            |&triangle| triangle,
        );
        if collapse.edited_wedges.is_sorted() {
            lists
                .edited_wedges
                .extend_from_slice(collapse.edited_wedges);
            lists.edited_rows.extend_from_slice(collapse.edited_rows);
        } else {
            let stride = collapse.edited_rows.len() / collapse.edited_wedges.len();
            let mut order: SmallVec<[usize; 16]> = (0..collapse.edited_wedges.len()).collect();
            order.sort_unstable_by_key(|&index| collapse.edited_wedges[index]);
            for index in order {
                lists.edited_wedges.push(collapse.edited_wedges[index]);
                lists
                    .edited_rows
                    .extend_from_slice(&collapse.edited_rows[index * stride..][..stride]);
            }
        }
        self.ends.push(ListEnds {
            vertex_merges: lists.vertex_merges.len() as u32,
            wedge_merges: lists.wedge_merges.len() as u32,
            moves: lists.moves.len() as u32,
            edited_wedges: lists.edited_wedges.len() as u32,
            removed_triangles: lists.removed_triangles.len() as u32,
        });
    }

    /// The collapse that leads from `step` collapses to one more.
    pub fn get(&self, step: usize) -> Collapse<'_> {
        self.span(step..step + 1)
    }

    /// The entries of several steps, in order. Unlike in one step, merges here form chains.
    pub fn span(&self, steps: Range<usize>) -> Collapse<'_> {
        let (start, end) = (self.ends_after(steps.start), self.ends_after(steps.end));
        let stride = self
            .lists
            .edited_rows
            .len()
            .checked_div(self.lists.edited_wedges.len())
            .unwrap_or(0);
        let range = |start: u32, end: u32| start as usize..end as usize;
        Collapse {
            vertex_merges: &self.lists.vertex_merges[range(start.vertex_merges, end.vertex_merges)],
            wedge_merges: &self.lists.wedge_merges[range(start.wedge_merges, end.wedge_merges)],
            moves: &self.lists.moves[range(start.moves, end.moves)],
            edited_wedges: &self.lists.edited_wedges[range(start.edited_wedges, end.edited_wedges)],
            edited_rows: &self.lists.edited_rows
                [start.edited_wedges as usize * stride..end.edited_wedges as usize * stride],
            removed_triangles: &self.lists.removed_triangles
                [range(start.removed_triangles, end.removed_triangles)],
        }
    }

    /// How many triangles the first `steps` collapses remove.
    pub fn triangles_removed_by(&self, steps: usize) -> usize {
        self.ends_after(steps).removed_triangles as usize
    }

    /// Frees the room that it has grown by.
    pub fn shrink_to_fit(&mut self) {
        self.ends.shrink_to_fit();
        self.lists.vertex_merges.shrink_to_fit();
        self.lists.wedge_merges.shrink_to_fit();
        self.lists.moves.shrink_to_fit();
        self.lists.edited_wedges.shrink_to_fit();
        self.lists.edited_rows.shrink_to_fit();
        self.lists.removed_triangles.shrink_to_fit();
    }

    /// Multiplies every new position by `factor`.
    pub fn scale(&mut self, factor: f32) {
        for (_, position) in &mut self.lists.moves {
            *position *= factor;
        }
    }

    fn ends_after(&self, steps: usize) -> ListEnds {
        steps
            .checked_sub(1)
            .map_or_else(ListEnds::default, |last| self.ends[last])
    }
}

fn append_sorted<T: Copy, Key: Ord>(list: &mut Vec<T>, entries: &[T], key: impl Fn(&T) -> Key) {
    let start = list.len();
    list.extend_from_slice(entries);
    list[start..].sort_unstable_by_key(key);
}
