//! What all entities of one baked mesh share.

use super::{extent::Extent, ladder::Ladder, template::Template};
use crate::progressive::{BakedMesh, MorphPart};
use bevy::prelude::*;
use std::{
    ops::Range,
    sync::{
        Arc, OnceLock, PoisonError, RwLock,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
};

/// Why a mesh has no levels.
#[derive(Debug, thiserror::Error)]
pub(crate) enum LodError {
    #[error("its baked data is of another mesh")]
    Mismatch,
    #[error(
        "it no longer fits its baked data, and is not one that the plugin bakes: give it `AutoLod`"
    )]
    Outdated,
    #[error("it has no triangles")]
    NoTriangles,
    #[cfg(feature = "bake")]
    #[error("its data has gone to the GPU: give it `RenderAssetUsages::MAIN_WORLD`")]
    Extracted,
    #[cfg(feature = "bake")]
    #[error(transparent)]
    Bake(#[from] crate::BakeError),
    #[cfg(feature = "bake")]
    #[error("the baker stopped on a fault of its own")]
    Fault,
    #[cfg(not(feature = "bake"))]
    #[error("it needs a bake, and the `bake` feature is off")]
    NoBaker,
}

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

/// Selection reads this from many threads, and asks for what is missing.
#[derive(Default)]
pub(super) struct Slot {
    wanted: AtomicBool,
    /// One for each source once all of them can be drawn, so that they switch together.
    meshes: RwLock<Vec<LevelMesh>>,
}

impl Slot {
    pub fn want(&self) {
        if !self.wanted.load(Relaxed) {
            self.wanted.store(true, Relaxed);
        }
    }

    pub fn take_wanted(&self) -> bool {
        self.wanted.load(Relaxed) && self.wanted.swap(false, Relaxed)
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

/// A baked mesh, fitted to the Bevy meshes that draw it.
pub(crate) struct Prepared {
    baked: Arc<BakedMesh>,
    /// One for each source.
    pub(super) templates: Vec<Template>,
    pub(super) extent: Extent,
    pub(super) ladder: Ladder,
    /// By [`Variant::index`].
    pub(super) slots: Vec<Slot>,
}

impl Prepared {
    /// Each source comes with the parts that it draws.
    pub fn new(
        baked: Arc<BakedMesh>,
        sources: Vec<(Mesh, Range<usize>)>,
    ) -> Result<Self, LodError> {
        let templates = sources
            .into_iter()
            .map(|(mesh, parts)| Template::new(&baked, mesh, parts));
        let templates: Vec<_> = templates.collect::<Result<_, _>>()?;
        if templates.iter().all(|template| template.triangles == 0) {
            return Err(LodError::NoTriangles);
        }
        let turn = templates
            .iter()
            .map(|template| template.turn)
            .find(|&turn| turn != Vec3::ONE);
        Ok(Self {
            extent: Extent::new(&baked, turn.unwrap_or(Vec3::ONE)),
            ladder: Ladder::new(baked.levels(), baked.bounds().diagonal()),
            slots: (0..2 * baked.levels().len())
                .map(|_| Slot::default())
                .collect(),
            templates,
            baked,
        })
    }

    /// Each source's mesh of one level, with its triangles. It takes about as long as a pass over the source.
    pub(super) fn build(&self, Variant { level, morphs }: Variant) -> Vec<(Mesh, usize)> {
        let levels = self.baked.levels();
        let toward = levels
            .get(level + usize::from(morphs))
            .unwrap_or(&levels[level]);
        let mut parts: Vec<_> = self
            .baked
            .morph(levels[level].cut, toward.cut)
            .into_iter()
            .map(Some)
            .collect();
        let build = |template: &Template| {
            let own = MorphPart::joined(
                parts[template.parts.clone()]
                    .iter_mut()
                    .filter_map(Option::take)
                    .collect(),
            );
            (
                template.build(&own, level == 0, morphs),
                own.fine.triangles.len(),
            )
        };
        self.templates.iter().map(build).collect()
    }
}
