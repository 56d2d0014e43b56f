//! Builds the levels of one Bevy mesh so that they match it, whatever a loader did to it after the
//! bake: normals or tangents that it made, joints that it dropped, coordinates that it converted.

use super::{
    LodError,
    cache_order::{cache_order, restore_twins},
    convert::{
        CREASE_COSINE, SHARED, padded, positions_of, share_equal, to_indices, to_values,
        triangles_of,
    },
};
use crate::{
    geometry::TriangleId,
    mesh::{Part, Semantic, corner_normals},
    plugin::render::{Packing, coarse_attribute},
    progressive::{BakedMesh, MorphPart},
};
use bevy::{
    math::bounding::Aabb3d,
    mesh::{
        Indices, MeshVertexAttribute, PrimitiveTopology, VertexAttributeValues, VertexFormat,
        morph::MorphAttributes,
    },
    prelude::*,
};
use rustc_hash::FxHashMap;
use std::ops::Range;

/// What Bevy's glTF loader does to positions and directions when it converts coordinates.
const HALF_TURN: Vec3 = Vec3::new(-1.0, 1.0, -1.0);

/// Where an attribute's values come from.
enum Origin {
    Position,
    Baked(Semantic),
    /// Found anew for each level, with this crease cosine.
    Normals(f32),
}

/// How a level is built.
#[derive(Clone, Copy)]
pub(super) struct Build {
    /// Whether it has the source's triangles.
    pub is_finest: bool,
    /// Whether each vertex also gets its coarse end.
    pub morphs: bool,
    /// Whether the triangles may change their order, for the vertex cache.
    pub reorders: bool,
}

pub(super) struct Template {
    pub parts: Range<usize>,
    /// Multiplies the baked coordinates.
    pub turn: Vec3,
    columns: Vec<(MeshVertexAttribute, Origin)>,
    /// The attributes that the bake does not have. A level's vertex takes those of a source vertex.
    carried: Option<Carried>,
    morph_targets: usize,
    packing: Packing,
    /// The source with no attributes.
    blank: Mesh,
}

struct Carried {
    mesh: Mesh,
    /// The source vertex at each corner.
    of_corner: Vec<u32>,
    /// A source vertex of each wedge.
    of_wedge: Vec<u32>,
}

/// One end of a vertex of a level.
#[derive(Clone, Copy)]
struct End<'a> {
    part: &'a Part,
    vertex: usize,
    source_vertex: u32,
    normal: Vec3,
}

impl Template {
    /// Fails unless `mesh` has the triangles of `parts`, in their order.
    pub fn new(baked: &BakedMesh, mut mesh: Mesh, parts: Range<usize>) -> Result<Self, LodError> {
        let finest = &baked.finest;
        let ids: Vec<TriangleId> = finest
            .triangle_ids()
            .filter(|&id| parts.contains(&finest.part_of(id).index()))
            .collect();
        let (mut triangles, positions) = (triangles_of(&mesh), positions_of(&mesh));
        let mut agrees = |turn: &Vec3| {
            ids.len() == triangles.len()
                && ids.iter().zip(&mut triangles).all(|(&id, triangle)| {
                    let expected = finest
                        .corners_of(id)
                        .map(|corner| Some((corner * turn).to_array()));
                    // A strip's triangles may start from another corner.
                    (0..3).any(|_| {
                        triangle.map(|index| positions.get(index as usize).copied()) == expected
                            || {
                                triangle.rotate_left(1);
                                false
                            }
                    })
                })
        };
        let turn = [Vec3::ONE, HALF_TURN]
            .into_iter()
            .find(|turn| agrees(turn))
            .ok_or(LodError::Mismatch)?;

        let is_baked = |semantic: &Semantic| {
            finest.layouts[parts.clone()]
                .iter()
                .all(|layout| layout.range_of(semantic).is_some())
        };
        let origin = |attribute: &MeshVertexAttribute| {
            match SHARED
                .iter()
                .find(|(known, _)| (known.id, known.format) == (attribute.id, attribute.format))
            {
                _ if attribute.id == Mesh::ATTRIBUTE_POSITION.id => Some(Origin::Position),
                Some((_, semantic)) if is_baked(semantic) => Some(Origin::Baked(semantic.clone())),
                // The glTF loader makes flat normals, and drops the indices to do so.
                Some((_, Semantic::Normal)) => Some(Origin::Normals(if mesh.indices().is_some() {
                    CREASE_COSINE
                } else {
                    1.0
                })),
                _ => None,
            }
        };
        let vertices = positions.len();
        if mesh
            .attributes()
            .any(|(_, values)| values.len() != vertices)
        {
            return Err(LodError::Mismatch);
        }
        let columns: Vec<_> = mesh
            .attributes()
            .filter_map(|(attribute, _)| Some((*attribute, origin(attribute)?)))
            .collect();
        let morph_targets = mesh
            .get_morph_targets()
            .map_or(0, |targets| targets.len() / vertices.max(1));

        let mut blank = Mesh::new(PrimitiveTopology::TriangleList, mesh.asset_usage);
        blank.enable_raytracing = mesh.enable_raytracing;
        // With the source's bounds, a switch costs no pass over the vertices and culling stays as it was.
        let bounds = crate::geometry::Bounds::around(positions.iter().copied().map(Vec3::from));
        blank.final_aabb = (mesh.final_aabb).or(Some(Aabb3d::from_min_max(bounds.min, bounds.max)));
        blank.set_skinned_mesh_bounds(mesh.skinned_mesh_bounds().cloned());
        if let Some(names) = mesh.morph_target_names() {
            blank.set_morph_target_names(names.to_vec());
        }

        let packing = Packing::of(&mesh);
        let mut rest = Mesh::new(PrimitiveTopology::TriangleList, mesh.asset_usage);
        let all: Vec<_> = mesh.attributes().map(|(attribute, _)| *attribute).collect();
        for attribute in all
            .into_iter()
            .filter(|attribute| columns.iter().all(|(known, _)| known.id != attribute.id))
        {
            if let Some(values) = mesh.remove_attribute(attribute.id) {
                rest.insert_attribute(attribute, values);
            }
        }
        let has_rest = rest.attributes().next().is_some();
        let carried = has_rest.then(|| {
            let mut of_wedge = vec![0; finest.wedges.len()];
            for (&id, triangle) in ids.iter().zip(&triangles) {
                for (wedge, &vertex) in finest.triangles[id].corners.into_iter().zip(triangle) {
                    of_wedge[wedge] = vertex;
                }
            }
            Carried {
                mesh: rest,
                of_corner: triangles.as_flattened().to_vec(),
                of_wedge,
            }
        });
        Ok(Self {
            parts,
            turn,
            columns,
            carried,
            morph_targets,
            packing,
            blank,
        })
    }

