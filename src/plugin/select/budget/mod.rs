//! The triangle budget: one pixel error for the whole scene, raised until the scene fits.
//!
//! In each frame every mesh adds to a [`histogram`] the pixel errors at which it would lose triangles.
//! That gives the least error that fits before anything is drawn, and the [`controller`] moves toward it.

mod controller;
mod histogram;
mod plain_meshes;

pub use controller::TerrainLoad;
pub use plain_meshes::{GpuOnlyTriangles, PlainMeshes, SelfReported, count_gpu_only_meshes};

use super::{
    instance::{LodBinding, LodPolicy, LodSelection},
    views::{AllowedError, EntityBounds, Views},
};
use crate::plugin::{
    components::{LodSettings, LodState, LodStatus},
    levels::LodChain,
};
use bevy::{
    camera::visibility::RenderLayers, mesh::skinning::SkinnedMesh, prelude::*, utils::Parallel,
};
use controller::BudgetController;
use histogram::TriangleHistogram;

/// Fewer spare triangles than this are not worth building terrain chunks for.
const MIN_SPARE_TRIANGLES: usize = 256;

#[derive(Resource, Default)]
pub struct Budget {
    /// What each terrain that is not hidden has reported in this frame.
    pub terrains: Vec<TerrainLoad>,
    controller: BudgetController,
    extra_pixels: f32,
    /// Triangles that nothing draws or has reserved.
    spare_triangles: usize,
    has_warned: bool,
}

impl Budget {
    /// What the budget adds to the pixel error.
    pub fn extra_pixels(&self) -> f32 {
        self.extra_pixels
    }

    pub fn has_spare_triangles(&self) -> bool {
        self.spare_triangles >= MIN_SPARE_TRIANGLES
    }

    /// Reserves half of the spare triangles for a terrain, so that the meshes and the other terrains keep some.
    pub fn reserve_triangles(&mut self) -> usize {
        let reserved = self.spare_triangles.div_ceil(2);
        self.spare_triangles -= reserved;
        reserved
    }
}

pub(super) fn fit_budget(
    settings: Res<LodSettings>,
    views: Res<Views>,
    status: Res<LodStatus>,
    budget: ResMut<Budget>,
    bounds: EntityBounds,
    plain_meshes: PlainMeshes,
    instances: Query<(
        (&LodBinding, &LodPolicy, &LodSelection, &LodState),
        &GlobalTransform,
        Option<&InheritedVisibility>,
        Option<&RenderLayers>,
        Option<&SkinnedMesh>,
    )>,
    mut thread_histograms: Local<Parallel<TriangleHistogram>>,
) {
    let budget = budget.into_inner();
    let limit = match settings.triangle_budget {
        Some(limit) => limit as u64,
        // A budget that has been lifted still blends away.
        None if budget.controller.raised_error.is_some() => usize::MAX as u64,
        None => return budget.controller.step_without_budget(),
    };
    if settings.frozen || views.is_empty() {
        return;
    }
    let setting = settings.pixel_error.max(0.0);
    instances.par_iter().for_each_init(
        || thread_histograms.borrow_local_mut(),
        |histogram, ((binding, policy, selection, state), transform, visibility, layers, skin)| {
            let chain = binding.chain.get();
            if let Some(chain) = chain {
                // A level that had to be built first would leave a finer one drawn meanwhile.
                chain.request_all(policy.transition);
            }
            if visibility.is_some_and(|visibility| !visibility.get()) {
                return;
            }
            match (chain, selection) {
                (Some(chain), LodSelection::Automatic { lod, .. }) => {
                    let bounds = bounds.of(chain, transform, skin);
                    if let Some(allowed) = views.allowed_error(layers, &bounds) {
                        let instance = BudgetedInstance {
                            chain,
                            source: binding.source,
                            policy,
                            current_level: lod.key.level,
                            mesh_to_world: bounds.max_scale / policy.lod_override.bias.max(0.0),
                        };
                        instance.add_to(histogram, allowed, setting);
                    }
                }
                // Making up for a mesh that is still baking would only be undone.
                (None, _) if status.bakes > 0 => {}
                _ => histogram.add(state.triangles),
            }
        },
    );
    let mut meshes = TriangleHistogram::default();
    for histogram in thread_histograms.iter_mut() {
        meshes.append(histogram);
    }
    meshes.add(plain_meshes.triangles());

    budget
        .controller
        .step(setting, limit, &meshes, &budget.terrains);
    let pixels = budget.controller.raised_error.unwrap_or(setting);
    budget.extra_pixels = pixels - setting;

    let of_terrains =
        |count: fn(&TerrainLoad) -> usize| budget.terrains.iter().map(count).sum::<usize>() as u64;
    let reserved = meshes.triangles_at(pixels) + of_terrains(|terrain| terrain.reserved);
    let coarsest = meshes.min_triangles() + of_terrains(|terrain| terrain.min_triangles);
    budget.spare_triangles = limit.saturating_sub(reserved) as usize;
    if coarsest > limit && !budget.has_warned {
        budget.has_warned = true;
        warn!(
            "the triangle budget of {limit} cannot be met: the scene has {coarsest} at its coarsest, and is drawn so"
        );
    }
}

struct BudgetedInstance<'a> {
    chain: &'a LodChain,
    source: usize,
    policy: &'a LodPolicy,
    current_level: usize,
    /// From an error of the mesh to the one that the cameras must allow for it.
    mesh_to_world: f32,
}

impl BudgetedInstance<'_> {
    /// Adds the finest level that it may draw, and the pixel error at which selection would leave each level.
    #[inline]
    fn add_to(&self, histogram: &mut TriangleHistogram, allowed: AllowedError, setting: f32) {
        let (thresholds, transition) = (&self.chain.thresholds, self.policy.transition);
        let [finest, coarsest] = self.policy.lod_override.limits();
        let finest_loaded = self.chain.detail_limit(transition).level;
        let coarsest = coarsest.level.clamp(finest_loaded, thresholds.last_level());
        let finest = finest.level.clamp(finest_loaded, coarsest);
        let triangles = |level| self.chain.triangles(self.source, level);
        let mut finer = triangles(finest);
        histogram.add(finer);
        for level in finest..coarsest {
            let error =
                thresholds.end_of(level, self.current_level, transition) * self.mesh_to_world;
            let pixels = setting + (error - allowed.at_setting) / allowed.per_pixel;
            let coarser = triangles(level + 1);
            histogram.remove_from(pixels, finer - coarser);
            finer = coarser;
        }
    }
}
