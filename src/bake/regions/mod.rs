//! Segments a surface into regions of one color and curvature, and weights them, for
//! [`Method::Regions`](super::settings::Method::Regions).
//! After Wu and Ye, "A New 3-D Mesh Simplification Algorithm".
//!
//! The mesh is smoothed, each triangle gets a feature vector, and similar neighbors are clustered.
//! A region that is small and stands out from those around it gets a high weight.

mod clustering;
mod features;
mod smoothing;

use super::{
    failure::BakeError,
    importance::TextureSampler,
    settings::{BakeSettings, RegionSettings},
};
use crate::{
    geometry::{Bounds, TriangleId, closest_point},
    mesh::{SourceMesh, WeldedMesh},
};
use features::FeaturePatch;
use glam::{Vec3, Vec3A, Vec4};
use smoothing::SmoothedMesh;

/// A region's smallness falls from 1 to 0 between these fractions of the mesh's area.
const SMALLNESS_RAMP: [f32; 2] = [0.005, 0.1];
/// A region's distinctness reaches 1 at this distance from its neighbors' features.
const FULL_CONTRAST: f32 = 0.16;
/// In a file of several meshes, a point in the settings applies only to the meshes that it is near:
/// within this fraction of their diagonal.
const MAX_POINT_DISTANCE: f32 = 0.02;

/// A connected part of a surface, of about one color and curvature.
#[doc(hidden)]
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Region {
    /// A point on it, by which [`RegionSettings::weights`] can select it, in the space of the scene.
    pub point: Vec3,
    /// Its fraction of the mesh's area.
    pub area: f32,
    /// The factor on the cost of its collapses.
    pub weight: f32,
    /// Its mean color, as weighted YUV.
    pub(crate) color: Vec3,
}

/// The regions that `Method::Regions` finds in a mesh, for `pmesh regions` to show.
#[doc(hidden)]
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Segmentation {
    /// In the order of their first triangles.
    pub regions: Vec<Region>,
    /// For each triangle of each part in turn, its index in `regions`.
    pub of_triangle: Vec<u32>,
    /// The smoothed position of each welded vertex, scaled to a diagonal of 1.
    pub(crate) smoothed_positions: Vec<Vec3A>,
}

impl Segmentation {
    /// The regions that a bake with these settings works with. If their method is not
    /// `Method::Regions`, the default [`RegionSettings`] are used.
    pub fn of(source: &SourceMesh, settings: &BakeSettings) -> Result<Self, BakeError> {
        settings.validate()?;
        source.validate()?;
        let defaults = RegionSettings::default();
        let regions = settings.for_mesh(&source.name).method.region_settings();
        Self::new(
            &WeldedMesh::new(source),
            source,
            regions.unwrap_or(&defaults),
        )
    }

    /// `mesh` is `source` welded, and not yet scaled.
    pub(crate) fn new(
        mesh: &WeldedMesh,
        source: &SourceMesh,
        settings: &RegionSettings,
    ) -> Result<Self, BakeError> {
        let sampler = match &settings.texture {
            None => TextureSampler::from_materials(mesh, source)?,
            Some(path) => TextureSampler::from_path(mesh, source, path, settings.flip_v)?,
        };
        let surface = SmoothedMesh::new(mesh);
        let patches = features::triangle_patches(&surface, &sampler, settings);
        let labels = clustering::label_regions(&surface, &patches, settings.contrast);
        let (of_triangle, region_patches) = number_regions(labels, &patches);
        let contrasts = border_contrasts(&surface, &region_patches, &of_triangle);
        let centers = central_triangles(&surface, &patches, &of_triangle, region_patches.len());
        let region = |index: usize| Region {
            point: source.instance_transforms()[0]
                .transform_point3(centroid_of(mesh, centers[index])),
            area: region_patches[index].area,
            color: region_patches[index].features.truncate(),
            weight: automatic_weight(region_patches[index].area, contrasts[index], settings),
        };
        let mut regions: Vec<_> = (0..region_patches.len()).map(region).collect();
        for manual in &settings.weights {
            if let Some(triangle) = closest_triangle(source, manual.at.into()) {
                regions[of_triangle[triangle] as usize].weight = manual.weight;
            }
        }
        Ok(Self {
            regions,
            of_triangle,
            smoothed_positions: surface.positions,
        })
    }
}

