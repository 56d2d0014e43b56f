//! Counts the triangles of the entities that have levels, at each pixel error.
//!
//! The count is kept from frame to frame. An entity is counted as if it were a little nearer, so its
//! entry stays safe until the cameras have moved that far, and only then is it made again.

use super::{
    histogram::{ROUNDING_MARGIN, Step, TriangleHistogram},
    large_meshes::{LargeMesh, Placement},
};
use crate::plugin::{
    assets::Registry,
    components::{LodSettings, LodState, MeshMemoryLimit},
    impostors::Models,
    levels::{BLEND_SPAN, BlendedLevel, LodChain},
    select::{
        clusters::{TargetInputs, hierarchy_for},
        far_field::{FarField, FarRules, IMPOSTOR_TRIANGLES},
        instance::{LodBinding, LodPolicy, LodSelection, NextCheck, NextCount, SelectionState},
        scan::{new_tick_test, scan_rows},
        view_angle::Motion,
        views::{AllowedError, EntityBounds, Views},
    },
};
use crate::progressive::CutTarget;
use bevy::{
    camera::visibility::RenderLayers,
    ecs::system::SystemParam,
    mesh::skinning::SkinnedMesh,
    prelude::*,
    tasks::{ComputeTaskPool, ParallelSlice},
};
use smallvec::SmallVec;
use std::{collections::BTreeMap, ops::Range};

/// In a scene of this many entities or more, each is counted as nearer by a fraction of its distance within
/// `MARGINS`. In a smaller scene the fractions shrink in proportion, so it is counted all but exactly.
const LARGE_SCENE: f32 = 100_000.0;
const MARGINS: [f32; 2] = [0.02, 0.1];
/// Within those, the margin is to last for this many frames at the cameras' speed.
const FRAMES_PER_COUNT: f32 = 32.0;
const ENTITIES_PER_TASK: usize = 2048;

/// What one entity has added to the histogram.
struct Entry {
    entity: Entity,
    /// Those that it has at any error.
    fixed: usize,
    steps: SmallVec<[Step; 6]>,
}

/// An entity's count, fresh from its components.
struct Count {
    entry: Entry,
    /// Its large steps, which the entry leaves out.
    large: Option<LargeMesh>,
    /// How far the cameras can move before it must be counted again.
    motion: Motion,
}

/// What every entry assumes. When it changes, all are made again.
#[derive(Clone, Copy, PartialEq)]
struct Assumptions {
    view_generation: u64,
    min_large_step: usize,
    has_impostors: bool,
}

#[derive(Default)]
pub(super) struct Census {
    /// Of all entities, without their large steps.
    pub histogram: TriangleHistogram,
    pub large_meshes: BTreeMap<Entity, LargeMesh>,
    /// By the index of the entity.
    entries: Vec<Option<Entry>>,
    entry_count: usize,
    assumptions: Option<Assumptions>,
}

#[derive(SystemParam)]
pub(in crate::plugin::select) struct CountedEntities<'w, 's> {
    pub instances: Query<
        'w,
        's,
        (
            (
                Entity,
                &'static mut NextCheck,
                &'static mut NextCount,
                &'static mut LodPolicy,
            ),
            (
                &'static LodBinding,
                &'static LodSelection,
                &'static LodState,
            ),
            (
                Ref<'static, GlobalTransform>,
                Option<Ref<'static, InheritedVisibility>>,
            ),
            (Option<&'static RenderLayers>, Option<&'static SkinnedMesh>),
        ),
    >,
    unbound: RemovedComponents<'w, 's, LodBinding>,
    bounds: EntityBounds<'w, 's>,
    far_fields: Query<'w, 's, &'static FarField>,
    settings: Res<'w, LodSettings>,
    models: Res<'w, Models>,
    registry: Res<'w, Registry>,
    memory_limit: Res<'w, MeshMemoryLimit>,
}

/// What all entities of a frame are counted by.
#[derive(Clone, Copy)]
struct Rules<'a> {
    views: &'a Views,
    setting: f32,
    min_large_step: usize,
    margins: [f32; 2],
}

