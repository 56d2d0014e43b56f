//! The view-dependent mesh, which moves in epochs.
//!
//! An epoch first splits and then collapses. The mesh in between refines both the old front and
//! the new one, so it is the one that is sent: moving each vertex onto its nearest ancestor in
//! either front gives exactly that front. It is one mesh over all chunks, so no blend can open it.

use super::{
    BakedTerrain, ChunkId, ChunkUpdate, TerrainView,
    chunk::{Chunk, ChunkGrid, Face, Indexer},
    hierarchy::Triangle,
    selection::Selection,
    view::Region,
};
use crate::geometry::VertexId;
use rustc_hash::{FxHashMap, FxHashSet};
use std::sync::Arc;

/// A vertex collapses only if the error could be this many times as large and still be allowed.
const HYSTERESIS: f32 = 1.15;

/// The mesh of one terrain for some views, as chunks that are brought up to date epoch by epoch.
pub struct Front {
    terrain: Arc<BakedTerrain>,
    grid: ChunkGrid,
    selection: Selection,
    chunks: Vec<Chunk>,
    /// Those that the mesh is fitted to.
    views: Vec<TerrainView>,
    has_sent: bool,
    /// The vertices that split in this epoch, and those that collapse, in order.
    arrived: Vec<VertexId>,
    left: Vec<VertexId>,
    /// For both, the nearest ancestor in the front that they are not part of.
    ancestors: FxHashMap<VertexId, VertexId>,
    /// Faces that are not in their chunks yet.
    fresh: Vec<Face>,
    collapsible: Vec<VertexId>,
    indexer: Indexer,
}

impl Front {
    /// The base mesh, of which nothing has been sent.
    pub fn new(terrain: Arc<BakedTerrain>) -> Self {
        let (hierarchy, grid) = (&terrain.hierarchy, ChunkGrid::new(terrain.field.grid));
        let mut front = Self {
            grid,
            selection: Selection::new(hierarchy),
            chunks: vec![Chunk::default(); grid.count()],
            views: Vec::new(),
            has_sent: false,
            arrived: Vec::new(),
            left: Vec::new(),
            ancestors: FxHashMap::default(),
            fresh: Vec::new(),
            collapsible: Vec::new(),
            indexer: Indexer::new(hierarchy.vertices.len()),
            terrain,
        };
        for vertex in front.terrain.hierarchy.base() {
            for triangle in front.selection.triangles_of(vertex) {
                front.fresh.push(front.face(triangle));
            }
        }
        front.update_chunks();
        front
    }

    /// The terrain.
    pub fn terrain(&self) -> &Arc<BakedTerrain> {
        &self.terrain
    }

    /// Every [`ChunkId`] is below this.
    pub fn chunk_count(&self) -> usize {
        self.chunks.len()
    }

    /// The cells along the side of a chunk.
    pub fn chunk_cells(&self) -> usize {
        self.grid.cells
    }

    /// The triangles of all chunks at blend 1.
    pub fn triangle_count(&self) -> usize {
        self.selection.triangle_count()
    }

    /// From now on no epoch splits beyond this many triangles, counting those that it blends away.
    pub fn limit_triangles(&mut self, most: usize) {
        self.selection.most_triangles = most;
    }

    /// Whether the limit kept the last epoch from fitting its views. The next one tries again.
    pub fn is_starved(&self) -> bool {
        self.selection.is_starved
    }

    /// Fits the mesh to `views`, however far they have moved, and returns the chunks that differ.
    ///
    /// Once the last epoch has reached blend 1, show all of the updates at once, and blend them
    /// from 0 to 1 by one factor. A chunk that moved is sent again by the next call, so any chunk
    /// without an update is the same at every blend. The updates of the first call do not move.
    ///
    /// With no views, or the same ones as before, the mesh stays as it is.
    pub fn advance(&mut self, views: &[TerrainView]) -> Vec<ChunkUpdate> {
        let usable = views.iter().filter(|view| view.is_usable());
        let has_moved = usable.clone().next().is_some() && !usable.clone().eq(&self.views);
        if has_moved {
            self.views.clear();
            self.views.extend(usable);
        }
        if std::mem::take(&mut self.selection.is_starved) || has_moved {
            self.refine();
            self.update_chunks();
            self.coarsen();
        }
        let morphs = std::mem::replace(&mut self.has_sent, true);
        if morphs {
            self.find_ancestors();
        }
        let updates = self.updates();
        if !self.left.is_empty() {
            self.update_chunks();
        }
        for chunk in &mut self.chunks {
            chunk.is_unsettled = std::mem::take(&mut chunk.changes) && morphs;
        }
        self.arrived.clear();
        self.left.clear();
        self.ancestors.clear();
        updates
    }

