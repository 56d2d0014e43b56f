//! The header block: the meshes' names, bounds, parts and levels, and the scene's instances. It is
//! a tree of tagged fields, so a reader skips those that a later release adds.

use crate::{
    geometry::Bounds,
    limits::{self, Limit},
    mesh::{Column, Encoding, Instance, Material, MeshId, PartLayout, Scene, Semantic, UvMapping},
    pmesh::{
        Flaw,
        bytes::{ByteReader, ByteWriter},
    },
    progressive::{BakedMesh, Cut, Level},
};
use glam::{Affine2, Affine3A, Vec3};
use std::collections::BTreeSet;

// The tags of fields, each named after the field that holds it.
const SCENE_MESH: usize = 1;
const SCENE_INSTANCE: usize = 2;
const MESH_SUMMARY: usize = 1;
const MESH_PART: usize = 2;
const MESH_LEVEL: usize = 3;
const MESH_SOLID_ERRORS: usize = 4;
const PART_MATERIAL: usize = 1;
const PART_TEXTURE: usize = 2;
const PART_COLUMN: usize = 3;
const PART_UV_MAPPING: usize = 4;

// The flags of a material.
const CUT_OUT: usize = 1;
const DOUBLE_SIDED: usize = 2;

/// So that a triangle and one of its corners fit in 32 bits.
const MAX_TRIANGLES: usize = 1 << 30;

/// What the header says of one mesh. Its counts are not trusted: the records are checked against
/// them, and nothing is allocated for them.
#[derive(Default)]
pub(super) struct MeshHeader {
    pub name: String,
    pub splits: usize,
    pub triangles: usize,
    pub bounds: Bounds,
    pub layouts: Vec<PartLayout>,
    pub levels: Vec<Level>,
}

pub(super) fn write(meshes: &[BakedMesh], instances: &[Instance]) -> Vec<u8> {
    let mut out = ByteWriter::default();
    for mesh in meshes {
        out.field(SCENE_MESH, |out| write_mesh(out, mesh));
    }
    for instance in instances {
        out.field(SCENE_INSTANCE, |out| {
            out.varint(instance.mesh.index());
            out.floats(&instance.transform.to_cols_array());
            if instance.translation_remainder != Vec3::ZERO {
                out.floats(&instance.translation_remainder.to_array());
            }
        });
    }
    out.0
}

pub(super) fn read(mut fields: ByteReader) -> Result<Scene<MeshHeader>, Flaw> {
    let mut meshes = Vec::new();
    let mut instances = Vec::new();
    while let Some((tag, mut field)) = fields.field()? {
        match tag {
            SCENE_MESH => meshes.push(read_mesh(field)?),
            SCENE_INSTANCE => {
                let mesh = field.varint()?;
                Flaw::Index.unless(mesh < meshes.len())?;
                let transform = Affine3A::from_cols_array(&field.finite_floats()?);
                let mut instance = Instance::new(MeshId::new(mesh), transform);
                if !field.is_empty() {
                    instance.translation_remainder = field.finite_floats()?.into();
                }
                instances.push(instance);
                check_limit(limits::INSTANCES, instances.len())?;
            }
            _ => {}
        }
    }
    Ok(Scene::new(meshes, instances))
}

fn write_mesh(out: &mut ByteWriter, mesh: &BakedMesh) {
    out.field(MESH_SUMMARY, |out| {
        out.text(&mesh.name);
        out.varint(mesh.history.len());
        out.varint(mesh.finest.triangles.len());
        out.floats(&mesh.bounds.min.to_array());
        out.floats(&mesh.bounds.max.to_array());
    });
    for layout in &mesh.finest.layouts {
        out.field(MESH_PART, |out| write_part(out, layout));
    }
    for level in &mesh.levels {
        out.field(MESH_LEVEL, |out| {
            out.varint(level.cut.0);
            out.varint(level.triangles);
            out.floats(&errors_of(level));
        });
        if let Some(errors) = level.solid_errors {
            out.field(MESH_SOLID_ERRORS, |out| out.floats(&errors));
        }
    }
}

