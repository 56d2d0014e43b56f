//! Indexed triangle meshes, as a file or an engine holds them: the input of a bake, and the form in
//! which a cut is extracted.

use super::{Attribute, Encoding, Picture, Pose, Semantic, UvMapping};
use crate::limits::{self, LimitError};
use glam::{Affine3A, Vec3};
use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
};

/// The properties of a material that a bake needs, and that OBJ and PLY files can hold.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Material {
    /// Its name in the file, or empty.
    pub name: String,
    /// Linear RGBA.
    pub base_color: [f32; 4],
    /// The color texture's path, relative to the file, with forward slashes.
    pub texture: Option<String>,
    /// Whether it is alpha masked, as leaves are.
    pub cut_out: bool,
    /// Whether both sides are drawn.
    pub double_sided: bool,
    /// The UV set and transform of its color texture.
    pub(crate) uv_mapping: UvMapping,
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
            uv_mapping: UvMapping::default(),
        }
    }
}

/// Triangles that share a material and a set of attributes: a glTF primitive.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Part {
    /// One position per vertex.
    pub positions: Vec<Vec3>,
    /// The other vertex attributes. No semantic occurs twice.
    pub attributes: Vec<Attribute>,
    /// Vertex indices, counter-clockwise from the front.
    pub triangles: Vec<[u32; 3]>,
    /// For each triangle, whether it lies in the same polygon as the one before it.
    /// Empty if every polygon is a triangle.
    pub continues_polygon: Vec<bool>,
    /// What it is drawn with.
    pub material: Material,
    /// Whether its file says that no texture uses its UVs. Their error is then weighted by
    /// [`unused_uv`](crate::ErrorWeights::unused_uv). A baked mesh does not store this.
    pub untextured: bool,
    /// Its color texture, for foliage and for [`Method::Regions`](crate::Method::Regions). With none, the material's
    /// path is looked up in [`SourceMesh::pictures`]. A baked mesh does not store this.
    pub color_texture: Option<Picture>,
}

impl Part {
    /// Triangles with no attributes, and the default material.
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

    /// The three positions of each triangle.
    pub fn corners(&self) -> impl Iterator<Item = [Vec3; 3]> + '_ {
        self.triangles
            .iter()
            .map(|triangle| triangle.map(|index| self.positions[index as usize]))
    }

    /// Adds the vertices and triangles of `other`. It loses its polygons, and the attributes that `other` lacks.
    pub(crate) fn append(&mut self, other: &Self) {
        let offset = self.positions.len() as u32;
        let triangles = other.triangles.iter();
        self.triangles
            .extend(triangles.map(|triangle| triangle.map(|index| index + offset)));
        self.continues_polygon.clear();
        self.positions.extend(&other.positions);
        self.attributes
            .retain_mut(|attribute| match other.attribute(&attribute.semantic) {
                Some(more) if more.width == attribute.width => {
                    attribute.values.extend(&more.values);
                    true
                }
                _ => false,
            });
    }

    pub(crate) fn validate(&self) -> Result<(), MeshError> {
        limits::ATTRIBUTES.check(self.attributes.len())?;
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
        for (index, attribute) in self.attributes.iter().enumerate() {
            let semantic = &attribute.semantic;
            let is_valid = semantic.allows_width(attribute.width)
                && attribute.values.len() == vertices * attribute.width
                && (attribute.encoding != Encoding::U32 || matches!(semantic, Semantic::Custom(_)))
                && self.attributes[..index]
                    .iter()
                    .all(|other| other.semantic != *semantic);
            if !is_valid {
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

/// The input of a bake, and the form in which a cut is extracted. It corresponds to a glTF mesh.
///
/// Its parts are simplified together and change level together, so no crack opens between them.
///
/// # Example
///
/// ```
/// use bevy_progressive_mesh::mesh::{Attribute, Part, Semantic, SourceMesh};
/// use glam::Vec3; // The same type as Bevy's `Vec3`.
///
/// let positions = vec![Vec3::ZERO, Vec3::X, Vec3::new(1.0, 1.0, 0.0), Vec3::Y];
/// let uvs = [[0.0, 1.0], [1.0, 1.0], [1.0, 0.0], [0.0, 0.0]];
/// let quad = Part::new(positions, vec![[0, 1, 2], [0, 2, 3]])
///     .with_attribute(Attribute::new(Semantic::Uv(0), uvs));
/// let source = SourceMesh::new(vec![quad]).with_name("Poster");
///
/// assert_eq!(source.validate(), Ok(()));
/// assert_eq!(source.triangle_count(), 2);
/// ```
///
/// See [`BakedMesh`](crate::progressive::BakedMesh) for how to bake one.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct SourceMesh {
    /// Its name in the file, or empty.
    pub name: String,
    /// The parts. One may have no triangles, and keeps its index through a bake.
    pub parts: Vec<Part>,
    /// The poses in which its deformation error is measured. A skin or a morph target that none of
    /// them moves gets a default range of motion.
    pub poses: Vec<Pose>,
    /// The images that [`BakeSettings::picture_paths`](crate::BakeSettings::picture_paths) asks for, by path.
    pub pictures: BTreeMap<String, Picture>,
    /// The transform of each instance, from the mesh's space to its scene's, in which the settings
    /// give points. With none, the two spaces are the same.
    pub placements: Vec<Affine3A>,
    /// The semantics of all meshes of its file, or `None` if it is the only one. They share their
    /// settings, so an attribute that those name need not be in every mesh.
    pub(crate) attributes_in_file: Option<Arc<BTreeSet<Semantic>>>,
    /// The other meshes of its file that it must not sink into, or rise through.
    #[cfg(feature = "bake")]
    pub(crate) neighbors: Vec<super::Neighbor>,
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

    /// The transforms of its instances, or the identity if it has none.
    pub(crate) fn instance_transforms(&self) -> &[Affine3A] {
        if self.placements.is_empty() {
            &[Affine3A::IDENTITY]
        } else {
            &self.placements
        }
    }

    /// The semantics of all parts, with repeats.
    pub(crate) fn semantics(&self) -> impl Iterator<Item = &Semantic> {
        let attributes = self.parts.iter().flat_map(|part| &part.attributes);
        attributes.map(|attribute| &attribute.semantic)
    }

    /// Whether this mesh, or another of its file, has such an attribute.
    pub(crate) fn file_has(&self, is_wanted: impl Fn(&Semantic) -> bool) -> bool {
        let others = self.attributes_in_file.as_deref().into_iter().flatten();
        self.semantics().chain(others).any(is_wanted)
    }

    /// The number of triangles in all parts.
    pub fn triangle_count(&self) -> usize {
        self.parts.iter().map(|part| part.triangles.len()).sum()
    }

    /// The three positions of each triangle, part by part.
    pub fn corners(&self) -> impl Iterator<Item = [Vec3; 3]> + '_ {
        self.parts.iter().flat_map(Part::corners)
    }

    /// Checks that every index, position and attribute can be used.
    pub fn validate(&self) -> Result<(), MeshError> {
        limits::PARTS.check(self.parts.len())?;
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
    /// A triangle uses a vertex that does not exist.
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
    Limit(#[from] LimitError),
}