impl Census {
    /// A step is large if all parts of its mesh together shed at least `min_large_step` triangles.
    pub fn update(
        &mut self,
        entities: &mut CountedEntities,
        views: &Views,
        setting: f32,
        min_large_step: usize,
    ) {
        let assumptions = Some(Assumptions {
            view_generation: views.generation,
            min_large_step,
            has_impostors: entities.settings.impostors,
        });
        let due_until = if std::mem::replace(&mut self.assumptions, assumptions) == assumptions {
            views.odometer()
        } else {
            Motion::UNLIMITED
        };
        for entity in entities.unbound.read() {
            self.remove(entity);
        }
        let (due, total) = entities.due(due_until);
        let rules = Rules {
            views,
            setting,
            min_large_step,
            margins: MARGINS.map(|margin| margin * (total as f32 / LARGE_SCENE).min(1.0)),
        };
        let count_all = |_, due: &[Entity]| -> Vec<Count> {
            let counts = due.iter().map(|&entity| entities.count(entity, rules));
            counts.flatten().collect()
        };
        let counts = if due.len() <= ENTITIES_PER_TASK {
            vec![count_all(0, &due)]
        } else {
            due.par_chunk_map(ComputeTaskPool::get(), ENTITIES_PER_TASK, count_all)
        };
        for count in counts.into_iter().flatten() {
            if let Ok(((_, mut next_check, mut next_count, mut policy), ..)) =
                entities.instances.get_mut(count.entry.entity)
            {
                let limit = count.large.as_ref().map_or(default(), |large| large.limit);
                if policy.budget_limit != limit {
                    policy.budget_limit = limit;
                    *next_check = NextCheck::NOW;
                }
                next_count.0 = views.odometer_after(count.motion);
            }
            self.insert(count);
        }
        // Nothing reports an entity that has been disabled.
        if self.entry_count != total {
            let listed = self.entries.iter().flatten().map(|entry| entry.entity);
            let gone = listed.filter(|&entity| !entities.instances.contains(entity));
            for entity in gone.collect::<Vec<_>>() {
                self.remove(entity);
            }
        }
    }

    /// For a frame in which it is not updated, and so misses changes.
    pub fn invalidate(&mut self) {
        self.assumptions = None;
    }

    fn insert(&mut self, Count { entry, large, .. }: Count) {
        let index = entry.entity.index_u32() as usize;
        if self.entries.len() <= index {
            self.entries.resize_with(index + 1, || None);
        }
        if let Some(old) = &self.entries[index] {
            self.remove(old.entity);
        }
        self.histogram.add(entry.fixed, &entry.steps);
        self.large_meshes
            .extend(large.map(|large| (entry.entity, large)));
        self.entries[index] = Some(entry);
        self.entry_count += 1;
    }

    fn remove(&mut self, entity: Entity) {
        let slot = self.entries.get_mut(entity.index_u32() as usize);
        if let Some(entry) = slot.and_then(|slot| slot.take_if(|entry| entry.entity == entity)) {
            self.histogram.subtract(entry.fixed, &entry.steps);
            self.large_meshes.remove(&entity);
            self.entry_count -= 1;
        }
    }
}

impl CountedEntities<'_, '_> {
    /// Those that must be counted again, and how many there are in all.
    fn due(&self, due_until: Motion) -> (Vec<Entity>, usize) {
        let is_valid = move |&next_check: &NextCheck, next_count: &NextCount| {
            next_count.0.is_beyond(due_until) & (next_check != NextCheck::NOW)
        };
        let (mut due, mut total) = (Vec::new(), 0);
        let Ok(tables) = self.instances.contiguous_iter() else {
            // The game filters all queries by a sparse-set component.
            for ((entity, next_check, next_count, _), _, (transform, visibility), _) in
                &self.instances
            {
                total += 1;
                let is_shown_or_hidden = visibility.is_some_and(|it| it.is_changed());
                if !is_valid(next_check, next_count) || transform.is_changed() || is_shown_or_hidden
                {
                    due.push(entity);
                }
            }
            return (due, total);
        };
        for ((entities, next_checks, next_counts, _), _, (transforms, visibilities), _) in tables {
            total += entities.len();
            let is_new = new_tick_test(&transforms);
            let moved_at = transforms.changed_ticks_slice();
            let shown_at = visibilities.map_or(moved_at, |it| it.changed_ticks_slice());
            let test = |rows: Range<usize>| {
                let checks = next_checks[rows.clone()]
                    .iter()
                    .zip(&next_counts[rows.clone()]);
                let ticks = moved_at[rows.clone()].iter().zip(&shown_at[rows]);
                checks
                    .zip(ticks)
                    .map(move |((check, count), (&moved_at, &shown_at))| {
                        !is_valid(check, count) | is_new(moved_at) | is_new(shown_at)
                    })
            };
            scan_rows(entities.len(), test, |row| due.push(entities[row]));
        }
        (due, total)
    }

