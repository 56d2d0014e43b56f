//! The encoder's first pass. A history holds only the new values of each collapse, and a split needs
//! the old ones. So this replays the collapses from the source, and keeps what they overwrite.

use crate::{
    geometry::{TriangleId, VertexId},
    mesh::{WedgeId, WeldedMesh},
    progressive::{BakedMesh, Collapse},
};
use glam::Vec3;
use std::ops::Range;

/// What the encoder needs to undo each collapse. Ids are the baked mesh's.
pub(super) struct ForwardReplay {
    /// Each vertex's position when it merges away, or else in the base mesh.
    pub last_positions: Vec<Vec3>,
    /// The same for each wedge's row.
    pub last_rows: Vec<f32>,
    /// Each wedge's vertex, after the last step that needs the wedge.
    pub last_vertices: Vec<VertexId>,
    /// Each triangle's wedges before the step that removes it, or else in the base mesh.
    pub last_corners: Vec<[WedgeId; 3]>,
    /// A stack of the positions that moves overwrote.
    pub old_positions: Vec<Vec3>,
    /// A stack of the rows that edits overwrote.
    pub old_rows: Vec<f32>,
    pub base_triangles: Vec<TriangleId>,
    pub vertex_forest: MergeForest,
    pub wedge_forest: MergeForest,
}

impl ForwardReplay {
    pub fn new(baked: &BakedMesh) -> Self {
        let mesh = &baked.finest;
        let history = &baked.history;
        let all = history.span(0..history.len());
        let vertex_merges = all.vertex_merges.iter();
        let wedge_merges = all.wedge_merges.iter();
        let mut replay = Self {
            last_positions: mesh.positions.clone(),
            last_rows: mesh.rows.clone(),
            last_vertices: vec![VertexId(0); mesh.wedges.len()],
            last_corners: mesh
                .triangles
                .iter()
                .map(|triangle| triangle.corners)
                .collect(),
            old_positions: Vec::with_capacity(all.moves.len()),
            old_rows: Vec::with_capacity(all.edited_rows.len()),
            base_triangles: Vec::new(),
            vertex_forest: MergeForest::new(
                mesh.positions.len(),
                vertex_merges.map(|merge| (merge.from.index(), merge.into.index())),
            ),
            wedge_forest: MergeForest::new(
                mesh.wedges.len(),
                wedge_merges.map(|merge| (merge.from.index(), merge.into.index())),
            ),
        };
        let mut parents = MergeParents {
            vertices: (0..mesh.positions.len() as u32).collect(),
            wedges: (0..mesh.wedges.len() as u32).collect(),
        };
        for step in 0..history.len() {
            replay.apply(mesh, history.get(step), &mut parents);
        }
        // The base mesh is coded as the reverse of one more step, which removes all of it.
        let mut survives = vec![true; mesh.triangles.len()];
        for &triangle in all.removed_triangles {
            survives[triangle] = false;
        }
        let base: Vec<_> = mesh
            .triangle_ids()
            .filter(|&triangle| survives[triangle])
            .collect();
        let last = Collapse {
            removed_triangles: &base,
            ..Collapse::default()
        };
        replay.apply(mesh, last, &mut parents);
        replay.base_triangles = base;
        replay
    }

    fn apply(&mut self, mesh: &WeldedMesh, step: Collapse, parents: &mut MergeParents) {
        for merge in step.vertex_merges {
            parents.vertices[merge.from] = merge.into.0;
        }
        let mut record_vertex = |wedge: WedgeId| {
            let vertex = find_root(&mut parents.vertices, mesh.wedges[wedge].vertex.0);
            self.last_vertices[wedge] = VertexId(vertex);
        };
        for &triangle in step.removed_triangles {
            for corner in &mut self.last_corners[triangle] {
                *corner = WedgeId(find_root(&mut parents.wedges, corner.0));
                record_vertex(*corner);
            }
        }
        for merge in step.wedge_merges {
            parents.wedges[merge.from] = merge.into.0;
            record_vertex(merge.into);
        }
        for (index, &wedge) in step.edited_wedges.iter().enumerate() {
            record_vertex(wedge);
            let row = &mut self.last_rows[wedge.index() * mesh.stride..][..mesh.stride];
            self.old_rows.extend_from_slice(row);
            row.copy_from_slice(&step.edited_rows[index * mesh.stride..][..mesh.stride]);
        }
        for &(vertex, position) in step.moves {
            self.old_positions.push(self.last_positions[vertex]);
            self.last_positions[vertex] = position;
        }
    }
}

/// Union-find forests: what each vertex and wedge has merged into so far, or else itself.
struct MergeParents {
    vertices: Vec<u32>,
    wedges: Vec<u32>,
}

/// What `id` has become, with path halving.
fn find_root(parents: &mut [u32], id: u32) -> u32 {
    let mut node = id as usize;
    while parents[node] as usize != node {
        parents[node] = parents[parents[node] as usize];
        node = parents[node] as usize;
    }
    node as u32
}

/// The forest of all merges, as each node's range in a preorder numbering. That answers ancestor
/// queries in constant time, where a chain of merges can be as long as the mesh is large.
pub(super) struct MergeForest(Vec<Range<u32>>);

impl MergeForest {
    /// `merges` are (from, into), in the order in which they were made.
    fn new(count: usize, merges: impl DoubleEndedIterator<Item = (usize, usize)> + Clone) -> Self {
        let mut sizes = vec![1; count];
        let mut is_root = vec![true; count];
        for (from, into) in merges.clone() {
            sizes[into] += sizes[from];
            is_root[from] = false;
        }
        let mut ranges = vec![0..0; count];
        let mut next = 0;
        for root in (0..count).filter(|&id| is_root[id]) {
            ranges[root] = next..next + sizes[root];
            next += sizes[root];
        }
        for (from, into) in merges.rev() {
            sizes[into] -= sizes[from];
            let start = ranges[into].start + sizes[into];
            ranges[from] = start..start + sizes[from];
        }
        Self(ranges)
    }

    /// Whether `id` is `ancestor`, or ever merges into it.
    pub fn is_in_subtree(&self, id: usize, ancestor: usize) -> bool {
        self.0[ancestor].contains(&self.0[id].start)
    }
}
