//! The nearest point of the source, for points of the simplified surface.

use crate::{
    appearance::Reference,
    measure::{TriangleTree, closest_point},
    mesh::TriangleId,
};
use glam::Vec3A;

const LONGEST_WALK: usize = 24;

pub(super) struct SourceSurface {
    corners: Vec<[Vec3A; 3]>,
    tree: TriangleTree,
}

#[derive(Clone, Copy)]
pub(super) struct Foot {
    pub triangle: TriangleId,
    pub point: Vec3A,
    pub distance_squared: f32,
}

impl SourceSurface {
    pub fn new(reference: &Reference) -> Self {
        let mesh = reference.mesh;
        let corners: Vec<_> = mesh
            .triangle_ids()
            .map(|triangle| mesh.corners_of(triangle).map(Vec3A::from))
            .collect();
        Self {
            tree: TriangleTree::around(corners.iter().copied()),
            corners,
        }
    }

    /// A triangle's normal, of any length.
    pub fn facing(&self, triangle: TriangleId) -> Vec3A {
        let [a, b, c] = self.corners[triangle];
        (b - a).cross(c - a)
    }

    /// Walks from `start` while that gets nearer. Searches the whole source if the walk ends further
    /// than `enough_squared`, since it may have been stuck.
    pub fn foot(
        &self,
        reference: &Reference,
        point: Vec3A,
        start: TriangleId,
        enough_squared: f32,
    ) -> Foot {
        let (mut best, mut weights) = self.on(point, start);
        for _ in 0..LONGEST_WALK {
            let beyond = (0..3).filter(|&edge| weights[(edge + 2) % 3] <= 0.0);
            let neighbours =
                beyond.filter_map(|edge| reference.neighbours.across(best.triangle, edge));
            let Some(next) = neighbours
                .map(|(triangle, _)| self.on(point, triangle))
                .find(|(foot, _)| foot.distance_squared < best.distance_squared)
            else {
                break;
            };
            (best, weights) = next;
        }
        if best.distance_squared <= enough_squared {
            return best;
        }
        let nearer = self.tree.nearest(point, best.distance_squared, |index| {
            closest_point(point, self.corners[index]).distance_squared
        });
        nearer.map_or(best, |(index, _)| self.on(point, TriangleId::new(index)).0)
    }

    fn on(&self, point: Vec3A, triangle: TriangleId) -> (Foot, Vec3A) {
        let [a, b, c] = self.corners[triangle];
        let closest = closest_point(point, [a, b, c]);
        let point = a + (b - a) * closest.weights.y + (c - a) * closest.weights.z;
        (
            Foot {
                triangle,
                point,
                distance_squared: closest.distance_squared,
            },
            closest.weights,
        )
    }
}
