//! A cut in which each vertex also knows what it becomes in a coarser cut.

use super::Snapshot;
use crate::{
    geometry::TriangleId,
    mesh::{Attribute, Influences, Layout, Part, PartId, Semantic, WedgeId},
};
use glam::Vec3;
use rustc_hash::FxHashMap;

/// One end of a vertex's morph.
#[derive(Clone, Copy)]
struct MorphEnd {
    wedge: WedgeId,
    facet_normal: Option<Vec3>,
}

/// One part, at both ends of a blend. With `coarse`'s vertices, `fine`'s triangles draw the coarse
/// cut exactly: those that it has dropped have no area.
#[derive(Default)]
pub(crate) struct MorphPart {
    pub fine: Part,
    /// The same vertices as `fine`, and no triangles.
    pub coarse: Part,
    /// For each vertex, what it is in the fine cut and in the coarse one.
    pub wedges: Vec<[WedgeId; 2]>,
}

impl MorphPart {
    pub fn all(fine: &Snapshot, coarse: &Snapshot) -> Vec<Self> {
        let mut rest = &fine.triangles[..];
        let mut plain_vertex = vec![None; fine.mesh.wedges.len()];
        (0..fine.mesh.layouts.len())
            .map(PartId::new)
            .map(|part| {
                let count = rest.partition_point(|&triangle| fine.mesh.part_of(triangle) == part);
                let triangles = rest.split_off(..count).unwrap_or_default();
                Self::new(
                    fine,
                    coarse,
                    &fine.mesh.layouts[part],
                    triangles,
                    &mut plain_vertex,
                )
            })
            .collect()
    }

    fn new(
        fine: &Snapshot,
        coarse: &Snapshot,
        layout: &Layout,
        triangles: &[TriangleId],
        plain_vertex: &mut [Option<u32>],
    ) -> Self {
        let mut ends = Vec::new();
        let mut facet_vertex = FxHashMap::default();
        let mut indices = Vec::with_capacity(triangles.len());
        for &triangle in triangles {
            let normals = [fine.facet_normal(triangle), coarse.facet_normal(triangle)];
            indices.push(fine.wedges_of(triangle).map(|wedge| {
                let slot = if normals == [None; 2] {
                    &mut plain_vertex[wedge]
                } else {
                    let bits = normals
                        .map(|normal| normal.map(|normal| normal.to_array().map(f32::to_bits)));
                    facet_vertex.entry((wedge, bits)).or_default()
                };
                *slot.get_or_insert_with(|| {
                    ends.push([
                        MorphEnd {
                            wedge,
                            facet_normal: normals[0],
                        },
                        MorphEnd {
                            wedge: coarse.wedge_now[wedge],
                            facet_normal: normals[1],
                        },
                    ]);
                    ends.len() as u32 - 1
                })
            }));
        }
        let mut fine_part = vertices(fine, layout, ends.iter().map(|ends| ends[0]));
        fine_part.triangles = indices;
        fine_part.continues_polygon = polygon_flags(fine, triangles);
        let coarse = vertices(coarse, layout, ends.iter().map(|ends| ends[1]));
        Self {
            fine: fine_part,
            coarse,
            wedges: ends.iter().map(|ends| ends.map(|end| end.wedge)).collect(),
        }
    }

    /// Several parts as one, with the attributes that all of them have.
    pub fn joined(parts: Vec<Self>) -> Self {
        let join = |mut all: Self, next: Self| {
            let offset = all.wedges.len() as u32;
            all.fine.triangles.extend(
                next.fine
                    .triangles
                    .iter()
                    .map(|triangle| triangle.map(|index| index + offset)),
            );
            all.fine.continues_polygon.clear();
            all.wedges.extend(next.wedges);
            for (own, next) in [(&mut all.fine, next.fine), (&mut all.coarse, next.coarse)] {
                own.attributes.retain_mut(|attribute| {
                    let more = next
                        .attribute(&attribute.semantic)
                        .filter(|more| more.width == attribute.width);
                    more.map(|more| attribute.values.extend(&more.values))
                        .is_some()
                });
                own.positions.extend(next.positions);
            }
            all
        };
        parts.into_iter().reduce(join).unwrap_or_default()
    }

