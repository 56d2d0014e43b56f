//! Triggers [`LodReady`] on each scene once its meshes draw their levels.

use super::{
    assets::{ProgressiveMesh, ProgressiveMesh3d, Registry, is_loading},
    events::LodReady,
    schedule::FrameStep,
    select::{LodBinding, LodSelection},
};
use bevy::{ecs::entity::EntityHashMap, prelude::*, world_serialization::WorldInstanceReady};

pub(super) struct ReadyPlugin;

impl Plugin for ReadyPlugin {
    fn build(&self, app: &mut App) {
        app.init_resource::<PendingScenes>()
            .add_observer(list_scene)
            .add_systems(
                PostUpdate,
                report_ready_scenes.in_set(FrameStep::ReportScenes),
            );
    }
}

/// By the root of each scene that is not ready: the entities below it that may not be.
#[derive(Resource, Default)]
struct PendingScenes(EntityHashMap<Vec<Entity>>);

fn list_scene(
    event: On<WorldInstanceReady>,
    children: Query<&Children>,
    mut pending: ResMut<PendingScenes>,
) {
    let below = children.iter_descendants(event.entity).collect();
    pending.0.insert(event.entity, below);
}

/// A scene costs one look a frame, at an entity that it still waits for.
fn report_ready_scenes(
    mut commands: Commands,
    mut pending: ResMut<PendingScenes>,
    registry: Res<Registry>,
    server: Res<AssetServer>,
    entities: Query<(
        Option<(&LodBinding, &LodSelection)>,
        Option<&Mesh3d>,
        Option<&ProgressiveMesh3d>,
    )>,
    meshes: Res<Assets<Mesh>>,
    baked_meshes: Res<Assets<ProgressiveMesh>>,
) {
    let is_ready = |entity: &mut Entity| match entities.get(*entity) {
        Ok((Some((binding, selection)), ..)) => {
            let has_level = !selection.state.is_waiting() || binding.chain.get().is_none();
            has_level
                && registry
                    .get(binding.group)
                    .is_none_or(|group| group.is_finished())
        }
        Ok((None, Some(mesh), _)) => !is_loading(mesh.id(), &meshes, &server),
        Ok((None, None, Some(asset))) => {
            // One that is there gets its `Mesh3d` in the next frame.
            !baked_meshes.contains(asset) && !is_loading(asset.id(), &baked_meshes, &server)
        }
        _ => true,
    };
    pending.0.retain(|&root, below| {
        while below.pop_if(is_ready).is_some() {}
        if below.is_empty() && commands.get_entity(root).is_ok() {
            commands.trigger(LodReady { entity: root });
        }
        !below.is_empty()
    });
}
