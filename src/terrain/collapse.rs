//! Half-edge collapses on a mesh that starts as the full grid, recorded as a vertex hierarchy.
//!
//! The bake chooses the collapses, and the `.pmesh` reader replays them. Both use the same legality
//! test, so no file can describe a mesh with a flipped triangle or a crack.

use super::{
    HeightField,
    grid::{Grid, GridLocation, GridSample, double_area},
    hierarchy::{HierarchyVertex, VertexHierarchy},
};
use crate::geometry::VertexId;

/// The most neighbors that a vertex may have. It lets a one-ring be a fixed-size array, and keeps
/// the dependencies of a split local. It is a rule of the file format.
pub(crate) const MAX_VALENCE: usize = 12;

/// The neighbors of a vertex, counter-clockwise from above, padded with `GridSample::NONE`.
///
/// Around a border vertex there is no triangle from the last neighbor to the first.
///
/// `replace` and `remove` do not branch on the data, so that the cache misses overlap when a
/// collapse updates the one-ring of each neighbor in turn.
#[derive(Clone, Copy)]
pub(crate) struct GridOneRing([GridSample; MAX_VALENCE]);

impl GridOneRing {
    const EMPTY: Self = Self([GridSample::NONE; MAX_VALENCE]);

    #[inline]
    fn at_full_detail(grid: Grid, sample: GridSample) -> Self {
        let mut ring = Self::EMPTY;
        for (index, neighbor) in grid.one_ring(sample).enumerate() {
            ring.0[index] = neighbor;
        }
        ring
    }

    /// The same cycle of neighbors, starting at the index `first`.
    #[inline]
    pub fn rotated(neighbors: &[GridSample], first: usize) -> Self {
        let (before, after) = neighbors.split_at(first);
        let mut ring = Self::EMPTY;
        ring.0[..after.len()].copy_from_slice(after);
        ring.0[after.len()..neighbors.len()].copy_from_slice(before);
        ring
    }

    #[inline]
    pub fn as_slice(&self) -> &[GridSample] {
        let is_used = |&entry: &GridSample| u32::from(entry != GridSample::NONE);
        let length: u32 = self.0.iter().map(is_used).sum();
        &self.0[..length as usize]
    }

    #[inline]
    fn replace(&mut self, old: GridSample, new: GridSample) {
        self.0 = self.0.map(|entry| if entry == old { new } else { entry });
    }

    #[inline]
    fn remove(&mut self, old: GridSample) {
        let before = self.padded();
        let mut shift = 0;
        for (index, entry) in self.0.iter_mut().enumerate() {
            shift |= usize::from(before[index] == old);
            *entry = before[index + shift];
        }
    }

    /// Replaces one neighbor with any number of others, which must fit.
    fn splice(&mut self, old: GridSample, new: &[GridSample]) {
        debug_assert!(self.as_slice().len() - 1 + new.len() <= MAX_VALENCE);
        let index = self.0.iter().take_while(|&&entry| entry != old).count();
        let mut after = self.padded();
        after[index..][..new.len()].copy_from_slice(new);
        after[index + new.len()..][..MAX_VALENCE]
            .copy_from_slice(&self.padded()[index + 1..][..MAX_VALENCE]);
        self.0.copy_from_slice(&after[..MAX_VALENCE]);
    }

    /// A copy of twice the length, in which entries can be shifted by copies of a fixed size.
    #[inline]
    fn padded(&self) -> [GridSample; 2 * MAX_VALENCE] {
        let mut padded = [GridSample::NONE; 2 * MAX_VALENCE];
        padded[..MAX_VALENCE].copy_from_slice(&self.0);
        padded
    }
}

/// A triangulation of a height field's samples, and the record of the collapses that led to it.
///
/// A collapse is given as the sample to remove and `parent_index`: the index, in that sample's
/// one-ring, of the neighbor that it collapses into.
pub(crate) struct GridCollapser<'a> {
    field: &'a HeightField,
    grid: Grid,
    /// The current one-ring of each sample. It is empty once the sample has collapsed.
    rings: Vec<GridOneRing>,
    /// The hierarchy so far. Its rings hold samples, because a vertex gets its id when it is recorded.
    recorded_vertices: Vec<HierarchyVertex>,
    recorded_rings: Vec<GridSample>,
}

impl<'a> GridCollapser<'a> {
    /// The mesh at full detail.
    pub fn new(field: &'a HeightField) -> Self {
        let grid = field.grid;
        let mut rings = Vec::with_capacity(grid.sample_count());
        rings.extend(
            grid.samples()
                .map(|sample| GridOneRing::at_full_detail(grid, sample)),
        );
        Self {
            field,
            grid,
            rings,
            recorded_vertices: Vec::with_capacity(grid.sample_count()),
            recorded_rings: Vec::new(),
        }
    }

