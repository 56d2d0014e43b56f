//! Geomorph targets: the mesh of a cut, in which each vertex also has the position and attributes
//! that it ends up with in a coarser cut.

use super::Snapshot;
use crate::{
    geometry::TriangleId,
    mesh::{Attribute, Influences, Part, PartId, PartLayout, Semantic, WedgeId},
};
use glam::Vec3;
use rustc_hash::FxHashMap;

/// A blend starts once its error is allowed, and ends when this many times as much is.
pub(crate) const BLEND_RAMP: f32 = 1.08;
/// Under a vertex shader, an edge that has grown may be this many times as long as the allowed error.
pub(crate) const MAX_EDGE_OVER_ERROR: f32 = 4.0;

/// Where an output vertex gets its data from, at one end of the blend.
#[derive(Clone, Copy)]
struct BlendEnd {
    wedge: WedgeId,
    /// Replaces the wedge's normal. See [`Snapshot::facet_normal`].
    facet_normal: Option<Vec3>,
}

/// One part, at both ends of a geomorph. With the vertices of `coarse`, the triangles of `fine`
/// draw the coarse cut exactly: those that it has removed have no area.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct GeomorphPart {
    pub fine: Part,
    /// As many vertices as `fine`, in the same order, and no triangles.
    pub coarse: Part,
    /// For each vertex, its wedge in the fine cut and in the coarse one.
    pub wedges: Vec<[WedgeId; 2]>,
    /// In a cluster of the source's own triangles, which those are. Otherwise empty.
    pub source_triangles: Vec<TriangleId>,
}

impl GeomorphPart {
    /// Every part of `fine`, with its targets in `coarse`.
    pub fn all(fine: &Snapshot, coarse: &Snapshot) -> Vec<Self> {
        debug_assert!(std::ptr::eq(fine.mesh, coarse.mesh) && fine.steps <= coarse.steps);
        let mesh = fine.mesh;
        let mut parts = Vec::with_capacity(mesh.layouts.len());
        let mut vertex_of_wedge = vec![None; mesh.wedges.len()];
        let mut remaining = &fine.triangles[..];
        for (index, layout) in mesh.layouts.iter().enumerate() {
            let part = PartId::new(index);
            let count = remaining.partition_point(|&triangle| mesh.part_of(triangle) == part);
            let (triangles, later) = remaining.split_at(count);
            parts.push(Self::new(
                fine,
                coarse,
                layout,
                triangles,
                &mut vertex_of_wedge,
            ));
            remaining = later;
        }
        debug_assert!(remaining.is_empty(), "triangles are sorted by part");
        parts
    }

    /// Makes one vertex for each wedge, and one more for each pair of facet normals that a wedge is
    /// used with. All parts can share `vertex_of_wedge`, since a wedge belongs to one part. For a few
    /// triangles of a large mesh it may be empty.
    pub fn new(
        fine: &Snapshot,
        coarse: &Snapshot,
        layout: &PartLayout,
        triangles: &[TriangleId],
        vertex_of_wedge: &mut [Option<u32>],
    ) -> Self {
        let mut ends = Vec::new();
        let mut facet_vertices = FxHashMap::default();
        let mut indices = Vec::with_capacity(triangles.len());
        for &triangle in triangles {
            let normals = [fine.facet_normal(triangle), coarse.facet_normal(triangle)];
            indices.push(fine.wedges_of(triangle).map(|wedge| {
                let vertex = if normals == [None; 2] && !vertex_of_wedge.is_empty() {
                    &mut vertex_of_wedge[wedge]
                } else {
                    let bits = normals
                        .map(|normal| normal.map(|normal| normal.to_array().map(f32::to_bits)));
                    facet_vertices.entry((wedge, bits)).or_default()
                };
                *vertex.get_or_insert_with(|| {
                    ends.push([
                        BlendEnd {
                            wedge,
                            facet_normal: normals[0],
                        },
                        BlendEnd {
                            wedge: coarse.wedge_remap[wedge],
                            facet_normal: normals[1],
                        },
                    ]);
                    ends.len() as u32 - 1
                })
            }));
        }
        let mut fine_part = gather_vertices(fine, layout, ends.iter().map(|ends| ends[0]));
        fine_part.triangles = indices;
        fine_part.continues_polygon = polygon_flags(fine, triangles);
        Self {
            fine: fine_part,
            coarse: gather_vertices(coarse, layout, ends.iter().map(|ends| ends[1])),
            wedges: ends.iter().map(|ends| ends.map(|end| end.wedge)).collect(),
            source_triangles: Vec::new(),
        }
    }

    /// Concatenates parts. The result has only the attributes that all of them have.
    pub fn concatenated(parts: Vec<Self>) -> Self {
        let mut parts = parts.into_iter();
        let mut all = parts.next().unwrap_or_default();
        for next in parts {
            all.wedges.extend(next.wedges);
            all.source_triangles.extend(next.source_triangles);
            all.fine.append(&next.fine);
            all.coarse.append(&next.coarse);
        }
        all
    }

