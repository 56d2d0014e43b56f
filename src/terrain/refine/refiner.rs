//! View-dependent refinement in discrete steps, each with one geomorph.
//!
//! A step takes in the edits, loads tiles, and cuts a whole new mesh through them. It then sends the
//! chunks in which that differs from the last. It is one mesh over all chunks, so no blend opens a crack.

use super::{
    ChunkUpdate, TerrainView,
    chunk::ChunkedMesh,
    lighting::Lighting,
    loader::{Effort, Snapshot, TileLoader},
    view::ScreenError,
};
use crate::{
    terrain::{
        EditableTerrain, NormalMap,
        source::Edits,
        tiles::{Cut, CutOptions},
    },
    yielding::allow_pause,
};
use glam::{IVec2, Vec3};
use std::{
    pin::pin,
    sync::Arc,
    task::{Context, Poll, Waker},
};

/// What one step may spend on each of pages, normal maps and leaves. Together they take about as long as a blend.
const PAGE_EFFORT: Effort = Effort(20_000);
const LIGHTING_EFFORT: Effort = Effort(8_000);
const LEAF_EFFORT: Effort = Effort(20_000);
/// Loaded leaves show what else is needed. A step follows that so many times, since each takes a cut.
const LOAD_ROUNDS: usize = 2;
/// The range of the memory error, once tiles have outgrown the limit.
const MIN_MEMORY_ERROR: f32 = 1e-4;
const MAX_MEMORY_ERROR: f32 = 0.1;
/// It rises by this factor each time that they do.
const MEMORY_ERROR_RISE: f32 = 1.5;
/// It falls by this factor in each step whose views have moved.
const MEMORY_ERROR_FALL: f32 = 0.99;

/// Keeps the mesh of one terrain fitted to the current views, in chunks.
pub struct Refiner {
    loader: TileLoader,
    lighting: Lighting,
    mesh: ChunkedMesh,
    /// The last one. It is `None` before the first step.
    cut: Option<Cut>,
    views: Vec<TerrainView>,
    /// What the next step is to show.
    edits: Arc<Edits>,
    /// Whether the last step has taken in an edit, or a changed file.
    had_changed: bool,
    /// The error that is added for each unit of distance, so that tiles fit the memory limit.
    memory_error: f32,
    /// Whether it has risen since the last cut.
    is_too_fine: bool,
    max_triangles: usize,
    /// Whether `max_triangles` has stopped the last cut.
    is_starved: bool,
    /// The triangles of the coarsest mesh, as far as it is known.
    min_triangles: usize,
}

impl Refiner {
    /// It has no mesh until its first step, which sends every chunk that has a triangle.
    pub fn new(terrain: &EditableTerrain) -> Self {
        let (layout, edits) = (*terrain.layout(), terrain.edits.clone());
        Self {
            loader: TileLoader::new(Snapshot {
                source: terrain.source.clone(),
                edits: edits.clone(),
            }),
            lighting: Lighting::new(layout),
            mesh: ChunkedMesh::new(layout),
            cut: None,
            views: Vec::new(),
            edits,
            had_changed: false,
            memory_error: 0.0,
            is_too_fine: false,
            max_triangles: usize::MAX,
            is_starved: false,
            min_triangles: 2,
        }
    }

    /// The next step shows the edits that `terrain` has now. It must be the refiner's own, or a clone of that.
    pub fn follow(&mut self, terrain: &EditableTerrain) {
        debug_assert!(Arc::ptr_eq(&terrain.source, &self.loader.snapshot.source));
        self.edits = terrain.edits.clone();
    }

    /// The number of triangles in all chunks, once the geomorph is over.
    pub fn triangle_count(&self) -> usize {
        self.mesh.triangle_count()
    }

    /// What no limit can take away: the outlines of holes, and a locked border.
    pub fn min_triangles(&self) -> usize {
        self.min_triangles
    }

    /// From now on, no step sends more than this many triangles, with those of its geomorph, unless
    /// [`Self::min_triangles`] is more.
    pub fn limit_triangles(&mut self, max_triangles: usize) {
        self.max_triangles = max_triangles;
    }

    /// Whether the triangle limit has held back the last step. The next one tries again, even with the same views.
    pub fn is_starved(&self) -> bool {
        self.is_starved
    }

    /// Makes normal maps from the next step on, for a terrain with this scale. With `None`, it makes none.
    pub fn set_normal_scale(&mut self, scale: Option<Vec3>) {
        if self.lighting.set_scale(scale) {
            self.loader.survey_again();
        }
    }

    /// Those that the chunks use after the last step, by [`NormalMapArea::page`](super::NormalMapArea::page).
    pub fn normal_maps(&self) -> impl Iterator<Item = (Option<IVec2>, &Arc<NormalMap>)> {
        self.lighting.maps()
    }

    /// The next step sends every chunk.
    pub fn resend(&mut self) {
        self.mesh.make_all_due();
    }

    /// What a world's memory limit applies to: its heights, hierarchies and normal maps.
    pub fn bytes(&self) -> usize {
        let world = self.loader.snapshot.source.world();
        world.map_or(0, |it| it.height_bytes()) + self.loader.tree.bytes() + self.lighting.bytes()
    }

