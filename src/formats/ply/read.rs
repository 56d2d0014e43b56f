//! From a PLY file's elements to a source mesh.

use super::elements::{PlyFile, Row, list};
use crate::{
    formats::{
        FormatError, color,
        content::check_content,
        polygon::add_polygon,
        vertices::{drop_unused_vertices, select_vertices},
    },
    limits,
    mesh::{Attribute, Encoding, Part, Semantic, SourceMesh},
};
use glam::Vec3;
use ply_rs_bw::ply::{ElementDef, Property, PropertyType};

const INDEX_LISTS: [&str; 2] = ["vertex_indices", "vertex_index"];

/// The names that each attribute goes by. The first set that a file has counts.
const ATTRIBUTES: [(Semantic, &[&[&str]]); 3] = [
    (
        Semantic::Normal,
        &[&["nx", "ny", "nz"], &["normal_x", "normal_y", "normal_z"]],
    ),
    (
        Semantic::Uv(0),
        &[
            &["s", "t"],
            &["u", "v"],
            &["texture_u", "texture_v"],
            &["texture_s", "texture_t"],
        ],
    ),
    (
        Semantic::Color(0),
        &[
            &["red", "green", "blue", "alpha"],
            &["red", "green", "blue"],
            &["r", "g", "b", "a"],
            &["r", "g", "b"],
            &["diffuse_red", "diffuse_green", "diffuse_blue"],
        ],
    ),
];

/// Reads an ASCII or binary PLY file as one part: its polygons and triangle strips, with any
/// normals, texture coordinates and vertex colours. A vertex property whose name starts with `_` or
/// with `importance` becomes a custom attribute, such as `_IMPORTANCE`. Vertices that no face uses are left out.
pub fn read_ply(bytes: &[u8]) -> Result<SourceMesh, FormatError> {
    check_content(bytes)?;
    let file = PlyFile::new(bytes)?;
    let elements = &file.header.elements;
    let mut vertices = Vertices::new(
        elements
            .get("vertex")
            .ok_or(FormatError::HeaderLacks("vertex element"))?,
    )?;
    let has_indices = |faces: &ElementDef| {
        INDEX_LISTS
            .iter()
            .any(|&it| faces.properties.contains_key(it))
    };
    if elements
        .get("face")
        .is_some_and(|faces| faces.count > 0 && !has_indices(faces))
    {
        return Err(FormatError::HeaderLacks("`vertex_indices` for its faces"));
    }
    let mut faces = Faces::default();
    file.for_each(|element, row| match element.name.as_str() {
        "vertex" => vertices.push(&row),
        "face" => faces.push_polygon(element, &row),
        "tristrips" => faces.push_strips(element, &row),
        _ => {}
    })?;
    let mut part = faces.into_part(vertices.part)?;
    if part.triangles.is_empty() {
        return Err(FormatError::NoTriangles);
    }
    part.material.texture = file.texture;
    part.validate()?;
    drop_unused_vertices(&mut part);
    Ok(part.into())
}

struct Vertices {
    part: Part,
    position_columns: Vec<usize>,
    /// For each of the part's attributes.
    attribute_columns: Vec<Vec<usize>>,
}

impl Vertices {
    fn new(element: &ElementDef) -> Result<Self, FormatError> {
        let columns = |names: &[&str]| -> Option<Vec<usize>> {
            let scalar = |name: &&str| {
                let (column, _, property) = element.properties.get_full(*name)?;
                matches!(property.data_type, PropertyType::Scalar(_)).then_some(column)
            };
            names.iter().map(scalar).collect()
        };
        let mut vertices = Self {
            part: Part::default(),
            position_columns: columns(&["x", "y", "z"])
                .ok_or(FormatError::HeaderLacks("x, y and z for its vertices"))?,
            attribute_columns: Vec::new(),
        };
        limits::ATTRIBUTES.check(element.properties.len())?;
        let known = ATTRIBUTES.map(|(semantic, spellings)| {
            (semantic, spellings.iter().find_map(|names| columns(names)))
        });
        let custom = element.properties.keys().filter_map(|name| {
            let own =
                (name.strip_prefix('_')).or(name.starts_with("importance").then_some(name))?;
            let semantic = Semantic::Custom(format!("_{}", own.to_ascii_uppercase()));
            Some((semantic, columns(&[name])))
        });
        for (semantic, columns) in known.into_iter().chain(custom) {
            if let Some(columns) = columns.filter(|_| vertices.part.attribute(&semantic).is_none())
            {
                let (width, encoding) = (columns.len(), Encoding::F32);
                vertices.part.attributes.push(Attribute {
                    semantic,
                    width,
                    encoding,
                    values: Vec::new(),
                });
                vertices.attribute_columns.push(columns);
            }
        }
        Ok(vertices)
    }

