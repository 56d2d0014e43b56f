//! Runs the [`Selector`] over the entities that are due, in parallel.
//!
//! Most entities are skipped. Each knows how far the cameras must travel or turn before its level can change.
//! Until they have, and while it stays where it is, it costs three comparisons a frame.

use super::{
    budget::Budget,
    clusters::ClusterInstances,
    drawn::{DrawChanges, DrawnLod},
    far_field::{FarField, FarRules, Survey},
    instance::{LodBinding, LodPolicy, LodSelection, NextCheck, NextCount, StablePixels},
    scan::{ChangedMeshes, new_tick_test, scan_rows},
    selector::{Findings, Input, Output, Selector, Surplus},
    view_angle::Motion,
    views::{EntityBounds, Views},
};
use crate::plugin::{
    assets::Registry,
    compat::ManyEntities,
    components::{FarFieldStatus, LodSettings, LodState},
    impostors::Models,
};
use bevy::{
    camera::visibility::RenderLayers,
    ecs::{
        change_detection::{ContiguousMut, Tick},
        query::QueryItem,
        system::NonSendMarker,
    },
    mesh::skinning::SkinnedMesh,
    prelude::*,
    render::render_asset::RenderAssetBytesPerFrame,
    tasks::ComputeTaskPool,
};
use std::{hint::black_box, ops::Range};

/// The rows of a table that one task takes.
const ROWS_PER_TASK: usize = 16_384;
/// This many rows are fetched from memory together.
const ROWS_PER_FETCH: usize = 64;

type Instance = (
    (
        &'static mut NextCheck,
        &'static mut StablePixels,
        &'static mut NextCount,
    ),
    (
        &'static mut LodSelection,
        &'static mut FarField,
        &'static mut DrawnLod,
        &'static mut LodState,
    ),
    (
        Entity,
        &'static LodBinding,
        &'static LodPolicy,
        Ref<'static, GlobalTransform>,
    ),
    (Option<&'static RenderLayers>, Option<&'static SkinnedMesh>),
);

/// What the last frame's [`NextCheck`]s assume.
#[derive(Clone, Copy, Default, PartialEq)]
pub(super) struct Assumptions {
    is_frozen: bool,
    has_impostors: bool,
    has_size_culling: bool,
    view_generation: u64,
    extra_pixels: f32,
}

/// Which entities a frame looks at, apart from those that have moved.
#[derive(Clone, Copy)]
struct Due {
    /// Those whose [`NextCheck`] is not beyond this.
    until: Motion,
    /// If the budget has changed its extra pixels, those whose [`StablePixels`] leave out the new value.
    extra_pixels: Option<f32>,
}

impl Due {
    /// A degenerate transform makes the next check NaN, which counts as due.
    #[inline(always)]
    fn by_motion(self, next_check: NextCheck) -> bool {
        !next_check.0.is_beyond(self.until)
    }

    #[inline(always)]
    fn by_budget(self, StablePixels([least, most]): StablePixels) -> bool {
        self.extra_pixels
            .is_some_and(|pixels| !((least <= pixels) & (pixels <= most)))
    }
}

