//! The hierarchy of a file of format version 1: half-edge collapses that start from the full grid.
//!
//! They are replayed, with a test of each, so no file can describe a flipped triangle or a crack.

use super::{Cover, Fit, Hierarchy, InsertionId, QuantizedError, Triangle};
use crate::{
    geometry::VertexId,
    terrain::{
        grid::{Grid, GridLocation, GridSample},
        layout::double_area,
        window::Window,
    },
};

/// The collapses as a file lists them.
#[derive(Debug, PartialEq)]
pub(crate) struct Collapses {
    /// The row-major index of the sample that each removes.
    pub samples: Vec<u32>,
    /// For each, how many of the sample's neighbors come before the one that it collapses into.
    pub parent_ranks: Vec<u8>,
    /// For each triangle that each leaves.
    pub errors: Vec<QuantizedError>,
}

/// Why collapses cannot be replayed.
#[derive(Debug)]
pub(crate) enum CollapseError {
    NoSuchSample,
    Illegal,
    ErrorCount,
}

impl Collapses {
    /// `window` is the whole terrain.
    pub fn replay(&self, window: &Window) -> Result<Hierarchy, CollapseError> {
        let grid = window.field.grid;
        let mut mesh = GridCollapser::new(grid);
        for (&index, &rank) in self.samples.iter().zip(&self.parent_ranks) {
            if index as usize >= grid.sample_count() {
                return Err(CollapseError::NoSuchSample);
            }
            let sample = grid.sample(index as usize);
            // A sample that has already collapsed has an empty one-ring, so no parent is found.
            let ring = mesh.one_ring(sample);
            let rank_of = |neighbor| ring.iter().filter(|&other| other < neighbor).count();
            let parent_index = ring.iter().position(|it| rank_of(it) == usize::from(rank));
            let parent_index = parent_index.ok_or(CollapseError::NoSuchSample)?;
            if !mesh.is_legal(sample, ring, parent_index) {
                return Err(CollapseError::Illegal);
            }
            mesh.collapse(sample, parent_index);
        }
        mesh.into_hierarchy(window, &self.errors)
    }
}

/// The most neighbors that a vertex may have. It is a rule of the file format.
const MAX_VALENCE: usize = 12;

