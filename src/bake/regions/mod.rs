//! Divides a surface into regions of one colour and curvature, and weighs them, after Wu and Ye,
//! "A New 3-D Mesh Simplification Algorithm".

mod features;
mod grouping;
mod shape;

use super::{
    failure::BakeError,
    importance::Painting,
    settings::{BakeSettings, Method, RegionSettings},
};
use crate::{
    geometry::{Bounds, TriangleId, closest_point},
    mesh::{SourceMesh, WeldedMesh},
};
use features::Patch;
use glam::{Vec3, Vec3A, Vec4};
use shape::Shape;

/// A region counts as wholly small up to the first of these shares of the area, and not at all from the second.
const SMALL_AREAS: [f32; 2] = [0.005, 0.1];
/// It counts as wholly distinct once it differs from its neighbours by this much.
const DISTINCT: f32 = 0.16;
/// In a file of several meshes, a point names a region of those within this share of their diagonal.
const POINT_REACH: f32 = 0.02;

/// A connected part of a surface, of about one colour and curvature.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Region {
    /// A point on it, by which [`RegionSettings::weights`] can name it, in the space of the scene.
    pub point: Vec3,
    /// Its share of the mesh's area.
    pub area: f32,
    /// What the cost of its collapses is multiplied by.
    pub weight: f32,
    /// Its mean, as weighted YUV.
    pub(crate) color: Vec3,
}

/// The regions that [`Method::Regions`] finds in a mesh.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Segmentation {
    /// In the order of their first triangles.
    pub regions: Vec<Region>,
    /// For each triangle of each part in turn, its place in `regions`.
    pub of_triangle: Vec<u32>,
    /// The welded vertices with noise smoothed away, on a mesh of diagonal 1.
    pub(crate) smoothed: Vec<Vec3A>,
}

impl Segmentation {
    /// The regions that a bake with these settings works with. With another method than
    /// [`Method::Regions`], those of its defaults.
    pub fn of(source: &SourceMesh, settings: &BakeSettings) -> Result<Self, BakeError> {
        settings.validate()?;
        source.validate()?;
        let own = match &settings.for_mesh(&source.name).method {
            Method::Regions(own) => own,
            _ => &RegionSettings::default(),
        };
        Self::new(&WeldedMesh::new(source), source, own)
    }

    /// `mesh` is `source` welded, in its own units.
    pub(crate) fn new(
        mesh: &WeldedMesh,
        source: &SourceMesh,
        settings: &RegionSettings,
    ) -> Result<Self, BakeError> {
        let painting = match &settings.texture {
            None => Painting::of_materials(mesh, source)?,
            Some(path) => Painting::named(mesh, source, path, settings.flip_v)?,
        };
        let shape = Shape::new(mesh);
        let patches = features::patches(&shape, &painting, settings);
        let mut of_triangle = grouping::group(&shape, &patches, settings.contrast);
        let mut wholes: Vec<Patch> = Vec::new();
        for (triangle, &patch) in patches.iter().enumerate() {
            let first = of_triangle[triangle] as usize;
            if first == triangle {
                of_triangle[triangle] = wholes.len() as u32;
                wholes.push(patch);
            } else {
                of_triangle[triangle] = of_triangle[first];
                let whole = &mut wholes[of_triangle[first] as usize];
                *whole = whole.with(patch);
            }
        }
        let differences = differences(&shape, &wholes, &of_triangle);
        let middles = middles(&shape, &patches, &of_triangle, wholes.len());
        let region = |index: usize| Region {
            point: source.placements()[0].transform_point3(centre(mesh, middles[index])),
            area: wholes[index].area,
            color: wholes[index].features.truncate(),
            weight: weight(wholes[index].area, differences[index], settings),
        };
        let mut regions: Vec<_> = (0..wholes.len()).map(region).collect();
        for named in &settings.weights {
            if let Some(triangle) = triangle_at(source, named.at.into()) {
                regions[of_triangle[triangle] as usize].weight = named.weight;
            }
        }
        Ok(Self {
            regions,
            of_triangle,
            smoothed: shape.positions,
        })
    }
}

