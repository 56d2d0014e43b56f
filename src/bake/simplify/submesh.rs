//! Copies a subset of a mesh's triangles into a compact mesh, and maps collapses of it back.
//!
//! The simplifier cannot touch what is not in the copy, and all its arrays have the subset's size.

use super::{SimplifyScope, state::Constraints};
use crate::{
    bake::{
        regions::Segmentation,
        weld::{PreparedMethod, WeldedSource, working_scale},
    },
    geometry::{Bounds, TriangleId, VertexId},
    mesh::{WedgeId, WeldedMesh},
    progressive::{Collapse, CollapseLists, Merge, Snapshot},
};
use rustc_hash::FxHashMap;

/// *Local* ids index `mesh`, and *whole* ids index the mesh that it was copied from.
pub(super) struct Submesh {
    /// In working units of its own.
    pub mesh: WeldedMesh,
    /// Those units for each of the whole mesh's. It is a power of two.
    pub scale: f32,
    /// The whole id for each local id. Those of the triangles are sorted.
    whole_triangles: Vec<TriangleId>,
    whole_vertices: Vec<VertexId>,
    whole_wedges: Vec<WedgeId>,
    local_vertices: FxHashMap<VertexId, VertexId>,
}

impl Submesh {
    /// Like any welded mesh, the copy keeps the order of triangles and numbers the rest by first use.
    pub fn new(whole: &WeldedMesh, triangles: &[TriangleId]) -> Self {
        let mut whole_triangles = triangles.to_vec();
        whole_triangles.sort_unstable();
        whole_triangles.dedup();
        Self::copy(whole, whole_triangles, None)
    }

    /// All that is left at a cut, as it is there.
    pub fn of_cut(cut: &Snapshot) -> Self {
        Self::copy(cut.mesh, cut.triangles.clone(), Some(cut))
    }

    pub fn local_vertex(&self, whole: VertexId) -> Option<VertexId> {
        self.local_vertices.get(&whole).copied()
    }

    /// Gives the triangles of `groups` their whole ids.
    pub fn to_whole_groups(&self, groups: &mut [Vec<TriangleId>]) {
        for triangle in groups.iter_mut().flatten() {
            *triangle = self.whole_triangles[*triangle];
        }
    }

    fn copy(whole: &WeldedMesh, whole_triangles: Vec<TriangleId>, cut: Option<&Snapshot>) -> Self {
        let positions = cut.map_or(&whole.positions, |cut| &cut.positions);
        let mut mesh = WeldedMesh {
            layouts: whole.layouts.clone(),
            stride: whole.stride,
            ..WeldedMesh::default()
        };
        let mut whole_vertices = Vec::new();
        let mut whole_wedges = Vec::new();
        let mut local_vertices = FxHashMap::default();
        let mut local_wedges = FxHashMap::default();
        let mut previous: Option<TriangleId> = None;
        for &id in &whole_triangles {
            let mut triangle = whole.triangles[id];
            triangle.continues_polygon &= previous.is_some_and(|previous| previous.0 + 1 == id.0);
            previous = Some(id);
            for corner in &mut triangle.corners {
                let whole_wedge = cut.map_or(*corner, |cut| cut.wedge_remap[*corner]);
                *corner = *local_wedges.entry(whole_wedge).or_insert_with(|| {
                    let mut wedge = whole.wedges[whole_wedge];
                    let whole_vertex =
                        cut.map_or(wedge.vertex, |cut| cut.vertex_remap[wedge.vertex]);
                    wedge.vertex = *local_vertices.entry(whole_vertex).or_insert_with(|| {
                        mesh.positions.push(positions[whole_vertex]);
                        whole_vertices.push(whole_vertex);
                        VertexId::new(whole_vertices.len() - 1)
                    });
                    mesh.wedges.push(wedge);
                    mesh.rows.extend_from_slice(
                        cut.map_or(whole.row(whole_wedge), |cut| cut.row_of(whole_wedge)),
                    );
                    whole_wedges.push(whole_wedge);
                    WedgeId::new(whole_wedges.len() - 1)
                });
            }
            mesh.triangles.push(triangle);
        }
        let scale = working_scale(&Bounds::around(mesh.positions.iter().copied()));
        for position in &mut mesh.positions {
            *position *= scale;
        }
        Self {
            mesh,
            scale,
            whole_triangles,
            whole_vertices,
            whole_wedges,
            local_vertices,
        }
    }

