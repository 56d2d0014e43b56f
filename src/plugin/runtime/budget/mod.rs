//! The triangle budget: one pixel error for the whole scene, raised until the scene fits.

mod demand;
mod governor;

use super::{
    LodSettings, LodState, LodStatus, Prepared, TerrainWork,
    census::PlainMeshes,
    extent::Placer,
    link::Link,
    views::{Allowance, Views},
};
use bevy::{
    camera::visibility::RenderLayers, mesh::skinning::SkinnedMesh, prelude::*, utils::Parallel,
};
use demand::Demand;
use governor::Governor;

const LEAST_ROOM: usize = 256;

#[derive(Resource, Default)]
pub(super) struct Budget {
    governor: Governor,
    extra_pixels: f32,
    /// Triangles that nothing draws or has been promised, of which terrains may take some.
    room: usize,
    has_warned: bool,
}

impl Budget {
    /// What the budget adds to the pixel error.
    pub fn extra_pixels(&self) -> f32 {
        self.extra_pixels
    }

    /// Whether there is enough to be worth building chunks for.
    pub fn has_room(&self) -> bool {
        self.room >= LEAST_ROOM
    }

    /// Half of the room, so that the meshes and the other terrains keep some.
    pub fn take_room(&mut self) -> usize {
        let taken = self.room.div_ceil(2);
        self.room -= taken;
        taken
    }
}

pub(super) fn fit_budget(
    (settings, views, status): (Res<LodSettings>, Res<Views>, Res<LodStatus>),
    terrains: Res<TerrainWork>,
    mut budget: ResMut<Budget>,
    (placer, plain): (Placer, PlainMeshes),
    entities: Query<(
        &Link,
        &LodState,
        &GlobalTransform,
        Option<&InheritedVisibility>,
        Option<&RenderLayers>,
        Option<&SkinnedMesh>,
    )>,
    mut shares: Local<Parallel<Demand>>,
) {
    // A budget that has been lifted still blends away.
    let lifted = budget.governor.raised.map(|_| usize::MAX);
    let Some(limit) = settings.triangle_budget.or(lifted) else {
        return budget.governor.rest();
    };
    if settings.frozen || views.is_empty() {
        return;
    }
    let setting = settings.pixel_error.max(0.0);
    entities.par_iter().for_each_init(
        || shares.borrow_local_mut(),
        |demand, (link, state, transform, visibility, layers, skin)| {
            let prepared = link.levels.get();
            // A level that had to be built first would leave a finer one drawn meanwhile.
            prepared.inspect(|prepared| prepared.want_all(link.morphs));
            if visibility.is_some_and(|visibility| !visibility.get()) {
                return;
            }
            match prepared {
                // Making up for a mesh that is still baking would only be undone.
                None if status.bakes > 0 => {}
                Some(prepared) if !link.is_pinned => {
                    let placed = placer.place(&prepared.extent, transform, skin);
                    if let Some(allowance) = views.allowance(layers, &placed) {
                        let to_world = placed.stretch / link.policy.bias.max(0.0);
                        add_entity(demand, prepared, link, allowance, to_world, setting);
                    }
                }
                _ => demand.add(state.triangles),
            }
        },
    );
    let mut demand = Demand::default();
    shares.iter_mut().for_each(|share| demand.take_from(share));
    demand.add(plain.triangles());

    let (budget, loads) = (&mut *budget, &terrains.loads);
    budget.governor.step(setting, limit as u64, &demand, loads);
    let pixels = budget.governor.raised.unwrap_or(setting);
    budget.extra_pixels = pixels - setting;

    let reached = demand.curve().take_while(|&(bin, _)| bin <= pixels);
    let meshes = reached.last().map_or(0, |(_, triangles)| triangles);
    let held = meshes + loads.iter().map(|load| load.held as u64).sum::<u64>();
    budget.room = (limit as u64).saturating_sub(held) as usize;

    let least = demand.least() + loads.iter().map(|load| load.least as u64).sum::<u64>();
    if least > limit as u64 && !std::mem::replace(&mut budget.has_warned, true) {
        warn!(
            "the triangle budget of {limit} cannot be met: the scene has {least} at its coarsest, and is drawn so"
        );
    }
}

/// `to_world` takes an error of the mesh to the one that the cameras must allow for it.
#[inline]
fn add_entity(
    demand: &mut Demand,
    prepared: &Prepared,
    link: &Link,
    allowance: Allowance,
    to_world: f32,
    setting: f32,
) {
    let (ladder, policy) = (&prepared.ladder, &link.policy);
    let (finest, coarsest) = policy
        .forced
        .map_or((policy.finest, policy.coarsest), |forced| {
            (forced.level, forced.level)
        });
    let arrived = prepared.revealed(link.morphs).level;
    let coarsest = coarsest.clamp(arrived, ladder.last_level());
    let finest = finest.max(arrived).min(coarsest);
    let triangles = |level| prepared.triangles(link.source, level);
    demand.add(triangles(finest));
    for level in finest..coarsest {
        let error = ladder.end_of(level, link.variant.level, link.morphs) * to_world;
        let pixels = setting + (error - allowance.at_setting) / allowance.per_pixel;
        demand.shed(pixels, triangles(level) - triangles(level + 1));
    }
}
