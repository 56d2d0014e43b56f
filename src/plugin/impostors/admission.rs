//! Decides which models get an impostor: those that save most, for as long as the memory lasts.

use super::{
    baking::AtlasBaker,
    materials::{FADE_STEPS, ImpostorAssets},
    models::{ImpostorState, Model, ModelHandle, ModelId, ModelKey, Models},
};
use crate::{
    impostor::{AtlasLayout, AtlasNeeds, ImpostorError},
    plugin::{
        components::{FarFieldStatus, LodSettings},
        levels::LodChain,
    },
};
use bevy::{platform::collections::HashMap, prelude::*};
use std::{cmp::Reverse, time::Duration};

/// Each part beyond the first is an instance, and often a batch. It counts as this many triangles.
const TRIANGLES_PER_PART: usize = 50;
/// An impostor is made only if it starts by saving this many triangles for each copy, and this many for all.
const MIN_SAVING_PER_COPY: usize = 16;
const MIN_SAVING: u64 = 1000;
/// A copy counts once it is allowed this share of the impostor's error, so that the bake ends before it is needed.
const PREFETCH: f32 = 0.7;
/// A model keeps its impostor until another would save this many times more.
const HYSTERESIS: u64 = 2;
/// Each holds a copy of its textures.
const MAX_BAKES: usize = 6;
/// A new impostor fades in by this many of the [`FADE_STEPS`] a frame, and one that leaves fades out.
const STEPS_PER_FRAME: u8 = 2;

/// What is expected of a model's impostor before it is baked.
pub(super) struct Plan {
    /// In the mesh's units.
    error: f32,
    /// For one copy, at that error.
    saving: usize,
}

impl Plan {
    pub fn new(key: &ModelKey, chain: &LodChain) -> Self {
        // Its materials may not have loaded, so this is the largest atlas that it could get.
        let needs = AtlasNeeds {
            size: size_of(chain),
            has_light: false,
            has_alpha_mask: true,
            can_compress: true,
            max_bytes: usize::MAX,
        };
        let error = key.layout(chain, needs).expected_error(needs.size);
        Self {
            error,
            saving: key.saving(chain, error),
        }
    }
}

pub(super) fn size_of(chain: &LodChain) -> Vec3 {
    (2.0 * chain.bounds.aabb().half_extents).into()
}

impl ModelKey {
    fn triangles(&self, chain: &LodChain, error: f32) -> usize {
        let level = chain.level_within(error);
        let parts = self.parts.iter();
        parts
            .map(|&(source, _)| chain.triangles(source, level))
            .sum()
    }

    fn saving(&self, chain: &LodChain, error: f32) -> usize {
        self.triangles(chain, error) + TRIANGLES_PER_PART * (self.parts.len() - 1)
    }

    pub(super) fn layout(&self, chain: &LodChain, needs: AtlasNeeds) -> AtlasLayout {
        AtlasLayout::choose(needs, |error| self.triangles(chain, error))
    }
}

/// By model: its copies that are far enough for an impostor, and what those would save where they are.
#[derive(Default)]
pub struct Demands(HashMap<ModelId, (u64, u64)>);

impl Models {
    /// Counts one copy, which is allowed `error` in the mesh's units.
    pub fn add_demand(
        &self,
        demands: &mut Demands,
        handle: &ModelHandle,
        chain: &LodChain,
        error: f32,
    ) {
        let Model { key, plan, .. } = &self.all[&handle.id()];
        if plan.saving >= MIN_SAVING_PER_COPY && error >= PREFETCH * plan.error {
            let (copies, saving) = demands.0.entry(handle.id()).or_default();
            *copies += 1;
            *saving += key.saving(chain, error) as u64;
        }
    }

    /// Takes the counts of all copies.
    pub fn set_demands(&mut self, demands: &Demands) {
        self.remove_unused();
        for (id, model) in &mut self.all {
            let (copies, saving) = demands.0.get(id).copied().unwrap_or_default();
            let is_worth_it = copies * model.plan.saving as u64 >= MIN_SAVING;
            model.saving = if is_worth_it { saving } else { 0 };
            self.is_admission_due |= is_worth_it && matches!(model.state, ImpostorState::Absent);
        }
    }

    /// Whether the next frame may start a bake.
    pub fn has_work(&self) -> bool {
        self.is_admission_due
    }

