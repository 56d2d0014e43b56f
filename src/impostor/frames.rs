//! The directions of an atlas's frames: the vertices of a subdivided octahedron. `impostor.wgsl` has the same functions.

use glam::{IVec2, IVec3, Mat3, Vec3};
use std::f32::consts::FRAC_PI_2;

/// A frame is named by a point whose coordinates, without their signs, add up to `steps`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct FrameGrid {
    /// The segments of each edge of the octahedron.
    pub steps: i32,
}

impl FrameGrid {
    pub fn count(self) -> usize {
        (4 * self.steps * self.steps + 2) as usize
    }

    /// Frames are numbered ring by ring, from each pole to the equator.
    pub(super) fn index(self, point: IVec3) -> usize {
        let ring = self.steps - point.y.abs();
        let first = 2 * ring * (ring - 1) + ring.min(1);
        let along = match point.z >= 0 {
            true => ring - point.x,
            false => 3 * ring + point.x,
        };
        match point.y >= 0 {
            true => (first + along) as usize,
            false => self.count() - 1 - (first + along) as usize,
        }
    }

    /// In the order of their indices.
    pub(super) fn points(self) -> Vec<IVec3> {
        let range = || -self.steps..=self.steps;
        let all = range().flat_map(|x| range().flat_map(move |y| range().map(move |z| [x, y, z])));
        let on_surface = |point: &IVec3| point.abs().element_sum() == self.steps;
        let mut points = Vec::from_iter(all.map(IVec3::from).filter(on_surface));
        points.sort_by_key(|&point| self.index(point));
        points
    }

    /// Toward the viewer. The sine spreads the frames more evenly than the octahedron's own points are.
    pub(super) fn direction(self, point: IVec3) -> Vec3 {
        let angles = point.as_vec3() * FRAC_PI_2 / self.steps as f32;
        angles.map(f32::sin).normalize()
    }

    /// The three frames around a direction, with weights that add up to 1 and are continuous in it.
    pub(super) fn around(self, direction: Vec3) -> [(IVec3, f32); 3] {
        let angles = direction.abs().min(Vec3::ONE).map(f32::asin);
        // It stays just inside the octant, so that all three exist.
        let place = angles * (0.9999 * self.steps as f32 / angles.element_sum());
        let cell = IVec2::new(place.x as i32, place.z as i32);
        let (x, z) = (place.x.fract(), place.z.fract());
        let corners = match x + z < 1.0 {
            true => [(IVec2::ZERO, 1.0 - x - z), (IVec2::X, x), (IVec2::Y, z)],
            false => [
                (IVec2::ONE, x + z - 1.0),
                (IVec2::X, 1.0 - z),
                (IVec2::Y, 1.0 - x),
            ],
        };
        let signs = direction.signum().as_ivec3();
        corners.map(|(offset, weight)| {
            let IVec2 { x, y: z } = cell + offset;
            (IVec3::new(x, self.steps - x - z, z) * signs, weight)
        })
    }
}

/// Turns atlas space into that of an upright view, whose Z is `toward_viewer`.
pub(super) fn view_from_atlas(toward_viewer: Vec3) -> Mat3 {
    let right = Vec3::Y.cross(toward_viewer).normalize_or(Vec3::X);
    Mat3::from_cols(right, toward_viewer.cross(right), toward_viewer).transpose()
}
