//! A level interval: all the cuts from one level to the next, as one mesh whose vertices move.

use super::{
    prism::SweptTriangle,
    surface::{BlendRange, IndexedSurface, TargetSurface},
    thresholds::CUT_SLOTS,
};
use crate::geometry::{Corners, NONE, counting_sort};
use glam::{Vec3, Vec3A};
use std::{ops::Range, sync::Arc};

/// From `cut` on, `vertex` is at the [`VertexVersion`] with the index `version`.
#[derive(Clone, Copy)]
pub(super) struct VertexMove {
    pub vertex: u32,
    /// [`NONE`] if only the blend goes there.
    pub cut: u32,
    pub version: u32,
}

/// A position that a vertex takes from some cut on. Merged vertices share one version.
#[derive(Clone, Copy)]
pub(super) struct VertexVersion {
    pub position: Vec3,
    /// The first cut that has it, or [`NONE`] if only the blend does.
    pub first_cut: u32,
    /// One of the vertices that take this position.
    pub vertex: u32,
}

/// The shape that a triangle has over a run of cuts.
#[derive(Clone)]
pub(super) struct TriangleVersion {
    /// For each corner, the index of its vertex's keyframe.
    corners: [u32; 3],
    pub cuts: Range<u32>,
}

/// The triangles of one level, through all the cuts up to the next level.
///
/// A removed triangle keeps its neighbors and has no area. So every cut and every blend has the
/// same connectivity, and differs only in its positions. Each vertex has a list of *keyframes*: the
/// positions that it takes, in order.
pub(super) struct LevelInterval {
    /// The finer level. Its BVH and its largest triangle size hold throughout the interval.
    pub surface: Arc<IndexedSurface>,
    /// The vertices of the finer level come first, in order.
    pub vertex_versions: Vec<VertexVersion>,
    /// From the finer level up to and including the coarser one.
    pub cuts: Range<u32>,
    /// A triangle that is in every cut.
    pub surviving_triangle: u32,
    /// Pairs of a cut and a distance: from that cut on, a recorded position may be that far from
    /// the true one. It is added to the bounds, and is empty except on huge fans.
    pub drift: Vec<(u32, f32)>,
    /// In fixed point, with 32 fractional bits.
    slots_per_cut: u64,
    /// The keyframes of each vertex in turn. Its first is at the finer level, and its last at the
    /// coarser.
    keyframes: Vec<Vec3A>,
    /// The first cut of each keyframe.
    keyframe_cuts: Vec<u32>,
    /// The vertex version of each keyframe.
    keyframe_versions: Vec<u32>,
    /// Where each vertex's keyframes start, and then their total.
    keyframe_offsets: Vec<u32>,
    /// Each vertex's first and last keyframe.
    ends: Vec<[Vec3A; 2]>,
    /// The versions of each triangle in turn.
    versions: Vec<TriangleVersion>,
    /// Where each triangle's versions start, and then their total.
    version_offsets: Vec<u32>,
}

impl LevelInterval {
    /// `moves` are in order of their cuts. `removed_at` gives the first cut that lacks each
    /// triangle.
    pub fn new(
        vertex_versions: Vec<VertexVersion>,
        vertices: usize,
        triangles: Vec<[u32; 3]>,
        cuts: Range<u32>,
        moves: Vec<VertexMove>,
        removed_at: impl Iterator<Item = u32>,
    ) -> Self {
        debug_assert!(moves.is_sorted_by_key(|vertex_move| vertex_move.cut));
        let total = vertices + moves.len();
        let (mut keyframe_versions, mut keyframe_cuts) = (vec![0; total], vec![0; total]);
        let initial = (0..vertices as u32).map(|vertex| (vertex, (0, vertex)));
        let later = moves
            .iter()
            .map(|moved| (moved.vertex, (moved.cut, moved.version)));
        let keyframe_offsets =
            counting_sort(vertices, initial.chain(later), |index, (cut, version)| {
                keyframe_cuts[index] = cut;
                keyframe_versions[index] = version;
            });
        drop(moves);
        let position = |version: u32| Vec3A::from(vertex_versions[version as usize].position);
        let keyframes = Vec::from_iter(keyframe_versions.iter().copied().map(position));
        let positions = (0..vertices as u32).map(position).collect();
        let ranges = (0..vertices as u32).map(|vertex| range_of(&keyframe_offsets, vertex));
        let mut interval = Self {
            ends: ranges
                .map(|range| [keyframes[range.start], keyframes[range.end - 1]])
                .collect(),
            versions: Vec::new(),
            version_offsets: Vec::new(),
            surface: Arc::new(IndexedSurface::new(positions, triangles, |vertex| {
                &keyframes[range_of(&keyframe_offsets, vertex)]
            })),
            slots_per_cut: ((CUT_SLOTS as u64) << 32) / cuts.len().max(1) as u64,
            vertex_versions,
            cuts,
            surviving_triangle: 0,
            drift: Vec::new(),
            keyframes,
            keyframe_cuts,
            keyframe_versions,
            keyframe_offsets,
        };
        interval.list_versions(removed_at);
        interval
    }

