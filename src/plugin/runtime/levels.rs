//! What all entities of one baked mesh share.

use super::{
    LodError,
    extent::Extent,
    ladder::{Detail, Ladder},
    template::{Build, Template},
};
use crate::{
    pmesh::Arrived,
    progressive::{BakedMesh, Cut, MorphPart},
};
use bevy::prelude::*;
use std::{
    ops::Range,
    sync::{
        Arc, OnceLock, PoisonError, RwLock,
        atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed},
    },
};

/// Full-detail meshes, each with the parts of the baked mesh that it draws.
pub(crate) type SourceParts = Vec<(Mesh, Range<usize>)>;

/// Empty until the bake has ended. A new bake makes a new one.
pub(super) type Levels = Arc<OnceLock<Prepared>>;

/// Which meshes of a level: with coarse attributes, or with just the source's.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Variant {
    pub level: usize,
    pub morphs: bool,
}

impl Variant {
    /// The source mesh itself, which is always there.
    pub const SOURCE: Self = Self {
        level: 0,
        morphs: false,
    };

    pub fn index(self) -> usize {
        2 * self.level + usize::from(self.morphs)
    }

    pub fn at(index: usize) -> Self {
        Self {
            level: index / 2,
            morphs: index % 2 == 1,
        }
    }
}

/// One source's share of a level.
#[derive(Clone)]
pub(super) struct LevelMesh {
    pub handle: Handle<Mesh>,
    pub triangles: usize,
}

/// A flag that many threads raise at once. Only the first writes, so its cache line stays shared.
#[derive(Default)]
struct Request(AtomicBool);

impl Request {
    #[inline]
    fn raise(&self) {
        if !self.0.load(Relaxed) {
            self.0.store(true, Relaxed);
        }
    }

    fn take(&self) -> bool {
        self.0.load(Relaxed) && self.0.swap(false, Relaxed)
    }
}

/// Selection reads this from many threads, and asks for what is missing.
#[derive(Default)]
pub(super) struct Slot {
    wanted: Request,
    /// One for each source once all of them can be drawn, so that they switch together.
    meshes: RwLock<Vec<LevelMesh>>,
}

impl Slot {
    pub fn want(&self) {
        self.wanted.raise();
    }

    pub fn mesh(&self, source: usize) -> Option<LevelMesh> {
        self.meshes
            .read()
            .unwrap_or_else(PoisonError::into_inner)
            .get(source)
            .cloned()
    }

    pub fn replace(&self, meshes: Vec<LevelMesh>) -> Vec<LevelMesh> {
        std::mem::replace(
            &mut self.meshes.write().unwrap_or_else(PoisonError::into_inner),
            meshes,
        )
    }

    /// Whether anything else holds one of its meshes.
    pub fn is_in_use(&self) -> bool {
        let is_held = |mesh: &LevelMesh| matches!(&mesh.handle, Handle::Strong(handle) if Arc::strong_count(handle) > 1);
        self.meshes
            .read()
            .unwrap_or_else(PoisonError::into_inner)
            .iter()
            .any(is_held)
    }
}

/// What levels are built from.
pub(super) struct Fitted {
    pub baked: Arc<BakedMesh>,
    /// How many of the finest levels have not arrived. They keep their numbers.
    pub missing: usize,
    /// One for each source.
    pub templates: Vec<Template>,
}

impl Fitted {
    /// Each source's mesh of a cut, with its triangles. It takes about as long as a pass over the source.
    pub fn build(&self, cut: Cut, toward: Cut, build: Build) -> Vec<(Mesh, usize)> {
        let mut parts = self.baked.morph(cut, toward);
        let build = |template: &Template| {
            let own = parts[template.parts.clone()].iter_mut();
            let own = MorphPart::joined(own.map(std::mem::take).collect());
            (template.build(&own, build), own.fine.triangles.len())
        };
        self.templates.iter().map(build).collect()
    }
}

/// A baked mesh, fitted to the Bevy meshes that draw it.
pub(crate) struct Prepared {
    fitted: RwLock<Arc<Fitted>>,
    pub(super) extent: Extent,
    pub(super) ladder: Ladder,
    /// By [`Variant::index`].
    pub(super) slots: Vec<Slot>,
    /// For the plain levels, and for those that blend.
    all_wanted: [Request; 2],
    /// By source and then by level. A missing level counts as the finest that has arrived.
    triangles: Vec<AtomicUsize>,
    /// The finest detail that may be drawn, in 256ths of a level. It follows a stream's arrivals.
    revealed: AtomicUsize,
    keeps_order: AtomicBool,
}

