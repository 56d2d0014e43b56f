//! Reads Wavefront OBJ and its MTL files.
//!
//! [`preprocess`] validates and normalizes the text, `tobj` turns that into indexed vertices, and
//! this module gathers those into one part for each material.

mod mtl;
mod preprocess;

use crate::{
    formats::{
        FormatError, Repair, single_mesh::SingleMesh, text::decode_text, triangulate::add_polygon,
    },
    mesh::{Attribute, Material, Part, Semantic, SourceMesh},
    srgb,
};
use glam::Vec3;
use preprocess::{NormalizedObj, VertexColorFormat};
use rustc_hash::FxHashMap;
use std::io::{self, Read};

/// A parsed OBJ file. It reads no files: give it each of its
/// [`material_libraries`](Self::material_libraries).
///
/// The file is one mesh, named after its first object, with one part for each material. Faces of
/// one material that differ in having normals or texture coordinates get separate parts.
#[derive(Clone, Debug)]
pub struct ObjFile {
    geometry: SingleMesh,
    libraries: Vec<String>,
    materials: FxHashMap<String, Material>,
}

impl ObjFile {
    /// Parses the geometry. Points, lines, curves and faces with fewer than three corners are left out.
    pub fn parse(bytes: &[u8]) -> Result<Self, FormatError> {
        let source = decode_text(bytes)?;
        let normalized = NormalizedObj::new(&source)?;
        if normalized.runs.is_empty() {
            return Err(FormatError::NoTriangles);
        }
        let options = tobj::LoadOptions {
            single_index: true,
            ..Default::default()
        };
        let mut statements = normalized
            .vertices
            .as_bytes()
            .chain(normalized.faces.as_bytes());
        let (models, _) = tobj::load_obj_buf(&mut statements, &options, |_| Ok(Default::default()))
            .map_err(io::Error::other)?;

        let mut parts = Vec::new();
        let mut part_of_run = FxHashMap::default();
        for (run, model) in normalized.runs.iter().zip(models) {
            let part = *part_of_run.entry(run).or_insert_with(|| {
                let material = Material {
                    name: run.material.to_owned(),
                    ..Material::default()
                };
                parts.push(Part::default().with_material(material));
                parts.len() - 1
            });
            append_run(&mut parts[part], model.mesh, normalized.color_format)?;
        }
        let mesh = SourceMesh::new(parts).with_name(normalized.name.unwrap_or_default());
        mesh.validate()?;
        Ok(Self {
            geometry: SingleMesh {
                mesh,
                frame: normalized.frame,
                repair: (normalized.short_faces > 0)
                    .then_some(Repair::ShortFaces(normalized.short_faces)),
            },
            libraries: normalized.libraries,
            materials: FxHashMap::default(),
        })
    }

    /// The MTL files that it names, with forward slashes, relative to this file.
    pub fn material_libraries(&self) -> &[String] {
        &self.libraries
    }

    /// Reads the MTL file that was named `path`. After an error the geometry is still usable.
    pub fn add_material_library(&mut self, path: &str, bytes: &[u8]) -> Result<(), FormatError> {
        for material in mtl::read(path, bytes)? {
            self.materials
                .entry(material.name.clone())
                .or_insert(material);
        }
        Ok(())
    }

    /// The names of the materials that faces use, and that no library so far defines.
    pub fn undefined_materials(&self) -> Vec<&str> {
        let names = self
            .geometry
            .mesh
            .parts
            .iter()
            .map(|part| part.material.name.as_str());
        let mut names: Vec<_> = names
            .filter(|name| !name.is_empty() && !self.materials.contains_key(*name))
            .collect();
        names.sort_unstable();
        names.dedup();
        names
    }

    /// The mesh. A material that is not defined keeps its name, and is plain white.
    ///
    /// Its positions are the file's, rounded to `f32`. [`Model`](crate::formats::Model) keeps map coordinates precise.
    pub fn into_mesh(self) -> SourceMesh {
        self.into_single_mesh().into_file_space()
    }

    pub(crate) fn into_single_mesh(mut self) -> SingleMesh {
        for part in &mut self.geometry.mesh.parts {
            if let Some(material) = self.materials.get(&part.material.name) {
                part.material = material.clone();
            }
            part.untextured = part.material.texture.is_none();
        }
        self.geometry
    }
}

/// Appends a run of faces, which has the same attributes as any that `part` already holds.
fn append_run(
    part: &mut Part,
    mut run: tobj::Mesh,
    color_format: VertexColorFormat,
) -> Result<(), FormatError> {
    let first = part.positions.len() as u32;
    part.positions
        .extend(run.positions.chunks(3).map(Vec3::from_slice));
    // OBJ has the UV origin at the bottom left, and meshes have it at the top left.
    for v in run.texcoords.iter_mut().skip(1).step_by(2) {
        *v = 1.0 - *v;
    }
    let white = if color_format == VertexColorFormat::Bytes {
        255.0
    } else {
        1.0
    };
    for channel in &mut run.vertex_color {
        *channel = srgb::to_linear(*channel / white);
    }
    let attributes = [
        Attribute::new(
            Semantic::Normal,
            run.normals.as_chunks::<3>().0.iter().copied(),
        ),
        Attribute::new(
            Semantic::Uv(0),
            run.texcoords.as_chunks::<2>().0.iter().copied(),
        ),
        Attribute::new(
            Semantic::Color(0),
            run.vertex_color.as_chunks::<3>().0.iter().copied(),
        ),
    ];
    let present = attributes
        .into_iter()
        .filter(|attribute| !attribute.values.is_empty());
    for (index, attribute) in present.enumerate() {
        match part.attributes.get_mut(index) {
            Some(earlier) => earlier.values.extend(attribute.values),
            None => part.attributes.push(attribute),
        }
    }
    for index in &mut run.indices {
        *index += first;
    }
    // `tobj` gives no arities if every face is a triangle.
    let mut sizes = run.face_arities.iter().map(|&size| size as usize);
    let mut rest = &run.indices[..];
    while let Some(corners) = rest.split_off(..sizes.next().unwrap_or(3)) {
        add_polygon(part, corners)?;
    }
    Ok(())
}