    /// Splits until no triangle has more error than a view allows.
    fn refine(&mut self) {
        let hierarchy = &self.terrain.hierarchy;
        for face in self.chunks.iter().flat_map(|chunk| &chunk.faces) {
            if self.is_too_much(face.error, &face.region)
                && let Some(refiner) = hierarchy.refiner(face.triangle)
            {
                self.selection.split(hierarchy, refiner, &mut self.arrived);
            }
        }
        let mut next = 0;
        while let Some(&vertex) = self.arrived.get(next) {
            for triangle in self.selection.triangles_of(vertex) {
                let face = self.face(triangle);
                match hierarchy.refiner(triangle) {
                    Some(refiner) if self.is_too_much(face.error, &face.region) => {
                        self.selection.split(hierarchy, refiner, &mut self.arrived);
                        self.fresh.extend(self.selection.is_starved.then_some(face));
                    }
                    _ => self.fresh.push(face),
                }
            }
            next += 1;
        }
    }

    /// Collapses all that can be spared. The chunks keep their faces, and only learn that they change.
    fn coarsen(&mut self) {
        let hierarchy = &self.terrain.hierarchy;
        // Slot 1 is in the fan of any vertex that can collapse, so this meets each once.
        let faces = self.chunks.iter().flat_map(|chunk| &chunk.faces);
        let owners = faces.filter(|face| face.triangle.slot == 1);
        self.collapsible
            .extend(owners.map(|face| face.triangle.owner));
        // A split that was made for one that was then refused is not needed, but cannot blend both ways.
        let stranded = self.arrived.iter().filter(|_| self.selection.is_starved);
        let stranded: FxHashSet<VertexId> = stranded.copied().collect();
        while let Some(vertex) = self.collapsible.pop() {
            if !self.selection.can_collapse(hierarchy, vertex)
                || stranded.contains(&vertex)
                || self.is_needed(vertex)
            {
                continue;
            }
            self.selection.collapse(hierarchy, vertex);
            self.left.push(vertex);
            for (corners, _) in hierarchy.patch(vertex) {
                let triangle = hierarchy.triangle(corners);
                self.fresh.push(self.face(triangle));
                self.collapsible.push(triangle.owner);
            }
        }
        if self.left.is_empty() {
            return;
        }
        let is_gone = |face: &Face| !self.selection.contains(face.triangle);
        for chunk in &mut self.chunks {
            chunk.changes = chunk.changes || chunk.faces.iter().any(is_gone);
        }
    }

    fn is_needed(&self, vertex: VertexId) -> bool {
        self.terrain
            .hierarchy
            .patch(vertex)
            .any(|(corners, error)| {
                let corners = corners.map(|corner| self.terrain.position(corner));
                let region = Region::around(corners, error.get());
                self.is_too_much(error.get() * HYSTERESIS, &region)
            })
    }

    #[inline]
    fn is_too_much(&self, error: f32, region: &Region) -> bool {
        self.views.iter().any(|view| view.objects_to(error, region))
    }

    fn face(&self, triangle: Triangle) -> Face {
        let hierarchy = &self.terrain.hierarchy;
        let (corners, error) = (hierarchy.corners(triangle), hierarchy.error(triangle).get());
        Face {
            region: Region::around(corners.map(|it| self.terrain.position(it)), error),
            error,
            triangle,
            corners,
            chunk: (self.grid).chunk_of(corners.map(|it| hierarchy.vertices[it].sample)),
        }
    }

    /// Makes the chunks hold just the triangles of the selection.
    fn update_chunks(&mut self) {
        let is_present = |face: &Face| self.selection.contains(face.triangle);
        for chunk in &mut self.chunks {
            let before = chunk.faces.len();
            chunk.faces.retain(is_present);
            chunk.changes |= chunk.faces.len() < before;
            if chunk.faces.len() < chunk.faces.capacity() / 4 {
                chunk.faces.shrink_to(2 * chunk.faces.len());
            }
        }
        for face in self.fresh.drain(..).filter(is_present) {
            let chunk = &mut self.chunks[face.chunk.0 as usize];
            chunk.faces.push(face);
            chunk.changes = true;
        }
    }

    /// A parent splits before its child and collapses after it, so its own answer is known in time.
    /// A vertex that has just split is needed, by a view or by another such vertex, so none does both.
    fn find_ancestors(&mut self) {
        let hierarchy = &self.terrain.hierarchy;
        for &vertex in self.arrived.iter().chain(self.left.iter().rev()) {
            let parent = hierarchy.parent(vertex);
            let ancestor = *self.ancestors.get(&parent).unwrap_or(&parent);
            self.ancestors.insert(vertex, ancestor);
        }
    }

    fn updates(&mut self) -> Vec<ChunkUpdate> {
        let ends = |vertex| {
            let own = self.terrain.position(vertex);
            match self.ancestors.get(&vertex) {
                None => (own, own),
                Some(&old) if self.selection.is_active(vertex) => (self.terrain.position(old), own),
                Some(&new) => (own, self.terrain.position(new)),
            }
        };
        (self.chunks.iter().zip(0..))
            .filter(|(chunk, _)| chunk.changes || chunk.is_unsettled)
            .map(|(chunk, id)| self.indexer.update(ChunkId(id), &chunk.faces, ends))
            .collect()
    }
}
