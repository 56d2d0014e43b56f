//! Positions that have more digits than an `f32`, as surveys in map coordinates do. At a northing of five
//! million meters, one `f32` is half a meter from the next.

use glam::{DVec3, Vec3};

/// Half a millimeter, if the unit is the meter.
const MAX_ROUNDING: f64 = 5e-4;
/// The same as a fraction of the geometry's diagonal, for a file in larger units such as degrees.
const MAX_RELATIVE_ROUNDING: f64 = 1e-4;
/// A local origin gains little for geometry that is fewer of its diagonals than this from the origin.
const MIN_DIAGONALS_AWAY: f64 = 4.0;

/// The bounding box of positions in double precision, and what rounding them would lose.
pub(super) struct PreciseBounds {
    min: DVec3,
    max: DVec3,
    /// The largest distance from a position to the nearest [`Vec3`].
    rounding: f64,
}

impl PreciseBounds {
    /// Positions that are not finite do not count.
    pub fn around(positions: impl Iterator<Item = DVec3>) -> Self {
        let empty = Self {
            min: DVec3::INFINITY,
            max: DVec3::NEG_INFINITY,
            rounding: 0.0,
        };
        let finite = positions.filter(|position| position.as_vec3().is_finite());
        finite.fold(empty, |bounds, position| Self {
            min: bounds.min.min(position),
            max: bounds.max.max(position),
            rounding: bounds.rounding.max(rounding_of(position)),
        })
    }

    /// How far rounding may move a position.
    pub fn tolerance(&self) -> f64 {
        MAX_ROUNDING.min(MAX_RELATIVE_ROUNDING * self.min.distance(self.max))
    }

    pub fn needs_doubles(&self) -> bool {
        self.rounding > self.tolerance()
    }

    /// The center if the geometry is far from the origin, and otherwise zero.
    pub fn local_origin(&self) -> Vec3 {
        let center = self.min.midpoint(self.max);
        if center.length() > MIN_DIAGONALS_AWAY * self.min.distance(self.max) {
            center.as_vec3()
        } else {
            Vec3::ZERO
        }
    }
}

fn rounding_of(position: DVec3) -> f64 {
    position.distance(position.as_vec3().as_dvec3())
}

/// How the positions of a file become those of its mesh.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct LocalFrame {
    /// Where the mesh's origin is in the file. It is zero unless rounding would damage the mesh. As an `f32`
    /// it fits an instance's transform exactly.
    pub origin: Vec3,
    /// The largest distance by which a position is still rounded, or 0 if that is negligible.
    pub rounding: f64,
}

impl LocalFrame {
    /// `positions` are those that faces use.
    pub(super) fn for_positions(positions: impl Iterator<Item = DVec3> + Clone) -> Self {
        let bounds = PreciseBounds::around(positions.clone());
        if !bounds.needs_doubles() {
            return Self::default();
        }
        let origin = bounds.local_origin();
        // A file that was printed from `f32`s loses nothing, though its decimals differ from them.
        let prints_an_f32 = |value: f64| (value as f32).to_string().parse() == Ok(value);
        if origin == Vec3::ZERO
            && positions
                .clone()
                .flat_map(|it| it.to_array())
                .all(prints_an_f32)
        {
            return Self::default();
        }
        let local = PreciseBounds::around(positions.map(|position| position - origin.as_dvec3()));
        Self {
            origin,
            rounding: if local.needs_doubles() {
                local.rounding
            } else {
                0.0
            },
        }
    }

    pub(super) fn to_local(self, position: DVec3) -> Vec3 {
        (position - self.origin.as_dvec3()).as_vec3()
    }
}
