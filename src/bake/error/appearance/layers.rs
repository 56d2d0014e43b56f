//! Layers: surfaces that lie on others, such as a label on a barrel or tiles on a roof.
//!
//! Either may be within any distance of its source and yet cross the other, which changes the color
//! of a whole patch. So each keeps to its own half of the gap between them, or else counts as changed.
//! That needs no knowledge of what the other has become, and so also holds across meshes.

use super::{SourceReference, SurfaceSample, shading::paint_contrast};
use crate::{
    geometry::{Bvh, NONE, Ray, TriangleId},
    mesh::Neighbor,
};
use glam::Vec3A;
use rayon::prelude::*;

/// Layers are looked for between these fractions of the diagonal. Nearer ones flicker in the source too.
const MIN_GAP: f32 = 1e-5;
const MAX_GAP: f32 = 0.05;
/// The share of a gap that each of its two surfaces may move into.
const GAP_SHARE: f32 = 0.5;
/// A factor on the contrast of a surface that is inside a solid. It may still show through a gap.
const COVERED_EXPOSURE: f32 = 0.1;
/// How much of a mesh its neighbors cover is estimated from this many samples.
const MAX_COVER_SAMPLES: usize = 2048;

/// What lies over and under a sample.
#[derive(Clone, Copy)]
pub(crate) struct Layering {
    above: Clearance,
    below: Clearance,
    /// How much a change of its own look shows.
    pub exposure: f32,
}

/// How far a sample may move to one side, and the contrast of going further.
#[derive(Clone, Copy)]
struct Clearance {
    distance: f32,
    contrast: f32,
}

impl Clearance {
    const FREE: Self = Self {
        distance: f32::INFINITY,
        contrast: 0.0,
    };
}

impl Layering {
    /// The contrast where the surface has risen by `height` along its normal.
    #[inline]
    pub fn contrast_at(&self, height: f32) -> f32 {
        match self.excess(height) {
            0.0 => 0.0,
            0.0.. => self.above.contrast,
            _ => self.below.contrast,
        }
    }

    /// How far `height` lies above its clearance or, if negative, below.
    #[inline]
    pub fn excess(&self, height: f32) -> f32 {
        height - height.max(-self.below.distance).min(self.above.distance)
    }
}

/// Finds the layering of each sample that has any, and sets its index into the result.
///
/// `scale` is from the units of the `neighbors` to those of the reference.
pub(crate) fn find_layers(
    reference: &SourceReference,
    neighbors: &[Neighbor],
    scale: f32,
    samples: &mut [SurfaceSample],
) -> Vec<Layering> {
    let (mesh, metric) = (reference.mesh, &reference.attributes);
    let has_one_look = !metric.has_texture_deviation && !metric.has_color && neighbors.is_empty();
    if has_one_look || !metric.has_shading_error() {
        return Vec::new();
    }
    let corners = |triangle| mesh.corners_of(triangle).map(Vec3A::from);
    let finder = LayerFinder {
        reference,
        bvh: Bvh::new(mesh.triangle_ids().map(corners)),
        neighbors,
        scale,
    };
    let found: Vec<_> = samples.par_iter().map(|it| finder.layering(it)).collect();
    let mut layerings = Vec::new();
    for (sample, layering) in samples.iter_mut().zip(found) {
        sample.layering = layering.map_or(NONE, |_| layerings.len() as u32);
        layerings.extend(layering);
    }
    layerings
}

/// The fraction of the surface from which a ray along the normal meets none of the `neighbors`.
pub(crate) fn uncovered_share(
    reference: &SourceReference,
    neighbors: &[Neighbor],
    scale: f32,
    samples: &[SurfaceSample],
) -> f32 {
    let (mut uncovered, mut total) = (f32::MIN_POSITIVE, f32::MIN_POSITIVE);
    for sample in samples
        .iter()
        .step_by(samples.len() / MAX_COVER_SAMPLES + 1)
        .filter(|it| it.area > 0.0)
    {
        let normal = Vec3A::from(reference.normals[sample.triangle]);
        let ray = Ray {
            origin: Vec3A::from(sample.position) / scale,
            direction: normal / scale,
            length: f32::INFINITY,
        };
        let covers = |it: &Neighbor| {
            [normal, -normal]
                .iter()
                .any(|&side| it.first_hit(ray, side, 0.0).is_some())
        };
        total += sample.area;
        uncovered += if neighbors.iter().any(covers) {
            0.0
        } else {
            sample.area
        };
    }
    uncovered / total
}

struct LayerFinder<'a> {
    reference: &'a SourceReference<'a>,
    bvh: Bvh,
    neighbors: &'a [Neighbor],
    scale: f32,
}

impl LayerFinder<'_> {
    fn layering(&self, sample: &SurfaceSample) -> Option<Layering> {
        if sample.area <= 0.0 {
            return None;
        }
        let normal = Vec3A::from(self.reference.normals[sample.triangle]);
        let [(above, is_covered), (below, _)] =
            [normal, -normal].map(|it| self.look_along(sample, it));
        let exposure = if is_covered { COVERED_EXPOSURE } else { 1.0 };
        let layering = Layering {
            above,
            below: Clearance {
                contrast: below.contrast * exposure,
                ..below
            },
            exposure,
        };
        (is_covered || above.contrast > 0.0 || below.contrast > 0.0).then_some(layering)
    }

    /// The clearance to the next surface that faces as the sample does, and whether that is a solid one
    /// of this mesh with nothing before it.
    fn look_along(&self, sample: &SurfaceSample, direction: Vec3A) -> (Clearance, bool) {
        let SourceReference {
            mesh,
            normals,
            attributes,
            bounds,
            ..
        } = self.reference;
        let (normal, part) = (normals[sample.triangle], mesh.part_of(sample.triangle));
        let paint = attributes.paints[part];
        let min_gap = MIN_GAP * bounds.diagonal();
        let mut ray = Ray {
            origin: sample.position.into(),
            direction,
            length: MAX_GAP * bounds.diagonal(),
        };
        let mut nearest_opposed = f32::INFINITY;
        let hit = self.bvh.first_hit(ray, |index| {
            let other = TriangleId::new(index);
            let gap = ray.hit(mesh.corners_of(other).map(Vec3A::from));
            if gap <= min_gap || other == sample.triangle {
                return f32::INFINITY;
            }
            if normals[other].dot(normal) <= 0.0 {
                nearest_opposed = nearest_opposed.min(gap);
                return f32::INFINITY;
            }
            gap
        });
        let (mut contrast, mut is_covered) = (0.0, false);
        if let Some((index, gap)) = hit {
            let other_part = mesh.part_of(TriangleId::new(index));
            let other_paint = attributes.paints[other_part];
            contrast = paint_contrast(paint, other_paint, part == other_part);
            is_covered = other_paint.is_solid && gap < nearest_opposed;
            ray.length = gap;
        }
        for neighbor in self.neighbors {
            let unscaled = Ray {
                origin: ray.origin / self.scale,
                direction: direction / self.scale,
                ..ray
            };
            if let Some((gap, other_paint)) = neighbor.first_hit(unscaled, normal.into(), min_gap) {
                contrast = paint_contrast(paint, other_paint, paint == other_paint);
                ray.length = gap;
            }
        }
        let clearance = Clearance {
            distance: GAP_SHARE * ray.length,
            contrast,
        };
        (
            if contrast > 0.0 {
                clearance
            } else {
                Clearance::FREE
            },
            is_covered,
        )
    }
}