    /// The scope's constraints in local ids, and those that the triangles outside it impose.
    pub fn constraints(&self, welded: &WeldedSource, scope: &SimplifyScope) -> Constraints {
        let vertices = self.whole_vertices.iter().copied();
        let mut constraints = Constraints::new(&welded.importance, vertices, scope);
        let to_local = |vertex: &VertexId| self.local_vertex(*vertex);
        for vertex in scope.locked.iter().filter_map(to_local) {
            constraints.locked[vertex] = true;
        }
        let mut corner_counts = vec![0; self.whole_vertices.len()];
        for vertex in self
            .mesh
            .triangle_ids()
            .flat_map(|it| self.mesh.vertices_of(it))
        {
            corner_counts[vertex] += 1;
        }
        for (index, &whole_vertex) in self.whole_vertices.iter().enumerate() {
            let vertex = VertexId::new(index);
            if welded.triangles_at(whole_vertex).len() == corner_counts[vertex] {
                continue;
            }
            for &triangle in welded.triangles_at(whole_vertex) {
                if self.whole_triangles.binary_search(&triangle).is_ok() {
                    continue;
                }
                constraints.locked[vertex] = true;
                let corners = welded.mesh.vertices_of(triangle);
                for other in corners.iter().filter_map(to_local) {
                    if other != vertex {
                        constraints.outside_edges.insert([vertex, other]);
                    }
                }
            }
        }
        constraints
    }

    /// The method, with its analysis of the whole mesh cut down to the subset.
    pub fn restrict_method(&self, method: &PreparedMethod) -> PreparedMethod {
        match method {
            PreparedMethod::Regions(whole) => {
                PreparedMethod::Regions(self.restrict_segmentation(whole))
            }
            other => other.clone(),
        }
    }

    fn restrict_segmentation(&self, whole: &Segmentation) -> Segmentation {
        let mut regions = Vec::new();
        let mut local_regions = FxHashMap::default();
        let mut of_triangle = Vec::with_capacity(self.whole_triangles.len());
        for &triangle in &self.whole_triangles {
            let whole_region = whole.of_triangle[triangle];
            let region = *local_regions.entry(whole_region).or_insert_with(|| {
                regions.push(whole.regions[whole_region as usize].clone());
                regions.len() as u32 - 1
            });
            of_triangle.push(region);
        }
        let vertices = self.whole_vertices.iter();
        Segmentation {
            regions,
            of_triangle,
            smoothed_positions: vertices
                .map(|&vertex| whole.smoothed_positions[vertex])
                .collect(),
        }
    }

    /// Adds a collapse to `lists`, in the ids of the whole mesh.
    pub fn to_whole_ids(&self, collapse: Collapse, lists: &mut CollapseLists) {
        for merge in collapse.vertex_merges {
            lists.vertex_merges.push(Merge {
                from: self.whole_vertices[merge.from],
                into: self.whole_vertices[merge.into],
            });
        }
        for merge in collapse.wedge_merges {
            lists.wedge_merges.push(Merge {
                from: self.whole_wedges[merge.from],
                into: self.whole_wedges[merge.into],
            });
        }
        for &(vertex, position) in collapse.moves {
            lists
                .moves
                .push((self.whole_vertices[vertex], position / self.scale));
        }
        for &wedge in collapse.edited_wedges {
            lists.edited_wedges.push(self.whole_wedges[wedge]);
        }
        lists.edited_rows.extend_from_slice(collapse.edited_rows);
        for &triangle in collapse.removed_triangles {
            lists.removed_triangles.push(self.whole_triangles[triangle]);
        }
    }
}
