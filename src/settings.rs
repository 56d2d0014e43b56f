//! What a bake can be told, in code and in RON.

use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;

/// How a collapse is priced, and so which one is made next.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Method {
    /// Measured distances, to the source and from it. It needs the fewest triangles for an error.
    #[default]
    TwoSided,
    /// Squared distances to the source's planes. It bakes faster.
    Quadric,
}

/// Where the vertex goes that an edge collapses into.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Placement {
    /// Wherever the method's error is least.
    #[default]
    Optimal,
    /// The better end of the edge, so that every position is one of the source's.
    Endpoint,
    /// The middle of the edge.
    Midpoint,
}

/// Whether the shape's connections may change.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Topology {
    /// Holes and handles close, near parts merge and small ones vanish, once that is under the error.
    #[default]
    Simplify,
    /// Every hole, handle and separate part stays.
    Preserve,
}

/// How much each kind of change to the surface's look counts, beside its distance. 0 ignores one.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct ErrorWeights {
    /// Multiplies the distance that a texture slides. Default: 1.
    pub texture: f32,
    /// Takes the place of `texture` where a file has UVs but gives their material no texture.
    /// Raise it to 1 for a mesh that the game textures itself. Default: 0.3.
    pub unused_uv: f32,
    /// A square patch whose normals turn by one radian counts as its width times this. Default: 0.25.
    pub normal: f32,
    /// A square patch whose colour changes by 1 counts as its width times this. Default: 1.
    pub color: f32,
}

impl Default for ErrorWeights {
    fn default() -> Self {
        Self {
            texture: 1.0,
            unused_uv: 0.3,
            normal: 0.25,
            color: 1.0,
        }
    }
}

impl ErrorWeights {
    /// Sets [`texture`](Self::texture).
    pub fn with_texture(self, texture: f32) -> Self {
        Self { texture, ..self }
    }

    /// Sets [`unused_uv`](Self::unused_uv).
    pub fn with_unused_uv(self, unused_uv: f32) -> Self {
        Self { unused_uv, ..self }
    }

    /// Sets [`normal`](Self::normal).
    pub fn with_normal(self, normal: f32) -> Self {
        Self { normal, ..self }
    }

    /// Sets [`color`](Self::color).
    pub fn with_color(self, color: f32) -> Self {
        Self { color, ..self }
    }
}

/// The settings of a bake. In RON every key is optional, and an unknown key is an error.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct BakeSettings {
    /// How collapses are priced.
    pub method: Method,
    /// Where a collapsed vertex goes.
    pub placement: Placement,
    /// Whether holes, handles and parts may go.
    pub topology: Topology,
    /// Keeps every open edge as it is, so that tiles still meet. Default: `false`.
    pub lock_border: bool,
    /// How much textures, normals and colours count.
    pub weights: ErrorWeights,
    /// Settings for single meshes of a file, by name. An entry replaces these settings whole.
    pub meshes: BTreeMap<String, BakeSettings>,
}

/// Why settings cannot be used.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum SettingsError {
    /// The text is not RON, or has a key or a value that does not exist.
    #[error("line {line}, column {column}: {cause}")]
    Syntax {
        /// Counted from 1.
        line: usize,
        /// Counted from 1.
        column: usize,
        /// What the parser found.
        cause: String,
    },
    /// A weight is negative, too large or not a number.
    #[error("weights.{key} is {value}, but must be from 0 to 1000")]
    WeightOutOfRange {
        /// The weight's key.
        key: &'static str,
        /// Its value.
        value: f32,
    },
    /// An entry of `meshes` has `meshes` of its own.
    #[error("the settings of mesh {0:?} cannot have a `meshes` key of their own")]
    NestedMeshes(String),
}

impl BakeSettings {
    /// Reads and checks settings such as `(method: Quadric, lock_border: true)`.
    pub fn from_ron(text: &str) -> Result<Self, SettingsError> {
        let settings: Self =
            ron::from_str(text.trim_start_matches('\u{feff}')).map_err(|error| {
                let start = error.span.start;
                SettingsError::Syntax {
                    line: start.line,
                    column: start.col,
                    cause: error.code.to_string(),
                }
            })?;
        settings.validate()?;
        Ok(settings)
    }

    /// Sets [`method`](Self::method).
    pub fn with_method(self, method: Method) -> Self {
        Self { method, ..self }
    }

    /// Sets [`placement`](Self::placement).
    pub fn with_placement(self, placement: Placement) -> Self {
        Self { placement, ..self }
    }

    /// Sets [`topology`](Self::topology).
    pub fn with_topology(self, topology: Topology) -> Self {
        Self { topology, ..self }
    }

    /// Sets [`lock_border`](Self::lock_border).
    pub fn with_lock_border(self, lock_border: bool) -> Self {
        Self {
            lock_border,
            ..self
        }
    }

    /// Sets [`weights`](Self::weights).
    pub fn with_weights(self, weights: ErrorWeights) -> Self {
        Self { weights, ..self }
    }

    /// Gives the mesh of this name its own settings.
    pub fn with_mesh(mut self, name: impl Into<String>, settings: Self) -> Self {
        self.meshes.insert(name.into(), settings);
        self
    }

    pub(crate) fn for_mesh(&self, name: &str) -> &Self {
        self.meshes.get(name).unwrap_or(self)
    }

    pub(crate) fn validate(&self) -> Result<(), SettingsError> {
        let ErrorWeights {
            texture,
            unused_uv,
            normal,
            color,
        } = self.weights;
        for (key, value) in [
            ("texture", texture),
            ("unused_uv", unused_uv),
            ("normal", normal),
            ("color", color),
        ] {
            if !(0.0..=1000.0).contains(&value) {
                return Err(SettingsError::WeightOutOfRange { key, value });
            }
        }
        self.meshes
            .iter()
            .try_for_each(|(name, settings)| match settings.meshes.is_empty() {
                true => settings.validate(),
                false => Err(SettingsError::NestedMeshes(name.clone())),
            })
    }
}