    /// Starts the bakes that there is room for, and has impostors leave where others would save more.
    fn admit(&mut self, baker: &AtlasBaker, limit: usize, now: Duration) {
        let is_candidate = |model: &Model| model.bytes() > 0 || model.saving > 0;
        let candidates = self.all.iter_mut().filter(|(_, model)| is_candidate(model));
        let mut candidates = Vec::from_iter(candidates);
        candidates.sort_by_key(|(id, model)| {
            let is_held = model.bytes() > 0;
            (
                Reverse(model.saving * if is_held { HYSTERESIS } else { 1 }),
                **id,
            )
        });
        let mut used: usize = candidates.iter().map(|(_, model)| model.bytes()).sum();
        let is_baking = |model: &Model| matches!(model.state, ImpostorState::Baking { .. });
        let mut bakes = candidates
            .iter()
            .filter(|(_, model)| is_baking(model))
            .count();
        let (mut room, mut cancelled) = (limit, Vec::new());
        for (&id, model) in candidates {
            let bake = match model.state {
                ImpostorState::Absent => baker.plan(model, limit, &self.recent_edits),
                _ => None,
            };
            let bytes = bake
                .as_ref()
                .map_or(model.bytes(), |bake| bake.layout.max_bytes());
            let fits = bytes <= room;
            room -= if fits { bytes } else { 0 };
            match (&mut model.state, bake) {
                (ImpostorState::Resident { is_leaving, .. }, _) => *is_leaving = !fits,
                (ImpostorState::Baking { .. }, _) if !fits => cancelled.push(id),
                // Otherwise it is admitted when a bake has ended, or an impostor has left.
                (_, Some(bake)) if fits && used + bytes <= limit && bakes < MAX_BAKES => {
                    let job = baker.start(bake, model);
                    (model.state, model.last_used) = (ImpostorState::Baking { job, bytes }, now);
                    (used, bakes) = (used + bytes, bakes + 1);
                    self.active.insert(id);
                }
                _ => {}
            }
        }
        cancelled.into_iter().for_each(|id| self.reset(id));
    }
}

/// Takes in finished bakes, fades impostors in and out, and admits others.
pub fn update_impostors(
    models: ResMut<Models>,
    settings: Res<LodSettings>,
    time: Option<Res<Time<Real>>>,
    mut status: ResMut<FarFieldStatus>,
    mut resources: ParamSet<(AtlasBaker, ImpostorAssets)>,
) {
    let models = models.into_inner();
    let now = time.map_or(Duration::ZERO, |time| time.elapsed());
    let mut ended = Vec::new();
    for &id in &models.active {
        let model = models.all.get_mut(&id).expect("an active model is kept");
        if model.has_entities() && settings.impostors {
            model.last_used = now;
        }
        let mut has_ended =
            now - model.last_used > settings.keep_unused_for || model.key.chain.upgrade().is_none();
        match &mut model.state {
            ImpostorState::Baking { job, .. } => {
                if let Some(result) = job.poll() {
                    models.is_admission_due = true;
                    model.state = match result {
                        Ok(baked) => ImpostorState::Resident {
                            impostor: Box::new(resources.p1().add(baked)),
                            is_leaving: false,
                        },
                        Err(cause) => {
                            if cause != ImpostorError::Empty {
                                warn!("{} has no impostor: {cause}", job.name);
                            }
                            ImpostorState::Failed
                        }
                    };
                }
            }
            ImpostorState::Resident {
                impostor,
                is_leaving,
            } => {
                let before = impostor.fade_limit;
                impostor.fade_limit = match *is_leaving || !impostor.is_ready() {
                    true => before.saturating_sub(STEPS_PER_FRAME),
                    false => FADE_STEPS.min(before + STEPS_PER_FRAME),
                };
                let is_at_end = |limit| limit == 0 || limit == FADE_STEPS;
                if before != impostor.fade_limit
                    && (is_at_end(before) || is_at_end(impostor.fade_limit))
                {
                    models.changed.insert(id);
                }
                has_ended |= *is_leaving && impostor.fade_limit == 0;
            }
            ImpostorState::Absent | ImpostorState::Failed => {}
        }
        ended.extend(has_ended.then_some(id));
    }
    ended.into_iter().for_each(|id| models.reset(id));

    let is_due = std::mem::take(&mut models.is_admission_due) || settings.is_changed();
    if is_due && settings.impostors {
        models.admit(&resources.p0(), settings.impostor_memory_limit, now);
    }
    status.levels += usize::from(models.recent_edits.is_waited_for());
    for id in &models.active {
        match &models.all[id].state {
            ImpostorState::Baking { .. } => status.bakes += 1,
            ImpostorState::Resident {
                impostor,
                is_leaving,
            } => {
                status.levels += usize::from(*is_leaving || impostor.fade_limit < FADE_STEPS);
            }
            ImpostorState::Absent | ImpostorState::Failed => {}
        }
    }
}
