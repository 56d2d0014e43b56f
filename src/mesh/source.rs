//! Triangles as a file or an engine holds them. A bake starts from these, and a cut gives them back.

use super::{Attribute, Encoding, Picture, Pose, Semantic, UvMapping};
use glam::{Affine3A, Vec3};
use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
};

/// As much of a material as the baker needs, and as simple formats hold.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Material {
    /// Its name in the file, or empty.
    pub name: String,
    /// Linear RGBA.
    pub base_color: [f32; 4],
    /// The colour texture's path, relative to the file, with forward slashes.
    pub texture: Option<String>,
    /// Whether alpha cuts holes in the surface, as it does in leaves.
    pub cut_out: bool,
    /// Whether both sides are drawn.
    pub double_sided: bool,
}

impl Material {
    /// The perceptual roughness that it is drawn with, in a game and in a glTF file alike.
    pub(crate) const ROUGHNESS: f32 = 0.5;
}

impl Default for Material {
    fn default() -> Self {
        Self {
            name: String::new(),
            base_color: [1.0; 4],
            texture: None,
            cut_out: false,
            double_sided: false,
        }
    }
}

/// Triangles that share a material and a set of attributes: a glTF primitive.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Part {
    /// One position per vertex.
    pub positions: Vec<Vec3>,
    /// Everything else per vertex. No semantic occurs twice.
    pub attributes: Vec<Attribute>,
    /// Vertex indices, counter-clockwise from the front.
    pub triangles: Vec<[u32; 3]>,
    /// For each triangle, whether it lies in the same polygon as the one before it.
    /// Empty if every polygon is a triangle.
    pub continues_polygon: Vec<bool>,
    /// What it is drawn with.
    pub material: Material,
    /// Whether its file says that no texture uses its UVs, which then weigh
    /// [`unused_uv`](crate::ErrorWeights::unused_uv). A bake does not keep this.
    pub untextured: bool,
    /// Its colour texture, for [`Method::Regions`](crate::Method::Regions). With none, the material's
    /// path is looked up in [`SourceMesh::pictures`]. A bake does not keep this.
    pub color_texture: Option<Picture>,
    pub(crate) uv_mapping: UvMapping,
}

impl Part {
    /// Bare triangles.
    pub fn new(positions: Vec<Vec3>, triangles: Vec<[u32; 3]>) -> Self {
        Self {
            positions,
            triangles,
            ..Self::default()
        }
    }

    /// Adds an attribute, in place of any with its semantic.
    pub fn with_attribute(mut self, attribute: Attribute) -> Self {
        self.attributes
            .retain(|other| other.semantic != attribute.semantic);
        self.attributes.push(attribute);
        self
    }

    /// Sets the material.
    pub fn with_material(mut self, material: Material) -> Self {
        self.material = material;
        self
    }

    /// Sets [`color_texture`](Self::color_texture).
    pub fn with_color_texture(mut self, picture: Picture) -> Self {
        self.color_texture = Some(picture);
        self
    }

    /// The attribute with this meaning.
    pub fn attribute(&self, semantic: &Semantic) -> Option<&Attribute> {
        self.attributes
            .iter()
            .find(|attribute| attribute.semantic == *semantic)
    }

    /// The corners of each triangle.
    pub fn corners(&self) -> impl Iterator<Item = [Vec3; 3]> + '_ {
        self.triangles
            .iter()
            .map(|triangle| triangle.map(|index| self.positions[index as usize]))
    }

    pub(crate) fn validate(&self) -> Result<(), MeshError> {
        crate::limits::ATTRIBUTES.check(self.attributes.len())?;
        let vertices = self.positions.len();
        for &index in self.triangles.as_flattened() {
            match self.positions.get(index as usize) {
                None => return Err(MeshError::IndexOutOfRange { index, vertices }),
                Some(position) if !position.is_finite() => {
                    return Err(MeshError::PositionNotFinite { vertex: index });
                }
                Some(_) => {}
            }
        }
        for (place, attribute) in self.attributes.iter().enumerate() {
            let semantic = &attribute.semantic;
            let fits = semantic.allows_width(attribute.width)
                && attribute.values.len() == vertices * attribute.width
                && (attribute.encoding != Encoding::U32 || matches!(semantic, Semantic::Custom(_)))
                && self.attributes[..place]
                    .iter()
                    .all(|other| other.semantic != *semantic);
            if !fits {
                return Err(MeshError::AttributeMismatch {
                    semantic: semantic.clone(),
                    vertices,
                });
            }
        }
        if ![0, self.triangles.len()].contains(&self.continues_polygon.len()) {
            return Err(MeshError::PolygonMismatch);
        }
        Ok(())
    }
}

