//! What tells one region from another: colour as YUV, and curvature.

use super::shape::Shape;
use crate::{
    bake::{importance::Painting, settings::RegionSettings},
    geometry::TriangleId,
    mesh::Semantic,
};
use glam::{Vec3, Vec4};
use rayon::prelude::*;

/// A triangle's colour is the mean of this many samples, squared.
const SAMPLES_A_SIDE: usize = 4;
/// Light and shade change the luminance within a region, so the chrominance counts this many times.
const CHROMA_WEIGHT: f32 = 2.0;
/// A surface counts as bent from a radius of this share of the root of the mesh's area.
const BENT_RADIUS: f32 = 0.02;
/// A sharp bend differs from a flat by this much, where black differs from white by 1.
const BEND_WEIGHT: f32 = 0.3;

/// A patch of surface.
#[derive(Clone, Copy, Default)]
pub(super) struct Patch {
    /// Y, U, V and curvature, weighted so that their distances compare.
    pub features: Vec4,
    /// As a share of the mesh's.
    pub area: f32,
}

impl Patch {
    pub fn with(self, other: Self) -> Self {
        let area = self.area + other.area;
        let features =
            (self.features).lerp(other.features, other.area / area.max(f32::MIN_POSITIVE));
        Self { features, area }
    }
}

/// One for each triangle.
pub(super) fn patches(shape: &Shape, painting: &Painting, settings: &RegionSettings) -> Vec<Patch> {
    let areas: Vec<f32> = (shape.mesh.triangle_ids())
        .map(|triangle| 0.5 * shape.normal_of(triangle).length())
        .collect();
    let total = (areas.iter().map(|&area| f64::from(area)).sum::<f64>() as f32).max(1e-30);
    let bending = shape.bending();
    let patch = |triangle: TriangleId| {
        // The two halves of a quad bend by turns, so the neighbours count too.
        let around = shape
            .sides_of(triangle)
            .map(|(other, _)| other)
            .chain([triangle]);
        let (bend, area) = around.fold((0.0, 1e-30), |(bend, area), other| {
            (bend + bending[other], area + areas[other])
        });
        let bend = (bend / area * BENT_RADIUS * total.sqrt()).min(1e6);
        let bend = bend * bend / (1.0 + bend * bend);
        let color = yuv(color(shape, painting, triangle));
        Patch {
            features: color.extend(bend * BEND_WEIGHT * settings.curvature),
            area: areas[triangle] / total,
        }
    };
    (0..areas.len())
        .into_par_iter()
        .map(|index| patch(TriangleId::new(index)))
        .collect()
}

/// The material's, the vertices' and the texture's, multiplied, with a gamma of about 2.
fn color(shape: &Shape, painting: &Painting, triangle: TriangleId) -> Vec3 {
    let mesh = shape.mesh;
    let layout = &mesh.layouts[mesh.part_of(triangle)];
    let encoded = |linear: &[f32]| {
        let channel = |value: f32| {
            if value > 0.0 {
                value.min(1.0).sqrt()
            } else {
                0.0
            }
        };
        Vec3::from_slice(linear).map(channel)
    };
    let painted = layout
        .range_of(&Semantic::Color(0))
        .map_or(Vec3::ONE, |range| {
            let corners = mesh.triangles[triangle].corners.into_iter();
            corners
                .map(|wedge| encoded(&mesh.row(wedge)[range.clone()]))
                .sum::<Vec3>()
                / 3.0
        });
    let samples = (0..SAMPLES_A_SIDE.pow(2)).map(|sample| {
        // The centres of equal small triangles. Those past the diagonal are the upturned ones.
        let [row, column] = [sample / SAMPLES_A_SIDE, sample % SAMPLES_A_SIDE];
        let [b, c] = [row, column].map(|it| (it as f32 + 1.0 / 3.0) / SAMPLES_A_SIDE as f32);
        let [b, c] = if b + c > 1.0 {
            [1.0 - b, 1.0 - c]
        } else {
            [b, c]
        };
        Some(
            painting
                .at(triangle, Vec3::new(1.0 - b - c, b, c))?
                .truncate(),
        )
    });
    let texture =
        (samples.sum::<Option<Vec3>>()).map_or(Vec3::ONE, |sum| sum / SAMPLES_A_SIDE.pow(2) as f32);
    encoded(&layout.material.base_color) * painted * texture
}

/// As in ITU-R BT.601.
fn yuv(rgb: Vec3) -> Vec3 {
    let y = rgb.dot(Vec3::new(0.299, 0.587, 0.114));
    Vec3::new(y, 0.492 * (rgb.z - y), 0.877 * (rgb.x - y))
        * Vec3::new(1.0, CHROMA_WEIGHT, CHROMA_WEIGHT)
}
