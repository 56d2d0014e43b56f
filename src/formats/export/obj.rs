//! Writes a scene as OBJ polygons in world space, and its materials as MTL.
//!
//! Rust prints the fewest digits that read back as the same float.

use super::world_space::{WorldPart, world_bounds};
use crate::{
    limits,
    mesh::{Material, Scene, SourceMesh},
    srgb,
};
use rustc_hash::FxHashMap;
use std::{
    fmt,
    io::{self, Write},
};

/// Writes one object for each instance, and returns the number of vertices. `library` is the name
/// of the MTL file that [`write_mtl`] fills.
pub(super) fn write_obj(
    out: &mut dyn Write,
    scene: &Scene<SourceMesh>,
    library: Option<&str>,
) -> io::Result<usize> {
    let materials = MaterialNames::new(scene);
    let has_colors = WorldPart::all(scene).any(|part| part.has_colors());
    let mut writer = ObjWriter {
        out,
        positions: VertexDataList::new("v"),
        uvs: VertexDataList::new("vt"),
        normals: VertexDataList::new("vn"),
        has_colors,
        max_single: world_bounds(scene).tolerance() / f64::from(f32::EPSILON),
    };
    if let Some(library) = library {
        writeln!(writer.out, "mtllib {}", sanitize_name(library))?;
    }
    for instance in &scene.instances {
        let mesh = &scene.meshes[instance.mesh];
        let name = sanitize_name(&mesh.name);
        let name = if name.is_empty() { "mesh" } else { &name };
        writeln!(writer.out, "o {name}")?;
        for part in WorldPart::of_instance(scene, instance) {
            if library.is_some() {
                let material = materials.name_of(&part.part.material);
                writeln!(writer.out, "usemtl {material}")?;
            }
            writer.write_part(&part)?;
        }
        for list in [&mut writer.positions, &mut writer.uvs, &mut writer.normals] {
            list.written.clear();
        }
    }
    Ok(writer.positions.count)
}

/// Writes the scene's materials. `texture_path` turns a material's texture into a path from
/// the MTL file.
pub(super) fn write_mtl(
    out: &mut dyn Write,
    scene: &Scene<SourceMesh>,
    texture_path: impl Fn(&str) -> String,
) -> io::Result<()> {
    for (material, name) in MaterialNames::new(scene).named {
        let [red, green, blue, alpha] = material.base_color;
        writeln!(out, "newmtl {name}\nKd {red} {green} {blue}")?;
        if material.cut_out {
            writeln!(out, "d {alpha}")?;
        }
        if let Some(texture) = &material.texture {
            let path = sanitize_name(&texture_path(texture));
            writeln!(out, "map_Kd {path}")?;
            if material.cut_out {
                writeln!(out, "map_d {path}")?;
            }
        }
    }
    Ok(())
}

/// Makes a name safe to write: it stays on one line, and is within the reader's limit on length.
fn sanitize_name(name: &str) -> String {
    let breaks_line = |character: char| {
        character.is_control() || matches!(character, '\\' | '\u{2028}' | '\u{2029}')
    };
    // Leave room for the number that makes a material's name unique.
    let max_length = limits::NAME_BYTES.max as usize - "_4294967295".len();
    let name = &name[..name.floor_char_boundary(max_length)];
    name.trim().replace(breaks_line, "_")
}

struct ObjWriter<'a> {
    out: &'a mut dyn Write,
    positions: VertexDataList,
    uvs: VertexDataList,
    normals: VertexDataList,
    has_colors: bool,
    /// A coordinate of a larger magnitude needs more digits than an `f32` has.
    max_single: f64,
}

