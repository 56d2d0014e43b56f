//! The LOD chain: all that the entities of one baked mesh share.
//!
//! Selection reads a chain from many threads, so what changes in it is atomic or locked.

use super::{
    blend::{BlendedLevel, Transition},
    bounds::DeformedBounds,
    data::ChainData,
    key::LevelKey,
    prebuilt::PrebuiltMesh,
    thresholds::LodThresholds,
};
use crate::progressive::ClusterHierarchy;
use bevy::{asset::AssetHandleProvider, prelude::*};
use std::sync::{
    Arc, OnceLock, PoisonError, RwLock, RwLockReadGuard, RwLockWriteGuard, Weak,
    atomic::{AtomicUsize, Ordering::Relaxed},
};

/// The limit on the detail of a streaming mesh moves in this many steps for each level.
const LIMIT_STEPS: usize = 256;

/// A shared reference to a chain, which is empty until its bake ends. Another bake gets another handle.
#[derive(Clone, Default)]
pub struct ChainHandle(Arc<OnceLock<LodChain>>);

impl ChainHandle {
    #[inline]
    pub fn get(&self) -> Option<&LodChain> {
        self.0.get()
    }

    pub fn fill(&self, chain: LodChain) {
        self.0.get_or_init(|| chain);
    }

    pub fn is_shared(&self) -> bool {
        Arc::strong_count(&self.0) > 1
    }

    pub fn downgrade(&self) -> WeakChain {
        WeakChain(Arc::downgrade(&self.0))
    }
}

/// Names a chain, and does not count as one of its users.
#[derive(Clone)]
pub struct WeakChain(Weak<OnceLock<LodChain>>);

impl WeakChain {
    pub fn upgrade(&self) -> Option<ChainHandle> {
        self.0.upgrade().map(ChainHandle)
    }
}

impl PartialEq for WeakChain {
    fn eq(&self, other: &Self) -> bool {
        self.0.ptr_eq(&other.0)
    }
}

impl Eq for WeakChain {}

impl std::hash::Hash for WeakChain {
    fn hash<H: std::hash::Hasher>(&self, state: &mut H) {
        self.0.as_ptr().hash(state);
    }
}

impl PartialEq for ChainHandle {
    fn eq(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }
}

/// One source's mesh of a level.
#[derive(Clone)]
pub struct LevelMesh {
    pub handle: Handle<Mesh>,
    pub triangles: usize,
}

/// The levels that entities may draw. Each has a mesh for every source, so that they switch together.
type PublishedLevels = Vec<(LevelKey, Vec<LevelMesh>)>;

/// The levels of a baked mesh, and the Bevy meshes that draw them.
pub struct LodChain {
    pub bounds: DeformedBounds,
    thresholds: LodThresholds,
    /// Those under a vertex shader. They need the source, so a stream has them only at its end.
    short_edge_thresholds: OnceLock<LodThresholds>,
    /// With the number of levels that only its clusters have. A stream has it only at its end.
    hierarchy: OnceLock<(Arc<ClusterHierarchy>, usize)>,
    data: RwLock<Arc<ChainData>>,
    published: RwLock<PublishedLevels>,
    /// A copy of [`ChainData::triangles`] that can be read without a lock.
    triangles: Vec<AtomicUsize>,
    /// The finest detail that may be drawn, in [`LIMIT_STEPS`] of a level. It falls toward 0 as a
    /// stream arrives, so that new levels blend in.
    detail_limit: AtomicUsize,
}

impl LodChain {
    pub fn new(data: Arc<ChainData>) -> Self {
        let chain = Self {
            bounds: data.deformed_bounds.clone(),
            thresholds: LodThresholds::new(
                &data.levels,
                data.source_bounds.diagonal(),
                data.builders.len(),
            ),
            short_edge_thresholds: default(),
            hierarchy: default(),
            published: default(),
            triangles: data.triangles.iter().map(|&count| count.into()).collect(),
            detail_limit: AtomicUsize::new(data.missing_levels * LIMIT_STEPS),
            data: RwLock::new(data.clone()),
        };
        chain.take_final_data(&data);
        chain
    }

    /// What a stream has only at its end.
    fn take_final_data(&self, data: &ChainData) {
        if let Some(clusters) = &data.clusters {
            (self.hierarchy).get_or_init(|| (clusters.hierarchy.clone(), data.missing_levels));
        }
        if let Some(lengths) = &data.longest_new_edges {
            let diagonal = data.source_bounds.diagonal();
            self.short_edge_thresholds.get_or_init(|| {
                LodThresholds::with_short_edges(
                    &data.levels,
                    lengths,
                    diagonal,
                    data.builders.len(),
                )
            });
        }
    }