    fn push(&mut self, Row(row): &Row) {
        let number = |column: usize| row[column].to_f32_lossy().unwrap_or_default();
        self.part
            .positions
            .push(Vec3::from(std::array::from_fn(|axis| {
                number(self.position_columns[axis])
            })));
        for (attribute, columns) in self.part.attributes.iter_mut().zip(&self.attribute_columns) {
            for (component, &column) in columns.iter().enumerate() {
                let value = number(column);
                attribute
                    .values
                    .push(match (&attribute.semantic, component) {
                        (Semantic::Uv(_), 1) => 1.0 - value,
                        (Semantic::Color(_), 3) => value / full_intensity(&row[column]),
                        (Semantic::Color(_), _) => {
                            color::to_linear(value / full_intensity(&row[column]))
                        }
                        _ => value,
                    });
            }
        }
    }
}

fn full_intensity(channel: &Property) -> f32 {
    match channel {
        Property::Float(_) | Property::Double(_) => 1.0,
        Property::UShort(_) => 65535.0,
        _ => 255.0,
    }
}

/// Polygons as the file lists them. They may come before the vertices, so they are checked last.
#[derive(Default)]
struct Faces {
    corners: Vec<i64>,
    sizes: Vec<usize>,
    /// MeshLab's texture coordinates, up to the last corner that has any.
    corner_uvs: Vec<[f32; 2]>,
}

impl Faces {
    fn push_polygon(&mut self, element: &ElementDef, row: &Row) {
        let corners = indices(element, row);
        if let Some(column) = element.properties.get_index_of("texcoord") {
            let uvs = list(&row.0[column]);
            if uvs.len() == 2 * corners.len() {
                self.corner_uvs.resize(self.corners.len(), [0.0; 2]);
                self.corner_uvs
                    .extend(uvs.chunks(2).map(|uv| [uv[0] as f32, 1.0 - uv[1] as f32]));
            }
        }
        self.sizes.push(corners.len());
        self.corners.extend(corners);
    }

    /// -1 ends a strip. A triangle that repeats a vertex only stitches two strips together.
    fn push_strips(&mut self, element: &ElementDef, row: &Row) {
        for strip in indices(element, row).split(|&index| index == -1) {
            for (place, &[a, b, c]) in strip.array_windows().enumerate() {
                if a != b && b != c && c != a {
                    self.corners
                        .extend(if place % 2 == 0 { [a, b, c] } else { [b, a, c] });
                    self.sizes.push(3);
                }
            }
        }
    }

    fn into_part(mut self, mut part: Part) -> Result<Part, FormatError> {
        let count = part.positions.len();
        let faces = (1..)
            .zip(&self.sizes)
            .flat_map(|(face, &size)| std::iter::repeat_n(face, size));
        let checked = self.corners.iter().zip(faces).map(|(&index, number)| {
            let vertex = u32::try_from(index)
                .ok()
                .filter(|&vertex| (vertex as usize) < count);
            vertex.ok_or(FormatError::Index {
                place: "face",
                number,
                kind: "vertex",
                index,
                count,
            })
        });
        let mut corners = checked.collect::<Result<Vec<u32>, _>>()?;
        if !self.corner_uvs.is_empty() {
            self.corner_uvs.resize(corners.len(), [0.0; 2]);
            select_vertices(&mut part, &corners);
            part = part.with_attribute(Attribute::new(Semantic::Uv(0), self.corner_uvs));
            corners = (0..corners.len() as u32).collect();
        }
        let mut start = 0;
        for size in self.sizes {
            add_polygon(&mut part, &corners[start..start + size])?;
            start += size;
        }
        Ok(part)
    }
}

fn indices(element: &ElementDef, Row(row): &Row) -> Vec<i64> {
    let column = INDEX_LISTS
        .iter()
        .find_map(|name| element.properties.get_index_of(*name));
    column
        .into_iter()
        .flat_map(|column| list(&row[column]))
        // No vertex has the number that a fraction or a NaN becomes.
        .map(|index| {
            if index.fract() == 0.0 {
                index as i64
            } else {
                i64::MIN
            }
        })
        .collect()
}
