//! The active front: view-dependent refinement in discrete steps, each with one geomorph.
//!
//! A refinement step first splits vertices and then collapses others. The mesh between those two
//! phases refines both the old front and the new one, so that is the mesh that is sent. Moving each
//! of its vertices onto its nearest ancestor in either front gives exactly that front, and those are
//! the two ends of the geomorph. It is one mesh over all chunks, so no blend can open a crack.

use super::{
    BakedTerrain, ChunkId, ChunkUpdate, TerrainView,
    active_set::ActiveSet,
    chunk::{ChunkGrid, ChunkMeshBuilder, FrontChunk, FrontTriangle},
    hierarchy::HierarchyTriangle,
    view::RefinementBounds,
};
use crate::geometry::VertexId;
use rustc_hash::{FxHashMap, FxHashSet};
use std::sync::Arc;

/// A vertex collapses only if this many times the resulting error would still be allowed.
const HYSTERESIS: f32 = 1.15;

/// The active front of one terrain: its mesh for the current views, in chunks.
///
/// Each call of [`advance`](Self::advance) is one refinement step.
pub struct Front {
    terrain: Arc<BakedTerrain>,
    active: ActiveSet,
    chunk_grid: ChunkGrid,
    chunks: Vec<FrontChunk>,
    /// The views that the mesh was last refined for.
    views: Vec<TerrainView>,
    /// The first step has no earlier mesh to geomorph from.
    is_first_step: bool,

    // The rest is scratch space for one step.
    /// The vertices that splits have activated, in order.
    activated: Vec<VertexId>,
    /// The vertices that have collapsed, in order.
    collapsed: Vec<VertexId>,
    /// For an activated vertex, its nearest ancestor in the old front. For a collapsed one, that in
    /// the new front.
    ancestors: FxHashMap<VertexId, VertexId>,
    /// Triangles that are not in their chunks yet.
    new_triangles: Vec<FrontTriangle>,
    collapse_candidates: Vec<VertexId>,
    mesh_builder: ChunkMeshBuilder,
}

impl Front {
    /// Starts at the base mesh. The first refinement step sends every chunk that has a triangle.
    pub fn new(terrain: Arc<BakedTerrain>) -> Self {
        let hierarchy = &terrain.hierarchy;
        let chunk_grid = ChunkGrid::new(terrain.field.grid);
        let mut front = Self {
            active: ActiveSet::new(hierarchy),
            chunk_grid,
            chunks: vec![FrontChunk::default(); chunk_grid.chunk_count()],
            views: Vec::new(),
            is_first_step: true,
            activated: Vec::new(),
            collapsed: Vec::new(),
            ancestors: FxHashMap::default(),
            new_triangles: Vec::new(),
            collapse_candidates: Vec::new(),
            mesh_builder: ChunkMeshBuilder::new(hierarchy.vertices.len()),
            terrain,
        };
        for vertex in front.terrain.hierarchy.base_vertices() {
            for id in front.active.owned_triangles(vertex) {
                front.new_triangles.push(front.front_triangle(id));
            }
        }
        front.sync_chunks();
        front
    }

    /// The terrain that it refines.
    pub fn terrain(&self) -> &Arc<BakedTerrain> {
        &self.terrain
    }

    /// The number of chunks. Every [`ChunkId`] is below this.
    pub fn chunk_count(&self) -> usize {
        self.chunks.len()
    }

    /// The number of cells along the side of a chunk.
    pub fn chunk_cells(&self) -> usize {
        self.chunk_grid.chunk_cells
    }

    /// The number of triangles in all chunks at blend 1, without the degenerate ones.
    pub fn triangle_count(&self) -> usize {
        self.active.triangle_count()
    }

    /// From now on, no refinement step splits beyond this many triangles. Those that the same step
    /// collapses count too, since they are drawn during its geomorph.
    pub fn limit_triangles(&mut self, max_triangles: usize) {
        self.active.max_triangles = max_triangles;
    }

    /// Whether the triangle limit refused a split in the last refinement step. The next one tries
    /// again, even with the same views.
    pub fn is_starved(&self) -> bool {
        self.active.hit_limit
    }