impl ObjWriter<'_> {
    fn write_part(&mut self, part: &WorldPart) -> io::Result<()> {
        // For each vertex, the text that refers to it in a face.
        let mut corners = Vec::with_capacity(part.vertex_count());
        for vertex in 0..part.vertex_count() {
            let [x, y, z] = part.position(vertex).to_array().map(|value| {
                if value.abs() > self.max_single {
                    Number::Double(value)
                } else {
                    Number::Single(value as f32)
                }
            });
            let [red, green, blue, _] = part.color(vertex);
            let [red, green, blue] = [red, green, blue].map(srgb::to_srgb).map(Number::Single);
            let values: &[Number] = if self.has_colors {
                &[x, y, z, red, green, blue]
            } else {
                &[x, y, z]
            };
            let position = self.positions.index(self.out, values)?;
            let uv = part
                .uv(vertex)
                .map(|uv| self.uvs.index(self.out, &uv.map(Number::Single)));
            let normal = part.normal(vertex).map(|normal| {
                self.normals
                    .index(self.out, &normal.to_array().map(Number::Single))
            });
            corners.push(match (uv.transpose()?, normal.transpose()?) {
                (None, None) => format!("{position}"),
                (Some(uv), None) => format!("{position}/{uv}"),
                (None, Some(normal)) => format!("{position}//{normal}"),
                (Some(uv), Some(normal)) => format!("{position}/{uv}/{normal}"),
            });
        }
        for polygon in part.polygons() {
            write!(self.out, "f")?;
            for vertex in polygon {
                write!(self.out, " {}", corners[vertex as usize])?;
            }
            writeln!(self.out)?;
        }
        Ok(())
    }
}

/// A float, which prints with the digits of its type.
#[derive(Clone, Copy)]
enum Number {
    Single(f32),
    Double(f64),
}

impl Number {
    fn to_bits(self) -> u64 {
        match self {
            Self::Single(value) => f64::from(value).to_bits(),
            Self::Double(value) => value.to_bits(),
        }
    }
}

impl fmt::Display for Number {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Single(value) => value.fmt(formatter),
            Self::Double(value) => value.fmt(formatter),
        }
    }
}

/// The `v`, `vt` or `vn` statements. Equal values within an object are written once, so that its
/// faces stay connected across seams and materials.
struct VertexDataList {
    keyword: &'static str,
    count: usize,
    /// The index of each value in the current object, by its bits.
    written: FxHashMap<[u64; 6], usize>,
}

impl VertexDataList {
    fn new(keyword: &'static str) -> Self {
        Self {
            keyword,
            count: 0,
            written: FxHashMap::default(),
        }
    }

    /// Returns the index of `values`, counted from 1, and writes their statement if they are new.
    fn index(&mut self, out: &mut dyn Write, values: &[Number]) -> io::Result<usize> {
        let bits = std::array::from_fn(|component| {
            values.get(component).map_or(0, |value| value.to_bits())
        });
        let index = *self.written.entry(bits).or_insert(self.count + 1);
        if index > self.count {
            self.count = index;
            write!(out, "{}", self.keyword)?;
            for value in values {
                write!(out, " {value}")?;
            }
            writeln!(out)?;
        }
        Ok(index)
    }
}

/// A unique name for each distinct material of a scene.
#[derive(Default)]
struct MaterialNames<'a> {
    named: Vec<(&'a Material, String)>,
    indices: FxHashMap<MtlKey<'a>, usize>,
}

/// What an MTL file stores of a material: name, color bits, texture and `cut_out`.
type MtlKey<'a> = (&'a str, [u32; 4], Option<&'a str>, bool);

impl<'a> MaterialNames<'a> {
    fn new(scene: &'a Scene<SourceMesh>) -> Self {
        let mut names = Self::default();
        // Each name that is taken, with the last number that was tried after it.
        let mut taken: FxHashMap<String, usize> = FxHashMap::default();
        for material in WorldPart::all(scene).map(|part| &part.part.material) {
            names.indices.entry(Self::key(material)).or_insert_with(|| {
                let mut name = sanitize_name(&material.name);
                if name.is_empty() {
                    name.push_str("material");
                }
                while let Some(number) = taken.get_mut(&name) {
                    *number += 1;
                    name = format!("{name}_{number}");
                }
                taken.insert(name.clone(), 1);
                names.named.push((material, name));
                names.named.len() - 1
            });
        }
        names
    }

    fn key(material: &Material) -> MtlKey<'_> {
        (
            &material.name,
            material.base_color.map(f32::to_bits),
            material.texture.as_deref(),
            material.cut_out,
        )
    }

    fn name_of(&self, material: &'a Material) -> &str {
        &self.named[self.indices[&Self::key(material)]].1
    }
}