/// The neighbors of a vertex, counter-clockwise from above, padded with `GridSample::NONE`.
///
/// Around a border vertex there is no triangle from the last neighbor to the first.
///
/// `replace` and `remove` do not branch on the data, so that the cache misses overlap when a
/// collapse updates the one-ring of each neighbor in turn.
#[derive(Clone, Copy)]
struct GridOneRing([GridSample; MAX_VALENCE]);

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
    fn rotated(neighbors: &[GridSample], first: usize) -> Self {
        let (before, after) = neighbors.split_at(first);
        let mut ring = Self::EMPTY;
        ring.0[..after.len()].copy_from_slice(after);
        ring.0[after.len()..neighbors.len()].copy_from_slice(before);
        ring
    }

    #[inline]
    fn as_slice(&self) -> &[GridSample] {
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
struct GridCollapser {
    grid: Grid,
    /// The current one-ring of each sample. It is empty once the sample has collapsed.
    rings: Vec<GridOneRing>,
    /// The collapsed vertices in order, and at the end those of the base mesh.
    recorded_vertices: Vec<RecordedVertex>,
    recorded_rings: Vec<GridSample>,
}

/// A vertex with the one-ring that it had when it collapsed, from its parent on.
#[derive(Clone, Copy)]
struct RecordedVertex {
    sample: GridSample,
    ring_start: u32,
    ring_length: u8,
    /// Bit `i` is set if its fan has a triangle with entries `i` and `i + 1` of the ring, cyclically.
    fan_mask: u16,
}

impl GridCollapser {
    /// The mesh at full detail.
    fn new(grid: Grid) -> Self {
        let mut rings = Vec::with_capacity(grid.sample_count());
        rings.extend(
            grid.samples()
                .map(|sample| GridOneRing::at_full_detail(grid, sample)),
        );
        Self {
            grid,
            rings,
            recorded_vertices: Vec::with_capacity(grid.sample_count()),
            recorded_rings: Vec::new(),
        }
    }

    #[inline]
    fn one_ring(&self, sample: GridSample) -> &[GridSample] {
        self.rings[self.grid.index(sample)].as_slice()
    }

    /// Whether `sample`, whose one-ring is `ring`, may collapse into `ring[parent_index]`:
    ///
    /// - A corner never collapses, and any other border vertex only along the border.
    /// - No triangle may flip or become degenerate, seen from above.
    /// - The parent may not end up with more than [`MAX_VALENCE`] neighbors.
    #[inline]
    fn is_legal(&self, sample: GridSample, ring: &[GridSample], parent_index: usize) -> bool {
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
            if survives && double_area([parent, previous, next].map(GridSample::to_ivec2)) <= 0 {
                return false;
            }
            previous = next;
        }
        self.one_ring(parent).len() - 1 + new_neighbors <= MAX_VALENCE
    }

    /// Applies and records a collapse, which must be [legal](Self::is_legal).
    fn collapse(&mut self, sample: GridSample, parent_index: usize) {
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

    /// The current mesh becomes the base mesh, and each collapse an insertion.
    fn into_hierarchy(
        mut self,
        window: &Window,
        mut errors: &[QuantizedError],
    ) -> Result<Hierarchy, CollapseError> {
        let collapse_count = self.recorded_vertices.len();
        self.record_base_mesh();
        let (grid, mut vertices) = (self.grid, self.recorded_vertices);
        vertices.reverse();
        let base_count = vertices.len() - collapse_count;
        let mut ids = vec![VertexId(0); grid.sample_count()];
        for (vertex, id) in vertices.iter().zip(0..) {
            ids[grid.index(vertex.sample)] = VertexId(id);
        }
        let to_id = move |sample| ids[grid.index(sample)];
        let rings: Vec<_> = self.recorded_rings.into_iter().map(to_id).collect();
        let ring = |it: &RecordedVertex| &rings[it.ring_start as usize..][..it.ring_length.into()];
        let vertex_at = |vertex: &RecordedVertex| window.vertex(vertex.sample.to_ivec2());
        let insertion_of = |vertex: VertexId| match vertex.index().checked_sub(base_count) {
            Some(index) => InsertionId(index as u32),
            None => InsertionId::NONE,
        };

        let base_vertices = vertices[..base_count].iter().map(vertex_at).collect();
        let mut hierarchy = Hierarchy::new(window.rect(), base_vertices);
        let fan_sizes = vertices.iter().map(|it| it.fan_mask.count_ones() as usize);
        hierarchy.triangles.reserve_exact(fan_sizes.sum());
        let mut fan_starts: Vec<u32> = Vec::with_capacity(vertices.len());
        let mut makers = Vec::new();
        for (vertex, id) in vertices.iter().zip((0..).map(VertexId)) {
            let neighbors = ring(vertex);
            if id.index() >= base_count {
                let patch_start = errors.len().checked_sub(neighbors.len() - 2);
                let patch_errors;
                (errors, patch_errors) =
                    errors.split_at(patch_start.ok_or(CollapseError::ErrorCount)?);
                for (edge, &error) in neighbors[1..].windows(2).zip(patch_errors) {
                    // A triangle is in the fan of the corner that was inserted last.
                    let (a, b, c) = (neighbors[0], edge[0], edge[1]);
                    let (owner, next) = (a, b).max((b, c)).max((c, a));
                    let slot = ring(&vertices[owner]).iter().take_while(|&&it| it != next);
                    let before = vertices[owner].fan_mask & ((1 << slot.count()) - 1);
                    let index = fan_starts[owner] + before.count_ones();
                    let triangle: &mut Triangle = &mut hierarchy.triangles[index as usize];
                    (triangle.replaced_by, triangle.fit.error) = (insertion_of(id), error);
                    makers.push(insertion_of(owner));
                }
                hierarchy.push_insertion(vertex_at(vertex), makers.drain(..));
            }
            fan_starts.push(hierarchy.triangles.len() as u32);
            for slot in (0..neighbors.len()).filter(|slot| vertex.fan_mask >> slot & 1 == 1) {
                hierarchy.triangles.push(Triangle {
                    corners: [id, neighbors[slot], neighbors[(slot + 1) % neighbors.len()]],
                    replaced_by: InsertionId::NONE,
                    fit: Fit::new(Cover::GROUND, || QuantizedError::ZERO),
                });
            }
        }
        if !errors.is_empty() {
            return Err(CollapseError::ErrorCount);
        }
        Ok(hierarchy)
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
        self.recorded_vertices.push(RecordedVertex {
            sample,
            ring_start: self.recorded_rings.len() as u32,
            ring_length: ring.len() as u8,
            fan_mask,
        });
        self.recorded_rings.extend_from_slice(ring);
    }
}
