//! The collapses that lead from the source to the base mesh. Read backwards, they are the splits.

use crate::{
    geometry::{TriangleId, VertexId},
    mesh::WedgeId,
};
use glam::Vec3;
use smallvec::SmallVec;

/// `from` is gone for good, and whatever used it now uses `into`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Merge<Id> {
    pub from: Id,
    pub into: Id,
}

/// One step toward the base mesh. Most merge the two ends of an edge, but any vertices may merge,
/// so a step can change topology, and one that thins foliage takes a whole card and grows another.
///
/// Within a step nothing that merges away is also merged into, moved or edited, and nothing is
/// listed twice.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Collapse<'a> {
    pub vertex_merges: &'a [Merge<VertexId>],
    /// Both wedges are of one part and, after the step, of one vertex. A wedge that does not merge
    /// follows its vertex, and may be left with no triangle.
    pub wedge_merges: &'a [Merge<WedgeId>],
    /// New positions.
    pub moves: &'a [(VertexId, Vec3)],
    /// Wedges that get a new row.
    pub edits: &'a [WedgeId],
    /// Those rows, at the mesh's stride.
    pub rows: &'a [f32],
    /// The triangles that go: all that are left with two corners at one vertex, and no others.
    /// Those that the source has so already go in the first step.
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

    /// Keeps the memory for the next collapse.
    pub fn clear(&mut self) {
        self.vertex_merges.clear();
        self.wedge_merges.clear();
        self.moves.clear();
        self.edits.clear();
        self.rows.clear();
        self.dropped.clear();
    }

    /// Adds the collapse to `history`, and empties the lists.
    pub fn move_into(&mut self, history: &mut History) {
        history.push(self.as_collapse());
        self.clear();
    }
}

/// Where one collapse's entries end in each list.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
struct Ends {
    vertex_merges: u32,
    wedge_merges: u32,
    moves: u32,
    edits: u32,
    dropped: u32,
}

/// Collapses in the order they were made, in flat lists.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct History {
    ends: Vec<Ends>,
    lists: CollapseLists,
}

impl History {
    pub fn len(&self) -> usize {
        self.ends.len()
    }

    /// Sorts each list by id, so that equal steps are equal values however they were listed.
    pub fn push(&mut self, collapse: Collapse) {
        append_sorted(
            &mut self.lists.vertex_merges,
            collapse.vertex_merges,
            |it| it.from,
        );
        append_sorted(&mut self.lists.wedge_merges, collapse.wedge_merges, |it| {
            it.from
        });
        append_sorted(&mut self.lists.moves, collapse.moves, |it| it.0);
        append_sorted(&mut self.lists.dropped, collapse.dropped, |&it| it);
        if collapse.edits.is_sorted() {
            self.lists.edits.extend_from_slice(collapse.edits);
            self.lists.rows.extend_from_slice(collapse.rows);
        } else {
            let stride = collapse.rows.len() / collapse.edits.len();
            let mut order: SmallVec<[usize; 16]> = (0..collapse.edits.len()).collect();
            order.sort_unstable_by_key(|&place| collapse.edits[place]);
            for place in order {
                self.lists.edits.push(collapse.edits[place]);
                self.lists
                    .rows
                    .extend_from_slice(&collapse.rows[place * stride..][..stride]);
            }
        }
        self.ends.push(Ends {
            vertex_merges: self.lists.vertex_merges.len() as u32,
            wedge_merges: self.lists.wedge_merges.len() as u32,
            moves: self.lists.moves.len() as u32,
            edits: self.lists.edits.len() as u32,
            dropped: self.lists.dropped.len() as u32,
        });
    }

    pub fn get(&self, step: usize) -> Collapse<'_> {
        self.span(step..step + 1)
    }

    /// The entries of several steps, in order. Unlike in one step, merges here form chains.
    pub fn span(&self, steps: std::ops::Range<usize>) -> Collapse<'_> {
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

    /// How many triangles the first `steps` collapses drop.
    pub fn dropped_after(&self, steps: usize) -> usize {
        self.ends_after(steps).dropped as usize
    }

    /// Multiplies every new position by `factor`.
    pub fn scale(&mut self, factor: f32) {
        self.lists
            .moves
            .iter_mut()
            .for_each(|(_, position)| *position *= factor);
    }

    fn ends_after(&self, steps: usize) -> Ends {
        steps
            .checked_sub(1)
            .map_or_else(Ends::default, |last| self.ends[last])
    }
}

fn append_sorted<T: Copy, Key: Ord>(list: &mut Vec<T>, entries: &[T], key: impl Fn(&T) -> Key) {
    let start = list.len();
    list.extend_from_slice(entries);
    list[start..].sort_unstable_by_key(key);
}
