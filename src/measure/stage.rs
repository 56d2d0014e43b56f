//! The triangles of one level, and every place that their vertices take on the way to the next.

use super::{
    limits::CUT_SLOTS,
    prism::Poses,
    sheet::{Corners, NONE, Sheet, group, spatial_order},
};
use crate::progressive::Snapshot;
use glam::{Vec3, Vec3A};
use std::ops::Range;

/// A vertex, a cut, and where the vertex is from then on. Only the blend goes where the cut is [`NONE`].
pub(super) type Move = (u32, u32, Vec3);

/// The shape that a triangle has over a run of cuts.
#[derive(Clone)]
pub(super) struct Version {
    /// Into the stage's places.
    corners: [u32; 3],
    pub cuts: Range<u32>,
}

/// The triangles of one level, through the cuts up to the next level. A dropped triangle keeps its
/// neighbours and has no area, so every cut and blend is one and the same sheet with other positions.
pub(super) struct Stage {
    /// At the finer level. Its tree and its reach hold for all the stage.
    pub sheet: Sheet,
    /// The cuts after the finer level, up to and including the coarser one.
    pub cuts: Range<u32>,
    /// A triangle that is in every cut.
    pub survivor: u32,
    /// From each of these cuts on, a recorded place may be this far from the true one.
    pub drift: Vec<(u32, f32)>,
    /// With 32 bits after the point.
    slots_per_cut: u64,
    /// The places of each vertex in turn. The first is at the finer level, the last at the coarser.
    places: Vec<Vec3A>,
    /// The first cut of each place.
    arrivals: Vec<u32>,
    first_place: Vec<u32>,
    versions: Vec<Version>,
    first_version: Vec<u32>,
}

impl Stage {
    /// `moves` are in order of their cuts. `dropped_at` gives the first cut that lacks each triangle.
    pub fn new(
        positions: Vec<Vec3A>,
        triangles: Vec<[u32; 3]>,
        cuts: Range<u32>,
        moves: Vec<Move>,
        dropped_at: impl Iterator<Item = u32>,
    ) -> Self {
        let total = positions.len() + moves.len();
        let (mut places, mut arrivals) = (vec![Vec3A::ZERO; total], vec![0; total]);
        let starts = (0u32..)
            .zip(&positions)
            .map(|(vertex, &place)| (vertex, (0, place)));
        let later = moves
            .iter()
            .map(|&(vertex, cut, place)| (vertex, (cut, place.into())));
        let first_place = group(
            positions.len(),
            starts.chain(later),
            |index, (cut, place)| {
                (arrivals[index], places[index]) = (cut, place);
            },
        );
        drop(moves);
        let mut stage = Self {
            versions: Vec::new(),
            first_version: Vec::with_capacity(triangles.len() + 1),
            sheet: Sheet::new(positions, triangles, |vertex| {
                &places[run(&first_place, vertex)]
            }),
            slots_per_cut: ((CUT_SLOTS as u64) << 32) / cuts.len().max(1) as u64,
            cuts,
            survivor: 0,
            drift: Vec::new(),
            places,
            arrivals,
            first_place,
        };
        stage.list_versions(dropped_at);
        stage.versions.shrink_to_fit();
        stage
    }

    /// A stage with a blend and no cuts, and the sheet of its coarser level. `centre` becomes the origin.
    pub fn blend_between(finer: &Snapshot, coarser: &Snapshot, centre: Vec3) -> (Self, Sheet) {
        let laid_out = |snapshot: &Snapshot| {
            let positions = Vec::from_iter(
                snapshot
                    .positions
                    .iter()
                    .map(|&position| Vec3A::from(position - centre)),
            );
            let triangles = Vec::from_iter(
                snapshot
                    .triangles
                    .iter()
                    .map(|&triangle| snapshot.vertices_of(triangle).map(|vertex| vertex.0)),
            );
            let order = spatial_order(&positions, &triangles).into_iter();
            (
                positions,
                Vec::from_iter(order.map(|triangle| triangles[triangle as usize])),
            )
        };
        let ends = (0..)
            .zip(&coarser.vertex_now)
            .map(|(vertex, &end)| (vertex, NONE, coarser.positions[end] - centre));
        let (positions, triangles) = laid_out(finer);
        let stage = Self::new(
            positions,
            triangles,
            0..0,
            ends.collect(),
            std::iter::repeat(NONE),
        );
        let (positions, triangles) = laid_out(coarser);
        (stage, Sheet::still(&positions, triangles))
    }