    /// Runs one refinement step: fits the mesh to `views`, however far they have moved, and returns
    /// the chunks that changed.
    ///
    /// Once the last step's geomorph has reached blend 1, show all of the updates at once, and blend
    /// them from 0 to 1 by one factor. A chunk that moved is sent again by the next call, so any chunk
    /// without an update is the same at every blend. The updates of the first call do not move.
    ///
    /// With no views, or the same ones as before, the mesh stays as it is.
    pub fn advance(&mut self, views: &[TerrainView]) -> Vec<ChunkUpdate> {
        let views_changed = self.set_views(views);
        if views_changed || self.active.hit_limit {
            self.active.hit_limit = false;
            self.refine();
            self.sync_chunks();
            self.coarsen();
        }

        // The chunks now hold the mesh from between the splits and the collapses.
        let morphs = !self.is_first_step;
        if morphs {
            self.find_ancestors();
        }
        let updates = self.build_updates();

        if !self.collapsed.is_empty() {
            self.sync_chunks();
        }
        for chunk in &mut self.chunks {
            chunk.was_morphing = chunk.changed && morphs;
            chunk.changed = false;
        }
        self.is_first_step = false;
        self.activated.clear();
        self.collapsed.clear();
        self.ancestors.clear();
        updates
    }

    /// Takes the valid views, unless there are none. Returns whether they differ from the last.
    fn set_views(&mut self, views: &[TerrainView]) -> bool {
        let valid_views = || views.iter().filter(|view| view.is_valid());
        if valid_views().next().is_none() || valid_views().eq(&self.views) {
            return false;
        }
        self.views.clear();
        self.views.extend(valid_views());
        true
    }

    /// Splits until no triangle has more error than a view allows, or the triangle limit is reached.
    fn refine(&mut self) {
        let hierarchy = &self.terrain.hierarchy;
        for triangle in self.chunks.iter().flat_map(|chunk| &chunk.triangles) {
            if self.exceeds_tolerance(triangle.error, &triangle.bounds)
                && let Some(vertex) = hierarchy.refining_vertex(triangle.id)
            {
                self.active.split(hierarchy, vertex, &mut self.activated);
            }
        }
        // Then test the triangles that splits make. `activated` is the work queue, and grows meanwhile.
        let mut next = 0;
        while let Some(&owner) = self.activated.get(next) {
            for id in self.active.owned_triangles(owner) {
                let triangle = self.front_triangle(id);
                if let Some(vertex) = hierarchy.refining_vertex(id)
                    && self.exceeds_tolerance(triangle.error, &triangle.bounds)
                {
                    self.active.split(hierarchy, vertex, &mut self.activated);
                    // The limit may have refused the split. If not, `sync_chunks` drops the triangle.
                    if self.active.hit_limit {
                        self.new_triangles.push(triangle);
                    }
                } else {
                    self.new_triangles.push(triangle);
                }
            }
            next += 1;
        }
    }

    /// Collapses every vertex that no view needs. The chunks are only marked as changed: they keep
    /// their triangles until the updates have been built.
    fn coarsen(&mut self) {
        let hierarchy = &self.terrain.hierarchy;
        // A vertex that can collapse always has a fan triangle in slot 1, so this finds each once.
        self.collapse_candidates.extend(
            self.chunks
                .iter()
                .flat_map(|chunk| &chunk.triangles)
                .filter(|triangle| triangle.id.slot == 1)
                .map(|triangle| triangle.id.owner),
        );
        // A forced split is not needed if the limit then refused the split that forced it. Yet it must
        // stay for this step, because one geomorph cannot both split and collapse a vertex.
        let mut pinned = FxHashSet::default();
        if self.active.hit_limit {
            pinned.extend(self.activated.iter().copied());
        }
        while let Some(vertex) = self.collapse_candidates.pop() {
            if !self.active.can_collapse(hierarchy, vertex)
                || pinned.contains(&vertex)
                || self.is_needed(vertex)
            {
                continue;
            }
            self.active.collapse(hierarchy, vertex);
            self.collapsed.push(vertex);
            for (corners, _) in hierarchy.patch(vertex) {
                let id = hierarchy.triangle(corners);
                self.new_triangles.push(self.front_triangle(id));
                self.collapse_candidates.push(id.owner);
            }
        }
        if self.collapsed.is_empty() {
            return;
        }
        let is_removed = |triangle: &FrontTriangle| !self.active.contains(triangle.id);
        for chunk in &mut self.chunks {
            chunk.changed = chunk.changed || chunk.triangles.iter().any(is_removed);
        }
    }