    pub fn build(&self, level: &MorphPart, build: Build) -> Mesh {
        let (mut ends, mut indices) = self.vertices(level, build.is_finest);
        if build.reorders {
            let triangles = indices.as_chunks().0;
            let mut order = cache_order(triangles, ends.len());
            // Twins at the fine end are twins at the coarse end too.
            let coarse = |vertex: u32| self.value(&Origin::Position, &ends[vertex as usize][1]);
            restore_twins(&mut order, |at| {
                triangles[at as usize].map(|it| coarse(it).xyz())
            });
            let order = order.into_iter();
            let mut ordered: Vec<u32> = order.flat_map(|at| triangles[at as usize]).collect();
            let before = ordered.clone();
            let firsts = share_equal(&mut ordered, |_, vertex| vertex).into_iter();
            ends = firsts.map(|corner| ends[before[corner] as usize]).collect();
            indices = ordered;
        }
        let morphs = build.morphs;
        // Morph targets are found by a vertex's index, so each coarse end needs a vertex too, which no triangle uses.
        let doubled = morphs && self.morph_targets > 0;
        let mut rows: Vec<[End; 2]> = ends.clone();
        rows.extend(
            ends.iter()
                .filter(|_| doubled)
                .map(|&[_, coarse]| [coarse; 2]),
        );

        let mut mesh = self.blank.clone();
        for side in 0..1 + usize::from(morphs) {
            let name = |fine: &MeshVertexAttribute| {
                if side == 0 {
                    Some(*fine)
                } else {
                    coarse_attribute(fine)
                }
            };
            for (fine, origin) in &self.columns {
                let Some(mut attribute) = name(fine) else {
                    continue;
                };
                let is_offset = side == 1 && doubled && matches!(origin, Origin::Position);
                if is_offset {
                    attribute.format = VertexFormat::Float32x4;
                }
                let values = rows.iter().map(|row| self.value(origin, &row[side]));
                let values = values.map(|value| {
                    if is_offset {
                        value.with_w(ends.len() as f32)
                    } else {
                        value
                    }
                });
                mesh.insert_attribute(attribute, to_values(attribute.format, values));
            }
            for (fine, values) in self.carried.iter().flat_map(|carried| {
                gathered(
                    &carried.mesh,
                    rows.iter().map(|row| row[side].source_vertex),
                )
            }) {
                if let Some(attribute) = name(&fine) {
                    mesh.insert_attribute(attribute, values);
                }
            }
        }
        if self.morph_targets > 0 {
            mesh.set_morph_targets(
                (0..self.morph_targets as u32)
                    .flat_map(|target| self.deltas(target, &rows))
                    .collect(),
            );
        }
        if morphs {
            self.packing.pack(&mut mesh, build.is_finest);
        }
        mesh.with_inserted_indices(to_indices(indices, rows.len()))
    }

