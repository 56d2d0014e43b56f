//! Finds written components by their tables' ticks, which is several times quicker than a `Changed` filter.

use super::link::Link;
use bevy::{
    ecs::{
        change_detection::{ContiguousRef, Tick},
        system::SystemParam,
    },
    prelude::*,
};

/// The entities with a mesh, for a system that asks whose `T` has changed since its last run.
#[derive(SystemParam)]
pub(super) struct Written<'w, 's, T: Component> {
    entities: Query<'w, 's, (Entity, Ref<'static, T>, Option<&'static Link>), With<Mesh3d>>,
}

impl<T: Component> Written<'_, '_, T> {
    /// Those whose change `matters`. It is given the value, the tick of the change and the link.
    pub fn those(&self, matters: impl Fn(&T, Tick, Option<&Link>) -> bool) -> Vec<Entity> {
        // A game may filter all queries by a component that is in no table.
        let Ok(tables) = self.entities.contiguous_iter() else {
            let all = self.entities.iter();
            let found = all.filter(|(_, value, link)| {
                value.is_changed() && matters(value, value.last_changed(), *link)
            });
            return found.map(|(entity, ..)| entity).collect();
        };
        let mut found = Vec::new();
        for (entities, values, links) in tables {
            let (ticks, is_new) = (values.changed_ticks_slice(), newness(&values));
            for (row, &tick) in ticks.iter().enumerate() {
                if is_new(tick) && matters(&values[row], tick, links.map(|links| &links[row])) {
                    found.push(entities[row]);
                }
            }
        }
        found
    }
}

/// Tells whether a tick of this column is from after the system's last run.
#[inline(always)]
pub(super) fn newness<T>(column: &ContiguousRef<T>) -> impl Fn(Tick) -> bool + Copy + use<T> {
    let (last_run, this_run) = (column.last_run_tick(), column.this_run_tick());
    move |tick| tick.is_newer_than(last_run, this_run)
}
