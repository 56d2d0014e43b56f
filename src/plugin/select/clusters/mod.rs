//! Selection for the entities that are near enough to draw clusters.
//!
//! The [`selector`](super::selector) hands an entity over when it needs the root of its hierarchy, or finer. It
//! gets it back once its cut has blended to the ordinary level after that, which looks the same.

mod instance;
mod target;

pub use instance::DrawnCluster;
pub(super) use target::{TargetInputs, hierarchy_for};

use super::{
    budget::Budget,
    choose::{Fallback, Lod, desired_lod, nearest_drawable},
    drawn::{DrawChanges, DrawnLod},
    instance::{LodBinding, LodPolicy, LodSelection, NextCheck, SelectionState},
    views::Views,
};
use crate::{
    plugin::{
        assets::Registry,
        components::{BlendingCuts, LodSettings, LodState, MeshMemoryLimit},
        levels::{BlendFrames, ClusterForm, LevelKey, LevelMesh, LodChain, timed_blend_step},
    },
    progressive::{ClusterHierarchy, CutTarget},
};
use bevy::{
    camera::visibility::RenderLayers,
    ecs::{entity::EntityHashMap, query::QueryData, system::SystemParam},
    prelude::*,
};
use instance::ClusterInstance;
use std::sync::Arc;

/// The ordinary level after the root is built once the pixel error is this share of where the root ends.
const HANDOVER_PREFETCH: f32 = 0.6;

#[derive(Resource, Default)]
pub struct ClusterInstances {
    instances: EntityHashMap<ClusterInstance>,
    /// Those that the selector has left to their cuts in this frame.
    pub(super) handed_over: Vec<Entity>,
    /// Whether the budget keeps all cuts from gaining triangles. It is one answer for all, so that siblings stay alike.
    is_over_budget: bool,
}

impl ClusterInstances {
    /// Each entity that draws clusters, with those. The list is another one whenever anything in it has changed.
    pub fn drawn(&self) -> impl Iterator<Item = (Entity, &Arc<[DrawnCluster]>)> {
        let all = self.instances.iter();
        all.filter_map(|(&entity, instance)| Some((entity, instance.drawn.as_ref()?)))
    }
}

#[derive(QueryData)]
#[query_data(mutable)]
struct Components {
    entity: Entity,
    binding: &'static LodBinding,
    policy: &'static LodPolicy,
    transform: Ref<'static, GlobalTransform>,
    layers: Option<&'static RenderLayers>,
    next_check: &'static mut NextCheck,
    selection: &'static mut LodSelection,
    drawn: &'static mut DrawnLod,
    state: &'static mut LodState,
}

#[derive(SystemParam)]
pub(super) struct CutSelector<'w, 's> {
    entities: Query<'w, 's, Components>,
    frame: CutFrame<'w>,
}

/// What all cuts of a frame share.
#[derive(SystemParam)]
struct CutFrame<'w> {
    settings: Res<'w, LodSettings>,
    memory_limit: Res<'w, MeshMemoryLimit>,
    views: Res<'w, Views>,
    budget: ResMut<'w, Budget>,
    time: Option<Res<'w, Time<Real>>>,
    meshes: Res<'w, Assets<Mesh>>,
    registry: ResMut<'w, Registry>,
    changes: ResMut<'w, DrawChanges>,
    blending: ResMut<'w, BlendingCuts>,
}

/// Runs before the selector, which so chooses a level in the same frame for each entity that it gets back.
pub(super) fn update_cuts(mut selector: CutSelector, mut all: ResMut<ClusterInstances>) {
    let CutSelector { entities, frame } = &mut selector;
    let (mut due, mut surplus) = (Vec::new(), 0);
    all.instances.retain(|&entity, instance| {
        let Ok(mut it) = entities.get_mut(entity) else {
            return false;
        };
        if !matches!(it.selection.state, SelectionState::Clustered { .. }) {
            return false;
        }
        let next = frame.retarget(&mut it, instance);
        if next == Next::Follow {
            due.push(entity);
            surplus += frame.surplus(it.binding, instance);
        }
        next != Next::HandBack
    });
    all.is_over_budget = !frame.budget.take_spare_triangles(surplus);
    let may_open = !all.is_over_budget;
    for entity in due {
        if let (Ok(mut it), Some(instance)) =
            (entities.get_mut(entity), all.instances.get_mut(&entity))
        {
            instance.cut.may_open = may_open;
            frame.follow_target(&mut it, instance);
        }
    }
}

