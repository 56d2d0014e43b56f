//! Which entities need looking at again. Observers list them, so that a frame scans as little as it can.

use super::{
    link::{Link, Recheck},
    written::Written,
};
use bevy::{camera::visibility::RenderLayers, mesh::skinning::SkinnedMesh, prelude::*};

#[derive(Resource, Default)]
pub(super) struct Changes {
    /// Entities that have got a [`Link`], or another.
    pub linked: Vec<Entity>,
    /// Linked entities whose way of switching may have changed.
    pub modes: Vec<Entity>,
    /// Entities below which the override may have changed.
    pub moved: Vec<Entity>,
}

pub(super) fn build(app: &mut App) {
    app.init_resource::<Changes>()
        .add_observer(|event: On<Insert, Link>, mut changes: ResMut<Changes>| {
            changes.linked.push(event.entity);
            changes.modes.push(event.entity);
            changes.moved.push(event.entity);
        })
        .add_observer(|event: On<Insert, ChildOf>, mut changes: ResMut<Changes>| {
            changes.moved.push(event.entity);
        });
}

/// Selection reads these components only of entities that are due.
pub(super) fn wake_entities(
    layers: Written<RenderLayers>,
    skins: Query<Entity, (Added<SkinnedMesh>, With<Link>)>,
    mut unlayered: RemovedComponents<RenderLayers>,
    mut rechecks: Query<&mut Recheck>,
) {
    let layers = layers.those(|_, _, link| link.is_some());
    let woken = layers.into_iter().chain(&skins).chain(unlayered.read());
    let mut woken = rechecks.iter_many_mut(woken);
    while let Some(mut recheck) = woken.fetch_next() {
        *recheck = Recheck::NOW;
    }
}