    /// An interval with a blend and no cuts. `ends` has each vertex's first and last position.
    pub fn of_blend(ends: Vec<[Vec3A; 2]>, triangles: Vec<[u32; 3]>) -> Self {
        let positions = ends.iter().map(|ends| ends[0]).collect();
        let surface = IndexedSurface::new(positions, triangles, |vertex| &ends[vertex as usize]);
        Self {
            surface: Arc::new(surface),
            vertex_versions: Vec::new(),
            cuts: 0..0,
            surviving_triangle: 0,
            drift: Vec::new(),
            slots_per_cut: 0,
            keyframes: Vec::new(),
            keyframe_cuts: Vec::new(),
            keyframe_versions: Vec::new(),
            keyframe_offsets: Vec::new(),
            ends,
            versions: Vec::new(),
            version_offsets: Vec::new(),
        }
    }

    /// The slot of a cut's threshold. It never decreases as the cut increases.
    #[inline(always)]
    pub fn slot(&self, cut: u32) -> usize {
        debug_assert!(self.cuts.contains(&cut));
        ((u64::from(cut - self.cuts.start) * self.slots_per_cut) >> 32) as usize
    }

    /// The positions that a vertex takes in `cuts`, which must not be empty.
    #[inline(always)]
    pub fn path_within(&self, vertex: u32, cuts: &Range<u32>) -> &[Vec3A] {
        debug_assert!(!cuts.is_empty());
        let range = range_of(&self.keyframe_offsets, vertex);
        let keyframe_cuts = &self.keyframe_cuts[range.clone()];
        let first = keyframe_cuts.partition_point(|&start| start <= cuts.start) - 1;
        &self.keyframes[range][first..keyframe_cuts.partition_point(|&start| start < cuts.end)]
    }

    pub fn position_at(&self, vertex: u32, cut: u32) -> Vec3A {
        let range = range_of(&self.keyframe_offsets, vertex);
        let passed = self.keyframe_cuts[range.clone()].partition_point(|&start| start <= cut);
        self.keyframes[range.start + passed - 1]
    }

    /// The first cut after `cut` at which the vertex is elsewhere, or [`NONE`].
    pub fn next_move(&self, vertex: u32, cut: u32) -> u32 {
        let keyframe_cuts = &self.keyframe_cuts[range_of(&self.keyframe_offsets, vertex)];
        let passed = keyframe_cuts.partition_point(|&start| start <= cut);
        keyframe_cuts.get(passed).copied().unwrap_or(NONE)
    }

    /// A triangle's versions, in order, until it is removed.
    #[inline(always)]
    pub fn versions(&self, triangle: u32) -> &[TriangleVersion] {
        &self.versions[range_of(&self.version_offsets, triangle)]
    }

    /// The indices of a triangle's versions in [`all_versions`](Self::all_versions).
    #[inline(always)]
    pub fn version_indices(&self, triangle: u32) -> Range<usize> {
        range_of(&self.version_offsets, triangle)
    }

    pub fn all_versions(&self) -> &[TriangleVersion] {
        &self.versions
    }

    /// The vertex versions at the corners of a triangle version.
    #[inline(always)]
    pub fn vertex_versions_of(&self, version: &TriangleVersion) -> [u32; 3] {
        let at = |corner: usize| self.keyframe_versions[version.corners[corner] as usize];
        [at(0), at(1), at(2)]
    }

    /// `None` if the triangle has been removed by `cut`.
    #[inline]
    pub fn version_at(&self, triangle: u32, cut: u32) -> Option<&TriangleVersion> {
        let versions = self.versions(triangle);
        versions.get(versions.partition_point(|version| version.cuts.end <= cut))
    }

    #[inline(always)]
    pub fn corners(&self, version: &TriangleVersion) -> Corners {
        let at = |corner: usize| self.keyframes[version.corners[corner] as usize];
        [at(0), at(1), at(2)]
    }

    /// A vertex's position at the finer level and at the coarser.
    #[inline(always)]
    pub fn ends(&self, vertex: u32) -> [Vec3A; 2] {
        self.ends[vertex as usize]
    }

