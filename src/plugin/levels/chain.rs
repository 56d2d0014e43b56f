//! The LOD chain: all that the entities of one baked mesh share.
//!
//! Selection reads a chain from many threads, so what changes in it is atomic or locked. Selection
//! only requests levels, and [`Residency`](super::Residency) builds them.

use super::{
    blend::{BlendedLevel, Transition},
    bounds::DeformedBounds,
    builder::{BuildOptions, LevelMeshBuilder},
    thresholds::LodThresholds,
};
use crate::{
    plugin::events::LodError,
    pmesh::StreamedMesh,
    progressive::{BakedMesh, Cut, GeomorphPart},
};
use bevy::prelude::*;
use std::{
    ops::Range,
    sync::{
        Arc, OnceLock, PoisonError, RwLock, RwLockReadGuard,
        atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed},
    },
};

/// The limit on the detail of a streaming mesh moves in this many steps for each level.
const LIMIT_STEPS: usize = 256;

/// A full-detail Bevy mesh, and the parts of the baked mesh that it draws. A chain has one such
/// *source* for each primitive, and they all switch level together.
pub struct MeshParts {
    pub mesh: Mesh,
    pub parts: Range<usize>,
}

impl MeshParts {
    pub fn single(mesh: Mesh, part: usize) -> Self {
        Self {
            mesh,
            parts: part..part + 1,
        }
    }
}

/// A shared reference to a chain, which is empty until its bake ends. Another bake gets another handle.
#[derive(Clone, Default)]
pub struct ChainHandle(Arc<OnceLock<LodChain>>);

impl ChainHandle {
    #[inline]
    pub fn get(&self) -> Option<&LodChain> {
        self.0.get()
    }

    pub fn fill(&self, chain: LodChain) -> &LodChain {
        self.0.get_or_init(|| chain)
    }

    pub fn is_shared(&self) -> bool {
        Arc::strong_count(&self.0) > 1
    }
}

impl PartialEq for ChainHandle {
    fn eq(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }
}

impl Eq for ChainHandle {}

impl std::hash::Hash for ChainHandle {
    fn hash<H: std::hash::Hasher>(&self, state: &mut H) {
        Arc::as_ptr(&self.0).hash(state);
    }
}

/// Names one set of level meshes. Those for a geomorph also hold each vertex's place in the next level.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct LevelKey {
    pub level: usize,
    pub transition: Transition,
}

impl LevelKey {
    /// The game's own mesh, which is always there.
    pub const SOURCE: Self = Self {
        level: 0,
        transition: Transition::Instant,
    };

    /// Its place among [`LodChain::keys`].
    pub(super) fn index(self) -> usize {
        2 * self.level + self.transition as usize
    }
}

/// One source's mesh of a level, before it is an asset.
pub struct BuiltMesh {
    pub mesh: Mesh,
    pub triangles: usize,
}

/// One source's mesh of a level.
#[derive(Clone)]
pub struct LevelMesh {
    pub handle: Handle<Mesh>,
    pub triangles: usize,
}

/// A flag that many threads set at once. Only the first writes, so its cache line stays shared.
#[derive(Default)]
struct RequestFlag(AtomicBool);

impl RequestFlag {
    #[inline]
    fn is_set(&self) -> bool {
        self.0.load(Relaxed)
    }

    #[inline]
    fn set(&self) {
        if !self.is_set() {
            self.0.store(true, Relaxed);
        }
    }

    fn take(&self) -> bool {
        self.is_set() && self.0.swap(false, Relaxed)
    }
}

/// Where the meshes of one [`LevelKey`] are published.
#[derive(Default)]
struct LevelSlot {
    requested: RequestFlag,
    /// Empty, or one for each source, so that they switch together.
    meshes: RwLock<Vec<LevelMesh>>,
}

/// The baked data that level meshes are built from. A stream replaces it as more arrives.
pub struct ChainData {
    pub baked: Arc<BakedMesh>,
    /// How many of the finest levels have not arrived. The others keep the numbers of the whole file.
    pub missing_levels: usize,
    /// One for each source.
    pub builders: Vec<LevelMeshBuilder>,
}