/// Turns labels, each the lowest triangle of its region, into consecutive region indices. Also
/// returns the features of each region.
fn number_regions(mut labels: Vec<u32>, patches: &[FeaturePatch]) -> (Vec<u32>, Vec<FeaturePatch>) {
    let mut regions: Vec<FeaturePatch> = Vec::new();
    for (triangle, &patch) in patches.iter().enumerate() {
        let first = labels[triangle] as usize;
        debug_assert!(first <= triangle);
        if first == triangle {
            labels[triangle] = regions.len() as u32;
            regions.push(patch);
        } else {
            labels[triangle] = labels[first];
            let region = &mut regions[labels[first] as usize];
            *region = region.merged(patch);
        }
    }
    (labels, regions)
}

/// From 1 for a large or indistinct region, to `emphasis` for a small and distinct one.
fn automatic_weight(area: f32, contrast: f32, settings: &RegionSettings) -> f32 {
    let [small, large] = SMALLNESS_RAMP.map(f32::sqrt);
    let smallness = ((large - area.sqrt()) / (large - small)).clamp(0.0, 1.0);
    let distinctness = (contrast / FULL_CONTRAST).min(1.0);
    1.0 + (settings.emphasis - 1.0) * smallness * distinctness * distinctness
}

/// How much each region differs from those around it, as a mean along its border. An artist's
/// colors say more than curvature does, so curvature counts by half.
fn border_contrasts(
    surface: &SmoothedMesh,
    region_patches: &[FeaturePatch],
    of_triangle: &[u32],
) -> Vec<f32> {
    let mut sums = vec![(0.0, f32::MIN_POSITIVE); region_patches.len()];
    for triangle in surface.mesh.triangle_ids() {
        for (other, length) in surface.neighbors_of(triangle) {
            let [own, other] = [triangle, other].map(|id| of_triangle[id] as usize);
            if own != other {
                let difference = region_patches[own].features - region_patches[other].features;
                sums[own].0 += length * (difference * Vec4::new(1.0, 1.0, 1.0, 0.5)).length();
                sums[own].1 += length;
            }
        }
    }
    sums.into_iter().map(|(sum, length)| sum / length).collect()
}

/// The triangle of each region that is nearest to its area-weighted centroid.
fn central_triangles(
    surface: &SmoothedMesh,
    patches: &[FeaturePatch],
    of_triangle: &[u32],
    count: usize,
) -> Vec<TriangleId> {
    let centroid = |triangle| surface.corners_of(triangle).into_iter().sum::<Vec3A>() / 3.0;
    let mut sums = vec![(Vec3A::ZERO, f32::MIN_POSITIVE); count];
    for triangle in surface.mesh.triangle_ids() {
        let (sum, area) = &mut sums[of_triangle[triangle] as usize];
        *sum += centroid(triangle) * patches[triangle].area;
        *area += patches[triangle].area;
    }
    let mut nearest = vec![(f32::INFINITY, TriangleId(0)); count];
    for triangle in surface.mesh.triangle_ids() {
        let region = of_triangle[triangle] as usize;
        let distance = centroid(triangle).distance_squared(sums[region].0 / sums[region].1);
        if distance < nearest[region].0 {
            nearest[region] = (distance, triangle);
        }
    }
    nearest.into_iter().map(|(_, triangle)| triangle).collect()
}

/// Divides before it sums, so that huge coordinates do not overflow.
fn centroid_of(mesh: &WeldedMesh, triangle: TriangleId) -> Vec3 {
    mesh.corners_of(triangle)
        .into_iter()
        .map(|corner| corner / 3.0)
        .sum()
}

/// The triangle closest to a point in the scene's space, in the instance whose center is closest.
/// `None` if the file has other meshes and the point is far from this one.
pub(crate) fn closest_triangle(source: &SourceMesh, point: Vec3) -> Option<TriangleId> {
    let bounds = Bounds::around(source.corners().flatten());
    let diagonal = bounds.diagonal().max(f32::MIN_POSITIVE);
    let normalized = |position: Vec3| Vec3A::from((position - bounds.center()) / diagonal);
    let placements = source.instance_transforms().iter();
    let points =
        placements.map(|placement| normalized(placement.inverse().transform_point3(point)));
    let point = points
        .filter(|point| point.is_finite())
        .min_by(|a, b| a.length_squared().total_cmp(&b.length_squared()))?;
    let distances = source.corners().enumerate().map(|(index, corners)| {
        let closest = closest_point(point, corners.map(normalized));
        (closest.distance_squared, TriangleId::new(index))
    });
    let (distance_squared, triangle) = distances.min_by(|a, b| a.0.total_cmp(&b.0))?;
    let is_only_mesh = source.attributes_in_file.is_none();
    let is_near = distance_squared <= MAX_POINT_DISTANCE * MAX_POINT_DISTANCE;
    (is_only_mesh || is_near).then_some(triangle)
}