    /// With `keeps_edges_short`, those for a mesh whose vertices a shader may move.
    #[inline]
    pub fn thresholds(&self, keeps_edges_short: bool) -> &LodThresholds {
        let special = keeps_edges_short.then(|| self.short_edge_thresholds.get());
        special.flatten().unwrap_or(&self.thresholds)
    }

    /// Its cluster hierarchy, and how many of the finest levels exist only as clusters.
    #[inline]
    pub fn hierarchy(&self) -> Option<(&ClusterHierarchy, usize)> {
        let (hierarchy, missing_levels) = self.hierarchy.get()?;
        Some((hierarchy, *missing_levels))
    }

    pub fn data(&self) -> Arc<ChainData> {
        read(&self.data).clone()
    }

    /// Whether `later` is this mesh, with at least as many levels arrived.
    pub fn is_prefix_of(&self, later: &ChainData) -> bool {
        let own = read(&self.data);
        own.levels.len() == later.levels.len()
            && own.builders.len() == later.builders.len()
            && own.source_bounds == later.source_bounds
            && own.missing_levels >= later.missing_levels
    }

    /// Takes in more of the same stream. The level meshes that are built stay valid.
    pub fn extend(&self, later: Arc<ChainData>) {
        debug_assert!(self.is_prefix_of(&later));
        for (own, &count) in self.triangles.iter().zip(&later.triangles) {
            own.store(count, Relaxed);
        }
        self.take_final_data(&later);
        *write(&self.data) = later;
    }

    #[inline]
    pub fn level_count(&self) -> usize {
        self.thresholds.last_level() + 1
    }

    #[inline]
    pub fn triangles(&self, source: usize, level: usize) -> usize {
        debug_assert!(level < self.level_count());
        self.triangles[source * self.level_count() + level].load(Relaxed)
    }

    /// The coarsest level that is within `error`, in the mesh's units.
    pub fn level_within(&self, error: f32) -> usize {
        self.thresholds.instant_level(error, usize::MAX).level
    }

    /// Of all sources.
    pub fn total_triangles(&self, level: usize) -> usize {
        let counts = self.triangles[level..].iter().step_by(self.level_count());
        counts.map(|count| count.load(Relaxed)).sum()
    }

    /// The finest detail that may be drawn. Only a streaming mesh has a limit.
    #[inline]
    pub fn detail_limit(&self, transition: Transition) -> BlendedLevel {
        let steps = self.detail_limit.load(Relaxed);
        match transition {
            Transition::Geomorph => {
                BlendedLevel::new(steps / LIMIT_STEPS, (steps % LIMIT_STEPS) as u8)
            }
            Transition::Instant => BlendedLevel::new(steps.div_ceil(LIMIT_STEPS), 0),
        }
    }

    /// Lowers the limit by `fraction` of a level, toward the finest level that has arrived. It stops at
    /// each whole level, so that the next can be built. Returns whether it moved.
    pub(super) fn lower_detail_limit(&self, fraction: f32, missing_levels: usize) -> bool {
        let steps = self.detail_limit.load(Relaxed);
        let stop = (steps.saturating_sub(1) / LIMIT_STEPS).max(missing_levels) * LIMIT_STEPS;
        let next = steps
            .saturating_sub((fraction * LIMIT_STEPS as f32) as usize)
            .max(stop);
        self.detail_limit.store(next, Relaxed);
        next != steps
    }

    /// `None` unless the level can be drawn in this frame. A prebuilt level always can: it is given
    /// handles from `handles` here, and the chain's next residency update puts its meshes under them.
    pub fn mesh(
        &self,
        key: LevelKey,
        source: usize,
        handles: &AssetHandleProvider,
    ) -> Option<LevelMesh> {
        let find = |published: &PublishedLevels| {
            let (_, meshes) = published.iter().find(|(other, _)| *other == key)?;
            Some(meshes[source].clone())
        };
        if let found @ Some(_) = find(&read(&self.published)) {
            return found;
        }
        let data = read(&self.data);
        let prebuilt = data.prebuilt(key)?;
        let mut published = write(&self.published);
        // Another thread may have been here first.
        find(&published).or_else(|| {
            let reserve = |built: &PrebuiltMesh| LevelMesh {
                handle: handles.reserve_handle().typed(),
                triangles: built.triangles,
            };
            published.push((key, prebuilt.iter().map(reserve).collect()));
            find(&published)
        })
    }

    pub(super) fn published(&self) -> RwLockWriteGuard<'_, PublishedLevels> {
        write(&self.published)
    }
}

fn read<T>(lock: &RwLock<T>) -> RwLockReadGuard<'_, T> {
    lock.read().unwrap_or_else(PoisonError::into_inner)
}

fn write<T>(lock: &RwLock<T>) -> RwLockWriteGuard<'_, T> {
    lock.write().unwrap_or_else(PoisonError::into_inner)
}
