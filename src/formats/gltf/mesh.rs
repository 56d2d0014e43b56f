//! Reads a glTF mesh as a source mesh, with one part for each primitive.

use super::{GltfError, accessor::AccessorReader, error::lookup, poses, uri};
use crate::mesh::{Attribute, Material, Part, Semantic, SourceMesh, UvMapping};
use glam::{Affine2, Vec2, Vec3};
use gltf::json::{
    self, Root,
    material::AlphaMode,
    mesh::{Mode, Primitive, Semantic as GltfSemantic},
    texture::Info,
    validation::Checked::{Invalid, Valid},
};
use serde::Deserialize;

pub(crate) const DRACO_EXTENSION: &str = "KHR_draco_mesh_compression";
pub(crate) const TEXTURE_TRANSFORM_EXTENSION: &str = "KHR_texture_transform";

/// Reads and validates one mesh. `document` need not have been validated.
///
/// Part *i* is primitive *i*, with the primitive's own vertex numbering. Points, lines and
/// primitives with no positions give an empty part. A custom attribute keeps its leading underscore.
pub(crate) fn read_mesh(
    document: &gltf::Document,
    buffers: &[Vec<u8>],
    mesh: &gltf::Mesh,
) -> Result<SourceMesh, GltfError> {
    read(
        &AccessorReader::new(document.as_json(), buffers),
        mesh.index(),
    )
}

/// As [`read_mesh`], counting against the limits of `accessors`, which several meshes may share.
pub(super) fn read(accessors: &AccessorReader, index: usize) -> Result<SourceMesh, GltfError> {
    let source = read_at_rest(accessors, index)?;
    let poses = poses::sample(&accessors.for_clips(), index, &source)?;
    Ok(source.with_poses(poses))
}

/// As [`read`], with no poses.
pub(super) fn read_at_rest(
    accessors: &AccessorReader,
    index: usize,
) -> Result<SourceMesh, GltfError> {
    let mesh = lookup(&accessors.root.meshes, index, "mesh")?;
    let parts = mesh
        .primitives
        .iter()
        .map(|primitive| read_part(accessors, primitive));
    let source = SourceMesh::new(parts.collect::<Result<_, _>>()?)
        .with_name(mesh.name.clone().unwrap_or_default());
    source.validate()?;
    Ok(source)
}

/// The position accessor of a primitive, or `None` if it has none or is made of points or lines.
pub(crate) fn surface_positions(primitive: &Primitive) -> Option<json::Index<json::Accessor>> {
    let has_triangles = matches!(
        primitive.mode,
        Valid(Mode::Triangles | Mode::TriangleStrip | Mode::TriangleFan)
    );
    let positions = primitive.attributes.get(&Valid(GltfSemantic::Positions));
    positions.copied().filter(|_| has_triangles)
}

fn read_part(accessors: &AccessorReader, primitive: &Primitive) -> Result<Part, GltfError> {
    let material = read_material(accessors.root, primitive)?;
    let Valid(mode) = primitive.mode else {
        return Err(GltfError::UnknownMode);
    };
    let Some(positions) = surface_positions(primitive) else {
        return Ok(Part::default().with_material(material));
    };
    let has_draco = primitive
        .extensions
        .as_ref()
        .is_some_and(|extensions| extensions.others.contains_key(DRACO_EXTENSION));
    let accessor = lookup(&accessors.root.accessors, positions.value(), "accessor")?;
    // A Draco primitive can be read only if it also has uncompressed data as a fallback.
    if has_draco && accessor.buffer_view.is_none() {
        return Err(GltfError::Compressed(DRACO_EXTENSION));
    }
    let coordinates = accessors.floats(positions, 3)?;
    let positions: Vec<Vec3> = coordinates.chunks(3).map(Vec3::from_slice).collect();
    let indices = match primitive.indices {
        Some(indices) => accessors.indices(indices)?,
        None => (0..positions.len() as u32).collect(),
    };
    let mut part = Part::new(positions, triangulate(mode, &indices)).with_material(material);
    part.untextured = !has_texture(accessors.root, primitive);
    for (semantic, accessor) in attributes_of(primitive) {
        let values = accessors.read(accessor)?;
        part.attributes.push(Attribute {
            semantic,
            width: values.width,
            encoding: values.encoding,
            values: values.components,
        });
    }
    Ok(part)
}