    /// Whether a step would do anything, even with the same views and limit.
    pub fn has_work(&self) -> bool {
        self.cut.is_none()
            || !Arc::ptr_eq(&self.edits, &self.loader.snapshot.edits)
            || self.mesh.has_due_chunks()
            || self.lighting.has_work
            || self.loader.has_work()
            || self.is_too_fine
            || self.can_load()
    }

    /// Runs one refinement step: fits the mesh to `views`, however far they have moved, and returns
    /// the chunks that changed. It loads only so much, nearest first, and the first loads no detail.
    ///
    /// Once the last step's geomorph has reached blend 1, show all of the updates at once, and blend
    /// them from 0 to 1 by one factor. A chunk that moved is sent again by the next call, so any chunk
    /// without an update is the same at every blend. The updates of the first call do not move.
    ///
    /// With no views, the last ones stand. It only waits for the files of a world.
    pub async fn step(&mut self, views: &[TerrainView]) -> Vec<ChunkUpdate> {
        let efforts = match self.cut {
            Some(_) => [PAGE_EFFORT, LIGHTING_EFFORT, LEAF_EFFORT],
            None => [Effort(1), Effort(0), Effort(0)],
        };
        self.run(views, efforts, LOAD_ROUNDS).await
    }

    /// A [step](Self::step) that loads all tiles that the views need, and blocks meanwhile.
    pub fn advance(&mut self, views: &[TerrainView]) -> Vec<ChunkUpdate> {
        let mut step = pin!(self.run(views, [Effort(usize::MAX); 3], usize::MAX));
        loop {
            match step.as_mut().poll(&mut Context::from_waker(Waker::noop())) {
                Poll::Ready(updates) => return updates,
                Poll::Pending => std::thread::yield_now(),
            }
        }
    }

    async fn run(
        &mut self,
        views: &[TerrainView],
        [page_effort, lighting_effort, mut leaf_effort]: [Effort; 3],
        load_rounds: usize,
    ) -> Vec<ChunkUpdate> {
        let has_moved = self.set_views(views);
        if has_moved {
            self.memory_error *= MEMORY_ERROR_FALL;
        }
        let mut is_due = has_moved || self.cut.is_none() || self.is_starved;
        is_due |= self.is_too_fine || self.can_load() || self.triangle_count() > self.max_triangles;
        let Self {
            loader,
            lighting,
            views,
            ..
        } = self;
        let has_changed = loader.follow_changes(self.edits.clone(), lighting).await;
        // An edit is shown before other detail is loaded, unless edits keep coming.
        let had_changed = std::mem::replace(&mut self.had_changed, has_changed);
        if has_changed && !had_changed && load_rounds != usize::MAX {
            leaf_effort = Effort(0);
        }
        is_due |= has_changed;
        is_due |= loader.load_pages(views, lighting, page_effort).await;
        is_due |= lighting
            .update(&loader.snapshot, views, lighting_effort)
            .await;
        if is_due {
            self.is_too_fine = false;
            for round in 0.. {
                allow_pause().await;
                let cut = self.new_cut();
                if round >= load_rounds {
                    leaf_effort = Effort(0);
                }
                if !self
                    .loader
                    .serve(&cut.wants, &mut self.lighting, &mut leaf_effort)
                    .await
                {
                    debug_assert!(!cut.has_required_wants());
                    if self.loader.trim(&cut) {
                        let raised = self.memory_error * MEMORY_ERROR_RISE;
                        self.memory_error = raised.clamp(MIN_MEMORY_ERROR, MAX_MEMORY_ERROR);
                        self.is_too_fine = self.memory_error < MAX_MEMORY_ERROR;
                    }
                    self.cut = Some(cut);
                    break;
                }
            }
        }
        // It comes last, since loading may have surveyed more pages.
        allow_pause().await;
        self.lighting.update_far_map(&self.loader.snapshot);
        allow_pause().await;
        let cut = self.cut.as_ref().filter(|_| is_due);
        self.mesh.update(cut, &self.lighting, self.max_triangles)
    }

    fn can_load(&self) -> bool {
        self.cut.as_ref().is_some_and(|cut| !cut.wants.is_empty()) && self.loader.has_room()
    }

    fn new_cut(&mut self) -> Cut {
        let mut views = self.views.clone();
        views
            .iter_mut()
            .for_each(|it| it.per_distance += self.memory_error);
        let criterion = ScreenError {
            views: &views,
            layout: self.loader.tree.layout,
        };
        let reach = self.lighting.mapped_pages();
        let limit = self.max_triangles.min(self.loader.max_triangles());
        let options = |max_triangles| CutOptions {
            previous: self.cut.as_ref(),
            reach: &reach,
            max_triangles,
            ..CutOptions::default()
        };
        // Refining the worst triangle first is slower, and matters only if the limit is reached.
        let mut cut = Cut::new(&mut self.loader.tree, &criterion, options(None));
        if cut.triangle_count() > limit {
            cut = Cut::new(&mut self.loader.tree, &criterion, options(Some(limit)));
        }
        self.is_starved = cut.hit_limit && limit == self.max_triangles;
        if self.max_triangles != usize::MAX {
            let least = Cut::new(
                &mut self.loader.tree,
                &ScreenError {
                    views: &[],
                    ..criterion
                },
                options(None),
            );
            self.min_triangles = least.ground().count();
        }
        cut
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
}
