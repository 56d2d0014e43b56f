//! The edges of a sheet, as paths cross them and as regions spread along them.

use crate::{
    bake::error::hausdorff::sheet::{NONE, Sheet},
    geometry::group,
};

/// An edge, seen from one of its ends.
#[derive(Clone, Copy, Default)]
pub(super) struct Spoke {
    pub to: u32,
    pub edge: u32,
}

/// A half-edge is three times its triangle plus the corner that it starts at. An edge is known by
/// the lower of its two halves.
pub(in crate::bake::error::hausdorff) struct Web {
    /// The half that runs the other way, or [`NONE`].
    pub(super) twins: Vec<u32>,
    /// Whether every half-edge at the vertex has a twin, so that its spokes are all its edges.
    pub(super) is_inner: Vec<bool>,
    spokes: Vec<Spoke>,
    first_spoke: Vec<u32>,
}

impl Web {
    pub fn new(sheet: &Sheet) -> Self {
        let starts = sheet.triangles.as_flattened();
        let is_proper = |[a, b, c]: [u32; 3]| a != b && b != c && c != a;
        let mut is_inner = vec![true; sheet.positions.len()];
        let mut twins = Vec::with_capacity(starts.len());
        for (&own, neighbours) in sheet.triangles.iter().zip(&sheet.neighbours) {
            for (corner, &neighbour) in neighbours.iter().enumerate() {
                let (from, to) = (own[corner], own[(corner + 1) % 3]);
                let theirs = sheet.triangles.get(neighbour as usize);
                let twin = theirs
                    .filter(|&&theirs| is_proper(own) && is_proper(theirs))
                    .and_then(|&[a, b, c]| {
                        let halves = [(a, b), (b, c), (c, a)];
                        halves.iter().position(|&ends| ends == (to, from))
                    });
                twins.push(twin.map_or(NONE, |corner| 3 * neighbour + corner as u32));
                if twin.is_none() {
                    (is_inner[from as usize], is_inner[to as usize]) = (false, false);
                }
            }
        }
        let mut spokes = vec![Spoke::default(); starts.len()];
        let halves = starts.iter().copied().zip(0u32..);
        let first_spoke = group(sheet.positions.len(), halves, |index, half| {
            spokes[index] = Spoke {
                to: starts[following(half) as usize],
                edge: half.min(twins[half as usize]),
            };
        });
        Self {
            twins,
            is_inner,
            spokes,
            first_spoke,
        }
    }

    #[inline(always)]
    pub(super) fn spokes(&self, vertex: u32) -> &[Spoke] {
        let ends = &self.first_spoke[vertex as usize..][..2];
        &self.spokes[ends[0] as usize..ends[1] as usize]
    }

    /// The two triangles at an edge that has both its halves.
    pub(super) fn sides(&self, edge: u32) -> [u32; 2] {
        [edge / 3, self.twins[edge as usize] / 3]
    }
}

/// The next half-edge around the same triangle.
#[inline(always)]
pub(super) fn following(half: u32) -> u32 {
    std::hint::select_unpredictable(half % 3 == 2, half.wrapping_sub(2), half + 1)
}