impl Prepared {
    pub fn new(arrived: Arrived, sources: SourceParts) -> Result<Self, LodError> {
        let Arrived { baked, missing, .. } = arrived;
        if sources.is_empty() {
            return Err(LodError::NoTriangles);
        }
        let templates = sources
            .into_iter()
            .map(|(mesh, parts)| Template::new(&baked, mesh, parts));
        let templates: Vec<_> = templates.collect::<Result<_, _>>()?;
        let by_part = baked.level_triangles();
        let triangles: Vec<usize> = (templates.iter())
            .flat_map(|template| {
                let levels = missing.iter().map(|_| &by_part[0]).chain(&by_part);
                levels.map(|parts| parts[template.parts.clone()].iter().sum::<usize>())
            })
            .collect();
        if missing.is_empty() && triangles.iter().all(|&count| count == 0) {
            return Err(LodError::NoTriangles);
        }
        let turn = templates
            .iter()
            .map(|template| template.turn)
            .find(|&turn| turn != Vec3::ONE);
        let levels = [&missing, baked.levels()].concat();
        Ok(Self {
            extent: Extent::new(&baked, turn.unwrap_or(Vec3::ONE)),
            ladder: Ladder::new(&levels, baked.bounds().diagonal()),
            slots: (0..2 * levels.len()).map(|_| Slot::default()).collect(),
            all_wanted: default(),
            triangles: triangles.into_iter().map(AtomicUsize::new).collect(),
            revealed: AtomicUsize::new(missing.len() << 8),
            keeps_order: AtomicBool::new(false),
            fitted: RwLock::new(Arc::new(Fitted {
                baked,
                missing: missing.len(),
                templates,
            })),
        })
    }

    pub(super) fn fitted(&self) -> Arc<Fitted> {
        (self.fitted.read().unwrap_or_else(PoisonError::into_inner)).clone()
    }

    /// Takes in more of the same file. The levels that are built stay right. Gives `more` back if it
    /// is of another mesh.
    pub(super) fn grow(&self, more: Self) -> Option<Self> {
        let (old, new) = (self.fitted(), more.fitted());
        let is_same = (self.slots.len(), self.triangles.len(), old.baked.bounds())
            == (more.slots.len(), more.triangles.len(), new.baked.bounds());
        if !is_same || new.missing > old.missing {
            return Some(more);
        }
        *self.fitted.write().unwrap_or_else(PoisonError::into_inner) = new;
        for (own, new) in self.triangles.iter().zip(more.triangles) {
            own.store(new.into_inner(), Relaxed);
        }
        None
    }

    #[inline]
    pub(super) fn triangles(&self, source: usize, level: usize) -> usize {
        self.triangles[source * (self.slots.len() / 2) + level].load(Relaxed)
    }

    pub(super) fn source_triangles(&self, source: usize) -> usize {
        self.triangles(source, 0)
    }

    /// The finest detail that may be drawn.
    #[inline]
    pub(super) fn revealed(&self, morphs: bool) -> Detail {
        let steps = self.revealed.load(Relaxed);
        match morphs {
            true => Detail::new(steps >> 8, steps as u8),
            false => Detail::new(steps.div_ceil(256), 0),
        }
    }

    #[inline]
    pub(super) fn is_revealed(&self) -> bool {
        self.revealed.load(Relaxed) == 0
    }

    /// Blends what has arrived in by this share of a level, and stops at each level's end so that the
    /// next can be built. Returns whether there is more.
    pub(super) fn reveal(&self, share: f32, missing: usize) -> bool {
        let steps = self.revealed.load(Relaxed);
        let stop = (steps.saturating_sub(1) >> 8).max(missing) << 8;
        let next = steps.saturating_sub((share * 256.0) as usize).max(stop);
        self.revealed.store(next, Relaxed);
        next != steps
    }

    #[inline]
    pub(super) fn want_all(&self, morphs: bool) {
        self.all_wanted[usize::from(morphs)].raise();
    }

    /// Whether each slot has been wanted since the last call.
    pub(super) fn take_wanted(&self) -> impl Iterator<Item = bool> {
        let all = self.all_wanted.each_ref().map(Request::take);
        let slots = self.slots.iter().enumerate();
        slots.map(move |(index, slot)| {
            slot.wanted.take() | all[usize::from(Variant::at(index).morphs)]
        })
    }

    /// From now on, levels draw their triangles in the source's order.
    #[inline]
    pub(super) fn keep_order(&self) {
        if !self.keeps_order.load(Relaxed) {
            self.keeps_order.store(true, Relaxed);
        }
    }

    pub(super) fn may_reorder(&self) -> bool {
        !self.keeps_order.load(Relaxed)
    }

    /// The level must have arrived.
    pub(super) fn build(&self, variant: Variant, reorders: bool) -> Vec<(Mesh, usize)> {
        let Variant { level, morphs } = variant;
        let fitted = self.fitted();
        let levels = &fitted.baked.levels()[level - fitted.missing..];
        let toward = levels.get(usize::from(morphs)).unwrap_or(&levels[0]);
        let build = Build {
            is_finest: level == 0,
            morphs,
            reorders,
        };
        fitted.build(levels[0].cut, toward.cut, build)
    }
}
