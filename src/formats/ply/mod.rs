//! Reads PLY, the Stanford polygon format. [`parser`] decodes the elements, and this module builds a
//! mesh from them.

mod parser;

use crate::{
    formats::{
        FormatError,
        text::check_content,
        triangulate::add_polygon,
        vertex_remap::{drop_unused_vertices, select_vertices},
    },
    limits,
    mesh::{Attribute, Encoding, Part, Semantic, SourceMesh},
    srgb,
};
use glam::Vec3;
use parser::{PlyFile, PlyRow, list_values};
use ply_rs_bw::ply::{ElementDef, Property, PropertyType};

/// The names that a face's list of vertex indices may have.
const INDEX_LISTS: [&str; 2] = ["vertex_indices", "vertex_index"];

/// The property names that each attribute may have. The first set that a file has is used.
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
/// normals, texture coordinates and vertex colors.
///
/// A vertex property whose name starts with `_` or with `importance` becomes a custom attribute,
/// such as `_IMPORTANCE`. Vertices that no face uses are left out.
pub fn read_ply(bytes: &[u8]) -> Result<SourceMesh, FormatError> {
    check_content(bytes)?;
    let file = PlyFile::new(bytes)?;
    let elements = &file.header.elements;
    let vertex_element = elements
        .get("vertex")
        .ok_or(FormatError::HeaderLacks("vertex element"))?;
    let mut vertices = PlyVertices::new(vertex_element)?;
    let has_indices = |faces: &ElementDef| {
        INDEX_LISTS
            .iter()
            .any(|&name| faces.properties.contains_key(name))
    };
    if elements
        .get("face")
        .is_some_and(|faces| faces.count > 0 && !has_indices(faces))
    {
        return Err(FormatError::HeaderLacks("`vertex_indices` for its faces"));
    }
    let mut faces = PlyFaces::default();
    file.visit_rows(|element, row| match element.name.as_str() {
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

/// Collects the vertices. A column is the index of a property within a row.
struct PlyVertices {
    part: Part,
    position_columns: Vec<usize>,
    /// For each of the part's attributes, the column of each component.
    attribute_columns: Vec<Vec<usize>>,
}

impl PlyVertices {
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
            let stem = match name.strip_prefix('_') {
                Some(stem) => stem,
                None if name.starts_with("importance") => name,
                None => return None,
            };
            let semantic = Semantic::Custom(format!("_{}", stem.to_ascii_uppercase()));
            Some((semantic, columns(&[name])))
        });
        for (semantic, columns) in known.into_iter().chain(custom) {
            if let Some(columns) = columns
                && vertices.part.attribute(&semantic).is_none()
            {
                vertices.part.attributes.push(Attribute {
                    semantic,
                    width: columns.len(),
                    encoding: Encoding::F32,
                    values: Vec::new(),
                });
                vertices.attribute_columns.push(columns);
            }
        }
        Ok(vertices)
    }

    fn push(&mut self, PlyRow(row): &PlyRow) {
        let number = |column: usize| row[column].to_f32_lossy().unwrap_or_default();
        let position = std::array::from_fn(|axis| number(self.position_columns[axis]));
        self.part.positions.push(Vec3::from(position));
        for (attribute, columns) in self.part.attributes.iter_mut().zip(&self.attribute_columns) {
            for (component, &column) in columns.iter().enumerate() {
                let value = number(column);
                let converted = match (&attribute.semantic, component) {
                    // PLY has the UV origin at the bottom left, and meshes have it at the top left.
                    (Semantic::Uv(_), 1) => 1.0 - value,
                    // Alpha is linear already.
                    (Semantic::Color(_), 3) => value / full_intensity(&row[column]),
                    (Semantic::Color(_), _) => {
                        srgb::to_linear(value / full_intensity(&row[column]))
                    }
                    _ => value,
                };
                attribute.values.push(converted);
            }
        }
    }
}

/// The value that stands for 1 in a color channel of this type.
fn full_intensity(channel: &Property) -> f32 {
    match channel {
        Property::Float(_) | Property::Double(_) => 1.0,
        Property::UShort(_) => 65535.0,
        _ => 255.0,
    }
}

/// Polygons as the file lists them. They may come before the vertices, so they are checked last.
#[derive(Default)]
struct PlyFaces {
    /// The vertex indices of all polygons, one polygon after another.
    corners: Vec<i64>,
    /// The number of corners of each polygon.
    sizes: Vec<usize>,
    /// MeshLab's per-corner texture coordinates, up to the last corner that has any.
    corner_uvs: Vec<[f32; 2]>,
}

impl PlyFaces {
    fn push_polygon(&mut self, element: &ElementDef, row: &PlyRow) {
        let corners = vertex_indices(element, row);
        if let Some(column) = element.properties.get_index_of("texcoord") {
            let uvs = list_values(&row.0[column]);
            if uvs.len() == 2 * corners.len() {
                self.corner_uvs.resize(self.corners.len(), [0.0; 2]);
                self.corner_uvs
                    .extend(uvs.chunks(2).map(|uv| [uv[0] as f32, 1.0 - uv[1] as f32]));
            }
        }
        self.sizes.push(corners.len());
        self.corners.extend(corners);
    }

    /// An index of -1 ends a strip. Degenerate triangles only stitch strips together, and are dropped.
    fn push_strips(&mut self, element: &ElementDef, row: &PlyRow) {
        for strip in vertex_indices(element, row).split(|&index| index == -1) {
            for (triangle, &[a, b, c]) in strip.array_windows().enumerate() {
                if a != b && b != c && c != a {
                    self.corners.extend(if triangle % 2 == 0 {
                        [a, b, c]
                    } else {
                        [b, a, c]
                    });
                    self.sizes.push(3);
                }
            }
        }
    }

    /// Checks the indices, and adds the polygons to `part`, which holds the vertices.
    fn into_part(mut self, mut part: Part) -> Result<Part, FormatError> {
        debug_assert_eq!(self.sizes.iter().sum::<usize>(), self.corners.len());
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
            // Per-corner UVs need a vertex for each corner.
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

/// The vertex indices in a row of faces or strips.
fn vertex_indices(element: &ElementDef, PlyRow(row): &PlyRow) -> Vec<i64> {
    let column = INDEX_LISTS
        .iter()
        .find_map(|name| element.properties.get_index_of(*name));
    column
        .into_iter()
        .flat_map(|column| list_values(&row[column]))
        // A fraction or a NaN becomes an index that is always out of range.
        .map(|index| {
            if index.fract() == 0.0 {
                index as i64
            } else {
                i64::MIN
            }
        })
        .collect()
}
