//! Points spread over the source: its vertices, and enough more that no large triangle hides a gap.

use super::Reference;
use crate::geometry::{TriangleId, sample_barycentric};
use glam::{Vec3, Vec3A};

/// A small mesh is sampled as if it had this many times its triangles, up to `ENOUGH_CELLS`.
const SMALL_MESH_FACTOR: usize = 12;
const ENOUGH_CELLS: usize = 12_000;
/// An edge gets a sample for each so many radians that the surface turns at it, up to a limit.
const TURN_PER_SAMPLE: f32 = 0.3;
const MOST_ON_A_CREASE: usize = 3;

#[derive(Clone, Copy)]
pub(crate) struct Sample {
    pub position: Vec3,
    pub triangle: TriangleId,
    /// The barycentric weights of the triangle's second and third corners.
    weights: [f32; 2],
    /// The surface that it stands for. Samples on vertices and edges have none.
    pub area: f32,
}

impl Sample {
    pub fn weights(&self) -> Vec3A {
        let [b, c] = self.weights;
        Vec3A::new(1.0 - b - c, b, c)
    }
}

/// In the order of their triangles.
pub(crate) fn samples(reference: &Reference) -> Vec<Sample> {
    let Reference {
        mesh,
        normals,
        surface,
        looks,
        ..
    } = reference;
    let triangles = || {
        mesh.triangle_ids()
            .filter(|&triangle| mesh.is_proper(triangle))
    };
    let count = mesh.triangles.len();
    let cells = count.max((count * SMALL_MESH_FACTOR).min(ENOUGH_CELLS)) as f64;
    let (mut total_area, mut total_length) = (0.0, 0.0);
    for triangle in triangles() {
        let [a, b, c] = mesh.corners_of(triangle);
        total_area += f64::from(mesh.area_of(triangle));
        total_length += f64::from(a.distance(b) + b.distance(c) + c.distance(a));
    }
    let cell_area = (total_area / cells) as f32;
    // The second term keeps the count in hand on meshes of long, thin triangles.
    let spacing = (2.5 * cell_area.sqrt()).max((total_length / (3.0 * cells)) as f32);

    let mut samples = Vec::with_capacity(2 * count);
    let mut sampled_in = vec![None; mesh.positions.len()];
    for triangle in triangles() {
        let [a, b, c] = mesh.corners_of(triangle);
        let mut push = |weights: Vec3, area: f32| {
            let position = a + (b - a) * weights.y + (c - a) * weights.z;
            samples.push(Sample {
                position,
                triangle,
                weights: [weights.y, weights.z],
                area,
            });
        };
        let chart = looks.chart(triangle);
        for (corner, vertex) in mesh.vertices_of(triangle).into_iter().enumerate() {
            if sampled_in[vertex].replace(chart) != Some(chart) {
                push(Vec3::AXES[corner], 0.0);
            }
            let next = (corner + 1) % 3;
            let neighbour = surface
                .neighbours
                .across(triangle, corner)
                .map(|(other, _)| other);
            if neighbour.is_none_or(|other| other > triangle || looks.chart(other) != chart) {
                let inner = ([a, b, c][corner].distance([a, b, c][next]) / spacing) as usize;
                // Where a simplified edge crosses a sharp one, the distance from the source peaks.
                let turn =
                    neighbour.map_or(1.0, |other| normals[triangle].distance(normals[other]));
                let inner = inner.max(((turn / TURN_PER_SAMPLE) as usize).min(MOST_ON_A_CREASE));
                for step in 1..=inner {
                    push(
                        Vec3::AXES[corner].lerp(Vec3::AXES[next], step as f32 / (inner + 1) as f32),
                        0.0,
                    );
                }
            }
        }
        let area = mesh.area_of(triangle);
        let inner = ((area / cell_area) as usize).max(1);
        for index in 0..inner {
            push(sample_barycentric(index), area / inner as f32);
        }
    }
    samples.shrink_to_fit();
    samples
}
