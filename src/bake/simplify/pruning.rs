//! Pruning: a small connected component shrinks to a point in one step, and other surfaces stand for it.
//!
//! Edge collapses would get there too, but only through shapes that are worse than its absence.

use super::{legality::MIN_TRIANGLES, state::SimplifyState, working_mesh::WorkingMesh};
use crate::{
    geometry::{Components, TriangleId, VertexId},
    progressive::{CollapseLists, Merge},
};
use glam::Vec3A;

/// A larger component is simplified first.
const MAX_PRUNED_TRIANGLES: usize = 96;

/// A connected component that a step removes whole.
pub(super) struct RemovedComponent {
    /// Both are sorted.
    pub triangles: Vec<TriangleId>,
    pub vertices: Vec<VertexId>,
    /// The point that it shrinks to.
    pub center: Vec3A,
}

/// A vertex of each component that is small enough to prune.
pub(super) fn small_components(components: &Components) -> impl Iterator<Item = VertexId> {
    let all = components.all();
    all.filter(|&vertex| components.triangle_count(vertex) <= MAX_PRUNED_TRIANGLES)
}

impl RemovedComponent {
    /// `triangles` must be a whole component.
    pub fn new(mesh: &WorkingMesh, mut triangles: Vec<TriangleId>) -> Self {
        triangles.sort_unstable();
        let vertices = mesh.vertices_of_all(&triangles);
        let positions = vertices.iter().map(|&vertex| mesh.positions[vertex]);
        Self {
            center: positions.sum::<Vec3A>() / vertices.len() as f32,
            triangles,
            vertices,
        }
    }

    /// The component of `seed`, unless it is too large or locked.
    pub fn at(state: &SimplifyState, seed: VertexId) -> Option<Self> {
        let mesh = &state.mesh;
        let (mut triangles, mut vertices, mut next) = (Vec::new(), vec![seed], 0);
        while let Some(&vertex) = vertices.get(next) {
            next += 1;
            for &triangle in mesh.fan(vertex) {
                if triangles.contains(&triangle) {
                    continue;
                }
                if triangles.len() == MAX_PRUNED_TRIANGLES {
                    return None;
                }
                triangles.push(triangle);
                for other in mesh.vertices[triangle] {
                    if !vertices.contains(&other) {
                        vertices.push(other);
                    }
                }
            }
        }
        let is_free = !triangles.is_empty() && !vertices.iter().any(|&it| state.is_locked(it));
        is_free.then(|| Self::new(mesh, triangles))
    }

    pub fn leaves_enough_triangles(&self, mesh: &WorkingMesh) -> bool {
        mesh.triangle_count >= 2 * MIN_TRIANGLES + self.triangles.len()
    }

    /// The step that removes it.
    pub fn to_step(&self) -> CollapseLists {
        let into = self.vertices[0];
        CollapseLists {
            vertex_merges: self.vertices[1..]
                .iter()
                .map(|&from| Merge { from, into })
                .collect(),
            moves: vec![(into, self.center.into())],
            removed_triangles: self.triangles.clone(),
            ..CollapseLists::default()
        }
    }
}