fn read_mesh(mut fields: ByteReader) -> Result<MeshHeader, Flaw> {
    let mut summary = read_first_field(&mut fields, MESH_SUMMARY)?;
    let mut mesh = MeshHeader {
        name: summary.text()?,
        splits: summary.varint()?,
        triangles: summary.varint()?,
        bounds: Bounds {
            min: Vec3::from_array(summary.finite_floats()?),
            max: Vec3::from_array(summary.finite_floats()?),
        },
        ..MeshHeader::default()
    };
    Flaw::Count.unless(mesh.triangles <= MAX_TRIANGLES)?;
    Flaw::Number.unless(mesh.bounds.min.cmple(mesh.bounds.max).all())?;
    while let Some((tag, field)) = fields.field()? {
        match tag {
            MESH_PART => mesh.layouts.push(read_part(field)?),
            MESH_LEVEL => mesh.levels.push(read_level(field)?),
            MESH_SOLID_ERRORS => {
                let level = mesh.levels.last_mut().ok_or(Flaw::Structure)?;
                level.solid_errors = Some(read_errors(field)?);
            }
            _ => {}
        }
    }
    check_limit(limits::PARTS, mesh.layouts.len())?;
    check_limit(limits::LEVELS, mesh.levels.len())?;
    // The levels lead from the source to the base mesh, and no error decreases on the way.
    let cut_of = |level: Option<&Level>| level.map(|level| level.cut);
    Flaw::Levels.unless(
        cut_of(mesh.levels.first()) == Some(Cut::FULL)
            && cut_of(mesh.levels.last()) == Some(Cut(mesh.splits))
            && mesh.levels.is_sorted_by(|fine, coarse| {
                let all_errors = |level| {
                    errors_of(level)
                        .into_iter()
                        .chain(Level::solid_bounds(level))
                };
                let mut errors = all_errors(fine).zip(all_errors(coarse));
                fine.cut < coarse.cut && errors.all(|(fine, coarse)| fine <= coarse)
            }),
    )?;
    Ok(mesh)
}

fn check_limit(limit: Limit, count: usize) -> Result<(), Flaw> {
    limit.check(count).map_err(|_| Flaw::Limit)
}

/// The content of the next field, which must have the tag `expected`.
fn read_first_field<'a>(
    fields: &mut ByteReader<'a>,
    expected: usize,
) -> Result<ByteReader<'a>, Flaw> {
    match fields.field()? {
        Some((tag, field)) if tag == expected => Ok(field),
        _ => Err(Flaw::Structure),
    }
}

/// In the order in which they are stored.
fn errors_of(level: &Level) -> [f32; 4] {
    [
        level.surface_error,
        level.blend_surface_error,
        level.appearance_error,
        level.blend_appearance_error,
    ]
}

fn read_level(mut field: ByteReader) -> Result<Level, Flaw> {
    let cut = Cut(field.varint()?);
    let triangles = field.varint()?;
    let errors: [f32; 4] = read_errors(field)?;
    Ok(Level {
        cut,
        triangles,
        surface_error: errors[0],
        blend_surface_error: errors[1],
        appearance_error: errors[2],
        blend_appearance_error: errors[3],
        solid_errors: None,
    })
}

fn read_errors<const COUNT: usize>(mut field: ByteReader) -> Result<[f32; COUNT], Flaw> {
    let errors = field.finite_floats()?;
    Flaw::Number.unless(errors.iter().all(|&error| error >= 0.0))?;
    Ok(errors)
}

fn write_part(out: &mut ByteWriter, PartLayout { columns, material }: &PartLayout) {
    out.field(PART_MATERIAL, |out| {
        out.text(&material.name);
        out.floats(&material.base_color);
        let cut_out = if material.cut_out { CUT_OUT } else { 0 };
        let double_sided = if material.double_sided {
            DOUBLE_SIDED
        } else {
            0
        };
        out.varint(cut_out | double_sided);
    });
    if let Some(texture) = &material.texture {
        out.field(PART_TEXTURE, |out| out.text(texture));
    }
    if material.uv_mapping != UvMapping::default() {
        out.field(PART_UV_MAPPING, |out| {
            out.varint(material.uv_mapping.set as usize);
            out.floats(&material.uv_mapping.transform.to_cols_array());
        });
    }
    for column in columns {
        out.field(PART_COLUMN, |out| {
            write_semantic(out, &column.semantic);
            out.varint(column.width);
            out.varint(encoding_code(column.encoding));
        });
    }
}

