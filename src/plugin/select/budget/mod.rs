//! The triangle budget: one pixel error for the whole scene, raised until the scene fits.
//!
//! The [`census`] keeps a [`histogram`] of the pixel errors at which the meshes would lose triangles.
//! That gives the least error that fits before anything is drawn, and the [`controller`] moves toward it.
//! [`large_meshes`] takes out those whose levels are too far apart to share one error.

mod census;
mod controller;
mod histogram;
mod large_meshes;
mod plain_meshes;

pub use controller::TerrainLoad;
pub use plain_meshes::{GpuOnlyTriangles, PlainMeshes, SelfReported, count_gpu_only_meshes};

use super::{instance::NextCheck, views::Views};
use crate::plugin::{
    compat::ManyEntities,
    components::{IsBudgetBlending, LodSettings, LodStatus, TerrainStatus},
    levels::{BlendedLevel, Transition},
};
use bevy::prelude::*;
use census::{Census, CountedEntities};
use controller::{BudgetController, Load};
use histogram::TriangleHistogram;
use large_meshes::{Hold, Holds, NOTICEABLE_PIXELS, min_large_step};

/// Fewer spare triangles than this are not worth building terrain chunks for.
const MIN_SPARE_TRIANGLES: usize = 256;

#[derive(Resource, Default)]
pub struct Budget {
    /// What each terrain that is not hidden has reported in this frame.
    pub terrains: Vec<TerrainLoad>,
    controller: BudgetController,
    /// `None` while there is no budget.
    census: Option<Census>,
    extra_pixels: f32,
    /// The greatest pixel error of a large mesh that is held, or 0.
    held_pixels: f32,
    is_enforced: bool,
    was_blending: bool,
    is_at_max_error: bool,
    /// Triangles that nothing draws or has reserved.
    spare_triangles: usize,
    warned: Option<Warning>,
}

/// Each is given once, and not after a later one.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
enum Warning {
    NoticeableError,
    CannotBeMet,
}

impl Budget {
    /// What the budget adds to the pixel error.
    pub fn extra_pixels(&self) -> f32 {
        self.extra_pixels
    }

    /// The greatest pixel error that anything is drawn with.
    pub fn pixel_error(&self, setting: f32) -> f32 {
        (setting + self.extra_pixels).max(self.held_pixels)
    }

    /// Whether the error has reached the game's limit, so that the budget may be exceeded.
    pub fn is_at_max_error(&self) -> bool {
        self.is_at_max_error
    }

    /// Whether there is a budget that this frame must keep to.
    pub(super) fn is_enforced(&self) -> bool {
        self.is_enforced
    }

