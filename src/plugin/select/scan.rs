//! Scans of whole tables. With very many entities they are several times quicker than a query's filters.

use bevy::{
    ecs::{
        change_detection::{ContiguousRef, MAX_CHANGE_AGE, Tick},
        system::SystemParam,
    },
    prelude::*,
};
use std::ops::Range;

/// Calls `visit` with each of the first `count` rows for which `test` yields true. That is given the
/// rows in blocks, so that the compiler can vectorize it if it has no branch.
#[inline(always)]
pub(super) fn scan_rows<Results: Iterator<Item = bool>>(
    count: usize,
    test: impl Fn(Range<usize>) -> Results,
    mut visit: impl FnMut(usize),
) {
    const BLOCK: usize = 256;
    for first in (0..count).step_by(BLOCK) {
        let mut passed = [0u8; BLOCK];
        for (flag, passes) in passed.iter_mut().zip(test(first..count.min(first + BLOCK))) {
            *flag = passes.into();
        }
        for (group, &flags) in passed.as_chunks().0.iter().enumerate() {
            let mut flags = u128::from_le_bytes(flags);
            while flags != 0 {
                visit(first + 16 * group + flags.trailing_zeros() as usize / 8);
                flags &= flags - 1;
            }
        }
    }
}

/// Tells whether a tick of this column is from after the system's last run, as `Tick::is_newer_than` does.
#[inline(always)]
pub(super) fn new_tick_test<T>(column: &ContiguousRef<T>) -> impl Fn(Tick) -> bool + Copy + use<T> {
    let now = column.this_run_tick().get();
    let age_of_run = now
        .wrapping_sub(column.last_run_tick().get())
        .min(MAX_CHANGE_AGE);
    move |tick| now.wrapping_sub(tick.get()) < age_of_run
}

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
            let (is_new, ticks) = (new_tick_test(&values), values.changed_ticks_slice());
            let test = |rows: Range<usize>| ticks[rows].iter().map(move |&tick| is_new(tick));
            scan_rows(entities.len(), test, |row| found.push(entities[row]));
        }
        found
    }
}
