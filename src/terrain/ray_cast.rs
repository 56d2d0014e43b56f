//! Exact ray casts on a height field, by a grid traversal (DDA) over its columns, rows and diagonals.

use super::HeightField;
use glam::{DVec3, Vec3, Vec3Swizzles};

/// Where a ray hits a terrain.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct TerrainHit {
    /// How far along the ray, in lengths of its direction.
    pub distance: f32,
    /// The point on the surface.
    pub point: Vec3,
    /// The unit normal of the triangle that was hit. It points up, from whichever side the ray came.
    pub normal: Vec3,
}

impl HeightField {
    /// The first point where a ray hits the surface, from above or below.
    ///
    /// `direction` may have any length, and distances are in multiples of it. So a ray that is
    /// carried into the terrain's local space by an affine transform keeps its distances.
    /// `max_distance` may be infinite. The time is in proportion to the cells that the ray passes over.
    pub fn cast_ray(&self, origin: Vec3, direction: Vec3, max_distance: f32) -> Option<TerrainHit> {
        let is_ray = origin.is_finite() && direction.is_finite() && direction != Vec3::ZERO;
        if !is_ray || max_distance.is_nan() {
            return None;
        }
        // Work in grid space, where x and z are in cells.
        let scale = DVec3::new(self.cell_size().into(), 1.0, self.cell_size().into());
        let origin = origin.as_dvec3() / scale;
        let direction = direction.as_dvec3() / scale;
        let [enter, exit] = self.clip_to_bounds(origin, direction, scale, max_distance.into())?;
        // Restart the ray where it enters the bounds, to keep precision however far away it began.
        let origin = origin + direction * enter;
        let length = exit - enter;
        let ground_at = |t: f64| self.interpolate((origin + direction * t).xz());
        let altitude_at = |t: f64| origin.y + direction.y * t - ground_at(t).height;

        // Between two edges of the grid, the ray's altitude over the ground is linear. The triangles
        // on both sides of an edge use the same value there, so no ray slips between them.
        let mut crossings = [
            GridLineCrossings::new(origin.x, direction.x),
            GridLineCrossings::new(origin.z, direction.z),
            GridLineCrossings::new(origin.x + origin.z, direction.x + direction.z),
        ];
        let max_crossings = 2 * (self.columns() + self.rows()) + 4;
        let (mut near, mut near_altitude) = (0.0, altitude_at(0.0));
        for _ in 0..max_crossings {
            let far = crossings
                .iter()
                .fold(length, |far, lines| far.min(lines.next));
            let far_altitude = altitude_at(far);
            if near_altitude * far_altitude <= 0.0 {
                // A ray that lies in the surface gives 0 / 0. `max` turns that NaN into a hit at `near`.
                let fraction = (near_altitude / (near_altitude - far_altitude)).max(0.0);
                let t = near + (far - near) * fraction;
                return Some(TerrainHit {
                    distance: (enter + t) as f32,
                    point: ((origin + direction * t) * scale).as_vec3(),
                    normal: self.normal_from_slope(ground_at(near.midpoint(far)).slope),
                });
            }
            if far >= length {
                break;
            }
            for lines in &mut crossings {
                lines.advance_past(far);
            }
            (near, near_altitude) = (far, far_altitude);
        }
        None
    }

    /// The slab test: the distances at which a ray in grid space enters and leaves the bounds.
    /// `scale` converts grid space to local space.
    fn clip_to_bounds(
        &self,
        origin: DVec3,
        direction: DVec3,
        scale: DVec3,
        max_distance: f64,
    ) -> Option<[f64; 2]> {
        let bounds = self.bounds();
        // With a margin above and below, a ray crosses even flat ground strictly inside the box.
        let max_abs_height = bounds.min.y.abs().max(bounds.max.y.abs());
        let margin = DVec3::Y * (f64::from(max_abs_height) * 1e-3 + scale.x);
        let min = bounds.min.as_dvec3() / scale - margin;
        let max = bounds.max.as_dvec3() / scale + margin;
        let (mut enter, mut exit) = (0.0, max_distance);
        for axis in 0..3 {
            if direction[axis] != 0.0 {
                let [a, b] = [min, max].map(|side| (side[axis] - origin[axis]) / direction[axis]);
                enter = a.min(b).max(enter);
                exit = a.max(b).min(exit);
            } else if !(min[axis]..=max[axis]).contains(&origin[axis]) {
                return None;
            }
        }
        (enter <= exit).then_some([enter, exit])
    }
}

/// The distances at which a ray crosses one family of parallel grid lines, which is where one
/// coordinate of it is an integer.
struct GridLineCrossings {
    next: f64,
    interval: f64,
}

impl GridLineCrossings {
    fn new(origin: f64, direction: f64) -> Self {
        let interval = direction.abs().recip();
        // Mirror the axis if need be, so that the coordinate grows along the ray.
        let origin = origin * direction.signum();
        Self {
            next: (origin.floor() + 1.0 - origin) * interval,
            interval,
        }
    }

    fn advance_past(&mut self, distance: f64) {
        if self.next <= distance {
            self.next += self.interval;
        }
    }
}