    /// Whether collapsing the vertex would leave a triangle with too much error, with hysteresis.
    fn is_needed(&self, vertex: VertexId) -> bool {
        let mut patch = self.terrain.hierarchy.patch(vertex);
        patch.any(|(corners, error)| {
            let positions = corners.map(|corner| self.terrain.position(corner));
            let bounds = RefinementBounds::new(positions, error.to_f32());
            self.exceeds_tolerance(error.to_f32() * HYSTERESIS, &bounds)
        })
    }

    /// Whether the error is more than any one of the views allows.
    #[inline]
    fn exceeds_tolerance(&self, error: f32, bounds: &RefinementBounds) -> bool {
        self.views
            .iter()
            .any(|view| view.exceeds_tolerance(error, bounds))
    }

    fn front_triangle(&self, id: HierarchyTriangle) -> FrontTriangle {
        let hierarchy = &self.terrain.hierarchy;
        let corners = hierarchy.corners(id);
        let error = hierarchy.error(id).to_f32();
        let positions = corners.map(|corner| self.terrain.position(corner));
        let samples = corners.map(|corner| hierarchy.sample(corner));
        FrontTriangle {
            bounds: RefinementBounds::new(positions, error),
            error,
            id,
            corners,
            chunk: self.chunk_grid.chunk_of(samples),
        }
    }

    /// Makes the chunks hold exactly the triangles of the active set, and marks those that change.
    fn sync_chunks(&mut self) {
        let is_active = |triangle: &FrontTriangle| self.active.contains(triangle.id);
        for FrontChunk {
            triangles, changed, ..
        } in &mut self.chunks
        {
            let old_count = triangles.len();
            triangles.retain(is_active);
            *changed |= triangles.len() < old_count;
            if triangles.len() < triangles.capacity() / 4 {
                triangles.shrink_to(2 * triangles.len());
            }
        }
        for triangle in self.new_triangles.drain(..).filter(is_active) {
            let chunk = &mut self.chunks[triangle.chunk.0 as usize];
            chunk.triangles.push(triangle);
            chunk.changed = true;
        }
        debug_assert_eq!(
            self.chunks
                .iter()
                .map(|chunk| chunk.triangles.len())
                .sum::<usize>(),
            self.active.triangle_count()
        );
    }

    /// Finds the other end of the geomorph for each vertex that was activated or collapsed.
    fn find_ancestors(&mut self) {
        // A parent splits before its child and collapses after it, so this order visits parents first.
        for &vertex in self.activated.iter().chain(self.collapsed.iter().rev()) {
            let parent = self.terrain.hierarchy.parent(vertex);
            let ancestor = *self.ancestors.get(&parent).unwrap_or(&parent);
            let previous = self.ancestors.insert(vertex, ancestor);
            // A vertex that has just split cannot collapse: it is pinned, or a view or another
            // split needs it.
            debug_assert!(
                previous.is_none(),
                "no vertex splits and collapses in one step"
            );
        }
    }

    fn build_updates(&mut self) -> Vec<ChunkUpdate> {
        let morph_positions = |vertex| {
            let own_position = self.terrain.position(vertex);
            let Some(&ancestor) = self.ancestors.get(&vertex) else {
                return (own_position, own_position);
            };
            if self.active.is_active(vertex) {
                (self.terrain.position(ancestor), own_position)
            } else {
                (own_position, self.terrain.position(ancestor))
            }
        };
        self.chunks
            .iter()
            .zip((0..).map(ChunkId))
            .filter(|(chunk, _)| chunk.changed || chunk.was_morphing)
            .map(|(chunk, id)| {
                self.mesh_builder
                    .build(id, &chunk.triangles, morph_positions)
            })
            .collect()
    }
}
