//! Runs [`choose`](super::choose) over the entities, in parallel, and notes what has changed.
//!
//! Most entities are skipped. Each knows how far the cameras must travel before its level can change.
//! Until they have, and while it stays where it is, it costs a few comparisons a frame.

use super::{
    budget::Budget,
    changed::{ChangedMeshes, new_tick_test},
    choose::{Fallback, Lod, desired_lod, nearest_drawable},
    drawn::{DrawChanges, DrawnLod},
    instance::{LodBinding, LodPolicy, LodSelection, NextCheck, SelectionState},
    views::{AllowedError, EntityBounds, Views},
};
use crate::plugin::{
    assets::{GroupId, Registry},
    components::{LodSettings, LodState},
    levels::{BlendFrames, BlendedLevel, LevelKey, LevelMesh, LodChain, Transition},
};
use bevy::{
    asset::AssetHandleProvider, camera::visibility::RenderLayers,
    ecs::change_detection::ContiguousMut, mesh::skinning::SkinnedMesh, prelude::*,
    tasks::ComputeTaskPool,
};
use std::collections::BTreeSet;

/// The rows of a table that one task takes.
const ROWS_PER_TASK: usize = 8192;

/// An entity waits this long for its level before it takes a prebuilt one. A small mesh's is there by
/// then, which spares an upload and a switch that does not blend.
const PATIENT_FRAMES: u8 = 4;

type Instances<'w, 's> = Query<
    'w,
    's,
    (
        (
            &'static mut NextCheck,
            &'static mut LodSelection,
            &'static mut DrawnLod,
            &'static mut LodState,
        ),
        (Entity, &'static LodBinding, &'static LodPolicy),
        Ref<'static, GlobalTransform>,
        Option<&'static RenderLayers>,
        Option<&'static SkinnedMesh>,
    ),
>;

/// What selection reads of one entity.
struct Input<'a> {
    entity: Entity,
    binding: &'a LodBinding,
    policy: &'a LodPolicy,
    transform: &'a GlobalTransform,
    layers: Option<&'a RenderLayers>,
    skin: Option<&'a SkinnedMesh>,
}

/// What selection writes to one entity.
struct Output<'a> {
    next_check: &'a mut NextCheck,
    selection: &'a mut LodSelection,
    drawn: &'a mut DrawnLod,
    state: &'a mut LodState,
}

/// What one task has found.
#[derive(Default)]
struct Findings {
    changes: DrawChanges,
    /// The levels that have been taken up or are waited for, so that they and their neighbors are made resident.
    requests: BTreeSet<(GroupId, LevelKey)>,
}

/// What every [`NextCheck`] assumes. When it changes, all entities are due.
#[derive(Clone, Copy, Default, PartialEq)]
pub(super) struct Assumptions {
    is_frozen: bool,
    view_generation: u64,
}

/// What all entities of a frame are judged by.
struct Selector<'a, 'w, 's> {
    views: &'a Views,
    bounds: &'a EntityBounds<'w, 's>,
    handles: AssetHandleProvider,
    is_frozen: bool,
    extra_pixels: f32,
    is_budget_tight: bool,
    /// An entity is due unless its [`NextCheck`] is beyond this.
    due_until: f64,
}

pub(super) fn select_levels(
    settings: Res<LodSettings>,
    views: Res<Views>,
    budget: Res<Budget>,
    meshes: Res<Assets<Mesh>>,
    bounds: EntityBounds,
    mut instances: Instances,
    mut changes: ResMut<DrawChanges>,
    mut registry: ResMut<Registry>,
    mut last_assumptions: Local<Assumptions>,
) {
    let assumptions = Assumptions {
        is_frozen: settings.frozen,
        view_generation: views.generation,
    };
    let all_are_due = assumptions != *last_assumptions;
    *last_assumptions = assumptions;
    let selector = Selector {
        views: &views,
        bounds: &bounds,
        handles: meshes.get_handle_provider(),
        is_frozen: settings.frozen,
        extra_pixels: budget.extra_pixels(),
        is_budget_tight: budget.is_tight(),
        due_until: if all_are_due {
            f64::INFINITY
        } else {
            views.odometer
        },
    };
    let findings = match selector.select_by_tables(&mut instances) {
        Some(findings) => findings,
        None => vec![selector.select_one_by_one(&mut instances)],
    };
    for found in findings {
        changes.meshes.extend(found.changes.meshes);
        changes.blends.extend(found.changes.blends);
        for (group, key) in found.requests {
            registry.request(group, key);
        }
    }
}

