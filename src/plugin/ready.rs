//! Triggers [`LodReady`] on each scene once its meshes draw their levels.

use super::{
    assets::{ProgressiveMesh3d, Registry},
    events::LodReady,
    schedule::FrameStep,
    select::{LodBinding, LodSelection, SelectionState},
};
use bevy::{
    asset::UntypedAssetId, ecs::entity::EntityHashMap, prelude::*,
    world_serialization::WorldInstanceReady,
};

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
) {
    // A label of a file that is loading has a path, and no load state yet.
    let is_loading = |id: UntypedAssetId| {
        let state = server.load_state(id);
        server.get_path(id).is_some() && !state.is_failed() && !state.is_loaded()
    };
    let is_ready = |entity: &mut Entity| match entities.get(*entity) {
        Ok((Some((binding, selection)), ..)) => {
            let has_level = !matches!(selection.state, SelectionState::Waiting { .. })
                || binding.chain.get().is_none();
            has_level
                && registry
                    .get(binding.group)
                    .is_none_or(|group| group.is_finished())
        }
        Ok((None, Some(mesh), _)) => meshes.contains(mesh) || !is_loading(mesh.id().untyped()),
        Ok((None, None, Some(asset))) => !is_loading(asset.id().untyped()),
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
