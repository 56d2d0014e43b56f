//! Importance marks: the areas of a model that an artist wants simplified later, sooner or never.

use serde::{Deserialize, Serialize};

/// One component of a color, a texel or an attribute.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub enum Channel {
    /// The first, and the grey of a greyscale image.
    #[default]
    Red,
    /// The second.
    Green,
    /// The third.
    Blue,
    /// The fourth.
    Alpha,
}

/// Where a [`Mark`] applies.
///
/// Points and lengths are in the space of the file's scene, with its nodes' transforms applied. For
/// a mesh made in code, they are in the mesh's own space.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub enum Area {
    /// The vertices in a sphere.
    #[non_exhaustive]
    Sphere {
        /// Its center.
        center: [f32; 3],
        /// In the scene's units. 0 or more.
        radius: f32,
    },
    /// The vertices in an axis-aligned box.
    #[non_exhaustive]
    Box {
        /// The minimum corner.
        min: [f32; 3],
        /// The maximum corner. At least `min` on each axis.
        max: [f32; 3],
    },
    /// A vertex attribute, from 0 for unmarked to 1 for fully marked.
    #[non_exhaustive]
    Attribute {
        /// A custom attribute such as `_IMPORTANCE`, or a set of colors such as `COLOR_0`.
        name: String,
        /// Which of its components. Default: [`Channel::Red`].
        #[serde(default)]
        channel: Channel,
    },
    /// An image with the UVs of the mesh's color texture, from black for unmarked to white for
    /// fully marked.
    #[non_exhaustive]
    Mask {
        /// A PNG or JPEG file, relative to the model.
        path: String,
        /// Which of its channels. Default: [`Channel::Red`].
        #[serde(default)]
        channel: Channel,
        /// Whether it is upside down, and so is sampled at (u, 1 − v). Default: `false`.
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

    /// An [`Area::Box`], from its minimum and maximum corners.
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

    /// A greyscale [`Area::Mask`].
    pub fn mask(path: impl Into<String>) -> Self {
        Self::Mask {
            path: path.into(),
            channel: Channel::Red,
            flip_v: false,
        }
    }

    /// Sets the `channel` of an attribute or a mask. A sphere or a box has none, and stays as it is.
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
}

/// An area of a model that keeps its detail for longer, loses it sooner, or is locked.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Mark {
    /// Where it applies. Required.
    pub area: Area,
    /// A factor on the cost of collapses in the area. Under 1, the area loses its detail sooner.
    /// From 0.01 to 1000. Default: 4.
    #[serde(default = "default_weight")]
    pub weight: f32,
    /// Whether the vertices that are at least half marked are locked: never moved or removed.
    /// Default: `false`.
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
}