impl Selector<'_, '_, '_> {
    /// Reads whole tables, since a query's cost for each entity would be most of the time.
    /// `None` if the game filters all queries by a sparse-set component.
    fn select_by_tables(&self, instances: &mut Instances) -> Option<Vec<Findings>> {
        let tables = instances.contiguous_iter_mut().ok()?;
        let mut state_ticks = Vec::new();
        let mut columns = Vec::new();
        for ((next_checks, selections, drawn, states), identity, transforms, layers, skins) in
            tables
        {
            let (states, ticks) = ContiguousMut::bypass_change_detection_split(states);
            state_ticks.push(ticks);
            let outputs = (
                untracked(next_checks),
                untracked(selections),
                untracked(drawn),
                states,
            );
            columns.push((outputs, identity, transforms, layers, skins));
        }
        let mut tasks = Vec::new();
        for (columns, ticks) in columns.into_iter().zip(&mut state_ticks) {
            let (outputs, (entities, bindings, policies), transforms, layers, skins) = columns;
            let (this_run, is_new) = (ticks.this_run(), new_tick_test(&transforms));
            let moved_at = transforms.changed_ticks_slice();
            let transforms = transforms.into_inner();
            let input = move |row: usize| Input {
                entity: entities[row],
                binding: &bindings[row],
                policy: &policies[row],
                transform: &transforms[row],
                layers: layers.map(|layers| &layers[row]),
                skin: skins.map(|skins| &skins[row]),
            };
            let batches = (batches(outputs.0).zip(batches(outputs.1)))
                .zip(batches(outputs.2).zip(batches(outputs.3)))
                .zip(batches(ticks.changed_mut()));
            for (batch, (((next_checks, selections), (drawn, states)), ticks)) in
                batches.enumerate()
            {
                let first_row = batch * ROWS_PER_TASK;
                tasks.push(move |found: &mut Findings| {
                    let rows = next_checks.iter_mut().zip(&moved_at[first_row..]);
                    for (index, (next_check, &moved_at)) in rows.enumerate() {
                        if !(self.is_due(next_check) | is_new(moved_at)) {
                            continue;
                        }
                        let output = Output {
                            next_check,
                            selection: &mut selections[index],
                            drawn: &mut drawn[index],
                            state: &mut states[index],
                        };
                        if self.select(input(first_row + index), output, found) {
                            ticks[index] = this_run;
                        }
                    }
                });
            }
        }
        Some(run_all(tasks))
    }

    fn select_one_by_one(&self, instances: &mut Instances) -> Findings {
        let mut found = Findings::default();
        for (outputs, (entity, binding, policy), transform, layers, skin) in instances {
            let (mut next_check, mut selection, mut drawn, mut state) = outputs;
            if self.is_due(&next_check) || transform.is_changed() {
                let input = Input {
                    entity,
                    binding,
                    policy,
                    transform: &transform,
                    layers,
                    skin,
                };
                let output = Output {
                    next_check: &mut next_check,
                    selection: &mut selection,
                    drawn: &mut drawn,
                    state: state.bypass_change_detection(),
                };
                if self.select(input, output, &mut found) {
                    state.set_changed();
                }
            }
        }
        found
    }

    /// A degenerate transform makes the next check NaN, which counts as due.
    #[inline(always)]
    fn is_due(&self, next_check: &NextCheck) -> bool {
        let [least, most] = next_check.extra_pixels;
        let holds = (next_check.selection > self.due_until)
            & (least <= self.extra_pixels)
            & (self.extra_pixels <= most);
        !holds
    }

    /// Chooses for one entity. Returns whether its `LodState` has changed.
    #[inline]
    fn select(&self, input: Input, output: Output, found: &mut Findings) -> bool {
        let Input {
            binding, policy, ..
        } = input;
        output.next_check.selection = f64::NEG_INFINITY;
        let is_pinned = output.selection.state == SelectionState::Pinned;
        let Some(chain) = binding.chain.get().filter(|_| !is_pinned) else {
            return false;
        };
        let current = Lod {
            key: output.selection.key,
            blend: output.drawn.blend.current,
        };
        let bounds = self.bounds.of(chain, input.transform, input.skin);
        let world_to_mesh = policy.lod_override.bias / bounds.max_scale;
        let allowed = self.views.allowed_error(input.layers, &bounds);
        let allowed = allowed.filter(|_| !self.is_frozen);
        let detail_limit = chain.detail_limit(policy.transition);
        let desired = desired_lod(
            &chain.thresholds,
            policy,
            detail_limit,
            current,
            allowed.map(|allowed| (allowed.with(self.extra_pixels) * world_to_mesh).max(0.0)),
        );

        // Joints move and streams arrive without the cameras traveling, so those are checked in every frame.
        if desired.lod == current
            && input.skin.is_none()
            && detail_limit == BlendedLevel::FULL_DETAIL
        {
            let stable = &desired.stable_errors;
            let (travel, extra_pixels) = match allowed {
                Some(allowed) => {
                    let stable = stable.start / world_to_mesh..stable.end / world_to_mesh;
                    self.views.slack(allowed, self.extra_pixels, stable)
                }
                None => (f32::INFINITY, [0.0, f32::INFINITY]),
            };
            output.next_check.selection = self.views.odometer + f64::from(travel);
            output.next_check.extra_pixels = extra_pixels;
        }

        let fallback = match allowed {
            Some(allowed) if self.is_budget_tight && desired.lod.key != current.key => {
                Fallback::CoarserUpTo(coarsest_allowed(chain, policy, allowed, world_to_mesh))
            }
            _ => Fallback::Finer,
        };
        let waited = match output.selection.state {
            SelectionState::Waiting { frames } => frames,
            _ => 0,
        };
        let is_patient = waited < PATIENT_FRAMES && !self.is_budget_tight;
        let (lod, level_mesh) = nearest_drawable(desired.lod, current.key, fallback, |key| {
            let is_put_off = is_patient && key.is_plain() && key != desired.lod.key;
            (!is_put_off).then(|| chain.mesh(key, binding.source, &self.handles))?
        });
        output.selection.state = if lod.key == desired.lod.key {
            SelectionState::Settled
        } else {
            SelectionState::Waiting {
                frames: waited.saturating_add(1),
            }
        };
        if desired.lod.key != current.key {
            found.requests.insert((binding.group, desired.lod.key));
        }

        let blend = BlendFrames {
            current: lod.blend,
            previous: match lod.key.transition {
                Transition::Geomorph => lod.blend_nearest_to(current),
                Transition::Instant => 0,
            },
        };
        if lod.key != current.key {
            let mesh = level_mesh.unwrap_or_else(|| LevelMesh {
                handle: output.state.full_detail.clone(),
                triangles: chain.triangles(binding.source, 0),
            });
            output.drawn.set_mesh(output.state, lod.key.level, mesh);
            output.selection.key = lod.key;
            // With hysteresis, the errors at which it sheds triangles depend on its level.
            output.next_check.budget = f64::NEG_INFINITY;
            found.changes.meshes.push(input.entity);
        } else if blend != output.drawn.blend {
            found.changes.blends.push((input.entity, blend));
        } else {
            return false;
        }
        output.drawn.set_blend(output.state, blend);
        lod != current
    }
}

