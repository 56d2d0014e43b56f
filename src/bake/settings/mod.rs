//! The settings of a mesh bake, in code and in RON.
//!
//! Settings files are kept by users, so a released key is never renamed or removed.
//! `CONTRIBUTING.md` has the steps for adding one.

mod levels;
mod marks;
mod method;
mod method_serde;
mod validate;

pub use levels::LevelSettings;
pub use marks::{Area, Channel, Mark};
pub use method::{Method, Polygons, RegionSettings, RegionWeight, SweepSettings};
pub use validate::SettingsError;

use crate::{mesh::SourceMesh, ron_text};
use serde::{Deserialize, Serialize};
use std::collections::{BTreeMap, BTreeSet};

/// How a mesh is simplified, and how its error is weighted. The defaults suit most models.
///
/// Build it in code with the `with_` methods, or write it as RON in a `.lod.ron` or `.meta` file.
/// In RON every key is optional, and an unknown key is an error.
///
/// # Example
///
/// ```
/// use bevy_progressive_mesh::{Area, BakeSettings, ErrorWeights, Mark, Method};
///
/// // Bake quickly, keep open edges in place, and keep detail for longer around the head.
/// let settings = BakeSettings::default()
///     .with_method(Method::Quadric)
///     .with_lock_border(true)
///     .with_weights(ErrorWeights::default().with_normal(0.5))
///     .with_mark(Mark::new(Area::sphere([0.0, 1.7, 0.0], 0.2)).with_weight(8.0));
///
/// // The same, as the text of a `.lod.ron` file.
/// let text = "(
///     method: Quadric,
///     lock_border: true,
///     weights: (normal: 0.5),
///     importance: [(area: Sphere(center: (0.0, 1.7, 0.0), radius: 0.2), weight: 8.0)],
/// )";
/// assert_eq!(BakeSettings::from_ron(text), Ok(settings));
/// ```
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct BakeSettings {
    /// How edge collapses are chosen. Default: [`Method::TwoSided`].
    pub method: Method,
    /// Where the vertex of a collapsed edge goes. Default: [`Placement::Optimal`].
    pub placement: Placement,
    /// Whether holes, handles and separate pieces may be removed. Default: [`Topology::Simplify`].
    pub topology: Topology,
    /// Locks the vertices of every border (open edge), so that tiles still meet. Default: `false`.
    pub lock_border: bool,
    /// Rejects every collapse that would make the surface intersect itself. Default: `false`.
    pub avoid_self_intersection: bool,
    /// Areas that keep their detail for longer than the rest, or lose it sooner. Default: none.
    pub importance: Vec<Mark>,
    /// How much texture, shading and color errors count beside distance. Default: see
    /// [`ErrorWeights`].
    pub weights: ErrorWeights,
    /// How close together the levels are, and where they end. Default: see [`LevelSettings`].
    pub levels: LevelSettings,
    /// Whether it gets a cluster hierarchy, so that each part of it has the detail that its own distance
    /// needs. Default: [`Clusters::Auto`].
    pub clusters: Clusters,
    /// Leaves the mesh out, so that it is always drawn at full detail. Default: `false`.
    pub skip: bool,
    /// Leaves out every mesh of fewer triangles than this. Default: 0.
    pub skip_below: usize,
    /// Settings for single meshes of a file, by name. An entry inherits nothing from these
    /// settings, and cannot have `meshes` of its own. Default: none.
    pub meshes: BTreeMap<String, BakeSettings>,
}

