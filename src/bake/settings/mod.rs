//! What a bake can be told, in code and in RON.

mod marks;
mod method;

pub use marks::{Area, Channel, Mark};
pub use method::{Method, Polygons, RegionSettings, RegionWeight, SweepSettings};

use crate::{mesh::SourceMesh, ron_text};
use serde::{Deserialize, Serialize};
use std::{
    collections::{BTreeMap, BTreeSet},
    ops::RangeInclusive,
};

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
    /// How collapses are chosen.
    pub method: Method,
    /// Where a collapsed vertex goes.
    pub placement: Placement,
    /// Whether holes, handles and parts may go.
    pub topology: Topology,
    /// Keeps every open edge as it is, so that tiles still meet. Default: `false`.
    pub lock_border: bool,
    /// Refuses every collapse that would make the surface cross itself. Default: `false`.
    pub avoid_self_intersection: bool,
    /// The parts that matter more, or less, than the rest.
    pub importance: Vec<Mark>,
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
    /// A number is too small, too large or not a number.
    #[error("{key} is {value}, but must be {}", describe(.allowed))]
    OutOfRange {
        /// The way to its key, such as `weights.color`.
        key: String,
        /// Its value.
        value: f32,
        /// What it may be.
        allowed: RangeInclusive<f32>,
    },
    /// An entry of `meshes` has `meshes` of its own.
    #[error("the settings of mesh {0:?} cannot have a `meshes` key of their own")]
    NestedMeshes(String),
}

impl BakeSettings {
    /// Reads and checks settings such as `(method: Quadric, lock_border: true)`.
    /// The backslashes of a path need not be doubled.
    pub fn from_ron(text: &str) -> Result<Self, SettingsError> {
        let has_odd_path = |settings: &Self| {
            let all = settings.meshes.values().chain([settings]);
            (all.flat_map(Self::named_pictures)).any(|path| path.contains(char::is_control))
        };
        let settings =
            ron_text::parse(text, has_odd_path).map_err(|error| SettingsError::Syntax {
                line: error.span.start.line,
                column: error.span.start.col,
                cause: error.code.to_string(),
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

    /// Sets [`avoid_self_intersection`](Self::avoid_self_intersection).
    pub fn with_avoid_self_intersection(self, avoid_self_intersection: bool) -> Self {
        Self {
            avoid_self_intersection,
            ..self
        }
    }

    /// Adds to [`importance`](Self::importance).
    pub fn with_mark(mut self, mark: Mark) -> Self {
        self.importance.push(mark);
        self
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

    /// The files that a bake of `source` reads, and that are not yet among its
    /// [`pictures`](SourceMesh::pictures): masks, and the colour textures for [`Method::Regions`].
    /// Paths are relative to the model, with forward slashes.
    pub fn picture_paths(&self, source: &SourceMesh) -> Vec<String> {
        let settings = self.for_mesh(&source.name);
        let mut paths: BTreeSet<_> = settings.named_pictures().collect();
        if matches!(&settings.method, Method::Regions(regions) if regions.texture.is_none()) {
            let parts = source.parts.iter().filter(|it| it.color_texture.is_none());
            paths.extend(parts.filter_map(|part| part.material.texture.clone()));
        }
        paths.retain(|path| !source.pictures.contains_key(path));
        paths.into_iter().collect()
    }

    /// The pictures without which a bake fails.
    pub(crate) fn named_pictures(&self) -> impl Iterator<Item = String> {
        let masks = self.importance.iter().filter_map(|mark| match &mark.area {
            Area::Mask { path, .. } => Some(path),
            _ => None,
        });
        let texture = match &self.method {
            Method::Regions(regions) => regions.texture.as_ref(),
            _ => None,
        };
        masks.chain(texture).map(|path| picture_path(path))
    }

    /// Whether the bake of any mesh reads pictures, or needs to know where the mesh stands.
    pub(crate) fn looks_beyond_the_mesh(&self) -> bool {
        matches!(self.method, Method::Regions(_))
            || !self.importance.is_empty()
            || self.meshes.values().any(Self::looks_beyond_the_mesh)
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
        check_range("weights.texture", texture, 0.0..=1000.0)?;
        check_range("weights.unused_uv", unused_uv, 0.0..=1000.0)?;
        check_range("weights.normal", normal, 0.0..=1000.0)?;
        check_range("weights.color", color, 0.0..=1000.0)?;
        self.method.validate()?;
        for (index, mark) in self.importance.iter().enumerate() {
            mark.validate(index)?;
        }
        for (name, settings) in &self.meshes {
            if !settings.meshes.is_empty() {
                return Err(SettingsError::NestedMeshes(name.clone()));
            }
            settings.validate().map_err(|mut error| {
                if let SettingsError::OutOfRange { key, .. } = &mut error {
                    *key = format!("meshes[{name:?}].{key}");
                }
                error
            })?;
        }
        Ok(())
    }
}

/// The key under which a mesh holds a picture that the settings name.
pub(crate) fn picture_path(path: &str) -> String {
    path.replace('\\', "/")
}

fn check_range(key: &str, value: f32, allowed: RangeInclusive<f32>) -> Result<(), SettingsError> {
    match allowed.contains(&value) {
        true => Ok(()),
        false => Err(SettingsError::OutOfRange {
            key: key.to_owned(),
            value,
            allowed,
        }),
    }
}

fn check_weight(key: &str, weight: f32) -> Result<(), SettingsError> {
    check_range(key, weight, 0.01..=1000.0)
}

fn check_point(key: &str, point: [f32; 3]) -> Result<(), SettingsError> {
    (point.into_iter()).try_for_each(|value| check_range(key, value, f32::MIN..=f32::MAX))
}

fn describe(allowed: &RangeInclusive<f32>) -> String {
    match (*allowed.start(), *allowed.end()) {
        (f32::MIN, f32::MAX) => "a finite number".into(),
        (least, f32::MAX) => format!("a finite number, {least} or more"),
        (least, most) => format!("from {least} to {most}"),
    }
}
