//! Exact ray casts on a height field, by a grid traversal (DDA) over its columns, rows and diagonals.

use super::{HeightField, error::MAX_WORLD_SIDE};
use crate::geometry::Bounds;
use glam::{DVec2, DVec3, IVec2, Vec3, Vec3Swizzles};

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
    /// The first point where a ray hits the surface, from above or below. It passes through holes.
    ///
    /// `direction` may have any length, and distances are in multiples of it. So a ray that is
    /// carried into the terrain's local space by an affine transform keeps its distances.
    /// `max_distance` may be infinite. The time is in proportion to the cells that the ray passes over.
    pub fn cast_ray(&self, origin: Vec3, direction: Vec3, max_distance: f32) -> Option<TerrainHit> {
        let ray = GridRay::new(origin, direction, max_distance, self.cell_size())?;
        ray.clipped(self.bounds())?.cast(self, IVec2::ZERO)
    }
}

/// A part of a ray in grid space, where x and z are in cells.
#[derive(Clone, Copy)]
pub(super) struct GridRay {
    /// Where the part starts. Starting anew there keeps precision, however far away the ray began.
    origin: DVec3,
    direction: DVec3,
    /// The distance of `origin` along the whole ray.
    start: f64,
    length: f64,
    /// Converts grid space to local space.
    scale: DVec3,
}

impl GridRay {
    pub fn new(origin: Vec3, direction: Vec3, max_distance: f32, cell_size: f32) -> Option<Self> {
        let is_ray = origin.is_finite() && direction.is_finite() && direction != Vec3::ZERO;
        let scale = DVec3::new(cell_size.into(), 1.0, cell_size.into());
        (is_ray && !max_distance.is_nan()).then(|| Self {
            origin: origin.as_dvec3() / scale,
            direction: direction.as_dvec3() / scale,
            start: 0.0,
            length: max_distance.into(),
            scale,
        })
    }

    fn at(&self, distance: f64) -> DVec3 {
        self.origin + self.direction * distance
    }

    fn part(&self, near: f64, far: f64) -> Self {
        Self {
            origin: self.at(near),
            start: self.start + near,
            length: far - near,
            ..*self
        }
    }

    /// The x and z of its middle, in cells.
    pub fn middle(&self) -> DVec2 {
        self.at(0.5 * self.length).xz()
    }

    /// The slab test: the part that is in a box of local space.
    pub fn clipped(&self, bounds: Bounds) -> Option<Self> {
        // With a margin above and below, a ray crosses even flat ground strictly inside the box.
        let max_abs_height = bounds.min.y.abs().max(bounds.max.y.abs());
        let margin = DVec3::Y * (f64::from(max_abs_height) * 1e-3 + self.scale.x);
        let min = bounds.min.as_dvec3() / self.scale - margin;
        let max = bounds.max.as_dvec3() / self.scale + margin;
        let (mut enter, mut exit) = (0.0, self.length);
        for axis in 0..3 {
            let (origin, direction) = (self.origin[axis], self.direction[axis]);
            if direction != 0.0 {
                let [a, b] = [min, max].map(|side| (side[axis] - origin) / direction);
                enter = a.min(b).max(enter);
                exit = a.max(b).min(exit);
            } else if !(min[axis]..=max[axis]).contains(&origin) {
                return None;
            }
        }
        (enter <= exit).then(|| self.part(enter, exit))
    }

    /// The parts over each square of `side` cells, in order. It must have been clipped.
    pub fn parts(self, side: i32) -> impl Iterator<Item = Self> {
        let (origin, direction) = (
            self.origin / f64::from(side),
            self.direction / f64::from(side),
        );
        let crossings = [
            GridLineCrossings::new(origin.x, direction.x),
            GridLineCrossings::new(origin.z, direction.z),
        ];
        intervals(crossings, self.length).map(move |[near, far]| self.part(near, far))
    }

    /// Against a field whose first sample is at `first_sample`. It must lie over that field.
    pub fn cast(&self, field: &HeightField, first_sample: IVec2) -> Option<TerrainHit> {
        let over = |distance: f64| self.at(distance).xz() - first_sample.as_dvec2();
        let (origin, direction) = (over(0.0), self.direction.xz());
        let crossings = [
            GridLineCrossings::new(origin.x, direction.x),
            GridLineCrossings::new(origin.y, direction.y),
            GridLineCrossings::new(origin.element_sum(), direction.element_sum()),
        ];
        // Between two edges of the grid, the ray's altitude over the ground is linear. The triangles
        // on both sides of an edge use the same value there, so no ray slips between them.
        let mut last_altitude = None;
        for [near, far] in intervals(crossings, self.length) {
            let middle = over(near.midpoint(far));
            let cell = field.cell_under(middle);
            if field.is_hole_cell(cell) {
                last_altitude = None;
                continue;
            }
            let altitude_at = |t: f64| self.at(t).y - field.interpolate_in(cell, over(t)).height;
            let near_altitude = last_altitude.unwrap_or_else(|| altitude_at(near));
            let far_altitude = *last_altitude.insert(altitude_at(far));
            if near_altitude * far_altitude <= 0.0 {
                // A ray that lies in the surface gives 0 / 0. `max` turns that NaN into a hit at `near`.
                let fraction = (near_altitude / (near_altitude - far_altitude)).max(0.0);
                let distance = near + (far - near) * fraction;
                return Some(TerrainHit {
                    distance: (self.start + distance) as f32,
                    point: (self.at(distance) * self.scale).as_vec3(),
                    normal: field.normal_from_slope(field.interpolate_in(cell, middle).slope),
                });
            }
        }
        None
    }
}

/// The distances from one crossing to the next, from 0 to `length`.
fn intervals<const FAMILIES: usize>(
    mut crossings: [GridLineCrossings; FAMILIES],
    length: f64,
) -> impl Iterator<Item = [f64; 2]> {
    let mut next_near = Some(0.0);
    let next = move || {
        let near = next_near?;
        let far = crossings.iter().fold(length, |far, it| far.min(it.next));
        crossings.iter_mut().for_each(|it| it.advance_past(far));
        next_near = (far < length).then_some(far);
        Some([near, far])
    };
    // No clipped ray crosses more lines, unless its origin was too far away to place it.
    std::iter::from_fn(next).take(4 * MAX_WORLD_SIDE as usize)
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