    fn count(&self, entity: Entity, rules: Rules) -> Option<Count> {
        let ((.., policy), (binding, selection, state), (transform, visibility), (layers, skin)) =
            self.instances.get(entity).ok()?;
        let fixed = |fixed, motion| Count {
            entry: Entry {
                entity,
                fixed,
                steps: default(),
            },
            large: None,
            motion,
        };
        if visibility.is_some_and(|visibility| !visibility.get()) {
            return Some(fixed(0, Motion::UNLIMITED));
        }
        let Some(chain) = binding
            .chain
            .get()
            .filter(|_| selection.state != SelectionState::Pinned)
        else {
            // Making up for a mesh that is still baking would only be undone.
            let is_baking = self
                .registry
                .get(binding.group)
                .is_some_and(|group| group.is_baking());
            return Some(fixed(
                if is_baking { 0 } else { state.triangles },
                default(),
            ));
        };
        let bounds = self.bounds.of(chain, &transform, skin);
        let Some(seen) = rules.views.see(layers, &bounds) else {
            return Some(fixed(0, Motion::UNLIMITED));
        };
        let world_to_mesh = policy.lod_override.bias.max(0.0) / bounds.max_scale;
        let (reach, [least, most]) = (rules.views.reach(seen.allowed), rules.margins);
        let speed = rules.views.speed();
        let margin = (FRAMES_PER_COUNT * (speed.travel / reach + speed.turn))
            .max(least)
            .min(most);
        let nearer = seen.allowed.scaled((1.0 - margin) * world_to_mesh);
        let far_field = self.far_fields.get(entity).ok()?;
        let far_rules = FarRules::new(&self.settings, &self.models);
        let impostor = far_rules.impostor(far_field, policy, &transform);
        let quad = impostor.map_or(0, |_| {
            IMPOSTOR_TRIANGLES * usize::from(far_field.is_led_by(entity))
        });
        let mesh_end = impostor.and_then(|impostor| impostor.end_of_mesh());
        let motion = rules.views.motion_within(seen, margin * reach);
        if mesh_end.is_some_and(|error| error * ROUNDING_MARGIN <= nearer.at_setting) {
            return Some(fixed(quad, motion));
        }
        let mesh_end = mesh_end.filter(|&error| error < nearer.at_max);
        let mesh_end = mesh_end.map(|error| pixels_at(error, nearer, rules.setting));

        let (first_level, mut steps) =
            steps(chain, binding, policy, selection, nearer, rules.setting);
        let last_level = first_level + steps.len();
        // Whatever the setting, the budget may raise it above 0.
        if let Some(hierarchy) = hierarchy_for(chain, policy, 1.0)
            && first_level <= hierarchy.root_level()
            && skin.is_none()
        {
            let inputs = TargetInputs {
                data: &chain.data(),
                hierarchy,
                policy,
                transform: transform.affine(),
                layers,
                views: rules.views,
            };
            let target = inputs.target(rules.setting, **self.memory_limit);
            let after_root = (hierarchy.root_level() + 1).min(chain.level_count() - 1);
            steps.drain(..steps.len().min(after_root - first_level));
            let mut entry = Entry {
                entity,
                fixed: chain.triangles(binding.source, after_root + steps.len()),
                steps,
            };
            entry.add_groups(
                &inputs,
                &target,
                binding.source,
                chain.triangles(binding.source, after_root),
            );
            return Some(Count {
                entry: entry.with_impostor(mesh_end, quad),
                large: None,
                motion: default(),
            });
        }

        // A step that is being held stays large, whatever the budget has become.
        let limit = policy.budget_limit.min(BlendedLevel::new(last_level, 0));
        let is_large = |&level: &usize| {
            let shed = chain.total_triangles(level) - chain.total_triangles(level + 1);
            shed >= rules.min_large_step || BlendedLevel::new(level, 0) < limit
        };
        let large_steps = (first_level..last_level).take_while(is_large).count();
        let large = (large_steps > 0).then(|| LargeMesh {
            placement: Placement::new(binding.group, &transform),
            first_level,
            steps: steps.drain(..large_steps).collect(),
            limit,
        });
        // Joints move and streams arrive without the cameras traveling.
        let is_still = skin.is_none() && chain.detail_limit(policy.transition) == default();
        let entry = Entry {
            entity,
            fixed: chain.triangles(binding.source, last_level),
            steps,
        };
        Some(Count {
            entry: entry.with_impostor(mesh_end, quad),
            large,
            motion: if is_still { motion } else { default() },
        })
    }
}