/// Converts indices to a triangle list. Degenerate triangles are kept,
/// so that triangle *i* of a strip starts at index *i*.
fn triangulate(mode: Mode, indices: &[u32]) -> Vec<[u32; 3]> {
    let windows = indices.array_windows::<3>().copied();
    match mode {
        Mode::TriangleStrip => windows
            .enumerate()
            .map(|(triangle, [a, b, c])| {
                if triangle % 2 == 0 {
                    [a, b, c]
                } else {
                    [a, c, b]
                }
            })
            .collect(),
        Mode::TriangleFan => windows.map(|[_, b, c]| [b, c, indices[0]]).collect(),
        _ => indices.as_chunks().0.to_vec(),
    }
}

/// The accessor of each attribute but the position, including those of morph targets.
pub(super) fn attributes_of(primitive: &Primitive) -> Vec<(Semantic, json::Index<json::Accessor>)> {
    let mut attributes = Vec::new();
    for (name, &accessor) in &primitive.attributes {
        let semantic = match name {
            Valid(GltfSemantic::Positions) | Invalid => continue,
            Valid(GltfSemantic::Normals) => Semantic::Normal,
            Valid(GltfSemantic::Tangents) => Semantic::Tangent,
            Valid(GltfSemantic::TexCoords(set)) => Semantic::Uv(*set),
            Valid(GltfSemantic::Colors(set)) => Semantic::Color(*set),
            Valid(GltfSemantic::Joints(set)) => Semantic::Joints(*set),
            Valid(GltfSemantic::Weights(set)) => Semantic::Weights(*set),
            Valid(GltfSemantic::Extras(name)) => Semantic::Custom(format!("_{name}")),
        };
        attributes.push((semantic, accessor));
    }
    for (number, target) in (0..).zip(primitive.targets.iter().flatten()) {
        let morph_attributes = [
            (Semantic::MorphPosition(number), target.positions),
            (Semantic::MorphNormal(number), target.normals),
            (Semantic::MorphTangent(number), target.tangents),
        ];
        attributes.extend(
            morph_attributes
                .into_iter()
                .filter_map(|(semantic, accessor)| Some((semantic, accessor?))),
        );
    }
    attributes
}

/// An extension of the material may name textures too, so one with any counts as textured.
fn has_texture(root: &Root, primitive: &Primitive) -> bool {
    let material = primitive.material.and_then(|index| root.get(index));
    material.is_some_and(|material| {
        serde_json::to_string(material).map_or(true, |json| {
            json.contains("Texture\":") || json.contains("\"extensions\":{\"")
        })
    })
}

fn read_material(root: &Root, primitive: &Primitive) -> Result<Material, GltfError> {
    let Some(index) = primitive.material else {
        return Ok(Material::default());
    };
    let material = lookup(&root.materials, index.value(), "material")?;
    let pbr = &material.pbr_metallic_roughness;
    let texture = pbr.base_color_texture.as_ref().and_then(|info| {
        let image = root.get(root.get(info.index)?.source)?;
        uri::path(image.uri.as_ref()?)
    });
    // JSON can hold numbers that are too large for a float.
    let base_color = pbr
        .base_color_factor
        .0
        .map(|channel| channel.clamp(f32::MIN, f32::MAX));
    Ok(Material {
        name: material.name.clone().unwrap_or_default(),
        base_color,
        texture,
        cut_out: is_cut_out(material),
        double_sided: material.double_sided,
        uv_mapping: pbr
            .base_color_texture
            .as_ref()
            .map(uv_mapping)
            .unwrap_or_default(),
    })
}

pub(super) fn is_cut_out(material: &json::Material) -> bool {
    matches!(
        material.alpha_mode,
        Valid(AlphaMode::Mask | AlphaMode::Blend)
    )
}

/// `KHR_texture_transform`.
#[derive(Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
struct TextureTransform {
    offset: [f32; 2],
    rotation: f32,
    scale: Option<[f32; 2]>,
    tex_coord: Option<u32>,
}

fn uv_mapping(info: &Info) -> UvMapping {
    // Another crate may enable the `gltf` feature that moves this extension to a field of its own.
    // Serializing finds it either way.
    let extensions = serde_json::to_value(&info.extensions).unwrap_or_default();
    let transform = TextureTransform::deserialize(&extensions[TEXTURE_TRANSFORM_EXTENSION]);
    let transform = transform.unwrap_or_default();
    let matrix = Affine2::from_scale_angle_translation(
        transform.scale.map_or(Vec2::ONE, Vec2::from),
        -transform.rotation,
        transform.offset.into(),
    );
    UvMapping {
        set: transform.tex_coord.unwrap_or(info.tex_coord),
        transform: Some(matrix).filter(Affine2::is_finite).unwrap_or_default(),
    }
}
