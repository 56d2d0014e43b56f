//! How a mesh's place in a perspective view changes the error that it is allowed.
//!
//! At a given distance a length looks longer away from the axis of the view, by up to 1/cos² of the angle.
//! A mesh is allowed that cos² of what it would be in the center: its *angle factor*. Outside the view
//! the factor rises again, since only the mesh's shadow shows. It is continuous, so a turn of the camera
//! blends levels as a move does.

use bevy::prelude::*;

/// How far cameras have moved, or may move.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Motion {
    /// In world units.
    pub travel: f32,
    /// In radians.
    pub turn: f32,
}

impl Motion {
    pub const UNLIMITED: Self = Self::splat(f32::INFINITY);

    pub const fn splat(value: f32) -> Self {
        Self {
            travel: value,
            turn: value,
        }
    }

    /// Whether both parts are greater. A NaN is not.
    #[inline(always)]
    pub fn is_beyond(self, other: Self) -> bool {
        (self.travel > other.travel) & (self.turn > other.turn)
    }
}

/// The cone about a camera's axis that passes through the furthest corner of its view.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct ViewCone {
    sine: f32,
    cosine: f32,
}

/// What limits how quickly a mesh's angle factor can change, over all cameras that draw it.
#[derive(Clone, Copy)]
pub(super) struct AngleSensitivity {
    /// The most that the factor changes for each radian.
    slope: f32,
    /// How much it would have to fall before it is under 1.
    reserve: f32,
    /// The largest distance that it is multiplied by.
    distance: f32,
    /// The smallest distance to the center of the mesh's bounding sphere, and that sphere's radius.
    center_distance: f32,
    radius: f32,
}

impl ViewCone {
    pub fn new(corner_tangent: f32) -> Self {
        let cosine = corner_tangent.hypot(1.0).recip();
        Self {
            sine: corner_tangent * cosine,
            cosine,
        }
    }

    /// The least angle factor, which is that of the corner.
    pub fn corner_factor(self) -> f32 {
        self.cosine * self.cosine
    }

    /// The angle factor of a sphere at `offset` from the camera, which is to multiply `distance`.
    #[inline]
    pub fn factor(
        self,
        forward: Vec3A,
        offset: Vec3A,
        radius: f32,
        distance: f32,
    ) -> (f32, AngleSensitivity) {
        let center_distance = offset.length();
        let inverse = center_distance.max(f32::MIN_POSITIVE).recip();
        let (cosine, sine) = (
            offset.dot(forward) * inverse,
            offset.cross(forward).length() * inverse,
        );
        let (size, slope) = ((radius * inverse).min(1.0), 2.0 * self.sine);
        // The sine of a sum of angles is at most the sum of their sines.
        let widest_sine = size + if cosine > 0.0 { sine } else { 1.0 };
        let inside = 1.0 - widest_sine * widest_sine;
        let outside =
            self.corner_factor() + slope * (sine * self.cosine - cosine * self.sine - size);
        let sensitivity = AngleSensitivity {
            slope,
            reserve: (outside - 1.0).max(0.0),
            distance,
            center_distance,
            radius,
        };
        (
            self.corner_factor().max(inside).max(outside).min(1.0),
            sensitivity,
        )
    }
}

impl AngleSensitivity {
    /// Of an orthographic view, where the factor is always 1.
    pub const NONE: Self = Self {
        slope: 0.0,
        reserve: f32::MAX,
        distance: 0.0,
        center_distance: f32::INFINITY,
        radius: 0.0,
    };

    #[inline]
    pub fn worst(self, other: Self) -> Self {
        Self {
            slope: self.slope.max(other.slope),
            reserve: self.reserve.min(other.reserve),
            distance: self.distance.max(other.distance),
            center_distance: self.center_distance.min(other.center_distance),
            radius: self.radius.max(other.radius),
        }
    }

    /// How far the cameras may move while the distance times the angle factor changes by at most `slack`.
    /// Turning gets `turn_share` of what the factor may change.
    #[inline]
    pub fn motion_within(self, slack: f32, turn_share: f32) -> Motion {
        if self.slope == 0.0 || slack == f32::INFINITY {
            return Motion {
                travel: slack,
                turn: f32::INFINITY,
            };
        }
        let (room, per_radian) = (
            slack + self.distance * self.reserve,
            self.distance * self.slope,
        );
        // A travel of t turns the direction to the sphere by at most t / (center_distance - t), and changes
        // its apparent size by that fraction.
        let per_fraction = per_radian * (1.0 + (self.radius / self.center_distance).min(1.0));
        let rest = (1.0 - turn_share) * room;
        Motion {
            travel: slack.min(rest / (1.0 + (per_fraction + rest) / self.center_distance)),
            turn: turn_share * room / per_radian,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::geometry::tests::Random;

    /// A cone, and the offset and radius of a sphere.
    fn cases(random: &mut Random) -> (ViewCone, Vec3A, f32) {
        let [tangent, radius, _] = random.vector().abs().to_array();
        let offset = Vec3A::from(random.vector()) * 10.0;
        (
            ViewCone::new(0.1 + 3.0 * tangent),
            offset,
            6.0 * radius.powi(3),
        )
    }

    #[test]
    fn no_point_in_view_is_stretched_more_than_the_factor_allows() {
        let (mut random, mut in_view) = (Random(1), 0);
        for _ in 0..20_000 {
            let (cone, offset, radius) = cases(&mut random);
            let (factor, _) = cone.factor(Vec3A::Z, offset, radius, 1.0);
            let cosine = (offset + Vec3A::from(random.vector()).normalize() * radius)
                .normalize()
                .z;
            if cosine >= cone.cosine {
                in_view += 1;
                assert!(factor <= cosine * cosine + 1e-5, "{offset}, {radius}");
            }
        }
        assert!(in_view > 1000);
    }

    #[test]
    fn the_motion_within_a_slack_keeps_to_it() {
        let mut random = Random(2);
        for _ in 0..20_000 {
            let (cone, offset, radius) = cases(&mut random);
            let allowed = |forward, offset: Vec3A| {
                let distance = (offset.length() - radius).max(0.0);
                let (factor, sensitivity) = cone.factor(forward, offset, radius, distance);
                (factor * distance, sensitivity)
            };
            let (before, sensitivity) = allowed(Vec3A::Z, offset);
            let [slack, share, _] = random.vector().abs().to_array();
            let motion = sensitivity.motion_within(slack, share);
            let turn = Quat::from_axis_angle(random.vector().normalize(), motion.turn.min(3.0));
            let travel = Vec3A::from(random.vector()).normalize() * motion.travel;
            let (after, _) = allowed(turn * Vec3A::Z, offset + travel);
            assert!(
                (after - before).abs() <= slack + 1e-4,
                "{offset}, {radius}, {motion:?}"
            );
        }
    }
}