impl ChainData {
    /// Each source's mesh of a cut. It takes about as long as a pass over the source.
    pub fn build(&self, cut: Cut, toward: Cut, options: BuildOptions) -> Vec<BuiltMesh> {
        let mut parts = self.baked.geomorph_parts(cut, toward);
        let build = |builder: &LevelMeshBuilder| {
            let own = parts[builder.parts.clone()].iter_mut();
            let own = GeomorphPart::concatenated(own.map(std::mem::take).collect());
            BuiltMesh {
                mesh: builder.build(&own, options),
                triangles: own.fine.triangles.len(),
            }
        };
        self.builders.iter().map(build).collect()
    }
}

/// The levels of a baked mesh, matched to the Bevy meshes that draw it.
pub struct LodChain {
    pub bounds: DeformedBounds,
    pub thresholds: LodThresholds,
    data: RwLock<Arc<ChainData>>,
    /// By [`LevelKey::index`].
    slots: Vec<LevelSlot>,
    /// By [`Transition`]: requests for every level at once.
    all_requested: [RequestFlag; 2],
    /// By source and then by level. A missing level counts as the finest that has arrived.
    triangles: Vec<AtomicUsize>,
    /// The finest detail that may be drawn, in [`LIMIT_STEPS`] of a level. It falls toward 0 as a
    /// stream arrives, so that new levels blend in.
    detail_limit: AtomicUsize,
    /// Set for good once an alpha-blended material draws the chain.
    needs_source_order: RequestFlag,
}

impl LodChain {
    /// Fails unless each source has the triangles of its parts. It reads every vertex, so it belongs off the frame.
    pub fn new(streamed: StreamedMesh, sources: Vec<MeshParts>) -> Result<Self, LodError> {
        let StreamedMesh {
            baked,
            missing_levels,
            ..
        } = streamed;
        if sources.is_empty() {
            return Err(LodError::NoTriangles);
        }
        let builders = sources
            .into_iter()
            .map(|source| LevelMeshBuilder::new(&baked, source.mesh, source.parts))
            .collect::<Result<Vec<_>, _>>()?;
        let part_triangles = baked.part_triangles_by_level();
        let mut triangles: Vec<usize> = Vec::new();
        for builder in &builders {
            let levels = std::iter::repeat_n(&part_triangles[0], missing_levels.len())
                .chain(&part_triangles);
            triangles
                .extend(levels.map(|parts| parts[builder.parts.clone()].iter().sum::<usize>()));
        }
        if missing_levels.is_empty() && triangles.iter().all(|&count| count == 0) {
            return Err(LodError::NoTriangles);
        }
        let mut axis_signs = builders.iter().map(|builder| builder.axis_signs);
        let axis_signs = axis_signs
            .find(|&signs| signs != Vec3::ONE)
            .unwrap_or(Vec3::ONE);
        let levels = [&missing_levels, baked.levels()].concat();
        debug_assert_eq!(triangles.len(), builders.len() * levels.len());
        Ok(Self {
            bounds: DeformedBounds::new(&baked, axis_signs),
            thresholds: LodThresholds::new(&levels, baked.bounds().diagonal()),
            slots: (0..2 * levels.len()).map(|_| default()).collect(),
            all_requested: default(),
            triangles: triangles.into_iter().map(AtomicUsize::new).collect(),
            detail_limit: AtomicUsize::new(missing_levels.len() * LIMIT_STEPS),
            needs_source_order: default(),
            data: RwLock::new(Arc::new(ChainData {
                baked,
                missing_levels: missing_levels.len(),
                builders,
            })),
        })
    }

    pub fn data(&self) -> Arc<ChainData> {
        read(&self.data).clone()
    }

