//! Change detection over whole tables. With very many entities it is several times quicker than a `Changed` filter.

use bevy::{
    ecs::{
        change_detection::{ContiguousRef, Tick},
        system::SystemParam,
    },
    prelude::*,
};

/// Finds the mesh entities whose `T` has changed since the system last ran.
#[derive(SystemParam)]
pub(super) struct ChangedMeshes<'w, 's, T: Component>(
    Query<'w, 's, (Entity, Ref<'static, T>), With<Mesh3d>>,
);

impl<T: Component> ChangedMeshes<'_, '_, T> {
    pub fn entities(&self) -> Vec<Entity> {
        let Ok(tables) = self.0.contiguous_iter() else {
            // The game filters all queries by a sparse-set component.
            let changed = self.0.iter().filter(|(_, value)| value.is_changed());
            return changed.map(|(entity, _)| entity).collect();
        };
        let mut found = Vec::new();
        for (entities, values) in tables {
            let is_new = new_tick_test(&values);
            let ticks = values.changed_ticks_slice();
            for (entities, ticks) in entities.chunks(BLOCK_ROWS).zip(ticks.chunks(BLOCK_ROWS)) {
                // With no early exit this is vectorized.
                if ticks.iter().fold(false, |any, &tick| any | is_new(tick)) {
                    let changed = entities
                        .iter()
                        .zip(ticks)
                        .filter(|(_, tick)| is_new(**tick));
                    found.extend(changed.map(|(&entity, _)| entity));
                }
            }
        }
        found
    }
}

/// Rows are passed over in blocks of this many.
const BLOCK_ROWS: usize = 64;

/// Tells whether a tick of this column is from after the system's last run.
#[inline(always)]
pub(super) fn new_tick_test<T>(column: &ContiguousRef<T>) -> impl Fn(Tick) -> bool + Copy + use<T> {
    let (last_run, this_run) = (column.last_run_tick(), column.this_run_tick());
    move |tick| tick.is_newer_than(last_run, this_run)
}