    /// What the vertex shader draws at `blend`, from 0 to 1.
    pub fn blended(self, blend: f32) -> Part {
        let (mut part, coarse) = (self.fine, self.coarse);
        if blend.is_nan() || blend <= 0.0 {
            return part;
        }
        let mix = |fine: f32, coarse: f32| {
            if fine == coarse {
                fine
            } else {
                fine * (1.0 - blend) + coarse * blend
            }
        };
        for (fine, coarse) in part.positions.iter_mut().zip(&coarse.positions) {
            *fine = Vec3::new(
                mix(fine.x, coarse.x),
                mix(fine.y, coarse.y),
                mix(fine.z, coarse.z),
            );
        }
        blend_skin(&mut part, &coarse, blend);
        for (attribute, coarse) in part.attributes.iter_mut().zip(&coarse.attributes) {
            let mixed = match attribute.semantic {
                Semantic::Joints(_) | Semantic::Weights(_) | Semantic::Custom(_) => 0,
                Semantic::Tangent => 3,
                _ => attribute.width,
            };
            let is_direction = matches!(attribute.semantic, Semantic::Normal | Semantic::Tangent);
            for (vertex, value) in attribute.values.chunks_mut(attribute.width).enumerate() {
                for (fine, &coarse) in value[..mixed].iter_mut().zip(coarse.get(vertex)) {
                    *fine = mix(*fine, coarse);
                }
                if is_direction {
                    let fallback = Vec3::from_slice(coarse.get(vertex));
                    Vec3::from_slice(value)
                        .normalize_or(fallback)
                        .write_to_slice(value);
                }
            }
        }
        part
    }
}

fn vertices(
    snapshot: &Snapshot,
    layout: &Layout,
    ends: impl Iterator<Item = MorphEnd> + Clone,
) -> Part {
    let positions = ends
        .clone()
        .map(|end| snapshot.position_of(end.wedge))
        .collect();
    let mut part = Part::new(positions, Vec::new()).with_material(layout.material.clone());
    let mesh = snapshot.mesh;
    let deforms = !snapshot.is_source()
        && layout
            .columns
            .iter()
            .any(|column| column.semantic.deforms());
    let carriers = deforms.then(|| snapshot.carriers());
    for (column, range) in layout.ranges() {
        let carriers = carriers.as_ref().filter(|_| column.semantic.deforms());
        let ranges: Vec<_> = (carriers.iter())
            .flat_map(|_| &mesh.layouts)
            .map(|layout| layout.range_of(&column.semantic))
            .collect();
        let mut values = Vec::with_capacity(part.positions.len() * column.width);
        for end in ends.clone() {
            // All corners at a vertex deform alike, so a dropped triangle stays flat in every pose.
            let carried = carriers.and_then(|carriers| {
                let carrier = carriers[snapshot.vertex_now[mesh.wedges[end.wedge].vertex]];
                Some(&snapshot.row_of(carrier)[ranges[mesh.wedges[carrier].part].clone()?])
            });
            match end.facet_normal {
                Some(normal) if column.semantic == Semantic::Normal => {
                    values.extend(normal.to_array())
                }
                _ => values.extend_from_slice(
                    carried.unwrap_or(&snapshot.row_of(end.wedge)[range.clone()]),
                ),
            }
        }
        let (semantic, width, encoding) = (column.semantic.clone(), column.width, column.encoding);
        part.attributes.push(Attribute {
            semantic,
            width,
            encoding,
            values,
        });
    }
    part
}

/// Two triangles that are left share a polygon if no polygon starts after the first, up to the second.
fn polygon_flags(snapshot: &Snapshot, triangles: &[TriangleId]) -> Vec<bool> {
    let all = &snapshot.mesh.triangles;
    let continues = |pair: &[TriangleId]| {
        all[pair[0].index() + 1..=pair[1].index()]
            .iter()
            .all(|triangle| triangle.continues_polygon)
    };
    let flags: Vec<bool> = [false]
        .into_iter()
        .chain(triangles.windows(2).map(continues))
        .collect();
    if flags.contains(&true) {
        flags
    } else {
        Vec::new()
    }
}

fn blend_skin(part: &mut Part, coarse: &Part, blend: f32) {
    let place = |semantic| {
        part.attributes
            .iter()
            .position(|attribute| attribute.semantic == semantic)
    };
    let sets: Vec<(usize, usize)> = (0..)
        .map_while(|set| place(Semantic::Joints(set)).zip(place(Semantic::Weights(set))))
        .collect();
    if sets.is_empty() {
        return;
    }
    for vertex in 0..part.positions.len() {
        let mut influences = Influences::default();
        for &(joints, weights) in &sets {
            for (end, share) in [(&*part, 1.0 - blend), (coarse, blend)] {
                influences.add(
                    end.attributes[joints].get(vertex),
                    end.attributes[weights].get(vertex),
                    share,
                );
            }
        }
        influences.keep_strongest(4 * sets.len());
        for (set, &(joints, weights)) in sets.iter().enumerate() {
            let (new_joints, new_weights) = influences.set(set);
            part.attributes[joints].values[4 * vertex..][..4].copy_from_slice(&new_joints);
            part.attributes[weights].values[4 * vertex..][..4].copy_from_slice(&new_weights);
        }
    }
}
