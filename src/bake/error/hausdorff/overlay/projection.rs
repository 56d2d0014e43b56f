//! Step 1 of the overlay: projects each vertex version of an interval onto the source.

use crate::{
    bake::error::hausdorff::{
        interval::LevelInterval,
        surface::{IndexedSurface, TargetSurface},
        thresholds::CUT_SLOTS,
    },
    geometry::{NONE, OrientedAdjacency, area_normal, centroid, closest_point, point_at},
};
use glam::{Vec3A, Vec4};
use rayon::prelude::*;

/// How many vertices one thread takes at a time. Each search starts from the result of the one
/// before.
const CHUNK_SIZE: usize = 256;

/// A projected point near an edge is moved this fraction of the lowest threshold into its triangle,
/// so that no edge path meets a vertex.
const NUDGE_FRACTION: f32 = 0.1;

/// A projection within this fraction of the local edge length needs no search for a closer one.
const ACCEPT_FRACTION: f32 = 0.05;

/// The search for a triangle that faces the right way visits at most this many leaves of the BVH.
const MAX_FACING_LEAVES: usize = 64;

/// A point of the source that is closest, or nearly, to a point of the interval.
#[derive(Clone, Copy, Default)]
pub(super) struct ProjectedPoint {
    /// Inside the triangle.
    pub point: Vec3A,
    pub triangle: u32,
    /// The distance to the point that was projected.
    pub distance: f32,
}

/// An interval's vertices projected onto the source: the shared input of its edge paths and
/// regions.
///
/// The proof relies only on the distances. A poor projection makes a bound loose, never wrong.
pub(super) struct SourceProjection<'a> {
    pub interval: &'a LevelInterval,
    pub source: &'a IndexedSurface,
    pub adjacency: &'a OrientedAdjacency,
    /// By vertex version.
    pub points: Vec<ProjectedPoint>,
    /// By vertex version: the mean normal of its triangles, and in the last lane their typical edge
    /// length.
    normals: Vec<Vec4>,
    /// By slot: a distance that the threshold is expected to reach anyway, so that a path need not
    /// do better.
    expected_distances: [f32; CUT_SLOTS],
    nudge: f32,
}

impl<'a> SourceProjection<'a> {
    /// `min_threshold` is the lowest threshold of the interval.
    pub fn new(
        interval: &'a LevelInterval,
        source: &'a IndexedSurface,
        adjacency: &'a OrientedAdjacency,
        min_threshold: f32,
    ) -> Self {
        let mut projection = Self {
            interval,
            source,
            adjacency,
            points: Vec::new(),
            normals: vertex_normals(interval),
            expected_distances: [min_threshold; CUT_SLOTS],
            nudge: NUDGE_FRACTION * min_threshold,
        };
        let mut points = vec![ProjectedPoint::default(); interval.vertex_versions.len()];
        // The finer level's vertices come first. Each later version starts its search from its
        // vertex's.
        let (initial, later) = points.split_at_mut(interval.surface.positions.len());
        let chunks = initial.par_chunks_mut(CHUNK_SIZE).enumerate();
        chunks.for_each(|(chunk, points)| {
            let mut hint = 0;
            for (projected, version) in points.iter_mut().zip(chunk * CHUNK_SIZE..) {
                *projected = projection.project_version(version, hint, min_threshold);
                hint = projected.triangle;
            }
        });
        let vertex_versions = later.par_iter_mut().enumerate().with_min_len(CHUNK_SIZE);
        vertex_versions.for_each(|(index, projected)| {
            let version = &interval.vertex_versions[initial.len() + index];
            if version.first_cut != NONE {
                let hint = initial[version.vertex as usize].triangle;
                *projected = projection.project_version(initial.len() + index, hint, min_threshold);
            }
        });

        for (version, projected) in interval
            .vertex_versions
            .iter()
            .zip(&points)
            .skip(interval.surface.positions.len())
        {
            if version.first_cut != NONE {
                let expected_distance =
                    &mut projection.expected_distances[interval.slot(version.first_cut)];
                *expected_distance = expected_distance.max(projected.distance);
            }
        }
        for slot in 1..CUT_SLOTS {
            projection.expected_distances[slot] =
                projection.expected_distances[slot].max(projection.expected_distances[slot - 1]);
        }
        projection.points = points;
        projection
    }