    /// Returns whether there were that many.
    pub(super) fn take_spare_triangles(&mut self, count: usize) -> bool {
        let rest = self.spare_triangles.checked_sub(count);
        self.spare_triangles = rest.unwrap_or(self.spare_triangles);
        rest.is_some()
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

    fn of_terrains(&self, count: fn(&TerrainLoad) -> usize) -> u64 {
        self.terrains.iter().map(count).sum::<usize>() as u64
    }

    /// Moves the holds on by one frame, and returns whether any has moved.
    fn move_holds(
        &self,
        holds: &mut Holds,
        entities: &mut CountedEntities,
        others: &TriangleHistogram,
        limit: u64,
        setting: f32,
    ) -> bool {
        if !holds.0.iter().any(Hold::is_active) {
            return false;
        }
        let (before, mut has_moved) = (holds.current(others), false);
        let controller = &self.controller;
        let left = limit.saturating_sub(self.of_terrains(|terrain| terrain.reserved));
        // To blend first would take a jump of the error that all others share.
        let is_urgent = !controller.is_easing
            && before.triangles_at(controller.next_smooth_error(setting)) > left;
        let pixels = controller.error(setting);
        let mut spare = left.saturating_sub(before.triangles_at(pixels));
        for hold in holds.0.iter_mut().filter(|hold| hold.is_active()) {
            let Ok(((.., policy), (.., state), ..)) = entities.instances.get(hold.parts[0]) else {
                continue;
            };
            let blends = policy.transition == Transition::Geomorph;
            let drawn = BlendedLevel::new(state.level, (state.blend * 255.0).round() as u8);
            if is_urgent || !controller.is_paused {
                hold.coarsen(drawn, blends && !is_urgent);
                hold.refine(&mut spare, pixels, blends);
            }
            let mut parts = entities.instances.iter_many_mut(&hold.parts).matching();
            while let Some(((_, mut next_check, mut next_count, mut policy), ..)) =
                parts.fetch_next()
            {
                if policy.budget_limit != hold.limit {
                    policy.budget_limit = hold.limit;
                    has_moved = true;
                    (*next_check, *next_count) = (NextCheck::NOW, default());
                }
            }
        }
        has_moved
    }

    fn warn_once(&mut self, limit: u64, settings: &LodSettings, coarsest: u64) {
        let setting = *settings.pixel_error_range().start();
        let pixels = self.pixel_error(setting);
        let warning = if coarsest > limit && settings.max_pixel_error.is_none() {
            Some(Warning::CannotBeMet)
        } else {
            (pixels > setting.max(NOTICEABLE_PIXELS)).then_some(Warning::NoticeableError)
        };
        match warning.filter(|_| warning > self.warned) {
            Some(Warning::CannotBeMet) => warn!(
                "the triangle budget of {limit} cannot be met: the scene has {coarsest} at its coarsest, and is drawn so"
            ),
            Some(Warning::NoticeableError) => warn!(
                "the triangle budget of {limit} has raised the pixel error to {pixels:.0} px: raise the budget, or limit the error with `LodSettings::max_pixel_error`"
            ),
            None => return,
        }
        self.warned = warning;
    }
}

pub(super) fn fit_budget(
    settings: Res<LodSettings>,
    views: Res<Views>,
    status: Res<LodStatus>,
    terrain_status: Res<TerrainStatus>,
    mut is_blending: ResMut<IsBudgetBlending>,
    budget: ResMut<Budget>,
    plain_meshes: PlainMeshes,
    mut entities: CountedEntities,
) {
    let budget = budget.into_inner();
    let limit = settings
        .triangle_budget
        .map_or(u64::MAX, |limit| limit as u64);
    let was_blending = std::mem::take(&mut budget.was_blending);
    let is_building_levels = status.levels > terrain_status.levels + usize::from(was_blending);
    budget.controller.set_budget(limit, is_building_levels);
    let mut census = budget.census.take();
    // A budget that has been lifted still blends away.
    let is_in_effect = budget.controller.raised_error.is_some()
        || census
            .as_ref()
            .is_some_and(|census| !census.large_meshes.is_empty());
    if settings.triangle_budget.is_none() && !is_in_effect {
        (budget.is_enforced, budget.is_at_max_error) = (false, false);
        return;
    }
    let counted = census.get_or_insert_default();
    if settings.frozen || views.is_empty() {
        counted.invalidate();
        budget.census = census;
        return;
    }
    let errors = settings.pixel_error_range();
    let (setting, max) = errors.clone().into_inner();
    counted.update(&mut entities, &views, setting, min_large_step(limit));
    let mut others = counted.histogram.clone();
    others.add(plain_meshes.triangles(), &[]);
    let mut holds = Holds::new(&counted.large_meshes);
    budget.census = census;

    holds.plan(limit, setting, &others, &budget.terrains);
    let have_holds_moved = budget.move_holds(&mut holds, &mut entities, &others, limit, setting);
    let meshes = holds.current(&others);
    let load = Load {
        meshes: &meshes,
        planned: &holds.planned(&others),
        terrains: &budget.terrains,
    };
    **is_blending = budget.controller.step(errors, limit, load) | have_holds_moved;
    budget.was_blending = **is_blending;

    let pixels = budget.controller.error(setting);
    let reserved = meshes.triangles_at(pixels) + budget.of_terrains(|terrain| terrain.reserved);
    budget.extra_pixels = pixels - setting;
    budget.held_pixels = holds.max_pixels().min(max);
    budget.is_at_max_error = pixels >= max;
    budget.is_enforced = !budget.controller.is_easing;
    budget.spare_triangles = limit
        .saturating_sub(reserved)
        .try_into()
        .unwrap_or(usize::MAX);
    let coarsest = others.min_triangles() + budget.of_terrains(|terrain| terrain.min_triangles);
    if settings.triangle_budget.is_some() {
        budget.warn_once(limit, &settings, coarsest);
    }
}