impl BakeSettings {
    /// Parses and validates settings such as `(method: Quadric, lock_border: true)`.
    /// The backslashes of a path need not be doubled.
    pub fn from_ron(text: &str) -> Result<Self, SettingsError> {
        let has_mangled_path = |settings: &Self| {
            settings
                .meshes
                .values()
                .chain([settings])
                .flat_map(Self::required_picture_paths)
                .any(|path| path.contains(char::is_control))
        };
        let settings =
            ron_text::parse(text, has_mangled_path).map_err(|error| SettingsError::Syntax {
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

    /// Sets [`levels`](Self::levels).
    pub fn with_levels(self, levels: LevelSettings) -> Self {
        Self { levels, ..self }
    }

    /// Sets [`clusters`](Self::clusters).
    pub fn with_clusters(self, clusters: Clusters) -> Self {
        Self { clusters, ..self }
    }

    /// Sets [`skip`](Self::skip).
    pub fn with_skip(self, skip: bool) -> Self {
        Self { skip, ..self }
    }

    /// Sets [`skip_below`](Self::skip_below).
    pub fn with_skip_below(self, skip_below: usize) -> Self {
        Self { skip_below, ..self }
    }

    /// Gives the mesh of this name its own settings.
    pub fn with_mesh(mut self, name: impl Into<String>, settings: Self) -> Self {
        self.meshes.insert(name.into(), settings);
        self
    }

    /// The image files that a bake of `source` reads, and that are not yet among its
    /// [`pictures`](SourceMesh::pictures): masks, the color textures of cutout materials, and
    /// all color textures for [`Method::Regions`].
    /// Paths are relative to the model, with forward slashes.
    pub fn picture_paths(&self, source: &SourceMesh) -> Vec<String> {
        let settings = self.for_mesh(&source.name);
        let mut paths: BTreeSet<_> = settings.required_picture_paths().collect();
        let regions = settings.method.region_settings();
        let reads_all = regions.is_some_and(|regions| regions.texture.is_none());
        let parts = source.parts.iter();
        let textures = parts
            .filter(|part| part.color_texture.is_none() && (reads_all || part.material.cut_out))
            .filter_map(|part| part.material.texture.clone());
        paths.extend(textures);
        paths.retain(|path| !source.pictures.contains_key(path));
        paths.into_iter().collect()
    }

    /// The paths of the images that these settings name, leaving aside `meshes`. A bake fails
    /// without one of them, though not without a material's texture.
    pub(crate) fn required_picture_paths(&self) -> impl Iterator<Item = String> {
        let masks = self.importance.iter().filter_map(|mark| match &mark.area {
            Area::Mask { path, .. } => Some(path),
            Area::Sphere { .. } | Area::Box { .. } | Area::Attribute { .. } => None,
        });
        let regions = self.method.region_settings();
        let texture = regions.and_then(|regions| regions.texture.as_ref());
        masks.chain(texture).map(|path| picture_key(path))
    }

    /// Whether they name a mesh or a place, which a file may turn out to lack.
    pub(crate) fn refers_to_content(&self) -> bool {
        self.method.region_settings().is_some()
            || !self.importance.is_empty()
            || !self.meshes.is_empty()
    }

    /// Whether the mesh of this name and size is left out.
    pub(crate) fn skips(&self, name: &str, triangles: usize) -> bool {
        let settings = self.for_mesh(name);
        settings.skip || triangles < settings.skip_below
    }

    /// The settings that apply to the mesh of this name.
    pub(crate) fn for_mesh(&self, name: &str) -> &Self {
        self.meshes.get(name).unwrap_or(self)
    }
}

/// The key in [`SourceMesh::pictures`] of a path in the settings.
pub(crate) fn picture_key(path: &str) -> String {
    path.replace('\\', "/")
}

/// Where the vertex of a collapsed edge goes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Placement {
    /// The position that minimizes the method's error.
    #[default]
    Optimal,
    /// The better end of the edge (a half-edge collapse), so that every position is one of the
    /// source's, except on thinned leaf cards.
    Endpoint,
    /// The midpoint of the edge.
    Midpoint,
}

/// Whether simplification may change the mesh's topology.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Topology {
    /// Holes and handles close, nearby pieces merge and small ones vanish, once that is within
    /// the error.
    #[default]
    Simplify,
    /// Every hole, handle and separate piece stays.
    Preserve,
}

/// Whether a mesh gets a cluster hierarchy. One with a skin or with morph targets never does.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Clusters {
    /// From 50,000 triangles on.
    #[default]
    Auto,
    /// Also a smaller mesh, if it has a few hundred triangles to divide.
    On,
    /// The whole mesh always has one level. Its baked data is smaller.
    Off,
}

/// How much each kind of attribute error counts, beside the distance between surfaces.
///
/// Each weight turns its error into a length in the mesh's units. It counts both in the choice of
/// collapses and in the error by which a level is selected. 0 ignores that kind of error.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct ErrorWeights {
    /// A factor on texture deviation: the distance that the texture slides over the surface.
    /// From 0 to 1000. Default: 1.
    pub texture: f32,
    /// Replaces `texture` for the first UV set, where a file gives its material no texture. Below 1
    /// that error is also limited. Raise it to 1 for a mesh that the game textures itself.
    /// From 0 to 1000. Default: 0.3.
    pub unused_uv: f32,
    /// A factor on the change of shading where normals turn, and on that of the whole picture.
    /// From 0 to 1000. Default: 0.25.
    pub normal: f32,
    /// Color error, in patch widths: a square patch whose color or custom attribute changes by its
    /// whole range counts as its width times this. From 0 to 1000. Default: 1.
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
