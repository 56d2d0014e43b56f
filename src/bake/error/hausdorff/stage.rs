//! The triangles of one level, and every place that their vertices take on the way to the next.

use super::{limits::CUT_SLOTS, prism::Poses, sheet::Sheet};
use crate::{
    geometry::{Corners, NONE, counting_sort, indexed_corners, morton_order},
    progressive::Snapshot,
};
use glam::{Vec3, Vec3A};
use std::{ops::Range, sync::Arc};

/// A vertex, a cut, and the spot where the vertex is from then on. Only the blend goes where the
/// cut is [`NONE`].
pub(super) type Move = (u32, u32, u32);

/// A position that one vertex takes, or several that have merged.
#[derive(Clone, Copy)]
pub(super) struct Spot {
    pub position: Vec3,
    /// The first cut that has it, or [`NONE`].
    pub birth: u32,
    /// One of the vertices that come here.
    pub vertex: u32,
}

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
    pub sheet: Arc<Sheet>,
    /// Those of the finer level's vertices first.
    pub spots: Vec<Spot>,
    /// From the finer level up to and including the coarser one.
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
    /// The spot of each place. Merged vertices are at one spot.
    spot_numbers: Vec<u32>,
    first_place: Vec<u32>,
    ends: Vec<[Vec3A; 2]>,
    versions: Vec<Version>,
    first_version: Vec<u32>,
}

impl Stage {
    /// `moves` are in order of their cuts. `dropped_at` gives the first cut that lacks each triangle.
    pub fn new(
        spots: Vec<Spot>,
        vertices: usize,
        triangles: Vec<[u32; 3]>,
        cuts: Range<u32>,
        moves: Vec<Move>,
        dropped_at: impl Iterator<Item = u32>,
    ) -> Self {
        let total = vertices + moves.len();
        let (mut spot_numbers, mut arrivals) = (vec![0; total], vec![0; total]);
        let starts = (0..vertices as u32).map(|vertex| (vertex, (0, vertex)));
        let later = moves
            .iter()
            .map(|&(vertex, cut, spot)| (vertex, (cut, spot)));
        let first_place = counting_sort(vertices, starts.chain(later), |index, (cut, spot)| {
            (arrivals[index], spot_numbers[index]) = (cut, spot);
        });
        drop(moves);
        let position = |spot: u32| Vec3A::from(spots[spot as usize].position);
        let places = Vec::from_iter(spot_numbers.iter().copied().map(position));
        let positions = (0..vertices as u32).map(position).collect();
        let runs = (0..vertices as u32).map(|vertex| run(&first_place, vertex));
        let mut stage = Self {
            ends: runs
                .map(|run| [places[run.start], places[run.end - 1]])
                .collect(),
            versions: Vec::new(),
            first_version: Vec::new(),
            sheet: Arc::new(Sheet::new(positions, triangles, |vertex| {
                &places[run(&first_place, vertex)]
            })),
            slots_per_cut: ((CUT_SLOTS as u64) << 32) / cuts.len().max(1) as u64,
            spots,
            cuts,
            survivor: 0,
            drift: Vec::new(),
            places,
            arrivals,
            spot_numbers,
            first_place,
        };
        stage.list_versions(dropped_at);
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
            let order = morton_order(indexed_corners(&positions, &triangles)).into_iter();
            (
                positions,
                Vec::from_iter(order.map(|triangle| triangles[triangle as usize])),
            )
        };
        let (positions, triangles) = laid_out(finer);
        let vertices = positions.len() as u32;
        let ends = coarser
            .vertex_now
            .iter()
            .map(|&end| coarser.positions[end] - centre);
        let spots = positions.into_iter().map(Vec3::from).chain(ends);
        let spots = spots.zip(0..).map(|(position, spot)| Spot {
            position,
            birth: NONE,
            vertex: spot % vertices,
        });
        let moves = (0..vertices).map(|vertex| (vertex, NONE, vertices + vertex));
        let stage = Self::new(
            spots.collect(),
            vertices as usize,
            triangles,
            0..0,
            moves.collect(),
            std::iter::repeat(NONE),
        );
        let (positions, triangles) = laid_out(coarser);
        (stage, Sheet::still(&positions, triangles))
    }

    /// Frees all that only the cuts need, and leaves a stage like [`blend_between`](Self::blend_between)'s.
    pub fn into_blend(self) -> Self {
        Self {
            spots: Vec::new(),
            cuts: 0..0,
            places: Vec::new(),
            arrivals: Vec::new(),
            spot_numbers: Vec::new(),
            first_place: Vec::new(),
            versions: Vec::new(),
            first_version: Vec::new(),
            ..self
        }
    }

    /// Which limit holds for a cut. It never falls as the cut rises.
    #[inline(always)]
    pub fn slot(&self, cut: u32) -> usize {
        ((u64::from(cut - self.cuts.start) * self.slots_per_cut) >> 32) as usize
    }

    /// The places that a vertex takes in some cuts, of which there must be one.
    #[inline(always)]
    pub fn path_within(&self, vertex: u32, cuts: &Range<u32>) -> &[Vec3A] {
        let run = run(&self.first_place, vertex);
        let arrivals = &self.arrivals[run.clone()];
        let first = arrivals.partition_point(|&arrival| arrival <= cuts.start) - 1;
        &self.places[run][first..arrivals.partition_point(|&arrival| arrival < cuts.end)]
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

    /// Where those stand in [`all_versions`](Self::all_versions).
    #[inline(always)]
    pub fn version_numbers(&self, triangle: u32) -> Range<usize> {
        run(&self.first_version, triangle)
    }

    pub fn all_versions(&self) -> &[Version] {
        &self.versions
    }

    #[inline(always)]
    pub fn spots_of(&self, version: &Version) -> [u32; 3] {
        let at = |corner: usize| self.spot_numbers[version.corners[corner] as usize];
        [at(0), at(1), at(2)]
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
        self.ends[vertex as usize]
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

    /// Visits the shapes that three vertices take together, in the cuts before `end`.
    #[inline(always)]
    pub fn for_each_shape(&self, [a, b, c]: [u32; 3], end: u32, mut visit: impl FnMut(Version)) {
        let places = &self.first_place;
        let runs = [run(places, a), run(places, b), run(places, c)];
        let mut corners = [runs[0].start, runs[1].start, runs[2].start];
        let (mut cut, end) = (self.cuts.start, self.cuts.end.min(end));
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
            visit(Version {
                corners: [corners[0] as u32, corners[1] as u32, corners[2] as u32],
                cuts: cut..until,
            });
            cut = until;
        }
    }

    /// Lists the versions of every triangle, given the first cut that lacks each.
    fn list_versions(&mut self, dropped_at: impl Iterator<Item = u32>) {
        // A move gives a version to each triangle around its vertex, and most do so along with another.
        let mut versions = Vec::with_capacity(self.places.len() * 5 / 2);
        self.first_version
            .reserve_exact(self.sheet.triangles.len() + 1);
        self.first_version.push(0);
        for ((&vertices, dropped_at), triangle) in
            self.sheet.triangles.iter().zip(dropped_at).zip(0..)
        {
            self.for_each_shape(vertices, dropped_at, |version| versions.push(version));
            self.first_version.push(versions.len() as u32);
            if dropped_at >= self.cuts.end {
                self.survivor = triangle;
            }
        }
        versions.shrink_to_fit();
        self.versions = versions;
    }
}

#[inline(always)]
fn run(starts: &[u32], index: u32) -> Range<usize> {
    starts[index as usize] as usize..starts[index as usize + 1] as usize
}
