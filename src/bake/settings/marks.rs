//! How an artist says which parts of a model matter.

use super::{SettingsError, check_point, check_range, check_weight};
use crate::geometry::Bounds;
use glam::{Affine3A, Vec3};
use serde::{Deserialize, Serialize};

/// One component of a colour, a picture or an attribute.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub enum Channel {
    /// The first, and the grey of a grey picture.
    #[default]
    Red,
    /// The second.
    Green,
    /// The third.
    Blue,
    /// The fourth.
    Alpha,
}

/// Where a [`Mark`] holds. Points are in the space of the file's scene, with its nodes' transforms
/// applied, and for a mesh made in code in the mesh's own.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub enum Area {
    /// The vertices in a sphere.
    #[non_exhaustive]
    Sphere {
        /// Its middle.
        center: [f32; 3],
        /// In the scene's units.
        radius: f32,
    },
    /// The vertices in a box along the axes.
    #[non_exhaustive]
    Box {
        /// The lowest corner.
        min: [f32; 3],
        /// The highest corner.
        max: [f32; 3],
    },
    /// A vertex attribute, from 0 for unmarked to 1 for fully marked.
    #[non_exhaustive]
    Attribute {
        /// A custom attribute such as `_IMPORTANCE`, or a set of colours such as `COLOR_0`.
        name: String,
        /// Which of its components.
        #[serde(default)]
        channel: Channel,
    },
    /// A picture that lies on the mesh as its colour texture does, from black for unmarked to white.
    #[non_exhaustive]
    Mask {
        /// A PNG or JPEG file, relative to the model.
        path: String,
        /// Which of its channels.
        #[serde(default)]
        channel: Channel,
        /// Whether it is upside down, and so is read at (u, 1 − v).
        #[serde(default)]
        flip_v: bool,
    },
}

impl Area {
    /// An [`Area::Sphere`].
    pub fn sphere(center: impl Into<[f32; 3]>, radius: f32) -> Self {
        let center = center.into();
        Self::Sphere { center, radius }
    }

    /// An [`Area::Box`], from its lowest and highest corners.
    pub fn cuboid(min: impl Into<[f32; 3]>, max: impl Into<[f32; 3]>) -> Self {
        let (min, max) = (min.into(), max.into());
        Self::Box { min, max }
    }

    /// The first component of an [`Area::Attribute`].
    pub fn attribute(name: impl Into<String>) -> Self {
        Self::Attribute {
            name: name.into(),
            channel: Channel::Red,
        }
    }

    /// A grey [`Area::Mask`].
    pub fn mask(path: impl Into<String>) -> Self {
        Self::Mask {
            path: path.into(),
            channel: Channel::Red,
            flip_v: false,
        }
    }

    /// Sets the `channel` of an attribute or a mask. A shape has none, and stays as it is.
    pub fn with_channel(mut self, value: Channel) -> Self {
        if let Self::Attribute { channel, .. } | Self::Mask { channel, .. } = &mut self {
            *channel = value;
        }
        self
    }

    /// Sets the `flip_v` of a mask. Any other area stays as it is.
    pub fn with_flip_v(mut self, value: bool) -> Self {
        if let Self::Mask { flip_v, .. } = &mut self {
            *flip_v = value;
        }
        self
    }

    pub(crate) fn is_shape(&self) -> bool {
        matches!(self, Self::Sphere { .. } | Self::Box { .. })
    }

    /// The index of each position that a placement puts in this shape, once for each that does.
    pub(crate) fn held(
        &self,
        positions: &[Vec3],
        placements: &[Affine3A],
    ) -> impl Iterator<Item = usize> {
        let bounds = Bounds::around(positions.iter().copied());
        let near = placements.iter().filter(move |placement| {
            let reach = (placement.matrix3.abs() * (bounds.max - bounds.min)).as_dvec3();
            self.distance(placement.transform_point3(bounds.centre())) <= reach.length()
        });
        near.flat_map(move |placement| {
            (0..positions.len()).filter(move |&index| {
                self.distance(placement.transform_point3(positions[index])) <= 0.0
            })
        })
    }

    /// At most 0 within a shape.
    fn distance(&self, point: Vec3) -> f64 {
        let from = |other: Vec3| point.as_dvec3().distance(other.as_dvec3());
        match *self {
            Self::Sphere { center, radius } => from(center.into()) - f64::from(radius),
            Self::Box { min, max } => from(point.max(min.into()).min(max.into())),
            Self::Attribute { .. } | Self::Mask { .. } => f64::INFINITY,
        }
    }
}

/// A part of a model that keeps its detail for longer, or for good.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Mark {
    /// Where it holds.
    pub area: Area,
    /// An error here counts this many times, from 0.01 to 1000. Under 1, the area loses its detail
    /// sooner. Default: 4.
    #[serde(default = "default_weight")]
    pub weight: f32,
    /// Whether the vertices that are at least half marked never move or go. Default: `false`.
    #[serde(default)]
    pub lock: bool,
}

fn default_weight() -> f32 {
    4.0
}

impl Mark {
    /// A mark of the default weight.
    pub fn new(area: Area) -> Self {
        Self {
            area,
            weight: default_weight(),
            lock: false,
        }
    }

    /// Sets [`weight`](Self::weight).
    pub fn with_weight(self, weight: f32) -> Self {
        Self { weight, ..self }
    }

    /// Sets [`lock`](Self::lock).
    pub fn with_lock(self, lock: bool) -> Self {
        Self { lock, ..self }
    }

    pub(super) fn validate(&self, index: usize) -> Result<(), SettingsError> {
        let key = |key: &str| format!("importance[{index}].{key}");
        check_weight(&key("weight"), self.weight)?;
        match self.area {
            Area::Sphere { center, radius } => {
                check_point(&key("area.center"), center)?;
                check_range(&key("area.radius"), radius, 0.0..=f32::MAX)
            }
            Area::Box { min, max } => {
                check_point(&key("area.min"), min)?;
                (0..3).try_for_each(|axis| {
                    check_range(&key("area.max"), max[axis], min[axis]..=f32::MAX)
                })
            }
            Area::Attribute { .. } | Area::Mask { .. } => Ok(()),
        }
    }
}
