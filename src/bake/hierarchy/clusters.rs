//! Cuts each group into clusters, by the groups that made its triangles, and encodes their geometry.

use super::{
    MeasuredGroup,
    normals::{GeneratedNormals, TriangleNormals, lacks_normals, with_normals},
};
use crate::{
    bake::progress::Progress,
    geometry::{Bounds, NONE, TriangleId, VertexId, longest_new_edge},
    pmesh::clusters::encode_group,
    progressive::{
        BakedMesh, Cluster, ClusterGroupId, ClusterHierarchy, ClusteredMesh, GeomorphPart, Group,
        GroupErrors, SharedBytes, Snapshot,
    },
};
use rayon::prelude::*;
use std::sync::Arc;
use tracing::info_span;

/// Stands for the group of a vertex that several use.
const SHARED: u32 = NONE - 1;

/// `levels` has the groups of each level but the root. `None` if cancelled.
pub(in crate::bake) fn build_clusters(
    baked: &BakedMesh,
    mut levels: Vec<Vec<MeasuredGroup>>,
    mut normals: GeneratedNormals,
    progress: &Progress,
) -> Option<ClusteredMesh> {
    let _span = info_span!("build_clusters").entered();
    let root_level = levels.len();
    levels.push(Vec::new());
    let mut makers = vec![None; baked.finest.triangles.len()];
    let (mut groups, mut bytes) = (Vec::new(), Vec::new());
    let mut fine = baked.snapshot(baked.levels[0].cut);
    for (level, mut measured) in levels.into_iter().enumerate() {
        let toward = baked.levels.get(level + 1).unwrap_or(&baked.levels[level]);
        let coarse = baked.snapshot(toward.cut);
        if level == root_level {
            measured.push(MeasuredGroup {
                triangles: fine.triangles.clone(),
                errors: GroupErrors {
                    surface: baked.levels[level].blend_surface_error,
                    selection: baked.levels[level].blend_error(),
                },
            });
        }
        let builder = GroupBuilder {
            ends: [&fine, &coarse],
            level,
            vertex_groups: vertex_groups(&coarse, &measured),
            makers: &makers,
            normals: &normals,
        };
        // The triangles of a group that changes nothing go on to a later one.
        let built: Vec<_> = (measured.par_iter())
            .filter(|group| level == root_level || builder.changes(&group.triangles))
            .filter(|_| !progress.is_cancelled())
            .map(|group| (&group.triangles, builder.build(group)))
            .collect();
        for (triangles, (mut group, block, new_normals)) in built {
            for &triangle in triangles {
                makers[triangle] = Some(ClusterGroupId::new(groups.len()));
            }
            normals.set(triangles, &new_normals);
            group.block = bytes.len() as u64..(bytes.len() + block.len()) as u64;
            bytes.extend(block);
            groups.push(group);
        }
        fine = coarse;
    }
    (!progress.is_cancelled()).then(|| ClusteredMesh {
        hierarchy: Arc::new(ClusterHierarchy::new(groups)),
        blocks: SharedBytes::new(bytes.into()),
    })
}

/// By vertex of `cut`: the index of the group that uses it, or [`SHARED`].
fn vertex_groups(cut: &Snapshot, groups: &[MeasuredGroup]) -> Vec<u32> {
    let mut indices = vec![NONE; cut.positions.len()];
    for (group, index) in groups.iter().zip(0..) {
        for vertex in group.triangles.iter().flat_map(|&it| cut.vertices_of(it)) {
            let is_own = indices[vertex] == NONE || indices[vertex] == index;
            indices[vertex] = if is_own { index } else { SHARED };
        }
    }
    indices
}

/// What the groups of one level are built from.
struct GroupBuilder<'a> {
    ends: [&'a Snapshot<'a>; 2],
    level: usize,
    vertex_groups: Vec<u32>,
    /// By triangle: the last group that had it.
    makers: &'a [Option<ClusterGroupId>],
    normals: &'a GeneratedNormals,
}

impl GroupBuilder<'_> {
    fn changes(&self, triangles: &[TriangleId]) -> bool {
        let [fine, coarse] = self.ends;
        triangles.iter().any(|&triangle| {
            fine.wedges_of(triangle) != coarse.wedges_of(triangle)
                || fine.corners_of(triangle) != coarse.corners_of(triangle)
        })
    }

    /// The group, its block, and the normals that it leaves its triangles.
    fn build(&self, measured: &MeasuredGroup) -> (Group, Vec<u8>, Vec<TriangleNormals>) {
        let (triangles, [fine, coarse]) = (&measured.triangles, self.ends);
        debug_assert!(triangles.is_sorted());
        let is_shared = |vertex: VertexId| self.vertex_groups[vertex] == SHARED;
        let new_normals = self.normals.after_group(self.ends, triangles, is_shared);
        let mesh = fine.mesh;
        let maker_of = |index: usize| self.makers[triangles[index]];
        let part_of = |index: usize| mesh.part_of(triangles[index]);
        let mut order = Vec::from_iter(0..triangles.len());
        order.sort_by_key(|&index| maker_of(index));

        let (mut clusters, mut geometry) = (Vec::new(), Vec::new());
        for made in order.chunk_by(|&a, &b| maker_of(a) == maker_of(b)) {
            let mut cluster = Cluster {
                maker: maker_of(made[0]),
                bounds: Bounds::EMPTY,
                parts: Default::default(),
            };
            for indices in made.chunk_by(|&a, &b| part_of(a) == part_of(b)) {
                let own = Vec::from_iter(indices.iter().map(|&index| triangles[index]));
                let layout = &mesh.layouts[part_of(indices[0])];
                let mut part = GeomorphPart::new(fine, coarse, layout, &own, &mut []);
                if lacks_normals(mesh, own[0]) {
                    let ends =
                        |&index: &usize| [self.normals.get(triangles[index]), new_normals[index]];
                    part = with_normals(&part, indices.iter().map(ends));
                }
                let positions = part.fine.positions.iter().chain(&part.coarse.positions);
                cluster.bounds = cluster.bounds.union(Bounds::around(positions.copied()));
                cluster.parts.push((part_of(indices[0]), own.len() as u32));
                if cluster.maker.is_none() {
                    part.source_triangles = own;
                }
                geometry.push(part);
            }
            clusters.push(cluster);
        }
        let group = Group {
            level: self.level,
            errors: measured.errors,
            longest_new_edge: triangles
                .iter()
                .map(|&it| longest_new_edge(mesh.corners_of(it), coarse.corners_of(it)))
                .fold(0.0, f32::max),
            clusters,
            block: 0..0,
        };
        (group, encode_group(&geometry), new_normals)
    }
}