/// Parts that bake together and switch together, so that no crack opens between them: a glTF mesh.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct SourceMesh {
    /// Its name in the file, or empty.
    pub name: String,
    /// The parts. One may have no triangles, and keeps its place through a bake.
    pub parts: Vec<Part>,
    /// Poses that the mesh takes. A skin or a morph target that none of them moves gets a default range.
    pub poses: Vec<Pose>,
    /// The files that [`BakeSettings::picture_paths`](crate::BakeSettings::picture_paths) asks for, by path.
    pub pictures: BTreeMap<String, Picture>,
    /// From the mesh's space to its scene's, in which the settings give points: one for each
    /// instance. With none, the two spaces are the same.
    pub placements: Vec<Affine3A>,
    /// The attributes of all meshes of its file, if that has others. They share their settings.
    pub(crate) attributes_in_file: Option<Arc<BTreeSet<Semantic>>>,
}

impl SourceMesh {
    /// A mesh with no name and no poses.
    pub fn new(parts: Vec<Part>) -> Self {
        Self {
            parts,
            ..Self::default()
        }
    }

    /// Sets the name, by which [`BakeSettings::meshes`](crate::BakeSettings::meshes) finds it.
    pub fn with_name(mut self, name: impl Into<String>) -> Self {
        self.name = name.into();
        self
    }

    /// Sets the poses.
    pub fn with_poses(mut self, poses: Vec<Pose>) -> Self {
        self.poses = poses;
        self
    }

    /// Adds to [`pictures`](Self::pictures).
    pub fn with_picture(mut self, path: impl Into<String>, picture: Picture) -> Self {
        self.pictures.insert(path.into(), picture);
        self
    }

    /// There is at least one.
    pub(crate) fn placements(&self) -> &[Affine3A] {
        match self.placements.is_empty() {
            true => &[Affine3A::IDENTITY],
            false => &self.placements,
        }
    }

    pub(crate) fn semantics(&self) -> impl Iterator<Item = &Semantic> {
        let attributes = self.parts.iter().flat_map(|part| &part.attributes);
        attributes.map(|attribute| &attribute.semantic)
    }

    /// Whether this mesh, or another of its file, has such an attribute.
    pub(crate) fn file_has(&self, is_wanted: impl Fn(&Semantic) -> bool) -> bool {
        let others = self.attributes_in_file.as_deref().into_iter().flatten();
        self.semantics().chain(others).any(is_wanted)
    }

    /// The triangles of all parts.
    pub fn triangle_count(&self) -> usize {
        self.parts.iter().map(|part| part.triangles.len()).sum()
    }

    /// The corners of each triangle of each part.
    pub fn corners(&self) -> impl Iterator<Item = [Vec3; 3]> + '_ {
        self.parts.iter().flat_map(Part::corners)
    }

    /// Checks that every index, position and attribute can be used.
    pub fn validate(&self) -> Result<(), MeshError> {
        crate::limits::PARTS.check(self.parts.len())?;
        self.parts.iter().try_for_each(Part::validate)
    }
}

impl From<Part> for SourceMesh {
    fn from(part: Part) -> Self {
        Self::new(vec![part])
    }
}

/// Why a mesh is not valid.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum MeshError {
    /// A triangle names a vertex that does not exist.
    #[error("a triangle uses vertex {index}, but there are only {vertices}")]
    IndexOutOfRange {
        /// The index, counted from 0.
        index: u32,
        /// How many vertices the part has.
        vertices: usize,
    },
    /// A position in use is NaN or infinite.
    #[error("the position of vertex {vertex} is not a finite number")]
    PositionNotFinite {
        /// The vertex, counted from 0.
        vertex: u32,
    },
    /// An attribute is repeated, or has the wrong width or length.
    #[error(
        "attribute {semantic:?} does not hold one value of its type for each of {vertices} vertices"
    )]
    AttributeMismatch {
        /// The attribute.
        semantic: Semantic,
        /// How many vertices the part has.
        vertices: usize,
    },
    /// [`Part::continues_polygon`] has the wrong length.
    #[error("the polygons do not match the triangles")]
    PolygonMismatch,
    /// There are too many parts or attributes.
    #[error(transparent)]
    Limit(#[from] crate::limits::LimitError),
}