pub(super) fn select_levels(
    settings: Res<LodSettings>,
    views: Res<Views>,
    mut budget: ResMut<Budget>,
    upload_limit: Option<Res<RenderAssetBytesPerFrame>>,
    meshes: Res<Assets<Mesh>>,
    bounds: EntityBounds,
    mut instances: Query<Instance>,
    mut changes: ResMut<DrawChanges>,
    mut registry: ResMut<Registry>,
    mut clusters: ResMut<ClusterInstances>,
    models: Res<Models>,
    mut survey: ResMut<Survey>,
    mut far_field_status: ResMut<FarFieldStatus>,
    mut last_assumptions: Local<Assumptions>,
    // The main thread would only wait. Run from there, it takes its share of the tasks.
    _main_thread: NonSendMarker,
) {
    let now = Assumptions {
        is_frozen: settings.frozen,
        has_impostors: settings.impostors,
        has_size_culling: settings.size_culling,
        view_generation: views.generation,
        extra_pixels: budget.extra_pixels(),
    };
    let last = std::mem::replace(&mut *last_assumptions, now);
    let all_are_due = now
        != Assumptions {
            extra_pixels: now.extra_pixels,
            ..last
        };
    let due = Due {
        until: if all_are_due {
            Motion::UNLIMITED
        } else {
            views.odometer()
        },
        extra_pixels: (now.extra_pixels != last.extra_pixels).then_some(now.extra_pixels),
    };
    let mut selector = Selector {
        views: &views,
        bounds: &bounds,
        far_rules: FarRules::new(&settings, &models),
        handles: meshes.get_handle_provider(),
        is_frozen: now.is_frozen,
        has_shortcuts: !now.is_frozen
            && (now.has_impostors, now.has_size_culling)
                == (last.has_impostors, last.has_size_culling),
        extra_pixels: now.extra_pixels,
        surplus: if budget.is_enforced() {
            Surplus::Undecided
        } else {
            Surplus::Allowed
        },
        are_uploads_limited: upload_limit.is_some_and(|limit| limit.max_bytes.is_some()),
    };
    let mut findings = select_by_tables(&selector, due, &mut instances).unwrap_or_else(|| {
        let mut found = Findings::default();
        for instance in &mut instances {
            select_if_due(&selector, due, instance, &mut found);
        }
        vec![found]
    });
    let surplus = findings.iter().map(|found| found.surplus_triangles).sum();
    selector.surplus = if budget.take_spare_triangles(surplus) {
        Surplus::Allowed
    } else {
        Surplus::Refused
    };
    for found in &mut findings {
        let mut deferred = instances
            .iter_many_mut(std::mem::take(&mut found.deferred))
            .matching();
        while let Some(instance) = deferred.fetch_next() {
            select_if_due(&selector, due, instance, found);
        }
    }
    for found in findings {
        changes.meshes.extend(found.changes.meshes);
        changes.blends.extend(found.changes.blends);
        clusters.handed_over.extend(found.clustered);
        survey.changes.entities_moved |= found.has_any_moved;
        far_field_status.levels += found.changing_crowds;
        for (group, key) in found.requests {
            registry.request(group, key);
        }
    }
}

/// The columns that selection writes, for some rows of a table.
struct OutputColumns<'a> {
    next_checks: &'a mut [NextCheck],
    stable_pixels: &'a mut [StablePixels],
    next_counts: &'a mut [NextCount],
    selections: &'a mut [LodSelection],
    far_fields: &'a mut [FarField],
    drawn: &'a mut [DrawnLod],
    states: &'a mut [LodState],
    states_changed_at: &'a mut [Tick],
}

impl OutputColumns<'_> {
    /// The first rows, for one task. `None` once all are taken.
    fn split_off_task(&mut self) -> Option<Self> {
        let rows = ..self.states.len().min(ROWS_PER_TASK);
        (rows.end > 0).then_some(Self {
            next_checks: self.next_checks.split_off_mut(rows)?,
            stable_pixels: self.stable_pixels.split_off_mut(rows)?,
            next_counts: self.next_counts.split_off_mut(rows)?,
            selections: self.selections.split_off_mut(rows)?,
            far_fields: self.far_fields.split_off_mut(rows)?,
            drawn: self.drawn.split_off_mut(rows)?,
            states: self.states.split_off_mut(rows)?,
            states_changed_at: self.states_changed_at.split_off_mut(rows)?,
        })
    }

    fn due_rows(
        &self,
        due: Due,
        moved_at: &[Tick],
        is_new: impl Fn(Tick) -> bool + Copy,
    ) -> Vec<usize> {
        let by_motion = |rows: Range<usize>| {
            let rows = self.next_checks[rows.clone()].iter().zip(&moved_at[rows]);
            rows.map(move |(&next_check, &moved_at)| due.by_motion(next_check) | is_new(moved_at))
        };
        let mut found = Vec::new();
        if due.extra_pixels.is_none() {
            scan_rows(self.states.len(), by_motion, |row| found.push(row));
        } else {
            let by_either = |rows: Range<usize>| {
                let rows = by_motion(rows.clone()).zip(&self.stable_pixels[rows]);
                rows.map(move |(is_due, &pixels)| is_due | due.by_budget(pixels))
            };
            scan_rows(self.states.len(), by_either, |row| found.push(row));
        }
        found
    }

    /// Rows that are due lie far apart. So each batch is first read in a tight loop, in which the cache
    /// misses overlap.
    #[inline(always)]
    fn select<'a>(
        &mut self,
        selector: &Selector,
        rows: &[usize],
        input: impl Fn(usize) -> Input<'a>,
        now: Tick,
        found: &mut Findings,
    ) {
        let mut rest = Vec::new();
        for rows in rows.chunks(ROWS_PER_FETCH) {
            for &row in rows {
                black_box(self.selections[row].shortcut);
                black_box((self.drawn[row].blend, self.states[row].blend));
                black_box((self.states_changed_at[row], *input(row).entity));
            }
            for &row in rows {
                match selector.move_blend(&input(row), &mut self.row(row), found) {
                    Some(true) => self.states_changed_at[row] = now,
                    Some(false) => {}
                    None => rest.push(row),
                }
            }
        }
        for rows in rest.chunks(ROWS_PER_FETCH) {
            for &row in rows {
                let input = input(row);
                black_box((input.binding.source, *input.policy, *input.transform));
                black_box((self.states[row].full_detail.id(), self.next_counts[row]));
            }
            for &row in rows {
                if selector.choose_level(input(row), self.row(row), found) {
                    self.states_changed_at[row] = now;
                }
            }
        }
    }

    #[inline(always)]
    fn row(&mut self, row: usize) -> Output<'_> {
        Output {
            next_check: &mut self.next_checks[row],
            stable_pixels: &mut self.stable_pixels[row],
            next_count: &mut self.next_counts[row],
            selection: &mut self.selections[row],
            far_field: &mut self.far_fields[row],
            drawn: &mut self.drawn[row],
            state: &mut self.states[row],
        }
    }
}

