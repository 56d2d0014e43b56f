//! The normals of the clusters of a mesh that has none.
//!
//! A level makes its own from all its triangles. A cluster cannot, since it does not know the detail that is
//! drawn beside it. So each corner carries its normal from group to group, and a locked vertex keeps those it has.

use crate::{
    bake::weld::WeldedSource,
    geometry::{TriangleId, VertexId, centroid, partition},
    mesh::{Attribute, CREASE_COSINE, Part, Semantic, WeldedMesh, corner_normals},
    pmesh::clusters::PackedNormal,
    progressive::{GeomorphPart, Snapshot},
};
use glam::{Vec3, Vec3A};
use rayon::prelude::*;
use rustc_hash::FxHashMap;

/// The source's normals are made for this many triangles at a time.
const TRIANGLES_PER_TASK: usize = 16_384;

pub(super) type TriangleNormals = [PackedNormal; 3];

/// By triangle, as the latest group has left them. Empty if every part has normals of its own.
pub(in crate::bake) struct GeneratedNormals(Vec<TriangleNormals>);

pub(super) fn lacks_normals(mesh: &WeldedMesh, triangle: TriangleId) -> bool {
    let layout = &mesh.layouts[mesh.part_of(triangle)];
    layout.range_of(&Semantic::Normal).is_none()
}

/// For triangles that are sorted, and so come part by part.
fn smooth_normals(
    mesh: &WeldedMesh,
    triangles: &[TriangleId],
    corners_of: impl Fn(TriangleId) -> [Vec3; 3],
) -> Vec<TriangleNormals> {
    let parts = triangles.chunk_by(|&a, &b| mesh.part_of(a) == mesh.part_of(b));
    let of_part = |triangles: &[TriangleId]| {
        let positions: Vec<_> = triangles.iter().flat_map(|&it| corners_of(it)).collect();
        let indices = Vec::from_iter(0..positions.len() as u32);
        corner_normals(&positions, indices.as_chunks().0, CREASE_COSINE)
    };
    let normals = Vec::from_iter(parts.flat_map(of_part).map(PackedNormal::new));
    normals.as_chunks().0.to_vec()
}

impl GeneratedNormals {
    pub fn new(welded: &WeldedSource) -> Self {
        let mesh = &welded.mesh;
        let lacking = Vec::from_iter(mesh.triangle_ids().filter(|&it| lacks_normals(mesh, it)));
        if lacking.is_empty() {
            return Self(Vec::new());
        }
        let center = |&it: &TriangleId| centroid(mesh.corners_of(it).map(Vec3A::from));
        let tasks = partition(lacking.iter().map(center), TRIANGLES_PER_TASK, 0);
        let with_neighbors = |indices: &Vec<u32>| {
            let own = || indices.iter().map(|&it| lacking[it as usize]);
            let mut vertices = Vec::from_iter(own().flat_map(|it| mesh.vertices_of(it)));
            vertices.sort_unstable();
            vertices.dedup();
            let around = vertices.iter().flat_map(|&it| welded.triangles_at(it));
            let mut around = Vec::from_iter(around.copied());
            around.sort_unstable();
            around.dedup();
            let normals = smooth_normals(mesh, &around, |it| mesh.corners_of(it));
            Vec::from_iter(own().map(|own| normals[around.partition_point(|&it| it < own)]))
        };
        let normals: Vec<_> = tasks.par_iter().map(with_neighbors).collect();
        let mut all = vec![TriangleNormals::default(); mesh.triangles.len()];
        for (&index, own) in tasks.iter().flatten().zip(normals.into_iter().flatten()) {
            all[lacking[index as usize]] = own;
        }
        Self(all)
    }

    /// What a group leaves, for each of its `triangles`, which are sorted. Empty if it needs none.
    pub(super) fn after_group(
        &self,
        [fine, coarse]: [&Snapshot; 2],
        triangles: &[TriangleId],
        is_shared: impl Fn(VertexId) -> bool,
    ) -> Vec<TriangleNormals> {
        let mesh = fine.mesh;
        if !triangles.iter().any(|&it| lacks_normals(mesh, it)) {
            return Vec::new();
        }
        let mut kept = FxHashMap::<_, Vec<PackedNormal>>::default();
        for &triangle in triangles {
            for (vertex, normal) in coarse.vertices_of(triangle).into_iter().zip(0..) {
                let has_stayed = fine.corners_of(triangle)[normal] == coarse.positions[vertex];
                if is_shared(vertex) && has_stayed {
                    let kept = kept.entry((vertex, mesh.part_of(triangle))).or_default();
                    if !kept.contains(&self.0[triangle][normal]) {
                        kept.push(self.0[triangle][normal]);
                    }
                }
            }
        }
        let mut normals = smooth_normals(mesh, triangles, |it| coarse.corners_of(it));
        for (&triangle, normals) in triangles.iter().zip(&mut normals) {
            for (vertex, normal) in coarse.vertices_of(triangle).into_iter().zip(normals) {
                let kept = kept.get(&(vertex, mesh.part_of(triangle)));
                let alike = |other: &PackedNormal| other.get().dot(normal.get());
                let nearest = kept.into_iter().flatten();
                let nearest = nearest.max_by(|a, b| alike(a).total_cmp(&alike(b)));
                *normal = *nearest
                    .filter(|it| alike(it) >= CREASE_COSINE)
                    .unwrap_or(normal);
            }
        }
        normals
    }

    pub(super) fn get(&self, triangle: TriangleId) -> TriangleNormals {
        self.0[triangle]
    }

    pub(super) fn set(&mut self, triangles: &[TriangleId], normals: &[TriangleNormals]) {
        for (&triangle, &normals) in triangles.iter().zip(normals) {
            self.0[triangle] = normals;
        }
    }
}

/// `part`, with the normals that each triangle has at both ends. Creases split its vertices.
pub(super) fn with_normals(
    part: &GeomorphPart,
    normals: impl Iterator<Item = [TriangleNormals; 2]>,
) -> GeomorphPart {
    let (mut vertices, mut numbers) = (Vec::new(), FxHashMap::default());
    let mut renumber = |(corners, [fine, coarse]): (&[u32; 3], [TriangleNormals; 2])| {
        [0, 1, 2].map(|corner| {
            let vertex = (corners[corner] as usize, [fine[corner], coarse[corner]]);
            *numbers.entry(vertex).or_insert_with(|| {
                vertices.push(vertex);
                vertices.len() as u32 - 1
            })
        })
    };
    let triangles = Vec::from_iter(part.fine.triangles.iter().zip(normals).map(&mut renumber));
    let gather = |from: &Part, end: usize, triangles| {
        let positions = vertices.iter().map(|it| from.positions[it.0]);
        let mut part = Part::new(positions.collect(), triangles);
        for attribute in &from.attributes {
            let values = vertices.iter().flat_map(|it| attribute.get(it.0));
            part.attributes.push(Attribute {
                values: values.copied().collect(),
                semantic: attribute.semantic.clone(),
                ..*attribute
            });
        }
        let normals = vertices.iter().map(|it| it.1[end].get().to_array());
        part.with_attribute(Attribute::new(Semantic::Normal, normals))
    };
    GeomorphPart {
        fine: gather(&part.fine, 0, triangles),
        coarse: gather(&part.coarse, 1, Vec::new()),
        wedges: vertices.iter().map(|it| part.wedges[it.0]).collect(),
        source_triangles: Vec::new(),
    }
}
