//! Writes a scene as OBJ polygons in world space, and its materials as MTL.
//!
//! Rust prints the fewest digits that read back as the same float.

use crate::{
    formats::{color, text, world::WorldPart},
    mesh::{Material, Scene, SourceMesh},
};
use rustc_hash::FxHashMap;
use std::io::{self, Write};

/// Writes one object for each instance, and returns the number of vertices. `library` is the name
/// of the MTL file that [`write_mtl`] fills.
pub(crate) fn write_obj(
    out: &mut dyn Write,
    scene: &Scene<SourceMesh>,
    library: Option<&str>,
) -> io::Result<usize> {
    let materials = MaterialNames::new(scene);
    let has_colors = WorldPart::all(scene).any(|part| part.has_colors());
    let mut writer = Writer {
        out,
        positions: List::new("v"),
        uvs: List::new("vt"),
        normals: List::new("vn"),
        has_colors,
    };
    if let Some(library) = library {
        writeln!(writer.out, "mtllib {}", text::one_line(library))?;
    }
    for instance in &scene.instances {
        let mesh = &scene.meshes[instance.mesh];
        let name = text::one_line(&mesh.name);
        writeln!(
            writer.out,
            "o {}",
            if name.is_empty() { "mesh" } else { &name }
        )?;
        for part in WorldPart::of_instance(scene, instance) {
            if library.is_some() {
                writeln!(
                    writer.out,
                    "usemtl {}",
                    materials.name_of(&part.part.material)
                )?;
            }
            writer.part(&part)?;
        }
        for list in [&mut writer.positions, &mut writer.uvs, &mut writer.normals] {
            list.known.clear();
        }
    }
    Ok(writer.positions.count)
}

/// `texture_path` turns a material's texture into a path from the MTL file.
pub(crate) fn write_mtl(
    out: &mut dyn Write,
    scene: &Scene<SourceMesh>,
    texture_path: impl Fn(&str) -> String,
) -> io::Result<()> {
    for (material, name) in MaterialNames::new(scene).in_order {
        let [red, green, blue, alpha] = material.base_color;
        writeln!(out, "newmtl {name}\nKd {red} {green} {blue}")?;
        if material.cut_out {
            writeln!(out, "d {alpha}")?;
        }
        if let Some(texture) = &material.texture {
            let path = text::one_line(&texture_path(texture));
            writeln!(out, "map_Kd {path}")?;
            if material.cut_out {
                writeln!(out, "map_d {path}")?;
            }
        }
    }
    Ok(())
}

struct Writer<'a> {
    out: &'a mut dyn Write,
    positions: List,
    uvs: List,
    normals: List,
    has_colors: bool,
}

impl Writer<'_> {
    fn part(&mut self, part: &WorldPart) -> io::Result<()> {
        let mut corners = Vec::with_capacity(part.vertex_count());
        for vertex in 0..part.vertex_count() {
            let ([x, y, z], [red, green, blue, _]) =
                (part.position(vertex).to_array(), part.color(vertex));
            let values = [
                x,
                y,
                z,
                color::to_srgb(red),
                color::to_srgb(green),
                color::to_srgb(blue),
            ];
            let position = self
                .positions
                .index(self.out, &values[..if self.has_colors { 6 } else { 3 }])?;
            let uv = part.uv(vertex).map(|uv| self.uvs.index(self.out, &uv));
            let normal = part
                .normal(vertex)
                .map(|normal| self.normals.index(self.out, &normal.to_array()));
            corners.push(match (uv.transpose()?, normal.transpose()?) {
                (None, None) => format!("{position}"),
                (Some(uv), None) => format!("{position}/{uv}"),
                (None, Some(normal)) => format!("{position}//{normal}"),
                (Some(uv), Some(normal)) => format!("{position}/{uv}/{normal}"),
            });
        }
        part.polygons().try_for_each(|polygon| {
            write!(self.out, "f")?;
            for vertex in polygon {
                write!(self.out, " {}", corners[vertex as usize])?;
            }
            writeln!(self.out)
        })
    }
}

/// The statements of one keyword. Equal values within an object are written once, so that its
/// faces stay connected across seams and materials.
struct List {
    keyword: &'static str,
    count: usize,
    known: FxHashMap<[u32; 6], usize>,
}

impl List {
    fn new(keyword: &'static str) -> Self {
        Self {
            keyword,
            count: 0,
            known: FxHashMap::default(),
        }
    }

    fn index(&mut self, out: &mut dyn Write, values: &[f32]) -> io::Result<usize> {
        let bits =
            std::array::from_fn(|place| values.get(place).map_or(0, |value| value.to_bits()));
        let index = *self.known.entry(bits).or_insert(self.count + 1);
        if index > self.count {
            self.count = index;
            write!(out, "{}", self.keyword)?;
            values
                .iter()
                .try_for_each(|value| write!(out, " {value}"))?;
            writeln!(out)?;
        }
        Ok(index)
    }
}

/// A name of its own for each different material of a scene.
#[derive(Default)]
struct MaterialNames<'a> {
    in_order: Vec<(&'a Material, String)>,
    place: FxHashMap<MaterialKey<'a>, usize>,
}

type MaterialKey<'a> = (&'a str, [u32; 4], Option<&'a str>, bool);

impl<'a> MaterialNames<'a> {
    fn new(scene: &'a Scene<SourceMesh>) -> Self {
        let mut names = Self::default();
        // Each name that is taken, with the last number that was tried after it.
        let mut taken: FxHashMap<String, usize> = FxHashMap::default();
        for material in WorldPart::all(scene).map(|part| &part.part.material) {
            names.place.entry(Self::key(material)).or_insert_with(|| {
                let mut name = text::one_line(&material.name);
                if name.is_empty() {
                    name.push_str("material");
                }
                while let Some(number) = taken.get_mut(&name) {
                    *number += 1;
                    name = format!("{name}_{number}");
                }
                taken.insert(name.clone(), 1);
                names.in_order.push((material, name));
                names.in_order.len() - 1
            });
        }
        names
    }

    fn key(material: &Material) -> MaterialKey<'_> {
        (
            &material.name,
            material.base_color.map(f32::to_bits),
            material.texture.as_deref(),
            material.cut_out,
        )
    }

    fn name_of(&self, material: &'a Material) -> &str {
        &self.in_order[self.place[&Self::key(material)]].1
    }
}