    /// Whether `later` is this mesh, with at least as many levels arrived.
    pub fn is_prefix_of(&self, later: &Self) -> bool {
        let (own_data, later_data) = (self.data(), later.data());
        self.slots.len() == later.slots.len()
            && self.triangles.len() == later.triangles.len()
            && own_data.baked.bounds() == later_data.baked.bounds()
            && own_data.missing_levels >= later_data.missing_levels
    }

    /// Takes in more of the same stream. The level meshes that are built stay valid.
    pub fn extend(&self, later: Self) {
        debug_assert_eq!(self.triangles.len(), later.triangles.len());
        *self.data.write().unwrap_or_else(PoisonError::into_inner) = later.data();
        for (own, count) in self.triangles.iter().zip(later.triangles) {
            own.store(count.into_inner(), Relaxed);
        }
    }

    #[inline]
    pub fn level_count(&self) -> usize {
        self.slots.len() / 2
    }

    /// Every key, finest first.
    pub(super) fn keys(&self) -> impl Iterator<Item = LevelKey> + use<> {
        (0..self.level_count()).flat_map(|level| {
            [Transition::Instant, Transition::Geomorph]
                .map(|transition| LevelKey { level, transition })
        })
    }

    #[inline]
    pub fn triangles(&self, source: usize, level: usize) -> usize {
        debug_assert!(level < self.level_count());
        self.triangles[source * self.level_count() + level].load(Relaxed)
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

    /// `None` unless the level is resident.
    pub fn mesh(&self, key: LevelKey, source: usize) -> Option<LevelMesh> {
        read(&self.slots[key.index()].meshes).get(source).cloned()
    }

    /// Publishes a level's meshes, or with none withdraws them. Returns those that it had.
    pub(super) fn replace_meshes(&self, key: LevelKey, meshes: Vec<LevelMesh>) -> Vec<LevelMesh> {
        debug_assert!(meshes.is_empty() || meshes.len() == self.data().builders.len());
        let slot = self.slots[key.index()].meshes.write();
        std::mem::replace(&mut slot.unwrap_or_else(PoisonError::into_inner), meshes)
    }

    /// Whether anything but the chain holds one of the level's meshes.
    pub(super) fn is_in_use(&self, key: LevelKey) -> bool {
        read(&self.slots[key.index()].meshes).iter().any(
            |mesh| matches!(&mesh.handle, Handle::Strong(handle) if Arc::strong_count(handle) > 1),
        )
    }

    /// Asks for a level to be made resident, in the next frame.
    pub fn request(&self, key: LevelKey) {
        self.slots[key.index()].requested.set();
    }

    #[inline]
    pub fn request_all(&self, transition: Transition) {
        self.all_requested[transition as usize].set();
    }

    /// For each of [`Self::keys`], whether it has been requested since the last call.
    pub(super) fn take_requests(&self) -> impl Iterator<Item = bool> {
        let all = self.all_requested.each_ref().map(RequestFlag::take);
        let slots = self.keys().zip(&self.slots);
        slots.map(move |(key, slot)| slot.requested.take() | all[key.transition as usize])
    }

    /// From now on, levels draw their triangles in the source's order, and not in one for the vertex cache.
    #[inline]
    pub fn request_source_order(&self) {
        self.needs_source_order.set();
    }

    pub(super) fn may_reorder(&self) -> bool {
        !self.needs_source_order.is_set()
    }

    /// The level must have arrived.
    pub(super) fn build(&self, key: LevelKey, optimize_order: bool) -> Vec<BuiltMesh> {
        let data = self.data();
        let levels = &data.baked.levels()[key.level - data.missing_levels..];
        let toward = match key.transition {
            Transition::Instant => &levels[0],
            Transition::Geomorph => levels.get(1).unwrap_or(&levels[0]),
        };
        let options = BuildOptions {
            is_full_detail: key.level == 0,
            transition: key.transition,
            optimize_order,
        };
        data.build(levels[0].cut, toward.cut, options)
    }
}

fn read<T>(lock: &RwLock<T>) -> RwLockReadGuard<'_, T> {
    lock.read().unwrap_or_else(PoisonError::into_inner)
}
