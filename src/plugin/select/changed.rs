//! Change detection over whole tables. With very many entities it is several times quicker than a `Changed` filter.

use bevy::{
    ecs::{
        change_detection::{ContiguousRef, Tick},
        system::SystemParam,
    },
    prelude::*,
};

/// Finds the mesh entities whose `T` has changed since the system last ran. `Context` is a second
/// component, by which the system can tell the plugin's own writes from the game's.
#[derive(SystemParam)]
pub struct ChangedMeshes<'w, 's, T: Component, Context: Component> {
    entities: Query<'w, 's, (Entity, Ref<'static, T>, Option<&'static Context>), With<Mesh3d>>,
}

impl<T: Component, Context: Component> ChangedMeshes<'_, '_, T, Context> {
    /// Those that pass `filter`, which is given the value and the tick of its change.
    pub fn matching(&self, filter: impl Fn(&T, Tick, Option<&Context>) -> bool) -> Vec<Entity> {
        let mut found = Vec::new();
        match self.entities.contiguous_iter() {
            Ok(tables) => {
                for (entities, values, contexts) in tables {
                    let is_new = new_tick_test(&values);
                    for (row, &tick) in values.changed_ticks_slice().iter().enumerate() {
                        if is_new(tick) && filter(&values[row], tick, contexts.map(|all| &all[row]))
                        {
                            found.push(entities[row]);
                        }
                    }
                }
            }
            // The game filters all queries by a sparse-set component.
            Err(_) => {
                for (entity, value, context) in &self.entities {
                    if value.is_changed() && filter(&value, value.last_changed(), context) {
                        found.push(entity);
                    }
                }
            }
        }
        found
    }
}

/// Tells whether a tick of this column is from after the system's last run.
#[inline(always)]
pub(super) fn new_tick_test<T>(column: &ContiguousRef<T>) -> impl Fn(Tick) -> bool + Copy + use<T> {
    let (last_run, this_run) = (column.last_run_tick(), column.this_run_tick());
    move |tick| tick.is_newer_than(last_run, this_run)
}