fn weight(area: f32, difference: f32, settings: &RegionSettings) -> f32 {
    let [small, large] = SMALL_AREAS.map(f32::sqrt);
    let smallness = ((large - area.sqrt()) / (large - small)).clamp(0.0, 1.0);
    let distinctness = (difference / DISTINCT).min(1.0);
    1.0 + (settings.emphasis - 1.0) * smallness * distinctness * distinctness
}

/// How much each region differs from those around it, as a mean along its border. An artist's
/// colours say more than curvature does, so that counts by half.
fn differences(shape: &Shape, wholes: &[Patch], of_triangle: &[u32]) -> Vec<f32> {
    let mut sums = vec![(0.0, f32::MIN_POSITIVE); wholes.len()];
    for triangle in shape.mesh.triangle_ids() {
        for (other, length) in shape.sides_of(triangle) {
            let [own, other] = [triangle, other].map(|it| of_triangle[it] as usize);
            if own != other {
                let difference = wholes[own].features - wholes[other].features;
                sums[own].0 += length * (difference * Vec4::new(1.0, 1.0, 1.0, 0.5)).length();
                sums[own].1 += length;
            }
        }
    }
    sums.into_iter().map(|(sum, length)| sum / length).collect()
}

/// The triangle of each region that is nearest to its centre of area.
fn middles(shape: &Shape, patches: &[Patch], of_triangle: &[u32], count: usize) -> Vec<TriangleId> {
    let centre = |triangle| shape.corners_of(triangle).into_iter().sum::<Vec3A>() / 3.0;
    let mut sums = vec![(Vec3A::ZERO, f32::MIN_POSITIVE); count];
    for triangle in shape.mesh.triangle_ids() {
        let (sum, area) = &mut sums[of_triangle[triangle] as usize];
        *sum += centre(triangle) * patches[triangle].area;
        *area += patches[triangle].area;
    }
    let mut nearest = vec![(f32::INFINITY, TriangleId(0)); count];
    for triangle in shape.mesh.triangle_ids() {
        let region = of_triangle[triangle] as usize;
        let distance = centre(triangle).distance_squared(sums[region].0 / sums[region].1);
        if distance < nearest[region].0 {
            nearest[region] = (distance, triangle);
        }
    }
    nearest.into_iter().map(|(_, triangle)| triangle).collect()
}

fn centre(mesh: &WeldedMesh, triangle: TriangleId) -> Vec3 {
    mesh.corners_of(triangle)
        .into_iter()
        .map(|corner| corner / 3.0)
        .sum()
}

/// The triangle nearest to a point of the scene, unless the point is meant for another mesh.
pub(crate) fn triangle_at(source: &SourceMesh, point: Vec3) -> Option<TriangleId> {
    let bounds = Bounds::around(source.corners().flatten());
    let size = bounds.diagonal().max(f32::MIN_POSITIVE);
    let in_unit = |position: Vec3| Vec3A::from((position - bounds.centre()) / size);
    let placements = source.placements().iter();
    let points = placements.map(|placement| in_unit(placement.inverse().transform_point3(point)));
    let point = (points.filter(|point| point.is_finite()))
        .min_by(|a, b| a.length_squared().total_cmp(&b.length_squared()))?;
    let distances = source.corners().enumerate().map(|(index, corners)| {
        let closest = closest_point(point, corners.map(in_unit));
        (closest.distance_squared, TriangleId::new(index))
    });
    let (squared, triangle) = distances.min_by(|a, b| a.0.total_cmp(&b.0))?;
    (source.attributes_in_file.is_none() || squared <= POINT_REACH * POINT_REACH)
        .then_some(triangle)
}