    #[inline]
    pub fn one_ring(&self, sample: GridSample) -> &[GridSample] {
        self.rings[self.grid.index(sample)].as_slice()
    }

    /// Whether `sample`, whose one-ring is `ring`, may collapse into `ring[parent_index]`:
    ///
    /// - A corner never collapses, and any other border vertex only along the border.
    /// - No triangle may flip or become degenerate, seen from above.
    /// - The parent may not end up with more than [`MAX_VALENCE`] neighbors.
    #[inline]
    pub fn is_legal(&self, sample: GridSample, ring: &[GridSample], parent_index: usize) -> bool {
        let last = ring.len() - 1;
        let new_neighbors = match self.grid.location(sample) {
            GridLocation::Interior => ring.len() - 3,
            GridLocation::Side if parent_index == 0 || parent_index == last => ring.len() - 2,
            GridLocation::Side | GridLocation::Corner => return false,
        };
        let parent = ring[parent_index];
        let mut previous = ring[last];
        for &next in ring {
            let survives = previous != parent && next != parent;
            if survives && double_area([parent, previous, next]) <= 0 {
                return false;
            }
            previous = next;
        }
        self.one_ring(parent).len() - 1 + new_neighbors <= MAX_VALENCE
    }

    /// Applies and records a collapse, which must be [legal](Self::is_legal).
    pub fn collapse(&mut self, sample: GridSample, parent_index: usize) {
        debug_assert!(self.is_legal(sample, self.one_ring(sample), parent_index));
        let grid = self.grid;
        let rotated = GridOneRing::rotated(self.one_ring(sample), parent_index);
        self.rings[grid.index(sample)] = GridOneRing::EMPTY;
        let ring = rotated.as_slice();
        let parent = ring[0];
        let last = ring.len() - 1;

        let mut fan_mask = (1 << ring.len()) - 1;
        // The part of the ring that becomes adjacent to the parent. Both ends of the rest already are.
        let mut new_neighbors = 2..last;
        if grid.location(sample) != GridLocation::Interior {
            // The fan is open at the border, where the ring ended before it was rotated. That is just
            // before or after the parent, and the neighbor across the opening is new to it too.
            let open_slot = last - parent_index;
            fan_mask &= !(1 << open_slot);
            new_neighbors = if open_slot == 0 { 1..last } else { 2..last + 1 };
        }

        self.rings[grid.index(parent)].splice(sample, &ring[new_neighbors.clone()]);
        for (index, &neighbor) in ring.iter().enumerate().skip(1) {
            let neighbor_ring = &mut self.rings[grid.index(neighbor)];
            if new_neighbors.contains(&index) {
                neighbor_ring.replace(sample, parent);
            } else {
                neighbor_ring.remove(sample);
            }
        }
        self.record(sample, ring, fan_mask);
    }

    /// The current mesh becomes the base mesh. The errors are left at zero.
    pub fn into_hierarchy(mut self) -> VertexHierarchy {
        let grid = self.grid;
        let collapse_count = self.recorded_vertices.len();
        self.record_base_mesh();
        debug_assert_eq!(self.recorded_vertices.len(), grid.sample_count());

        let mut ids = vec![VertexId(0); grid.sample_count()];
        for (index, vertex) in self.recorded_vertices.iter().enumerate() {
            ids[grid.index(vertex.sample)] = VertexId::new(index);
        }
        // The closure owns `ids`, so that they are freed before the hierarchy allocates.
        let to_id = move |sample| ids[grid.index(sample)];
        let mut rings: Vec<_> = self.recorded_rings.into_iter().map(to_id).collect();
        rings.shrink_to_fit();
        VertexHierarchy::new(self.recorded_vertices, collapse_count, rings)
    }

    /// Records the remaining vertices row by row, and frees the one-rings.
    fn record_base_mesh(&mut self) {
        let rings = std::mem::take(&mut self.rings);
        for (sample, ring) in self.grid.samples().zip(rings) {
            let ring = ring.as_slice();
            if ring.is_empty() {
                continue;
            }
            let is_on_border = self.grid.location(sample) != GridLocation::Interior;
            let triangle_count = ring.len() - usize::from(is_on_border);
            // A triangle belongs to the corner that is recorded first.
            let fan_mask = (0..triangle_count)
                .filter(|&slot| sample < ring[slot].min(ring[(slot + 1) % ring.len()]))
                .map(|slot| 1 << slot)
                .sum();
            self.record(sample, ring, fan_mask);
        }
    }

    fn record(&mut self, sample: GridSample, ring: &[GridSample], fan_mask: u16) {
        self.recorded_vertices.push(HierarchyVertex {
            sample,
            height: self.field.height(sample),
            ring_start: self.recorded_rings.len() as u32,
            ring_length: ring.len() as u8,
            fan_mask,
        });
        self.recorded_rings.extend_from_slice(ring);
    }
}