    /// A triangle's motion over the whole blend.
    #[inline(always)]
    pub fn blend(&self, triangle: u32) -> SweptTriangle<2> {
        let [a, b, c] = self.surface.triangles[triangle as usize];
        let (a, b, c) = (self.ends(a), self.ends(b), self.ends(c));
        [[a[0], b[0], c[0]], [a[1], b[1], c[1]]]
    }

    /// Visits the versions of the triangle on three vertices, in the cuts before `end`.
    #[inline(always)]
    pub fn for_each_version(
        &self,
        [a, b, c]: [u32; 3],
        end: u32,
        mut visit: impl FnMut(TriangleVersion),
    ) {
        let offsets = &self.keyframe_offsets;
        let ranges = [
            range_of(offsets, a),
            range_of(offsets, b),
            range_of(offsets, c),
        ];
        let mut corners = [ranges[0].start, ranges[1].start, ranges[2].start];
        let mut cut = self.cuts.start;
        let end = self.cuts.end.min(end);
        while cut < end {
            let mut until = end;
            for (corner, range) in corners.iter_mut().zip(&ranges) {
                for &start in &self.keyframe_cuts[*corner + 1..range.end] {
                    if start > cut {
                        until = until.min(start);
                        break;
                    }
                    *corner += 1;
                }
            }
            visit(TriangleVersion {
                corners: [corners[0] as u32, corners[1] as u32, corners[2] as u32],
                cuts: cut..until,
            });
            cut = until;
        }
    }

    /// Lists the versions of every triangle, given the first cut that lacks each.
    fn list_versions(&mut self, removed_at: impl Iterator<Item = u32>) {
        // An estimate: a move gives a version to each triangle around its vertex, but most moves
        // share their cut with another.
        let mut versions = Vec::with_capacity(self.keyframes.len() * 5 / 2);
        self.version_offsets
            .reserve_exact(self.surface.triangles.len() + 1);
        self.version_offsets.push(0);
        for ((&vertices, removed_at), triangle) in
            self.surface.triangles.iter().zip(removed_at).zip(0..)
        {
            self.for_each_version(vertices, removed_at, |version| versions.push(version));
            self.version_offsets.push(versions.len() as u32);
            if removed_at >= self.cuts.end {
                self.surviving_triangle = triangle;
            }
        }
        versions.shrink_to_fit();
        self.versions = versions;
    }
}

/// The range of entry `index` in a list of offsets.
#[inline(always)]
fn range_of(offsets: &[u32], index: u32) -> Range<usize> {
    offsets[index as usize] as usize..offsets[index as usize + 1] as usize
}

/// The cut of an interval after a number of collapses.
pub(super) struct CutSurface<'a> {
    pub interval: &'a LevelInterval,
    pub cut: u32,
}

impl TargetSurface<1> for CutSurface<'_> {
    fn surface(&self) -> &IndexedSurface {
        &self.interval.surface
    }

    #[inline]
    fn path(&self, vertex: u32, _: BlendRange) -> [Vec3A; 1] {
        [self.interval.position_at(vertex, self.cut)]
    }

    #[inline]
    fn swept(&self, triangle: u32, _: BlendRange) -> Option<SweptTriangle<1>> {
        Some([self
            .interval
            .corners(self.interval.version_at(triangle, self.cut)?)])
    }

    fn live_triangle_near(&self, hint: u32) -> u32 {
        let neighbors = self.interval.surface.adjacency.neighbors(hint);
        let is_live = |&triangle: &u32| {
            triangle != NONE && self.interval.version_at(triangle, self.cut).is_some()
        };
        std::iter::once(hint)
            .chain(neighbors)
            .find(is_live)
            .unwrap_or(self.interval.surviving_triangle)
    }

    fn valid_until(&self, triangle: u32) -> u32 {
        match self.interval.version_at(triangle, self.cut) {
            Some(version) => version.cuts.end,
            // A removed triangle has no area, but its edges may be on the boundary of a patch.
            None => self.interval.surface.triangles[triangle as usize]
                .into_iter()
                .map(|vertex| self.interval.next_move(vertex, self.cut))
                .fold(NONE, u32::min),
        }
    }
}

/// The geomorph of an interval: its finer level, moving toward the coarser.
pub(super) struct BlendSurface<'a>(pub &'a LevelInterval);

impl TargetSurface<2> for BlendSurface<'_> {
    fn surface(&self) -> &IndexedSurface {
        &self.0.surface
    }

    #[inline(always)]
    fn path(&self, vertex: u32, range: BlendRange) -> [Vec3A; 2] {
        let [from, to] = self.0.ends(vertex);
        [from.lerp(to, range[0]), from.lerp(to, range[1])]
    }
}
