//! meshoptimizer with attributes, in the three ways in which its manual suggests making levels.

use bevy::{mesh::Indices, platform::collections::HashMap, prelude::*};
use bevy_progressive_mesh::mesh::{Semantic, SourceMesh};
use meshopt::{SimplifyOptions, SimplifyVertex, VertexDataAdapter};
use std::ops::Range;

/// Where a vertex's attributes are.
const NORMAL: Range<usize> = 0..3;
const UV: Range<usize> = 3..5;
const COLOR: Range<usize> = 5..8;
type Attributes = [f32; COLOR.end];

const NORMAL_WEIGHT: f32 = 0.5;
const MAX_UV_WEIGHT: f32 = 100.0;
/// A chain ends at this many triangles, or with a level that keeps more than this fraction.
const CHAIN_END: usize = 12;
const STALL_FRACTION: f32 = 0.85;

#[derive(Clone, Copy, PartialEq)]
pub enum Recipe {
    /// It keeps every seam, and the source's vertices.
    Seams,
    /// It keeps only UV seams.
    Permissive,
    /// It also moves vertices, and weighs UVs.
    Moved,
}

impl Recipe {
    pub const ALL: [(Self, &str); 3] = [
        (Self::Moved, "meshoptimizer, moved"),
        (Self::Permissive, "meshoptimizer, permissive"),
        (Self::Seams, "meshoptimizer, seams kept"),
    ];
}

/// A mesh in which equal vertices are one.
#[derive(Clone)]
struct Indexed {
    positions: Vec<[f32; 3]>,
    attributes: Vec<Attributes>,
    indices: Vec<u32>,
}

/// The source and its halvings, each made from the source, with the error that meshoptimizer reports.
pub fn levels(source: &Mesh, recipe: Recipe) -> Result<Vec<(Mesh, f32)>> {
    let indexed = Indexed::new(source)?;
    let mut levels = vec![(source.clone(), 0.0f32)];
    let mut triangles = indexed.indices.len() / 3;
    while triangles > CHAIN_END {
        let (level, error) = indexed.simplified(triangles / 2, recipe)?;
        let left = level.indices.len() / 3;
        if left == 0 || left as f32 > STALL_FRACTION * triangles as f32 {
            break;
        }
        triangles = left;
        levels.push((level.to_mesh(source), error.max(levels[levels.len() - 1].1)));
    }
    Ok(levels)
}

impl Indexed {
    fn new(mesh: &Mesh) -> Result<Self> {
        let part = SourceMesh::try_from(mesh)?.parts.remove(0);
        let mut attributes = vec![Attributes::default(); part.positions.len()];
        for (semantic, range) in [
            (Semantic::Normal, NORMAL),
            (Semantic::Uv(0), UV),
            (Semantic::Color(0), COLOR),
        ] {
            if let Some(values) = part.attribute(&semantic) {
                for (vertex, row) in attributes.iter_mut().enumerate() {
                    row[range.clone()].copy_from_slice(&values.get(vertex)[..range.len()]);
                }
            }
        }
        let positions: Vec<_> = part.positions.iter().map(Vec3::to_array).collect();
        let mut first_equal = HashMap::new();
        let indices = part.triangles.as_flattened().iter().map(|&index| {
            let key = (
                positions[index as usize].map(f32::to_bits),
                attributes[index as usize].map(f32::to_bits),
            );
            *first_equal.entry(key).or_insert(index)
        });
        Ok(Self {
            indices: indices.collect(),
            positions,
            attributes,
        })
    }