fn read_part(mut fields: ByteReader) -> Result<PartLayout, Flaw> {
    let mut field = read_first_field(&mut fields, PART_MATERIAL)?;
    let name = field.text()?;
    let base_color = field.floats()?;
    let flags = field.varint()?;
    let mut material = Material {
        name,
        base_color,
        cut_out: flags & CUT_OUT != 0,
        double_sided: flags & DOUBLE_SIDED != 0,
        ..Material::default()
    };
    let mut columns = Vec::new();
    while let Some((tag, mut field)) = fields.field()? {
        match tag {
            PART_TEXTURE => material.texture = Some(field.text()?),
            PART_COLUMN => columns.push(read_column(field)?),
            PART_UV_MAPPING => {
                material.uv_mapping = UvMapping {
                    set: field.varint()? as u32,
                    transform: Affine2::from_cols_array(&field.finite_floats()?),
                }
            }
            _ => {}
        }
    }
    check_limit(limits::ATTRIBUTES, columns.len())?;
    let mut seen = BTreeSet::new();
    Flaw::Attribute.unless(columns.iter().all(|column| seen.insert(&column.semantic)))?;
    Ok(PartLayout { columns, material })
}

fn read_column(mut field: ByteReader) -> Result<Column, Flaw> {
    let semantic = read_semantic(&mut field)?;
    let width = field.varint()?;
    let encoding = encoding_from_code(field.varint()?)?;
    Flaw::Attribute.unless(
        semantic.allows_width(width)
            && (encoding != Encoding::U32 || matches!(semantic, Semantic::Custom(_))),
    )?;
    Ok(Column {
        semantic,
        width,
        encoding,
    })
}

fn write_semantic(out: &mut ByteWriter, semantic: &Semantic) {
    let (code, set, name) = match *semantic {
        Semantic::Normal => (0, 0, ""),
        Semantic::Tangent => (1, 0, ""),
        Semantic::Uv(set) => (2, set, ""),
        Semantic::Color(set) => (3, set, ""),
        Semantic::Joints(set) => (4, set, ""),
        Semantic::Weights(set) => (5, set, ""),
        Semantic::MorphPosition(target) => (6, target, ""),
        Semantic::MorphNormal(target) => (7, target, ""),
        Semantic::MorphTangent(target) => (8, target, ""),
        Semantic::Custom(ref name) => (9, 0, name.as_str()),
    };
    out.varint(code);
    out.varint(set as usize);
    out.text(name);
}

fn read_semantic(field: &mut ByteReader) -> Result<Semantic, Flaw> {
    let code = field.varint()?;
    let set = field.varint()? as u32;
    let name = field.text()?;
    Ok(match code {
        0 => Semantic::Normal,
        1 => Semantic::Tangent,
        2 => Semantic::Uv(set),
        3 => Semantic::Color(set),
        4 => Semantic::Joints(set),
        5 => Semantic::Weights(set),
        6 => Semantic::MorphPosition(set),
        7 => Semantic::MorphNormal(set),
        8 => Semantic::MorphTangent(set),
        9 => Semantic::Custom(name),
        _ => return Err(Flaw::Attribute),
    })
}

fn encoding_code(encoding: Encoding) -> usize {
    match encoding {
        Encoding::F32 => 0,
        Encoding::U8 => 1,
        Encoding::I8 => 2,
        Encoding::U16 => 3,
        Encoding::I16 => 4,
        Encoding::U32 => 5,
        Encoding::Unorm8 => 6,
        Encoding::Snorm8 => 7,
        Encoding::Unorm16 => 8,
        Encoding::Snorm16 => 9,
    }
}

fn encoding_from_code(code: usize) -> Result<Encoding, Flaw> {
    Ok(match code {
        0 => Encoding::F32,
        1 => Encoding::U8,
        2 => Encoding::I8,
        3 => Encoding::U16,
        4 => Encoding::I16,
        5 => Encoding::U32,
        6 => Encoding::Unorm8,
        7 => Encoding::Snorm8,
        8 => Encoding::Unorm16,
        9 => Encoding::Snorm16,
        _ => return Err(Flaw::Attribute),
    })
}
