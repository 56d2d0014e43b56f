//! The feature vector of each triangle, by which regions are told apart: color as YUV, and curvature.

use super::smoothing::SmoothedMesh;
use crate::{
    bake::{importance::TextureSampler, settings::RegionSettings},
    geometry::TriangleId,
    mesh::Semantic,
};
use glam::{Vec3, Vec4};
use rayon::prelude::*;

/// A triangle's texture color is the mean of a grid with this many samples along each edge.
const SAMPLES_PER_SIDE: usize = 4;
/// Light and shade change the luminance within a region, so the chrominance counts this many times.
const CHROMA_WEIGHT: f32 = 2.0;
/// The radius of curvature at which the curvature feature reaches half its range, as a fraction of
/// the square root of the mesh's area.
const CURVED_RADIUS: f32 = 0.02;
/// A sharp bend differs from a plane by this much, where black differs from white by 1.
const CURVATURE_WEIGHT: f32 = 0.3;

/// A triangle or a region, as its area and its mean features.
#[derive(Clone, Copy, Default)]
pub(super) struct FeaturePatch {
    /// Y, U, V and curvature, weighted so that their distances compare.
    pub features: Vec4,
    /// As a fraction of the mesh's area.
    pub area: f32,
}

impl FeaturePatch {
    /// The union of two patches.
    pub fn merged(self, other: Self) -> Self {
        let area = self.area + other.area;
        let features = self
            .features
            .lerp(other.features, other.area / area.max(f32::MIN_POSITIVE));
        Self { features, area }
    }
}

/// The features of each triangle.
pub(super) fn triangle_patches(
    surface: &SmoothedMesh,
    sampler: &TextureSampler,
    settings: &RegionSettings,
) -> Vec<FeaturePatch> {
    let areas: Vec<f32> = surface
        .mesh
        .triangle_ids()
        .map(|triangle| 0.5 * surface.normal_of(triangle).length())
        .collect();
    let total_area = (areas.iter().map(|&area| f64::from(area)).sum::<f64>() as f32).max(1e-30);
    let integrals = surface.curvature_integrals();
    let patch = |triangle: TriangleId| {
        // Curvature alternates between the two halves of a quad, so it is averaged over the neighbors.
        let neighbors = surface.neighbors_of(triangle).map(|(other, _)| other);
        let mut integral = 0.0;
        let mut area = 1e-30;
        for other in neighbors.chain([triangle]) {
            integral += integrals[other];
            area += areas[other];
        }
        let curvature = (integral / area * CURVED_RADIUS * total_area.sqrt()).min(1e6);
        let saturated = curvature * curvature / (1.0 + curvature * curvature);
        let color = weighted_yuv(mean_color(surface, sampler, triangle));
        FeaturePatch {
            features: color.extend(saturated * CURVATURE_WEIGHT * settings.curvature),
            area: areas[triangle] / total_area,
        }
    };
    (0..areas.len())
        .into_par_iter()
        .map(|index| patch(TriangleId::new(index)))
        .collect()
}

/// The product of the base color, the vertex color and the texture, with a gamma of about 2.
fn mean_color(surface: &SmoothedMesh, sampler: &TextureSampler, triangle: TriangleId) -> Vec3 {
    let mesh = surface.mesh;
    let layout = &mesh.layouts[mesh.part_of(triangle)];
    let gamma_encode = |linear: &[f32]| {
        let channel = |value: f32| {
            if value > 0.0 {
                value.min(1.0).sqrt()
            } else {
                0.0
            }
        };
        Vec3::from_slice(linear).map(channel)
    };
    let vertex_color = layout
        .range_of(&Semantic::Color(0))
        .map_or(Vec3::ONE, |range| {
            let corners = mesh.triangles[triangle].corners.into_iter();
            corners
                .map(|wedge| gamma_encode(&mesh.row(wedge)[range.clone()]))
                .sum::<Vec3>()
                / 3.0
        });
    let samples = (0..SAMPLES_PER_SIDE.pow(2)).map(|sample| {
        // The centroids of a regular subdivision. A cell past the diagonal folds back onto one of
        // the inverted sub-triangles.
        let [row, column] = [sample / SAMPLES_PER_SIDE, sample % SAMPLES_PER_SIDE];
        let [b, c] = [row, column].map(|cell| (cell as f32 + 1.0 / 3.0) / SAMPLES_PER_SIDE as f32);
        let [b, c] = if b + c > 1.0 {
            [1.0 - b, 1.0 - c]
        } else {
            [b, c]
        };
        let texel = sampler.sample(triangle, Vec3::new(1.0 - b - c, b, c))?;
        Some(texel.truncate())
    });
    let texture = samples
        .sum::<Option<Vec3>>()
        .map_or(Vec3::ONE, |sum| sum / SAMPLES_PER_SIDE.pow(2) as f32);
    gamma_encode(&layout.material.base_color) * vertex_color * texture
}

/// YUV as in ITU-R BT.601, with U and V scaled by [`CHROMA_WEIGHT`].
fn weighted_yuv(rgb: Vec3) -> Vec3 {
    let y = rgb.dot(Vec3::new(0.299, 0.587, 0.114));
    Vec3::new(y, 0.492 * (rgb.z - y), 0.877 * (rgb.x - y))
        * Vec3::new(1.0, CHROMA_WEIGHT, CHROMA_WEIGHT)
}