    #[inline(always)]
    pub fn normal(&self, version: u32) -> Vec3A {
        Vec3A::from_vec4(self.normals[version as usize])
    }

    /// The distance that the threshold is expected to reach by the cut `first_cut`.
    #[inline(always)]
    pub fn expected_distance(&self, first_cut: u32) -> f32 {
        self.expected_distances[self.interval.slot(first_cut)]
    }

    /// The closest point of the source, or any that is locally closest and within
    /// `accept_distance`. It prefers a triangle that faces along `normal`.
    pub fn project(
        &self,
        point: Vec3A,
        normal: Vec3A,
        hint: u32,
        accept_distance: f32,
    ) -> ProjectedPoint {
        let source = self.source;
        let under = source.walk_to_line(hint, point, normal);
        let found = source.nearest(point, 0.0, under, accept_distance);
        let (mut triangle, mut closest) = (found.triangle, found.closest);
        let is_facing = |triangle: u32| area_normal(source.corners(triangle)).dot(normal) > 0.0;
        // The closest point may be on the back of a thin part.
        if !is_facing(triangle) && accept_distance.is_finite() {
            let mut within = (2.0 * closest.distance_squared.sqrt() + accept_distance).powi(2);
            let mut leaves_left = MAX_FACING_LEAVES;
            source.bvh.search(point, within, |others| {
                for other in others.filter(|&other| is_facing(other)) {
                    let theirs = closest_point(point, source.corners(other));
                    if theirs.distance_squared < within {
                        triangle = other;
                        closest = theirs;
                        within = theirs.distance_squared;
                    }
                }
                leaves_left -= 1;
                if leaves_left > 0 { within } else { 0.0 }
            });
        }
        let corners = source.corners(triangle);
        let mut projected = point_at(&corners, closest.weights);
        if closest.weights.min_element() < 0.02 {
            let inward = centroid(corners) - projected;
            projected += inward * (self.nudge / inward.length()).min(0.25);
        }
        ProjectedPoint {
            point: projected,
            triangle,
            distance: projected.distance(point),
        }
    }

    fn project_version(&self, version: usize, hint: u32, min_threshold: f32) -> ProjectedPoint {
        let accept_distance = min_threshold.max(ACCEPT_FRACTION * self.normals[version].w);
        let position = self.interval.vertex_versions[version].position.into();
        self.project(position, self.normal(version as u32), hint, accept_distance)
    }
}

/// The normal at each vertex version. Each triangle is weighted by its angle and by how many cuts
/// it lasts, so a crease gets its bisector.
fn vertex_normals(interval: &LevelInterval) -> Vec<Vec4> {
    let mut sums = vec![Vec4::ZERO; interval.vertex_versions.len()];
    for version in interval.all_versions() {
        let [a, b, c] = interval.corners(version);
        let (ab, bc, ca) = (b - a, c - b, a - c);
        let lengths = Vec3A::new(ab.dot(ab), bc.dot(bc), ca.dot(ca)).map(f32::sqrt);
        let before = Vec3A::new(lengths.z, lengths.x, lengths.y);
        let cosines = -Vec3A::new(ab.dot(ca), bc.dot(ab), ca.dot(bc)) / (lengths * before);
        let chords = (Vec3A::ONE - cosines).max(Vec3A::ZERO).map(f32::sqrt);
        let weights = chords * version.cuts.len() as f32;
        let normal = ab.cross(bc);
        let term = (normal / normal.length()).extend(lengths.min_element());
        if term.is_finite() && weights.is_finite() {
            let corners = interval.vertex_versions_of(version);
            for (corner, weight) in corners.into_iter().zip(weights.to_array()) {
                sums[corner as usize] += term * weight;
            }
        }
    }
    for sum in &mut sums {
        *sum /= Vec3A::from_vec4(*sum).length().max(1e-20);
    }
    sums
}