/// Reads whole tables, since a query's cost for each entity would be most of the time.
/// `None` if the game filters all queries by a sparse-set component.
fn select_by_tables(
    selector: &Selector,
    due: Due,
    instances: &mut Query<Instance>,
) -> Option<Vec<Findings>> {
    let (mut tables, mut state_ticks) = (Vec::new(), Vec::new());
    for (checks, (selections, far_fields, drawn, states), inputs, optional) in
        instances.contiguous_iter_mut().ok()?
    {
        let (states, ticks) = ContiguousMut::bypass_change_detection_split(states);
        tables.push((
            checks,
            (selections, far_fields, drawn, states),
            inputs,
            optional,
        ));
        state_ticks.push(ticks);
    }
    let mut tasks = Vec::new();
    for (table, ticks) in tables.into_iter().zip(&mut state_ticks) {
        let (checks, (selections, far_fields, drawn, states), inputs, (layers, skins)) = table;
        let (entities, bindings, policies, transforms) = inputs;
        let (this_run, is_new) = (ticks.this_run(), new_tick_test(&transforms));
        let moved_at = transforms.changed_ticks_slice();
        let transforms = transforms.into_inner();
        let input = move |row: usize| Input {
            entity: &entities[row],
            binding: &bindings[row],
            policy: &policies[row],
            transform: &transforms[row],
            has_moved: is_new(moved_at[row]),
            layers: layers.map(|layers| &layers[row]),
            skin: skins.map(|skins| &skins[row]),
        };
        let mut rest = OutputColumns {
            next_checks: untracked(checks.0),
            stable_pixels: untracked(checks.1),
            next_counts: untracked(checks.2),
            selections: untracked(selections),
            far_fields: untracked(far_fields),
            drawn: untracked(drawn),
            states,
            states_changed_at: ticks.changed_mut(),
        };
        let batches = std::iter::from_fn(|| rest.split_off_task());
        for (mut outputs, first) in batches.zip((0..).step_by(ROWS_PER_TASK)) {
            tasks.push(move |found: &mut Findings| {
                let rows = outputs.due_rows(due, &moved_at[first..], is_new);
                outputs.select(selector, &rows, |row| input(first + row), this_run, found);
            });
        }
    }
    Some(run_all(tasks))
}

fn select_if_due(
    selector: &Selector,
    due: Due,
    instance: QueryItem<Instance>,
    found: &mut Findings,
) {
    let (checks, (selection, far_field, drawn, mut state), inputs, (layers, skin)) = instance;
    let (entity, binding, policy, transform) = inputs;
    let has_moved = transform.is_changed();
    if !(has_moved || due.by_motion(*checks.0) || due.by_budget(*checks.1)) {
        return;
    }
    let input = Input {
        entity: &entity,
        binding,
        policy,
        transform: &transform,
        has_moved,
        layers,
        skin,
    };
    let output = Output {
        next_check: checks.0.into_inner(),
        stable_pixels: checks.1.into_inner(),
        next_count: checks.2.into_inner(),
        selection: selection.into_inner(),
        far_field: far_field.into_inner(),
        drawn: drawn.into_inner(),
        state: state.bypass_change_detection(),
    };
    if selector.choose_level(input, output, found) {
        state.set_changed();
    }
}

/// Nothing uses change detection on the private components.
fn untracked<T>(column: ContiguousMut<'_, T>) -> &mut [T] {
    ContiguousMut::bypass_change_detection_split(column).0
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
    let mut changed = next_checks.iter_many_mut(changed).matching();
    while let Some(mut next_check) = changed.fetch_next() {
        *next_check = NextCheck::NOW;
    }
}
