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
    pub edits: &'a [WedgeId],
    /// The new attributes: one row for each of `edits`, at the mesh's stride.
    pub rows: &'a [f32],
    /// The removed faces: exactly those that now have two corners at one vertex. Triangles that
    /// are degenerate in the source are removed by the first step.
    pub dropped: &'a [TriangleId],
}

/// The lists of a [`Collapse`], owned.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct CollapseLists {
    pub vertex_merges: Vec<Merge<VertexId>>,
    pub wedge_merges: Vec<Merge<WedgeId>>,
    pub moves: Vec<(VertexId, Vec3)>,
    pub edits: Vec<WedgeId>,
    pub rows: Vec<f32>,
    pub dropped: Vec<TriangleId>,
}

impl CollapseLists {
    pub fn as_collapse(&self) -> Collapse<'_> {
        Collapse {
            vertex_merges: &self.vertex_merges,
            wedge_merges: &self.wedge_merges,
            moves: &self.moves,
            edits: &self.edits,
            rows: &self.rows,
            dropped: &self.dropped,
        }
    }

    /// Empties the lists, and keeps their memory for the next collapse.
    pub fn clear(&mut self) {
        self.vertex_merges.clear();
        self.wedge_merges.clear();
        self.moves.clear();
        self.edits.clear();
        self.rows.clear();
        self.dropped.clear();
    }
}

/// Where one collapse's entries end in each list.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
struct ListEnds {
    vertex_merges: u32,
    wedge_merges: u32,
    moves: u32,
    edits: u32,
    dropped: u32,
}

/// Collapses in the order in which they were made, concatenated in flat lists.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct History {
    ends: Vec<ListEnds>,
    lists: CollapseLists,
}

impl History {
    /// The number of collapses.
    pub fn len(&self) -> usize {
        self.ends.len()
    }

    /// Appends a collapse. Its lists are sorted by id, so that equal steps are equal values in
    /// whatever order they were listed.
    pub fn push(&mut self, collapse: Collapse) {
        debug_assert!(
            collapse.rows.len().is_multiple_of(collapse.edits.len()),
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
        append_sorted(&mut lists.dropped, collapse.dropped, |&triangle| triangle);
        if collapse.edits.is_sorted() {
            lists.edits.extend_from_slice(collapse.edits);
            lists.rows.extend_from_slice(collapse.rows);
        } else {
            let stride = collapse.rows.len() / collapse.edits.len();
            let mut order: SmallVec<[usize; 16]> = (0..collapse.edits.len()).collect();
            order.sort_unstable_by_key(|&index| collapse.edits[index]);
            for index in order {
                lists.edits.push(collapse.edits[index]);
                lists
                    .rows
                    .extend_from_slice(&collapse.rows[index * stride..][..stride]);
            }
        }
        self.ends.push(ListEnds {
            vertex_merges: lists.vertex_merges.len() as u32,
            wedge_merges: lists.wedge_merges.len() as u32,
            moves: lists.moves.len() as u32,
            edits: lists.edits.len() as u32,
            dropped: lists.dropped.len() as u32,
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
            .rows
            .len()
            .checked_div(self.lists.edits.len())
            .unwrap_or(0);
        let range = |start: u32, end: u32| start as usize..end as usize;
        Collapse {
            vertex_merges: &self.lists.vertex_merges[range(start.vertex_merges, end.vertex_merges)],
            wedge_merges: &self.lists.wedge_merges[range(start.wedge_merges, end.wedge_merges)],
            moves: &self.lists.moves[range(start.moves, end.moves)],
            edits: &self.lists.edits[range(start.edits, end.edits)],
            rows: &self.lists.rows[start.edits as usize * stride..end.edits as usize * stride],
            dropped: &self.lists.dropped[range(start.dropped, end.dropped)],
        }
    }

    /// How many triangles the first `steps` collapses remove.
    pub fn dropped_after(&self, steps: usize) -> usize {
        self.ends_after(steps).dropped as usize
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