    /// Which limit holds for a cut. It never falls as the cut rises.
    #[inline(always)]
    pub fn slot(&self, cut: u32) -> usize {
        ((u64::from(cut - self.cuts.start) * self.slots_per_cut) >> 32) as usize
    }

    #[inline(always)]
    pub fn path(&self, vertex: u32) -> &[Vec3A] {
        &self.places[run(&self.first_place, vertex)]
    }

    pub fn position_at(&self, vertex: u32, cut: u32) -> Vec3A {
        let run = run(&self.first_place, vertex);
        let passed = self.arrivals[run.clone()].partition_point(|&arrival| arrival <= cut);
        self.places[run.start + passed - 1]
    }

    /// The first cut after `cut` at which the vertex is elsewhere, or [`NONE`].
    pub fn next_move(&self, vertex: u32, cut: u32) -> u32 {
        let arrivals = &self.arrivals[run(&self.first_place, vertex)];
        let passed = arrivals.partition_point(|&arrival| arrival <= cut);
        arrivals.get(passed).copied().unwrap_or(NONE)
    }

    /// In order, until the triangle is dropped.
    #[inline(always)]
    pub fn versions(&self, triangle: u32) -> &[Version] {
        &self.versions[run(&self.first_version, triangle)]
    }

    #[inline]
    pub fn version_at(&self, triangle: u32, cut: u32) -> Option<&Version> {
        let versions = self.versions(triangle);
        versions.get(versions.partition_point(|version| version.cuts.end <= cut))
    }

    #[inline(always)]
    pub fn corners(&self, version: &Version) -> Corners {
        let at = |corner: usize| self.places[version.corners[corner] as usize];
        [at(0), at(1), at(2)]
    }

    /// At the finer level and at the coarser.
    #[inline(always)]
    pub fn ends(&self, vertex: u32) -> [Vec3A; 2] {
        let run = run(&self.first_place, vertex);
        [self.places[run.start], self.places[run.end - 1]]
    }

    #[inline(always)]
    pub fn blend(&self, triangle: u32) -> Poses<2> {
        let [a, b, c] = self.sheet.triangles[triangle as usize];
        let (a, b, c) = (self.ends(a), self.ends(b), self.ends(c));
        [[a[0], b[0], c[0]], [a[1], b[1], c[1]]]
    }

    /// The furthest that any vertex goes in the blend.
    pub fn longest_motion(&self) -> f32 {
        let ends = (0..self.sheet.positions.len() as u32).map(|vertex| self.ends(vertex));
        ends.map(|[from, to]| from.distance_squared(to))
            .fold(0.0, f32::max)
            .sqrt()
    }

    /// Lists the versions of every triangle, given the first cut that lacks each.
    fn list_versions(&mut self, dropped_at: impl Iterator<Item = u32>) {
        // A move gives a version to each triangle around its vertex, and most do so along with another.
        self.versions.reserve(self.places.len() * 5 / 2);
        self.first_version.push(0);
        for (index, (triangle, dropped_at)) in
            self.sheet.triangles.iter().zip(dropped_at).enumerate()
        {
            let runs = triangle.map(|vertex| run(&self.first_place, vertex));
            let mut corners = [runs[0].start, runs[1].start, runs[2].start];
            let (mut cut, end) = (self.cuts.start, self.cuts.end.min(dropped_at));
            while cut < end {
                let mut until = end;
                for (corner, run) in corners.iter_mut().zip(&runs) {
                    for &arrival in &self.arrivals[*corner + 1..run.end] {
                        if arrival > cut {
                            until = until.min(arrival);
                            break;
                        }
                        *corner += 1;
                    }
                }
                self.versions.push(Version {
                    corners: corners.map(|corner| corner as u32),
                    cuts: cut..until,
                });
                cut = until;
            }
            self.first_version.push(self.versions.len() as u32);
            if end == self.cuts.end {
                self.survivor = index as u32;
            }
        }
    }
}

#[inline(always)]
fn run(starts: &[u32], index: u32) -> Range<usize> {
    starts[index as usize] as usize..starts[index as usize + 1] as usize
}
