//! Plays the collapses forwards, and keeps what they overwrite, so that they can be written backwards.

use crate::{
    geometry::{TriangleId, VertexId},
    mesh::{WedgeId, WeldedMesh},
    progressive::{BakedMesh, Collapse},
};
use glam::Vec3;
use std::ops::Range;

pub(super) struct Replay {
    /// Each vertex's position when it merges away, or else in the base mesh.
    pub last_positions: Vec<Vec3>,
    /// The same for each wedge's row.
    pub last_rows: Vec<f32>,
    /// Each wedge's vertex, after the last step that needs the wedge.
    pub last_vertices: Vec<VertexId>,
    /// Each triangle's wedges before the step that drops it, or else in the base mesh.
    pub last_corners: Vec<[WedgeId; 3]>,
    /// What each move replaced.
    pub replaced_positions: Vec<Vec3>,
    /// What each edit replaced.
    pub replaced_rows: Vec<f32>,
    pub base_triangles: Vec<TriangleId>,
    pub vertex_lineage: Lineage,
    pub wedge_lineage: Lineage,
}

impl Replay {
    pub fn new(baked: &BakedMesh) -> Self {
        let (mesh, history) = (&baked.finest, &baked.history);
        let all = history.span(0..history.len());
        let vertex_merges = all.vertex_merges.iter();
        let wedge_merges = all.wedge_merges.iter();
        let mut replay = Self {
            last_positions: mesh.positions.clone(),
            last_rows: mesh.rows.clone(),
            last_vertices: vec![VertexId(0); mesh.wedges.len()],
            last_corners: mesh.triangles.iter().map(|it| it.corners).collect(),
            replaced_positions: Vec::with_capacity(all.moves.len()),
            replaced_rows: Vec::with_capacity(all.rows.len()),
            base_triangles: Vec::new(),
            vertex_lineage: Lineage::new(
                mesh.positions.len(),
                vertex_merges.map(|merge| (merge.from.index(), merge.into.index())),
            ),
            wedge_lineage: Lineage::new(
                mesh.wedges.len(),
                wedge_merges.map(|merge| (merge.from.index(), merge.into.index())),
            ),
        };
        let mut heirs = Heirs {
            vertices: (0..mesh.positions.len() as u32).collect(),
            wedges: (0..mesh.wedges.len() as u32).collect(),
        };
        for step in 0..history.len() {
            replay.play(mesh, history.get(step), &mut heirs);
        }
        // Seen from the file, the base mesh is what one more step takes away.
        let mut alive = vec![true; mesh.triangles.len()];
        all.dropped.iter().for_each(|&gone| alive[gone] = false);
        let base: Vec<_> = mesh.triangle_ids().filter(|&it| alive[it]).collect();
        let last = Collapse {
            dropped: &base,
            ..Collapse::default()
        };
        replay.play(mesh, last, &mut heirs);
        replay.base_triangles = base;
        replay
    }

    fn play(&mut self, mesh: &WeldedMesh, step: Collapse, heirs: &mut Heirs) {
        for merge in step.vertex_merges {
            heirs.vertices[merge.from] = merge.into.0;
        }
        let mut need = |wedge: WedgeId| {
            let vertex = heir(&mut heirs.vertices, mesh.wedges[wedge].vertex.0);
            self.last_vertices[wedge] = VertexId(vertex);
        };
        for &triangle in step.dropped {
            for corner in &mut self.last_corners[triangle] {
                *corner = WedgeId(heir(&mut heirs.wedges, corner.0));
                need(*corner);
            }
        }
        for merge in step.wedge_merges {
            heirs.wedges[merge.from] = merge.into.0;
            need(merge.into);
        }
        for (place, &wedge) in step.edits.iter().enumerate() {
            need(wedge);
            let row = &mut self.last_rows[wedge.index() * mesh.stride..][..mesh.stride];
            self.replaced_rows.extend_from_slice(row);
            row.copy_from_slice(&step.rows[place * mesh.stride..][..mesh.stride]);
        }
        for &(vertex, position) in step.moves {
            self.replaced_positions.push(self.last_positions[vertex]);
            self.last_positions[vertex] = position;
        }
    }
}

/// What each vertex and wedge has merged into so far, or else itself.
struct Heirs {
    vertices: Vec<u32>,
    wedges: Vec<u32>,
}

fn heir(heirs: &mut [u32], id: u32) -> u32 {
    let mut at = id as usize;
    while heirs[at] as usize != at {
        heirs[at] = heirs[heirs[at] as usize];
        at = heirs[at] as usize;
    }
    at as u32
}

/// The forest of merges, laid out so that each id's descendants follow it in one range.
/// Chains of merges can be as long as the mesh is large, so they are never walked.
pub(super) struct Lineage(Vec<Range<u32>>);

impl Lineage {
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
    pub fn leads_to(&self, id: usize, ancestor: usize) -> bool {
        self.0[ancestor].contains(&self.0[id].start)
    }
}