impl Entry {
    /// Adds a step for each group that has not finished at `target`. `after_root` is the triangles of the level after them.
    fn add_groups(
        &mut self,
        inputs: &TargetInputs,
        target: &CutTarget,
        source: usize,
        after_root: usize,
    ) {
        let TargetInputs {
            data, hierarchy, ..
        } = inputs;
        for group in hierarchy.group_ids() {
            let is_root = group == hierarchy.root();
            let mut pixels = target.end_of(group);
            if pixels <= target.tolerance && !is_root {
                continue;
            }
            let mut shed = hierarchy.triangles_shed(group, &data.builders[source].parts);
            if is_root {
                // Its triangles go only when the level after it has taken its place.
                shed = shed.saturating_sub(after_root);
                pixels *= BLEND_SPAN;
            }
            match Step::new(pixels, shed) {
                Some(step) => self.steps.push(step),
                None => self.fixed += shed,
            }
        }
    }

    /// At the pixel error `mesh_end` all that is left of the mesh goes. The `quad` counts at any error.
    fn with_impostor(mut self, mesh_end: Option<f32>, quad: usize) -> Self {
        if let Some(mut last) = mesh_end.and_then(|pixels| Step::new(pixels, self.fixed)) {
            self.steps.retain(|step| {
                let is_sooner = step.pixels < last.pixels;
                last.triangles += if is_sooner { 0 } else { step.triangles };
                is_sooner
            });
            self.steps.push(last);
            self.fixed = 0;
        }
        self.fixed += quad;
        self
    }
}

/// The pixel error at which `error` is allowed.
fn pixels_at(error: f32, allowed: AllowedError, setting: f32) -> f32 {
    setting + (error - allowed.at_setting) / allowed.per_pixel
}

/// The level that an entity draws at the setting, and each step from there on that the budget may take.
/// `allowed` is in the mesh's units.
fn steps(
    chain: &LodChain,
    binding: &LodBinding,
    policy: &LodPolicy,
    selection: &LodSelection,
    allowed: AllowedError,
    setting: f32,
) -> (usize, SmallVec<[Step; 6]>) {
    let (thresholds, transition) = (policy.thresholds(chain), policy.transition);
    let [finest, coarsest] = policy.lod_override.limits();
    let finest_loaded = chain.detail_limit(transition).level;
    let coarsest = coarsest.level.clamp(finest_loaded, thresholds.last_level());
    let finest = finest.level.clamp(finest_loaded, coarsest);
    let mut first_level = finest;
    let triangles = |level| chain.triangles(binding.source, level);
    let mut steps = SmallVec::new();
    for level in finest..coarsest {
        let error = thresholds.end_of(level, selection.key.level, transition);
        let pixels = pixels_at(error, allowed, setting);
        match Step::new(pixels, triangles(level) - triangles(level + 1)) {
            _ if error * ROUNDING_MARGIN <= allowed.at_setting && steps.is_empty() => {
                first_level = level + 1
            }
            Some(step) if error < allowed.at_max => steps.push(step),
            _ => break,
        }
    }
    (first_level, steps)
}
