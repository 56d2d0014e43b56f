//! Runs [`choose`](super::choose) over the entities, in parallel, and lists what has changed.
//!
//! Most entities are skipped. Each knows how far the cameras must travel before its level can change.
//! Until they have, and while it stays where it is, it costs two comparisons a frame.

use super::{
    budget::Budget,
    changed::{ChangedMeshes, new_tick_test},
    choose::{desired_lod, nearest_resident},
    instance::{LodBinding, LodPolicy, LodSelection, NextCheck},
    views::{EntityBounds, Views},
};
use crate::plugin::{
    components::{LodSettings, LodState},
    levels::{BlendFrames, BlendedLevel, Transition},
};
use bevy::{
    camera::visibility::RenderLayers, ecs::change_detection::ContiguousMut,
    mesh::skinning::SkinnedMesh, prelude::*, tasks::ComputeTaskPool,
};

/// An entity is checked again after this fraction of the travel that could change its level, to cover rounding.
const TRAVEL_MARGIN: f32 = 0.98;
/// The rows of a table that one task takes.
const ROWS_PER_TASK: usize = 4096;

/// What one entity is to draw from now on.
pub struct LodChange {
    pub entity: Entity,
    /// `None` if only the blend has changed.
    pub mesh: Option<MeshChange>,
    pub blend: BlendFrames,
}

pub struct MeshChange {
    pub level: usize,
    /// `None` for the entity's own full-detail mesh.
    pub handle: Option<Handle<Mesh>>,
    pub triangles: usize,
}

/// The result of this frame's selection, as one list for each task.
#[derive(Resource, Default)]
pub struct LodChanges(Vec<Vec<LodChange>>);

impl LodChanges {
    pub fn drain(&mut self) -> impl Iterator<Item = LodChange> {
        self.0.drain(..).flatten()
    }
}

type Instances<'w, 's> = Query<
    'w,
    's,
    (
        (&'static mut NextCheck, &'static mut LodSelection),
        (Entity, &'static LodBinding, &'static LodPolicy),
        Ref<'static, GlobalTransform>,
        Option<&'static RenderLayers>,
        Option<&'static SkinnedMesh>,
    ),
    (With<Mesh3d>, With<LodState>),
>;

/// What selection reads of one entity.
struct InstanceView<'a> {
    entity: Entity,
    binding: &'a LodBinding,
    policy: &'a LodPolicy,
    transform: &'a GlobalTransform,
    layers: Option<&'a RenderLayers>,
    skin: Option<&'a SkinnedMesh>,
}

/// What every [`NextCheck`] assumes. When it changes, all entities are due.
#[derive(Clone, Copy, Default, PartialEq)]
pub(super) struct Assumptions {
    extra_pixels: f32,
    is_frozen: bool,
    odometer_resets: u64,
}

/// What all entities of a frame are judged by.
struct Selector<'a, 'w, 's> {
    views: &'a Views,
    bounds: &'a EntityBounds<'w, 's>,
    assumptions: Assumptions,
    /// See [`Views::max_error_per_distance`].
    max_error_per_distance: f32,
    /// An entity is due unless its [`NextCheck`] is beyond this.
    due_until: f64,
}

pub(super) fn select_levels(
    settings: Res<LodSettings>,
    views: Res<Views>,
    budget: Res<Budget>,
    bounds: EntityBounds,
    mut instances: Instances,
    mut changes: ResMut<LodChanges>,
    mut last_assumptions: Local<Assumptions>,
) {
    let assumptions = Assumptions {
        extra_pixels: budget.extra_pixels(),
        is_frozen: settings.frozen,
        odometer_resets: views.odometer_resets,
    };
    let all_are_due = assumptions != *last_assumptions;
    *last_assumptions = assumptions;
    let selector = Selector {
        views: &views,
        bounds: &bounds,
        assumptions,
        max_error_per_distance: views.max_error_per_distance(assumptions.extra_pixels),
        due_until: if all_are_due {
            f64::INFINITY
        } else {
            views.odometer
        },
    };
    debug_assert!(
        changes.0.is_empty(),
        "the last frame's changes were applied"
    );
    changes.0 = match selector.select_by_tables(&mut instances) {
        Some(changes) => changes,
        None => vec![selector.select_one_by_one(&mut instances)],
    };
}