pub(super) fn start_cuts(mut selector: CutSelector, mut all: ResMut<ClusterInstances>) {
    let CutSelector { entities, frame } = &mut selector;
    for entity in std::mem::take(&mut all.handed_over) {
        if !all.instances.contains_key(&entity)
            && let Ok(mut it) = entities.get_mut(entity)
            && let Some(chain) = it.binding.chain.get()
            && let Some((hierarchy, _)) = chain.hierarchy()
        {
            // It has lost its cut while it was disabled.
            if it.drawn.has_clusters() {
                frame.draw_level(&mut it, chain, None);
            }
            let mut instance = ClusterInstance::new(hierarchy, form_of(it.policy));
            instance.cut.may_open = !all.is_over_budget;
            match frame.retarget(&mut it, &mut instance) {
                Next::HandBack => continue,
                Next::Follow => frame.follow_target(&mut it, &mut instance),
                Next::Rest => {}
            }
            all.instances.insert(entity, instance);
        }
    }
}

fn form_of(policy: &LodPolicy) -> ClusterForm {
    ClusterForm {
        transition: policy.transition,
        order: policy.order,
    }
}

/// What becomes of a cut in this frame.
#[derive(PartialEq)]
enum Next {
    Rest,
    Follow,
    /// The entity has gone back to the selector.
    HandBack,
}