/// The coarsest level that the entity's override and the largest pixel error allow.
fn coarsest_allowed(
    chain: &LodChain,
    policy: &LodPolicy,
    allowed: AllowedError,
    world_to_mesh: f32,
) -> usize {
    let within_max = chain
        .thresholds
        .instant_level(allowed.at_max * world_to_mesh, 0);
    let [_, coarsest] = policy.lod_override.limits();
    within_max.level.min(coarsest.level)
}

/// Nothing uses change detection on the private components.
fn untracked<T>(column: ContiguousMut<'_, T>) -> &mut [T] {
    ContiguousMut::bypass_change_detection_split(column).0
}

fn batches<T>(column: &mut [T]) -> std::slice::ChunksMut<'_, T> {
    column.chunks_mut(ROWS_PER_TASK)
}

/// One task is run here, since waking a thread would take longer than it does.
fn run_all(mut tasks: Vec<impl FnMut(&mut Findings) + Send>) -> Vec<Findings> {
    let run = |task: &mut dyn FnMut(&mut Findings)| {
        let mut found = Findings::default();
        task(&mut found);
        found
    };
    if tasks.len() <= 1 {
        return tasks.iter_mut().map(|task| run(task)).collect();
    }
    ComputeTaskPool::get().scope(|scope| {
        for task in &mut tasks {
            scope.spawn(async move { run(task) });
        }
    })
}

/// Makes an entity due when its layers or its skin change, which the scan does not look for.
pub(super) fn recheck_changed_entities(
    changed_layers: ChangedMeshes<RenderLayers>,
    changed_skins: ChangedMeshes<SkinnedMesh>,
    mut removed_layers: RemovedComponents<RenderLayers>,
    mut next_checks: Query<&mut NextCheck>,
) {
    let mut changed = changed_layers.entities();
    changed.extend(changed_skins.entities());
    changed.extend(removed_layers.read());
    let mut changed = next_checks.iter_many_mut(changed);
    while let Some(mut next_check) = changed.fetch_next() {
        *next_check = NextCheck::NOW;
    }
}
