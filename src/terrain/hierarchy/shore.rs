//! A bound on how far a triangle moves the shoreline.

use crate::terrain::window::Vertex;
use glam::Vec2;

/// No point that the triangle draws dry is further than this from dry ground, nor one that it draws wet
/// from ground under water. `error` is its vertical error, and the result is in cells.
pub(super) fn shore_error(corners: [&Vertex; 3], water_level: f32, error: f32) -> f32 {
    let side = |sign: f32| {
        let mut corners = corners.map(|corner| {
            let offset = (corner.sample - corners[0].sample).as_vec2();
            (offset, sign * (corner.height - water_level))
        });
        corners.sort_unstable_by(|a, b| a.1.total_cmp(&b.1));
        error_on_one_side(corners, error)
    };
    side(1.0).max(side(-1.0))
}

/// Each corner is its place and its clearance: how far it is on this side of the water. They are in
/// rising order of that.
///
/// The ground is sure to be on this side where the triangle's clearance exceeds its error, and at its last
/// corner, which is a sample. The distance from there is convex, so it is largest at a corner of the
/// part that is in doubt.
fn error_on_one_side([low, middle, high]: [(Vec2, f32); 3], error: f32) -> f32 {
    if high.1 < 0.0 || low.1 >= error {
        return 0.0;
    }
    let crossing = |from: (Vec2, f32), to: (Vec2, f32), clearance: f32| {
        // An edge that is all on this side has no crossing, and its lower end serves.
        let fraction = (clearance - from.1) / (to.1 - from.1);
        from.0
            .lerp(to.0, if fraction > 0.0 { fraction } else { 0.0 })
    };
    let contour = |clearance: f32| {
        let (from, to) = if middle.1 < clearance {
            (middle, high)
        } else {
            (low, middle)
        };
        [
            crossing(low, high, clearance),
            crossing(from, to, clearance),
        ]
    };
    let [start, end] = if high.1 > error {
        contour(error)
    } else {
        [high.0; 2]
    };
    let distance = |point: Vec2| {
        let along = (point - start).dot(end - start) / start.distance_squared(end);
        point.distance(start.lerp(end, if along > 0.0 { along.min(1.0) } else { 0.0 }))
    };
    let middle = (0.0..=error).contains(&middle.1).then_some(middle.0);
    let in_doubt = contour(0.0).into_iter().chain(middle);
    in_doubt.map(distance).fold(0.0, f32::max)
}