impl CutFrame<'_> {
    fn retarget(&mut self, it: &mut ComponentsItem, instance: &mut ClusterInstance) -> Next {
        let (binding, policy) = (it.binding, it.policy);
        let Some(chain) = binding.chain.get() else {
            return Next::HandBack;
        };
        let pixels = self.views.pixel_error + self.budget.extra_pixels();
        let hierarchy = match self.settings.frozen && policy.lod_override.forced.is_none() {
            true => chain.hierarchy().map(|(hierarchy, _)| hierarchy),
            false => hierarchy_for(chain, policy, pixels),
        };
        let Some(hierarchy) = hierarchy.filter(|_| instance.form == form_of(policy)) else {
            return self.hand_back(it, chain, None);
        };
        let has_changed = std::mem::replace(&mut *it.next_check, NextCheck::NEXT_FRAME)
            == NextCheck::NOW
            || it.transform.is_changed();
        let circumstances = (self.views.pose_count, pixels);
        let is_as_it_was = !has_changed && instance.circumstances == Some(circumstances);
        if is_as_it_was && instance.is_at_rest() {
            return Next::Rest;
        }
        let root_level = hierarchy.root_level();
        let after_root = LevelKey {
            level: root_level + 1,
            transition: policy.transition,
            order: policy.order,
        };
        let Some(level) = self.whole_level(it, chain, root_level) else {
            // It is frozen, or no camera draws it.
            instance.circumstances = None;
            instance.rest();
            it.selection.state = SelectionState::Clustered { is_waiting: false };
            return Next::Rest;
        };
        if !is_as_it_was {
            instance.circumstances = Some(circumstances);
            instance.target = self.target(it, chain, hierarchy, pixels, level);
        }
        if level > root_level {
            let handles = self.meshes.get_handle_provider();
            let mesh = chain.mesh(after_root, binding.source, &handles);
            let has_leapt = level > after_root.level + 1 || instance.drawn.is_none();
            if has_leapt || (mesh.is_some() && instance.cut.is_coarsest(hierarchy)) {
                return self.hand_back(it, chain, mesh.map(|mesh| (after_root, mesh)));
            }
        }
        let is_leaving = instance.target.tolerance
            > HANDOVER_PREFETCH * instance.target.end_of(hierarchy.root());
        if is_leaving && after_root.level < chain.level_count() {
            self.registry.request(binding.group, after_root);
        }
        instance.is_leaving = level > root_level;
        Next::Follow
    }

    fn max_blend_change(&self) -> f32 {
        timed_blend_step(self.time.as_ref().map_or(default(), |time| time.delta()))
    }

    /// The triangles that a cut will draw beyond what the budget has counted for it.
    fn surplus(&self, binding: &LodBinding, instance: &ClusterInstance) -> usize {
        if self.budget.is_enforced()
            && let Some(chain) = binding.chain.get()
            && let Some((hierarchy, _)) = chain.hierarchy()
        {
            let parts = &chain.data().builders[binding.source].parts;
            return instance.surplus(hierarchy, parts, self.max_blend_change());
        }
        0
    }

    /// The level that the entity would have without clusters. `None` if it is to stay as it is.
    fn whole_level(
        &self,
        it: &ComponentsItem,
        chain: &LodChain,
        root_level: usize,
    ) -> Option<usize> {
        let bounds = chain.bounds.rigid(&it.transform.affine());
        let seen = self.views.see(it.layers, &bounds);
        let seen = seen.filter(|_| !self.settings.frozen);
        let world_to_mesh = it.policy.lod_override.bias / bounds.max_scale;
        let error =
            seen.map(|it| (it.allowed.with(self.budget.extra_pixels()) * world_to_mesh).max(0.0));
        let current = Lod {
            key: LevelKey::plain(root_level),
            blend: 0,
        };
        let thresholds = it.policy.thresholds(chain);
        let desired = desired_lod(thresholds, it.policy, default(), current, error);
        (error.is_some() || it.policy.lod_override.forced.is_some())
            .then_some(desired.lod.key.level)
    }

    fn target(
        &self,
        it: &ComponentsItem,
        chain: &LodChain,
        hierarchy: &ClusterHierarchy,
        pixels: f32,
        whole_level: usize,
    ) -> CutTarget {
        if whole_level > hierarchy.root_level() {
            return CutTarget::new(hierarchy, 1.0, |_| 0.0);
        }
        let inputs = TargetInputs {
            data: &chain.data(),
            hierarchy,
            policy: it.policy,
            transform: it.transform.affine(),
            layers: it.layers,
            views: &self.views,
        };
        inputs.target(pixels, **self.memory_limit)
    }

    fn follow_target(&mut self, it: &mut ComponentsItem, instance: &mut ClusterInstance) {
        let binding = it.binding;
        let Some(chain) = binding.chain.get() else {
            return;
        };
        let Some((hierarchy, _)) = chain.hierarchy() else {
            return;
        };
        let data = chain.data();
        let step = instance.step(hierarchy, self.max_blend_change());
        let has_fine_level =
            !instance.has_started && it.selection.key.level <= hierarchy.root_level();
        // The source is within any error, so it can stand in until all of the new cut is there.
        let may_draw_source = data.missing_levels == 0 && !self.budget.is_enforced();
        if may_draw_source && (step.has_jumped || has_fine_level) {
            instance.restart_at_target(hierarchy);
            if !has_fine_level {
                self.draw_level(it, chain, None);
            }
        } else if has_fine_level {
            self.draw_prebuilt(it, chain, hierarchy.root_level() + 1);
        }
        instance.has_started = true;
        let form = instance.form;
        let request = |id| self.registry.request_cluster(binding.group, id, form);
        let is_waiting = instance.request_clusters(hierarchy, self.budget.is_enforced(), request);
        **self.blending += usize::from(step.has_changed);

        if let Some(summary) = instance.publish(&data, hierarchy, binding.source) {
            if it
                .drawn
                .set_clusters(&mut it.state, summary.level, summary.triangles)
            {
                self.changes.meshes.push(it.entity);
            }
            let blend = BlendFrames {
                current: summary.blend,
                previous: summary.blend,
            };
            it.drawn.set_blend(&mut it.state, blend);
            it.selection.key = LevelKey::plain(summary.level);
        }
        // A read that has failed is no longer waited for.
        let is_waiting = step.has_changed || (is_waiting && self.registry.is_busy(binding.group));
        it.selection.state = SelectionState::Clustered { is_waiting };
    }

    /// Draws a level at the start of its blend, or else the source.
    fn draw_level(
        &mut self,
        it: &mut ComponentsItem,
        chain: &LodChain,
        level: Option<(LevelKey, LevelMesh)>,
    ) {
        let (key, mesh) = level.unwrap_or_else(|| {
            let source = LevelMesh {
                handle: it.state.full_detail.clone(),
                triangles: chain.triangles(it.binding.source, 0),
            };
            (LevelKey::SOURCE, source)
        });
        it.drawn.set_mesh(&mut it.state, key.level, mesh);
        it.drawn.set_blend(&mut it.state, default());
        it.selection.key = key;
        self.changes.meshes.push(it.entity);
    }

    /// Under a budget, the nearest to `level` that needs no build.
    fn draw_prebuilt(&mut self, it: &mut ComponentsItem, chain: &LodChain, level: usize) {
        if !self.budget.is_enforced() || level >= chain.level_count() {
            return;
        }
        let desired = Lod {
            key: LevelKey::plain(level),
            blend: 0,
        };
        let (source, handles) = (it.binding.source, self.meshes.get_handle_provider());
        let fallback = Fallback::CoarserUpTo(chain.level_count() - 1);
        let mesh_of = |key| chain.mesh(key, source, &handles);
        if let (lod, Some(mesh)) = nearest_drawable(desired, it.selection.key, fallback, mesh_of) {
            self.registry.request(it.binding.group, lod.key);
            self.draw_level(it, chain, Some((lod.key, mesh)));
        }
    }

    fn hand_back(
        &mut self,
        it: &mut ComponentsItem,
        chain: &LodChain,
        level: Option<(LevelKey, LevelMesh)>,
    ) -> Next {
        if it.drawn.has_clusters() {
            self.draw_level(it, chain, level);
        }
        it.selection.state = SelectionState::Unseen;
        *it.next_check = NextCheck::NOW;
        Next::HandBack
    }
}
