//! A mesh that starts as the whole grid, and records its half-edge collapses as a hierarchy.
//!
//! The bake chooses the collapses, and the file's reader repeats them. Both go through the same
//! test of legality, so no file can describe a mesh that folds or tears.

use super::{
    HeightField,
    grid::{Grid, Sample, double_area},
    hierarchy::{Hierarchy, Vertex},
};
use crate::geometry::VertexId;

/// It keeps rings in place, and dependencies local. It is a rule of the file format.
pub(crate) const MOST_NEIGHBOURS: usize = 12;

/// Neighbours, counter-clockwise from above. On the border there is no triangle from the last to the first.
#[derive(Clone, Copy)]
pub(crate) struct Ring([Sample; MOST_NEIGHBOURS]);

impl Ring {
    const EMPTY: Self = Self([Sample::NONE; MOST_NEIGHBOURS]);

    /// The same cycle, from `first` on.
    #[inline]
    pub fn starting_at(neighbours: &[Sample], first: usize) -> Self {
        let (before, after) = neighbours.split_at(first);
        let mut ring = Self::EMPTY;
        ring.0[..after.len()].copy_from_slice(after);
        ring.0[after.len()..neighbours.len()].copy_from_slice(before);
        ring
    }

    #[inline]
    pub fn as_slice(&self) -> &[Sample] {
        let length: u32 = self.0.iter().map(|&it| u32::from(it != Sample::NONE)).sum();
        &self.0[..length as usize]
    }

    /// This and `remove` have no branch on the data, so the cache misses of a ring's neighbours overlap.
    #[inline]
    fn rename(&mut self, old: Sample, new: Sample) {
        self.0 = self.0.map(|it| if it == old { new } else { it });
    }

    #[inline]
    fn remove(&mut self, old: Sample) {
        let (before, mut shift) = (self.padded(), 0);
        for (place, slot) in self.0.iter_mut().enumerate() {
            shift |= usize::from(before[place] == old);
            *slot = before[place + shift];
        }
    }

    /// There must be room.
    fn splice(&mut self, old: Sample, new: &[Sample]) {
        let place = self.0.iter().take_while(|&&it| it != old).count();
        let mut after = self.padded();
        after[place..][..new.len()].copy_from_slice(new);
        after[place + new.len()..][..MOST_NEIGHBOURS]
            .copy_from_slice(&self.padded()[place + 1..][..MOST_NEIGHBOURS]);
        self.0.copy_from_slice(&after[..MOST_NEIGHBOURS]);
    }

    #[inline]
    fn padded(&self) -> [Sample; 2 * MOST_NEIGHBOURS] {
        let mut padded = [Sample::NONE; 2 * MOST_NEIGHBOURS];
        padded[..MOST_NEIGHBOURS].copy_from_slice(&self.0);
        padded
    }
}

impl FromIterator<Sample> for Ring {
    #[inline]
    fn from_iter<Neighbours: IntoIterator<Item = Sample>>(neighbours: Neighbours) -> Self {
        let mut ring = Self::EMPTY;
        let places = neighbours.into_iter().enumerate();
        places.for_each(|(place, neighbour)| ring.0[place] = neighbour);
        ring
    }
}

pub(crate) struct Collapser<'a> {
    field: &'a HeightField,
    grid: Grid,
    /// For each sample. It is empty once the sample has collapsed.
    rings: Vec<Ring>,
    vertices: Vec<Vertex>,
    recorded_rings: Vec<Sample>,
}

impl<'a> Collapser<'a> {
    pub fn new(field: &'a HeightField) -> Self {
        let grid = field.grid;
        let mut rings = Vec::with_capacity(grid.sample_count());
        rings.extend(
            grid.samples()
                .map(|it| Ring::from_iter(grid.neighbours(it))),
        );
        Self {
            field,
            grid,
            rings,
            vertices: Vec::with_capacity(grid.sample_count()),
            recorded_rings: Vec::new(),
        }
    }

    #[inline]
    pub fn ring(&self, sample: Sample) -> &[Sample] {
        self.rings[self.grid.index(sample)].as_slice()
    }

    /// Whether `sample` may collapse into the neighbour at the place `parent` of its `ring`.
    #[inline]
    pub fn is_legal(&self, sample: Sample, ring: &[Sample], parent: usize) -> bool {
        let gained = match self.grid.sides_at(sample) {
            0 => ring.len() - 3,
            1 if parent == 0 || parent == ring.len() - 1 => ring.len() - 2,
            _ => return false,
        };
        let mut previous = ring[ring.len() - 1];
        let target = ring[parent];
        let faces_up = ring.iter().all(|&next| {
            let last = std::mem::replace(&mut previous, next);
            last == target || next == target || double_area([target, last, next]) > 0
        });
        faces_up && self.ring(target).len() - 1 + gained <= MOST_NEIGHBOURS
    }

    /// The collapse must be legal.
    pub fn collapse(&mut self, sample: Sample, parent: usize) {
        let grid = self.grid;
        let ring = std::mem::replace(&mut self.rings[grid.index(sample)], Ring::EMPTY);
        let ring = Ring::starting_at(ring.as_slice(), parent);
        let ring = ring.as_slice();
        let last = ring.len() - 1;
        let mut fan = (1 << ring.len()) - 1;
        // The neighbours that the parent does not have yet.
        let mut gained = 2..last;
        if grid.sides_at(sample) > 0 {
            let gap = last - parent;
            fan &= !(1 << gap);
            gained = if gap == 0 { 1..last } else { 2..last + 1 };
        }
        self.rings[grid.index(ring[0])].splice(sample, &ring[gained.clone()]);
        for (place, &neighbour) in ring.iter().enumerate().skip(1) {
            let around = &mut self.rings[grid.index(neighbour)];
            match gained.contains(&place) {
                true => around.rename(sample, ring[0]),
                false => around.remove(sample),
            }
        }
        self.record(sample, ring, fan);
    }

    /// What is left becomes the base mesh. The errors are left at zero.
    pub fn finish(mut self) -> Hierarchy {
        let (grid, collapse_count) = (self.grid, self.vertices.len());
        let rings = std::mem::take(&mut self.rings);
        for (sample, ring) in grid.samples().zip(rings) {
            let ring = ring.as_slice();
            if ring.is_empty() {
                continue;
            }
            let triangles = ring.len() - usize::from(grid.sides_at(sample) > 0);
            let is_owned = |&slot: &usize| sample < ring[slot].min(ring[(slot + 1) % ring.len()]);
            let fan = (0..triangles).filter(is_owned).map(|slot| 1 << slot).sum();
            self.record(sample, ring, fan);
        }
        let mut ids = vec![VertexId(0); grid.sample_count()];
        for (index, vertex) in self.vertices.iter().enumerate() {
            ids[grid.index(vertex.sample)] = VertexId::new(index);
        }
        let rings = self.recorded_rings.into_iter();
        let mut rings: Vec<_> = rings.map(move |it| ids[grid.index(it)]).collect();
        rings.shrink_to_fit();
        Hierarchy::new(self.vertices, collapse_count, rings)
    }

    fn record(&mut self, sample: Sample, ring: &[Sample], fan: u16) {
        self.vertices.push(Vertex {
            sample,
            height: self.field.height(sample),
            ring_start: self.recorded_rings.len() as u32,
            ring_length: ring.len() as u8,
            fan,
        });
        self.recorded_rings.extend_from_slice(ring);
    }
}
