//! Reads PLY, the Stanford polygon format. [`parser`] decodes the elements, and this module builds a
//! mesh from them.

mod parser;

use crate::{
    formats::{
        FormatError, Repair,
        precision::LocalFrame,
        single_mesh::SingleMesh,
        text::check_content,
        triangulate::add_polygon,
        vertex_remap::{drop_unused_vertices, select_vertices},
    },
    limits,
    mesh::{Attribute, Encoding, Part, Semantic, SourceMesh},
    srgb,
};
use glam::DVec3;
use parser::{PlyFile, PlyRow, list_values, scalar_value};
use ply_rs_bw::ply::{ElementDef, Property, PropertyType};
use std::{collections::BTreeMap, ops::Range};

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

/// Reads an ASCII or binary PLY file as one part for each texture: its polygons and triangle strips, with
/// any normals, texture coordinates and vertex colors.
///
/// A vertex property whose name starts with `_` or with `importance` becomes a custom attribute,
/// such as `_IMPORTANCE`. Vertices that no face uses are left out.
///
/// Its positions are the file's, rounded to `f32`. [`Model`](super::Model) keeps map coordinates precise.
pub fn read_ply(bytes: &[u8]) -> Result<SourceMesh, FormatError> {
    parse_ply(bytes).map(SingleMesh::into_file_space)
}

pub(crate) fn parse_ply(bytes: &[u8]) -> Result<SingleMesh, FormatError> {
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
    let corners = faces.checked_corners(vertices.positions.len())?;
    let used = corners.iter().map(|&it| vertices.positions[it as usize]);
    let frame = LocalFrame::for_positions(used);
    let positions = vertices.positions.into_iter();
    vertices.part.positions = positions.map(|it| frame.to_local(it)).collect();
    let short_faces = faces.sizes.iter().filter(|&&size| size < 3).count();
    let mut mesh = SourceMesh::new(faces.into_parts(vertices.part, corners, &file.textures)?);
    if mesh.triangle_count() == 0 {
        return Err(FormatError::NoTriangles);
    }
    mesh.validate()?;
    mesh.parts.iter_mut().for_each(drop_unused_vertices);
    Ok(SingleMesh {
        mesh,
        frame,
        repair: (short_faces > 0).then_some(Repair::ShortFaces(short_faces)),
    })
}

/// Collects the vertices. A column is the index of a property within a row.
struct PlyVertices {
    /// It has the attributes, and no positions yet.
    part: Part,
    positions: Vec<DVec3>,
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
            positions: Vec::new(),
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
        let number = |column: usize| scalar_value(&row[column]).unwrap_or_default();
        let position = std::array::from_fn(|axis| number(self.position_columns[axis]));
        self.positions.push(DVec3::from(position));
        for (attribute, columns) in self.part.attributes.iter_mut().zip(&self.attribute_columns) {
            for (component, &column) in columns.iter().enumerate() {
                let value = number(column) as f32;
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
    /// MeshLab's `texnumber` of each polygon, up to the last that has one. It is negative for no texture.
    texture_numbers: Vec<i32>,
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
        if let Some(column) = element.properties.get_index_of("texnumber") {
            self.texture_numbers.resize(self.sizes.len(), 0);
            let number = scalar_value(&row.0[column]).unwrap_or_default();
            self.texture_numbers.push(number as i32);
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

    /// The vertex indices of all polygons, if there are `count` vertices.
    fn checked_corners(&self, count: usize) -> Result<Vec<u32>, FormatError> {
        debug_assert_eq!(self.sizes.iter().sum::<usize>(), self.corners.len());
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
        checked.collect()
    }

    /// A part for each of the `textures` in use. `vertices` has no triangles, and `corners` index it.
    fn into_parts(
        mut self,
        mut vertices: Part,
        mut corners: Vec<u32>,
        textures: &[String],
    ) -> Result<Vec<Part>, FormatError> {
        if !self.corner_uvs.is_empty() {
            // Per-corner UVs need a vertex for each corner.
            self.corner_uvs.resize(corners.len(), [0.0; 2]);
            vertices = select_vertices(&vertices, &corners)
                .with_attribute(Attribute::new(Semantic::Uv(0), self.corner_uvs));
            corners = (0..corners.len() as u32).collect();
        }
        // The ranges of the polygons in `corners`, by texture.
        let mut polygons: BTreeMap<Option<usize>, Vec<Range<usize>>> = BTreeMap::new();
        let mut start = 0;
        for (polygon, size) in self.sizes.into_iter().enumerate() {
            let number = self.texture_numbers.get(polygon).copied().unwrap_or(0);
            let texture = usize::try_from(number)
                .ok()
                .filter(|&it| it < textures.len());
            if size >= 3 {
                polygons
                    .entry(texture)
                    .or_default()
                    .push(start..start + size);
            }
            start += size;
        }
        let is_one_part = polygons.len() == 1;
        let mut parts = Vec::new();
        for (texture, polygons) in polygons {
            let own_corners = polygons.iter().flat_map(|range| &corners[range.clone()]);
            let mut own_corners: Vec<u32> = own_corners.copied().collect();
            let mut part = if is_one_part {
                std::mem::take(&mut vertices)
            } else {
                let part = select_vertices(&vertices, &own_corners);
                own_corners = (0..own_corners.len() as u32).collect();
                part
            };
            let mut start = 0;
            for polygon in polygons {
                add_polygon(&mut part, &own_corners[start..][..polygon.len()])?;
                start += polygon.len();
            }
            part.material.texture = texture.map(|texture| textures[texture].clone());
            parts.push(part);
        }
        Ok(parts)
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