    fn simplified(&self, triangles: usize, recipe: Recipe) -> Result<(Self, f32)> {
        let mut options = SimplifyOptions::ErrorAbsolute | SimplifyOptions::Prune;
        let mut flags = vec![SimplifyVertex::None; self.positions.len()];
        if recipe != Recipe::Seams {
            options |= SimplifyOptions::Permissive | SimplifyOptions::ErrorClamped;
            flags = self.uv_seam_flags();
        }
        let mut weights = [1.0; COLOR.end];
        weights[NORMAL].fill(NORMAL_WEIGHT);
        weights[UV].fill(if recipe == Recipe::Moved {
            self.uv_weight()
        } else {
            0.0
        });
        let (mut level, mut error, stride) = (self.clone(), 0.0, size_of::<Attributes>());
        if recipe == Recipe::Moved {
            let count = meshopt::simplify_with_update(
                &mut level.indices,
                &mut level.positions,
                level.attributes.as_flattened_mut(),
                &weights,
                stride,
                Some(&flags),
                3 * triangles,
                f32::MAX,
                options,
                Some(&mut error),
            );
            level.indices.truncate(count);
        } else {
            level.indices = meshopt::simplify_with_attributes_and_locks(
                &self.indices,
                &VertexDataAdapter::new(
                    bytemuck::cast_slice(&self.positions),
                    size_of::<[f32; 3]>(),
                    0,
                )?,
                self.attributes.as_flattened(),
                &weights,
                stride,
                &flags,
                3 * triangles,
                f32::MAX,
                options,
                Some(&mut error),
            );
        }
        Ok((level, error))
    }

    fn uv(&self, vertex: usize) -> Vec2 {
        Vec2::from_slice(&self.attributes[vertex][UV])
    }

    fn uv_seam_flags(&self) -> Vec<SimplifyVertex> {
        let place = |vertex: usize| self.positions[vertex].map(f32::to_bits);
        let mut uv_ranges = HashMap::new();
        for vertex in 0..self.positions.len() {
            let uv = self.uv(vertex);
            let (min, max) = uv_ranges.entry(place(vertex)).or_insert((uv, uv));
            (*min, *max) = (min.min(uv), max.max(uv));
        }
        let flag = |vertex| match uv_ranges[&place(vertex)] {
            (min, max) if min == max => SimplifyVertex::None,
            _ => SimplifyVertex::Protect,
        };
        (0..self.positions.len()).map(flag).collect()
    }

    /// The inverse of a typical triangle's size in the texture.
    fn uv_weight(&self) -> f32 {
        let triangles = self.indices.as_chunks::<3>().0;
        let double_area = |triangle: &[u32; 3]| {
            let [a, b, c] = triangle.map(|index| self.uv(index as usize));
            (b - a).perp_dot(c - a).abs()
        };
        let total: f32 = triangles.iter().map(double_area).sum();
        if total > 0.0 {
            (triangles.len() as f32 / total).sqrt().min(MAX_UV_WEIGHT)
        } else {
            0.0
        }
    }

    /// `source`, with these triangles and vertices.
    fn to_mesh(&self, source: &Mesh) -> Mesh {
        let rows = || self.attributes.iter();
        let normals: Vec<_> = rows()
            .map(|row| Vec3::from_slice(&row[NORMAL]).normalize_or(Vec3::Y))
            .collect();
        let mut mesh = source
            .clone()
            .with_inserted_indices(Indices::U32(self.indices.clone()))
            .with_inserted_attribute(Mesh::ATTRIBUTE_POSITION, self.positions.clone())
            .with_inserted_attribute(Mesh::ATTRIBUTE_NORMAL, normals);
        if source.contains_attribute(Mesh::ATTRIBUTE_UV_0) {
            let uvs: Vec<_> = rows().map(|row| Vec2::from_slice(&row[UV])).collect();
            mesh.insert_attribute(Mesh::ATTRIBUTE_UV_0, uvs);
        }
        if source.contains_attribute(Mesh::ATTRIBUTE_COLOR) {
            let color = |row: &Attributes| {
                Vec3::from_slice(&row[COLOR])
                    .clamp(Vec3::ZERO, Vec3::ONE)
                    .extend(1.0)
            };
            mesh.insert_attribute(Mesh::ATTRIBUTE_COLOR, rows().map(color).collect::<Vec<_>>());
        }
        mesh
    }
}
