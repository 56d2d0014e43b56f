//! Sample points on the source: its vertices, and enough more on edges and faces that no large
//! triangle hides an error.

use super::SourceReference;
use crate::geometry::{NONE, TriangleId, longest_edge_squared, point_at, sample_barycentric};
use glam::{Vec3, Vec3A};

/// The surface is divided into cells of equal area, one for each triangle. A small mesh gets this
/// many times more, up to [`MAX_SMALL_MESH_CELLS`].
const SMALL_MESH_FACTOR: usize = 12;
const MAX_SMALL_MESH_CELLS: usize = 12_000;
/// An edge gets a sample for about each this many radians between its faces' normals, up to
/// [`MAX_CREASE_SAMPLES`].
const ANGLE_PER_SAMPLE: f32 = 0.3;
const MAX_CREASE_SAMPLES: usize = 3;

/// A point on a source triangle.
#[derive(Clone, Copy)]
pub(crate) struct SurfaceSample {
    pub position: Vec3,
    pub triangle: TriangleId,
    /// The barycentric weights of the triangle's second and third corners.
    weights: [f32; 2],
    /// The surface area that it represents. Samples on vertices and edges have none.
    pub area: f32,
    /// The variance of the points of that area, which is large if it is long and thin.
    pub variance: f32,
    /// The unit normal that it is shaded with.
    pub normal: Vec3,
    /// Its index in [`SourceReference::layerings`], or [`NONE`].
    pub layering: u32,
}

impl SurfaceSample {
    /// The barycentric weights of all three corners.
    pub fn weights(&self) -> Vec3A {
        let [b, c] = self.weights;
        Vec3A::new(1.0 - b - c, b, c)
    }
}

/// Samples about one in `stride` triangles of the source. The samples are in the order of their triangles.
pub(crate) fn sample_surface(reference: &SourceReference, stride: usize) -> Vec<SurfaceSample> {
    let mesh = reference.mesh;
    let normals = &reference.normals;
    let adjacency = &reference.surface.adjacency;
    let attributes = &reference.attributes;
    let triangles = || {
        mesh.triangle_ids()
            .filter(|&triangle| mesh.has_distinct_vertices(triangle))
    };
    let count = mesh.triangles.len();
    let cells = count.max((count * SMALL_MESH_FACTOR).min(MAX_SMALL_MESH_CELLS)) as f64;
    let (mut total_area, mut total_length) = (0.0, 0.0);
    for triangle in triangles() {
        let [a, b, c] = mesh.corners_of(triangle);
        total_area += f64::from(mesh.area_of(triangle));
        total_length += f64::from(a.distance(b) + b.distance(c) + c.distance(a));
    }
    let cell_area = (total_area / cells) as f32;
    // The second term limits the count on meshes of long, thin triangles.
    let spacing = (2.5 * cell_area.sqrt()).max((total_length / (3.0 * cells)) as f32);

    let mut samples = Vec::with_capacity(2 * count / stride);
    let mut last_chart = vec![None; mesh.positions.len()];
    for triangle in triangles() {
        // A triangle of several cells is always sampled. Others are picked by a hash, which no grid is in step with.
        let stride = if mesh.area_of(triangle) < stride as f32 * cell_area {
            stride
        } else {
            1
        };
        if !((triangle.0.wrapping_mul(0x9e37_79b9) >> 16) as usize).is_multiple_of(stride) {
            continue;
        }
        let [a, b, c] = mesh.corners_of(triangle);
        let corner_normals = match attributes.is_flat_shaded(mesh, triangle) {
            true => [normals[triangle].into(); 3],
            false => attributes
                .source_corners(mesh, triangle)
                .map(|corner| corner.normal),
        };
        let longest_edge = longest_edge_squared([a, b, c].map(Vec3A::from)).sqrt();
        let max_width = 1.5 * mesh.area_of(triangle) / longest_edge;
        let mut push = |weights: Vec3, area: f32| {
            let position = a + (b - a) * weights.y + (c - a) * weights.z;
            // It stands for a rectangle, which is a square where the triangle is wide enough.
            let width = area.sqrt().min(max_width).max(f32::MIN_POSITIVE);
            samples.push(SurfaceSample {
                position,
                triangle,
                weights: [weights.y, weights.z],
                area: area * stride as f32,
                variance: (width.powi(2) + (area / width).powi(2)) / 12.0 * stride as f32,
                normal: point_at(&corner_normals, weights.into())
                    .normalize_or_zero()
                    .into(),
                layering: NONE,
            });
        };
        // A vertex or an edge is sampled again where the chart changes.
        let chart = attributes.charts.of(triangle);
        for (corner, vertex) in mesh.vertices_of(triangle).into_iter().enumerate() {
            if last_chart[vertex].replace(chart) != Some(chart) {
                push(Vec3::AXES[corner], 0.0);
            }
            let next = (corner + 1) % 3;
            let neighbor = adjacency.across(triangle, corner).map(|(other, _)| other);
            if neighbor.is_none_or(|other| other > triangle || attributes.charts.of(other) != chart)
            {
                let inner_count = ([a, b, c][corner].distance([a, b, c][next]) / spacing) as usize;
                // Where a simplified edge crosses a sharp one, the distance from the source peaks.
                let angle =
                    neighbor.map_or(1.0, |other| normals[triangle].distance(normals[other]));
                let inner_count =
                    inner_count.max(((angle / ANGLE_PER_SAMPLE) as usize).min(MAX_CREASE_SAMPLES));
                for step in 1..=inner_count {
                    push(
                        Vec3::AXES[corner]
                            .lerp(Vec3::AXES[next], step as f32 / (inner_count + 1) as f32),
                        0.0,
                    );
                }
            }
        }
        let area = mesh.area_of(triangle);
        let inner_count = ((area / cell_area) as usize).max(1);
        for index in 0..inner_count {
            push(sample_barycentric(index), area / inner_count as f32);
        }
    }
    samples.shrink_to_fit();
    samples
}