    fn vertices<'a>(&self, level: &'a MorphPart, is_finest: bool) -> (Vec<[End<'a>; 2]>, Vec<u32>) {
        let parts = [&level.fine, &level.coarse];
        let mut indices = level.fine.triangles.as_flattened().to_vec();
        if indices.is_empty() {
            // Bevy cannot upload a mesh with no vertices, so a part that has vanished is a triangle with no area.
            let nothing = End {
                part: parts[0],
                vertex: 0,
                source_vertex: 0,
                normal: Vec3::Y,
            };
            return (vec![[nothing; 2]], vec![0; 3]);
        }
        let crease = self.columns.iter().find_map(|(_, origin)| {
            if let Origin::Normals(crease) = origin {
                Some(*crease)
            } else {
                None
            }
        });
        let normals = crease.map(|crease| {
            let triangles = &level.fine.triangles;
            let [fine, mut coarse] =
                parts.map(|part| corner_normals(&part.positions, triangles, crease));
            lend_normals(level, &fine, &mut coarse);
            [fine, coarse]
        });
        let ends_at = |corner: usize| {
            let vertex = level.fine.triangles.as_flattened()[corner] as usize;
            [0, 1].map(|side| End {
                part: parts[side],
                vertex,
                source_vertex: self.carried.as_ref().map_or(0, |carried| match side {
                    0 if is_finest => carried.of_corner[corner],
                    _ => carried.of_wedge[level.wedges[vertex][side]],
                }),
                normal: normals
                    .as_ref()
                    .map_or(Vec3::ZERO, |normals| normals[side][corner]),
            })
        };
        let firsts = share_equal(&mut indices, |corner, vertex| {
            let ends = ends_at(corner);
            (
                vertex,
                ends[0].source_vertex,
                ends.map(|end| end.normal.to_array().map(f32::to_bits)),
            )
        });
        (firsts.into_iter().map(ends_at).collect(), indices)
    }

    fn value(&self, origin: &Origin, end: &End) -> Vec4 {
        let turn = self.turn.extend(1.0);
        let Some(position) = end.part.positions.get(end.vertex) else {
            return Vec4::ZERO;
        };
        match origin {
            Origin::Position => position.extend(1.0) * turn,
            Origin::Normals(_) => end.normal.extend(0.0) * turn,
            Origin::Baked(semantic) => {
                let value = end
                    .part
                    .attribute(semantic)
                    .map_or(Vec4::ZERO, |attribute| padded(attribute.get(end.vertex)));
                if matches!(semantic, Semantic::Normal | Semantic::Tangent) {
                    value * turn
                } else {
                    value
                }
            }
        }
    }

    fn deltas<'a>(
        &'a self,
        target: u32,
        rows: &'a [[End; 2]],
    ) -> impl Iterator<Item = MorphAttributes> + 'a {
        let semantics = [
            Semantic::MorphPosition(target),
            Semantic::MorphNormal(target),
            Semantic::MorphTangent(target),
        ];
        let first = rows[0][0].part;
        let places = semantics.map(|semantic| {
            first.attributes.iter().position(|attribute| {
                attribute.semantic == semantic && !attribute.values.is_empty()
            })
        });
        rows.iter().map(move |[end, _]| {
            let delta = |place: usize| {
                Vec3::from_slice(end.part.attributes[place].get(end.vertex)) * self.turn
            };
            let [position, normal, tangent] = places.map(|place| place.map_or(Vec3::ZERO, delta));
            MorphAttributes::new(position, normal, tangent)
        })
    }
}

/// A triangle that the blend flattens has no normal of its own to end at. Each of its corners ends
/// as one that it starts equal to, and so needs no vertex of its own.
fn lend_normals(level: &MorphPart, fine: &[Vec3], coarse: &mut [Vec3]) {
    let triangles = &level.fine.triangles;
    let is_kept = |corner: &usize| {
        let [a, b, c] = triangles[corner / 3].map(|it| level.coarse.positions[it as usize]);
        a != b && b != c && c != a
    };
    let start = |corner: usize| {
        let normal = fine[corner].to_array().map(f32::to_bits);
        (triangles.as_flattened()[corner], normal)
    };
    let (kept, flattened): (Vec<_>, Vec<_>) = (0..fine.len()).partition(is_kept);
    let ends: FxHashMap<_, _> = kept.into_iter().map(|it| (start(it), coarse[it])).collect();
    for corner in flattened {
        coarse[corner] = *ends.get(&start(corner)).unwrap_or(&coarse[corner]);
    }
}

/// Every attribute of `mesh`, at `vertices`.
fn gathered(
    mesh: &Mesh,
    vertices: impl Iterator<Item = u32>,
) -> Vec<(MeshVertexAttribute, VertexAttributeValues)> {
    let mesh = mesh
        .clone()
        .with_inserted_indices(Indices::U32(vertices.collect()))
        .with_duplicated_vertices();
    mesh.attributes()
        .map(|(attribute, values)| (*attribute, values.clone()))
        .collect()
}