impl Selector<'_, '_, '_> {
    /// Reads whole tables, since a query's cost for each entity would be most of the time.
    /// `None` if the game filters all queries by a sparse-set component.
    fn select_by_tables(&self, instances: &mut Instances) -> Option<Vec<Vec<LodChange>>> {
        let tables = instances.contiguous_iter_mut().ok()?;
        Some(ComputeTaskPool::get().scope(|scope| {
            for (
                (next_checks, selections),
                (entities, bindings, policies),
                transforms,
                layers,
                skins,
            ) in tables
            {
                let moved_at = transforms.changed_ticks_slice();
                let is_new = new_tick_test(&transforms);
                let transforms = transforms.into_inner();
                let instance = move |row: usize| InstanceView {
                    entity: entities[row],
                    binding: &bindings[row],
                    policy: &policies[row],
                    transform: &transforms[row],
                    layers: layers.map(|layers| &layers[row]),
                    skin: skins.map(|skins| &skins[row]),
                };
                let batches = task_batches(next_checks).zip(task_batches(selections));
                for (batch, (next_checks, selections)) in batches.enumerate() {
                    let first_row = batch * ROWS_PER_TASK;
                    scope.spawn(async move {
                        let mut changes = Vec::new();
                        for (index, next_check) in next_checks.iter_mut().enumerate() {
                            let row = first_row + index;
                            if self.is_due(*next_check) || is_new(moved_at[row]) {
                                changes.extend(self.select(
                                    instance(row),
                                    &mut selections[index],
                                    next_check,
                                ));
                            }
                        }
                        changes
                    });
                }
            }
        }))
    }

    fn select_one_by_one(&self, instances: &mut Instances) -> Vec<LodChange> {
        let mut changes = Vec::new();
        for ((mut next_check, mut selection), (entity, binding, policy), transform, layers, skin) in
            instances
        {
            if self.is_due(*next_check) || transform.is_changed() {
                let instance = InstanceView {
                    entity,
                    binding,
                    policy,
                    transform: &transform,
                    layers,
                    skin,
                };
                changes.extend(self.select(instance, &mut selection, &mut next_check));
            }
        }
        changes
    }

    /// A degenerate transform makes the next check NaN, which counts as due.
    #[inline(always)]
    fn is_due(&self, next_check: NextCheck) -> bool {
        let is_later = next_check.0 > self.due_until;
        !is_later
    }

    /// Chooses for one entity, and requests the level that it desires if that is not resident.
    #[inline]
    fn select(
        &self,
        instance: InstanceView,
        selection: &mut LodSelection,
        next_check: &mut NextCheck,
    ) -> Option<LodChange> {
        let InstanceView {
            binding, policy, ..
        } = instance;
        *next_check = NextCheck::NOW;
        let LodSelection::Automatic { lod: current, .. } = *selection else {
            return None;
        };
        let chain = binding.chain.get()?;
        if policy.needs_source_order {
            chain.request_source_order();
        }

        let bounds = self.bounds.of(chain, instance.transform, instance.skin);
        let world_to_mesh = policy.lod_override.bias / bounds.max_scale;
        let allowed_error = match self.views.allowed_error(instance.layers, &bounds) {
            Some(allowed) if !self.assumptions.is_frozen => {
                Some((allowed.with(self.assumptions.extra_pixels) * world_to_mesh).max(0.0))
            }
            _ => None,
        };
        let detail_limit = chain.detail_limit(policy.transition);
        let desired = desired_lod(
            &chain.thresholds,
            policy,
            detail_limit,
            current,
            allowed_error,
        );

        // Joints move and streams arrive without the cameras travelling, so those are checked in every frame.
        if desired.lod == current
            && instance.skin.is_none()
            && detail_limit == BlendedLevel::FULL_DETAIL
        {
            let stable = &desired.stable_errors;
            let slack = allowed_error.map_or(f32::INFINITY, |allowed| {
                (allowed - stable.start).min(stable.end - allowed)
            });
            let travel = TRAVEL_MARGIN * slack / (world_to_mesh * self.max_error_per_distance);
            next_check.0 = self.views.odometer + f64::from(travel);
        }

        let (lod, level_mesh) = nearest_resident(desired.lod, current.key, |key| {
            chain.mesh(key, binding.source)
        });
        debug_assert!(lod.key.level <= desired.lod.key.level);
        if lod.key != desired.lod.key {
            chain.request(desired.lod.key);
        }
        let previous_blend = match policy.transition {
            Transition::Geomorph => lod.blend_nearest_to(current),
            Transition::Instant => current.blend,
        };
        let chosen = LodSelection::Automatic {
            lod,
            previous_blend,
        };
        if chosen == *selection {
            return None;
        }
        *selection = chosen;
        let mesh = (lod.key != current.key).then(|| MeshChange {
            level: lod.key.level,
            triangles: match &level_mesh {
                Some(mesh) => mesh.triangles,
                None => chain.triangles(binding.source, 0),
            },
            handle: level_mesh.map(|mesh| mesh.handle),
        });
        Some(LodChange {
            entity: instance.entity,
            mesh,
            blend: BlendFrames {
                current: lod.blend,
                previous: previous_blend,
            },
        })
    }
}

/// It bypasses change detection, which nothing uses on these components.
fn task_batches<T>(column: ContiguousMut<'_, T>) -> std::slice::ChunksMut<'_, T> {
    let (values, _) = ContiguousMut::bypass_change_detection_split(column);
    values.chunks_mut(ROWS_PER_TASK)
}

/// Makes an entity due when its layers change or it gets a skin, which the scan does not look for.
pub(super) fn recheck_changed_entities(
    changed_layers: ChangedMeshes<RenderLayers, LodBinding>,
    new_skins: Query<Entity, (Added<SkinnedMesh>, With<LodBinding>)>,
    mut removed_layers: RemovedComponents<RenderLayers>,
    mut next_checks: Query<&mut NextCheck>,
) {
    let changed_layers = changed_layers.matching(|_, _, binding| binding.is_some());
    let changed = changed_layers
        .into_iter()
        .chain(&new_skins)
        .chain(removed_layers.read());
    let mut changed = next_checks.iter_many_mut(changed);
    while let Some(mut next_check) = changed.fetch_next() {
        *next_check = NextCheck::NOW;
    }
}