    /// What the vertex shader draws at `blend`, from 0 for the fine cut to 1 for the coarse one.
    pub fn blended(self, blend: f32) -> Part {
        let Self {
            fine: mut part,
            coarse,
            ..
        } = self;
        if blend.is_nan() || blend <= 0.0 {
            return part;
        }
        // A value that does not change keeps its bits.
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
            let mixed_components = match attribute.semantic {
                Semantic::Joints(_) | Semantic::Weights(_) | Semantic::Custom(_) => 0,
                // The fourth is the handedness.
                Semantic::Tangent => 3,
                _ => attribute.width,
            };
            let is_direction = matches!(attribute.semantic, Semantic::Normal | Semantic::Tangent);
            for (vertex, value) in attribute.values.chunks_mut(attribute.width).enumerate() {
                for (fine, &coarse) in value[..mixed_components].iter_mut().zip(coarse.get(vertex))
                {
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

/// A part with a vertex for each of `ends`, and no triangles.
fn gather_vertices(
    snapshot: &Snapshot,
    layout: &PartLayout,
    ends: impl Iterator<Item = BlendEnd> + Clone,
) -> Part {
    let mesh = snapshot.mesh;
    let positions = ends
        .clone()
        .map(|end| snapshot.position_of(end.wedge))
        .collect();
    let mut part = Part::new(positions, Vec::new()).with_material(layout.material.clone());

    // All wedges of a vertex take their skin weights and morph offsets from one of them, so that a
    // removed triangle has no area in any pose.
    let deforms = layout
        .columns
        .iter()
        .any(|column| column.semantic.deforms());
    let deformation_wedges =
        (deforms && !snapshot.is_source()).then(|| snapshot.deformation_wedges());

    for (column, range) in layout.ranges() {
        let deformation_wedges = deformation_wedges
            .as_ref()
            .filter(|_| column.semantic.deforms());
        // That wedge may be in another part, whose rows have this column elsewhere or not at all.
        let range_in_part: Vec<_> = if deformation_wedges.is_some() {
            let layouts = mesh.layouts.iter();
            layouts
                .map(|other| other.range_of(&column.semantic))
                .collect()
        } else {
            Vec::new()
        };
        let shared_value = |wedge: WedgeId| {
            let shared = deformation_wedges?[snapshot.vertex_remap[mesh.wedges[wedge].vertex]];
            let range = range_in_part[mesh.wedges[shared].part].clone()?;
            Some(&snapshot.row_of(shared)[range])
        };

        let mut values = Vec::with_capacity(part.positions.len() * column.width);
        for end in ends.clone() {
            match end.facet_normal {
                Some(normal) if column.semantic == Semantic::Normal => {
                    values.extend(normal.to_array())
                }
                _ => {
                    let own_value = &snapshot.row_of(end.wedge)[range.clone()];
                    values.extend_from_slice(shared_value(end.wedge).unwrap_or(own_value));
                }
            }
        }
        part.attributes.push(Attribute {
            semantic: column.semantic.clone(),
            width: column.width,
            encoding: column.encoding,
            values,
        });
    }
    part
}

/// [`Part::continues_polygon`] for the surviving `triangles`. Two in a row share a polygon if no
/// source triangle after the first, up to the second, starts a new one.
fn polygon_flags(snapshot: &Snapshot, triangles: &[TriangleId]) -> Vec<bool> {
    let source_triangles = &snapshot.mesh.triangles;
    let share_polygon = |pair: &[TriangleId]| {
        source_triangles[pair[0].index() + 1..=pair[1].index()]
            .iter()
            .all(|triangle| triangle.continues_polygon)
    };
    let mut flags = vec![false];
    flags.extend(triangles.windows(2).map(share_polygon));
    if flags.contains(&true) {
        flags
    } else {
        Vec::new()
    }
}

/// Blends skin weights joint by joint, since the two ends may list different joints in a slot.
fn blend_skin(part: &mut Part, coarse: &Part, blend: f32) {
    let index_of = |semantic| {
        part.attributes
            .iter()
            .position(|attribute| attribute.semantic == semantic)
    };
    let sets: Vec<(usize, usize)> = (0..)
        .map_while(|set| index_of(Semantic::Joints(set)).zip(index_of(Semantic::Weights(set))))
        .collect();
    if sets.is_empty() {
        return;
    }
    for vertex in 0..part.positions.len() {
        let mut influences = Influences::default();
        for &(joints, weights) in &sets {
            for (end, fraction) in [(&*part, 1.0 - blend), (coarse, blend)] {
                influences.add(
                    end.attributes[joints].get(vertex),
                    end.attributes[weights].get(vertex),
                    fraction,
                );
            }
        }
        influences.keep_strongest(4 * sets.len());
        for (set, &(joints, weights)) in sets.iter().enumerate() {
            let (new_joints, new_weights) = influences.joint_set(set);
            part.attributes[joints].values[4 * vertex..][..4].copy_from_slice(&new_joints);
            part.attributes[weights].values[4 * vertex..][..4].copy_from_slice(&new_weights);
        }
    }
}
