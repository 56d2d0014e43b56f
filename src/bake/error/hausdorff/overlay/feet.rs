//! The point of the source that each spot of a stage stands on.

use crate::{
    bake::error::hausdorff::{limits::CUT_SLOTS, sheet::Sheet, stage::Stage, target::Target},
    geometry::{NONE, OrientedAdjacency, area_normal, centroid, closest_point, point_at},
};
use glam::{Vec3A, Vec4};
use rayon::prelude::*;

/// Spots that one thread takes at a time. Each starts from the foot of the one before.
const CHUNK: usize = 256;

/// A foot steps this share of the least limit into its triangle, so that no path meets a vertex.
const NUDGE: f32 = 0.1;

/// A foot within this share of the edges at its spot needs no search for a nearer one.
const NEAR_SHARE: f32 = 0.05;

#[derive(Clone, Copy, Default)]
pub(super) struct Foot {
    /// Inside the triangle.
    pub point: Vec3A,
    pub triangle: u32,
    /// From the point of the stage that it is the foot of.
    pub distance: f32,
}

/// What all paths of a stage start from. Only the feet's distances are relied on: a poor foot
/// makes a bound loose, never wrong.
pub(super) struct Ground<'a> {
    pub stage: &'a Stage,
    pub source: &'a Sheet,
    pub web: &'a OrientedAdjacency,
    /// By spot.
    pub feet: Vec<Foot>,
    /// By spot: the mean normal of the triangles there, and in the last lane the length of their edges.
    normals: Vec<Vec4>,
    /// By slot: a distance that the limit is expected to reach anyway.
    floors: [f32; CUT_SLOTS],
    nudge: f32,
}

impl<'a> Ground<'a> {
    /// No limit of the stage is under `least`.
    pub fn new(
        stage: &'a Stage,
        source: &'a Sheet,
        web: &'a OrientedAdjacency,
        least: f32,
    ) -> Self {
        let mut ground = Self {
            stage,
            source,
            web,
            feet: Vec::new(),
            normals: spot_normals(stage),
            floors: [least; CUT_SLOTS],
            nudge: NUDGE * least,
        };
        let mut feet = vec![Foot::default(); stage.spots.len()];
        let (first, later) = feet.split_at_mut(stage.sheet.positions.len());
        let chunks = first.par_chunks_mut(CHUNK).enumerate();
        chunks.for_each(|(chunk, feet)| {
            let mut hint = 0;
            for (foot, spot) in feet.iter_mut().zip(chunk * CHUNK..) {
                *foot = ground.foot_of_spot(spot, hint, least);
                hint = foot.triangle;
            }
        });
        let spots = later.par_iter_mut().enumerate().with_min_len(CHUNK);
        spots.for_each(|(index, foot)| {
            let spot = &stage.spots[first.len() + index];
            if spot.birth != NONE {
                let hint = first[spot.vertex as usize].triangle;
                *foot = ground.foot_of_spot(first.len() + index, hint, least);
            }
        });

        for (spot, foot) in stage
            .spots
            .iter()
            .zip(&feet)
            .skip(stage.sheet.positions.len())
        {
            if spot.birth != NONE {
                let floor = &mut ground.floors[stage.slot(spot.birth)];
                *floor = floor.max(foot.distance);
            }
        }
        for slot in 1..CUT_SLOTS {
            ground.floors[slot] = ground.floors[slot].max(ground.floors[slot - 1]);
        }
        ground.feet = feet;
        ground
    }

    #[inline(always)]
    pub fn normal(&self, spot: u32) -> Vec3A {
        Vec3A::from_vec4(self.normals[spot as usize])
    }

    /// From the first cut that has a spot born at `birth`.
    #[inline(always)]
    pub fn floor(&self, birth: u32) -> f32 {
        self.floors[self.stage.slot(birth)]
    }

    /// The nearest point of the source, or any that is locally nearest and within `enough`.
    pub fn foot(&self, point: Vec3A, normal: Vec3A, hint: u32, enough: f32) -> Foot {
        let source = self.source;
        let under = source.walk_to_line(hint, point, normal);
        let found = source.nearest(point, 0.0, under, enough);
        let (mut triangle, mut closest) = (found.triangle, found.closest);
        let faces = |triangle: u32| area_normal(source.corners(triangle)).dot(normal) > 0.0;
        // The nearest point may be on the back of a thin part.
        if !faces(triangle) && enough.is_finite() {
            let mut within = (2.0 * closest.distance_squared.sqrt() + enough).powi(2);
            let mut left = 64;
            source.bvh.search(point, within, |others| {
                for other in others.filter(|&other| faces(other)) {
                    let theirs = closest_point(point, source.corners(other));
                    if theirs.distance_squared < within {
                        (triangle, closest, within) = (other, theirs, theirs.distance_squared);
                    }
                }
                left -= 1;
                if left > 0 { within } else { 0.0 }
            });
        }
        let corners = source.corners(triangle);
        let mut foot = point_at(&corners, closest.weights);
        if closest.weights.min_element() < 0.02 {
            let inward = centroid(corners) - foot;
            foot += inward * (self.nudge / inward.length()).min(0.25);
        }
        Foot {
            point: foot,
            triangle,
            distance: foot.distance(point),
        }
    }

    fn foot_of_spot(&self, spot: usize, hint: u32, least: f32) -> Foot {
        let enough = least.max(NEAR_SHARE * self.normals[spot].w);
        let position = self.stage.spots[spot].position.into();
        self.foot(position, self.normal(spot as u32), hint, enough)
    }
}

/// Each triangle counts by its angle and by how long it lasts, so a crease gets its bisector.
fn spot_normals(stage: &Stage) -> Vec<Vec4> {
    let mut sums = vec![Vec4::ZERO; stage.spots.len()];
    for version in stage.all_versions() {
        let [a, b, c] = stage.corners(version);
        let (ab, bc, ca) = (b - a, c - b, a - c);
        let lengths = Vec3A::new(ab.dot(ab), bc.dot(bc), ca.dot(ca)).map(f32::sqrt);
        let before = Vec3A::new(lengths.z, lengths.x, lengths.y);
        let cosines = -Vec3A::new(ab.dot(ca), bc.dot(ab), ca.dot(bc)) / (lengths * before);
        let chords = (Vec3A::ONE - cosines).max(Vec3A::ZERO).map(f32::sqrt);
        let weights = chords * version.cuts.len() as f32;
        let normal = ab.cross(bc);
        let term = (normal / normal.length()).extend(lengths.min_element());
        if term.is_finite() && weights.is_finite() {
            for (spot, weight) in stage.spots_of(version).into_iter().zip(weights.to_array()) {
                sums[spot as usize] += term * weight;
            }
        }
    }
    for sum in &mut sums {
        *sum /= Vec3A::from_vec4(*sum).length().max(1e-20);
    }
    sums
}
