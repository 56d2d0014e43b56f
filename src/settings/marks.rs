//! How an artist says which parts of a model matter.

use super::{SettingsError, check_point, check_range, check_weight};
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
    Sphere {
        /// Its middle.
        #[serde(alias = "centre")]
        center: [f32; 3],
        /// In the scene's units.
        radius: f32,
    },
    /// The vertices in a box along the axes.
    Box {
        /// The lowest corner.
        min: [f32; 3],
        /// The highest corner.
        max: [f32; 3],
    },
    /// A vertex attribute, from 0 for unmarked to 1 for fully marked.
    Attribute {
        /// A custom attribute such as `_IMPORTANCE`, or a set of colours such as `COLOR_0`.
        name: String,
        /// Which of its components.
        #[serde(default)]
        channel: Channel,
    },
    /// A picture that lies on the mesh as its colour texture does, from black for unmarked to white.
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
