//! Exact ray casts on a height field.

use super::HeightField;
use glam::{DVec3, Vec3, Vec3Swizzles};

/// Where a ray meets the ground.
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
    /// The first point where a ray meets the surface, from above or below.
    ///
    /// `direction` may have any length, and distances are in multiples of it. So a ray that is
    /// carried into the terrain's space by an affine transform keeps its distances.
    /// `max_distance` may be infinite. The time is in proportion to the cells that the ray passes over.
    pub fn cast_ray(&self, origin: Vec3, direction: Vec3, max_distance: f32) -> Option<TerrainHit> {
        let is_ray = origin.is_finite() && direction.is_finite() && direction != Vec3::ZERO;
        if !is_ray || max_distance.is_nan() {
            return None;
        }
        let cell = DVec3::new(self.cell_size().into(), 1.0, self.cell_size().into());
        let (start, step) = (origin.as_dvec3() / cell, direction.as_dvec3() / cell);
        let [enter, leave] = self.span_in_box(start, step, cell, max_distance.into())?;
        // From here on the numbers are small, however far away the ray began.
        let (start, length) = (start + step * enter, leave - enter);
        let under = |along: f64| self.surface((start + step * along).xz());
        let clearance = |along: f64| start.y + step.y * along - under(along).height;

        // Between two edges the clearance is linear. Both triangles at an edge use the one value
        // there, so no ray slips between them.
        let mut edges = [
            Crossings::new(start.x, step.x),
            Crossings::new(start.z, step.z),
            Crossings::new(start.x + start.z, step.x + step.z),
        ];
        let (mut near, mut near_clearance) = (0.0, clearance(0.0));
        for _ in 0..2 * (self.columns() + self.rows()) + 4 {
            let far = edges.iter().fold(length, |far, edge| far.min(edge.next));
            let far_clearance = clearance(far);
            if near_clearance * far_clearance <= 0.0 {
                // A ray that lies in the surface gives 0 over 0, and hits at once.
                let share = (near_clearance / (near_clearance - far_clearance)).max(0.0);
                let along = near + (far - near) * share;
                return Some(TerrainHit {
                    distance: (enter + along) as f32,
                    point: ((start + step * along) * cell).as_vec3(),
                    normal: self.normal_of(under(near.midpoint(far)).slope),
                });
            }
            if far >= length {
                break;
            }
            edges.iter_mut().for_each(|edge| edge.pass(far));
            (near, near_clearance) = (far, far_clearance);
        }
        None
    }

    /// The part of a ray, given in cells, that is inside the bounds.
    fn span_in_box(&self, start: DVec3, step: DVec3, cell: DVec3, most: f64) -> Option<[f64; 2]> {
        let bounds = self.bounds();
        // With room above and below, a ray crosses even flat ground strictly inside the box.
        let reach = bounds.min.y.abs().max(bounds.max.y.abs());
        let room = DVec3::Y * (f64::from(reach) * 1e-3 + cell.x);
        let low = bounds.min.as_dvec3() / cell - room;
        let high = bounds.max.as_dvec3() / cell + room;
        let [mut enter, mut leave] = [0.0, most];
        for axis in 0..3 {
            if step[axis] != 0.0 {
                let [a, b] = [low, high].map(|side| (side[axis] - start[axis]) / step[axis]);
                (enter, leave) = (a.min(b).max(enter), a.max(b).min(leave));
            } else if !(low[axis]..=high[axis]).contains(&start[axis]) {
                return None;
            }
        }
        (enter <= leave).then_some([enter, leave])
    }
}

/// The distances at which one coordinate of a ray is a whole number.
struct Crossings {
    next: f64,
    interval: f64,
}

impl Crossings {
    fn new(start: f64, step: f64) -> Self {
        let interval = step.abs().recip();
        let ahead = start * step.signum();
        Self {
            next: (ahead.floor() + 1.0 - ahead) * interval,
            interval,
        }
    }

    fn pass(&mut self, distance: f64) {
        if self.next <= distance {
            self.next += self.interval;
        }
    }
}
