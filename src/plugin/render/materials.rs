//! Registers the material types that can geomorph, and follows which entities use them.

use super::{
    specialize::register_specializer,
    transitions::{GeomorphState, TransitionUpdates},
};
use crate::plugin::{
    schedule::FrameStep,
    select::{LodBinding, LodPolicy},
};
use bevy::{platform::collections::HashSet, prelude::*};
use std::{any::TypeId, hash::Hash, marker::PhantomData};

/// Lets the material `M` blend between levels, as `StandardMaterial` does. Without this its entities
/// switch at once, and pop.
///
/// That is all for a material that keeps Bevy's vertex shaders. One with a vertex shader of its
/// own calls `bevy_progressive_mesh::geomorph::blended` there, and leaves locations 8 to 15 free.
/// The blend travels in `MeshTag`, so `M` cannot read that on entities that it has not tagged.
///
/// ```no_run
/// # use bevy::{prelude::*, render::render_resource::AsBindGroup};
/// # use bevy_progressive_mesh::GeomorphPlugin;
/// #[derive(Asset, TypePath, AsBindGroup, Clone)]
/// struct Toon {}
///
/// impl Material for Toon {}
///
/// # let mut app = App::new();
/// app.add_plugins((MaterialPlugin::<Toon>::default(), GeomorphPlugin::<Toon>::default()));
/// ```
pub struct GeomorphPlugin<M>(PhantomData<fn() -> M>);

impl<M> Default for GeomorphPlugin<M> {
    fn default() -> Self {
        Self(PhantomData)
    }
}

/// The `MeshMaterial3d` component of each material type that has a [`GeomorphPlugin`].
#[derive(Resource, Default, Deref)]
pub struct GeomorphMaterials(Vec<TypeId>);

impl<M: Material<Data: Hash + Clone>> Plugin for GeomorphPlugin<M> {
    fn build(&self, app: &mut App) {
        register_specializer::<M>(app);
        let mut materials = app.world_mut().get_resource_or_init::<GeomorphMaterials>();
        materials.0.push(TypeId::of::<MeshMaterial3d<M>>());
        app.add_observer(list_entity::<Insert, M>)
            .add_observer(list_entity::<Remove, M>)
            .add_systems(
                PostUpdate,
                (list_newly_alpha_blended::<M>, read_materials::<M>)
                    .chain()
                    .in_set(FrameStep::ReadMaterials)
                    // Each writes only where its own material type is concerned.
                    .ambiguous_with(FrameStep::ReadMaterials),
            );
    }
}

fn list_entity<E: EntityEvent, M: Material>(
    event: On<E, MeshMaterial3d<M>>,
    instances: Query<(), With<LodBinding>>,
    updates: Option<ResMut<TransitionUpdates>>,
) {
    let entity = event.event().event_target();
    if let Some(mut updates) = updates
        && instances.contains(entity)
    {
        updates.due.push(entity);
    }
}

fn is_alpha_blended(material: &impl Material) -> bool {
    matches!(
        material.alpha_mode(),
        AlphaMode::Blend | AlphaMode::Premultiplied
    )
}

/// Lists the entities whose material has loaded as alpha-blended, or has been changed to that.
fn list_newly_alpha_blended<M: Material>(
    mut updates: ResMut<TransitionUpdates>,
    materials: Option<Res<Assets<M>>>,
    events: Option<MessageReader<AssetEvent<M>>>,
    instances: Query<(Entity, &MeshMaterial3d<M>), With<LodBinding>>,
    mut alpha_blended: Local<HashSet<AssetId<M>>>,
) {
    let (Some(materials), Some(mut events)) = (materials, events) else {
        return;
    };
    let mut changed = HashSet::new();
    for event in events.read() {
        let (AssetEvent::Added { id } | AssetEvent::Modified { id } | AssetEvent::Removed { id }) =
            *event
        else {
            continue;
        };
        if !materials.get(id).is_some_and(is_alpha_blended) {
            alpha_blended.remove(&id);
        } else if alpha_blended.insert(id) {
            changed.insert(id);
        }
    }
    if !changed.is_empty() {
        let users = instances
            .iter()
            .filter(|(_, material)| changed.contains(&material.id()));
        updates.due.extend(users.map(|(entity, _)| entity));
    }
}

/// Notes which of the listed entities use an `M`, and which no longer do.
fn read_materials<M: Material>(
    updates: Res<TransitionUpdates>,
    materials: Option<Res<Assets<M>>>,
    mut instances: Query<(
        &mut GeomorphState,
        &mut LodPolicy,
        Option<&MeshMaterial3d<M>>,
    )>,
) {
    let this_type = Some(TypeId::of::<M>());
    let mut due = instances.iter_many_mut(&updates.due);
    while let Some((mut state, mut policy, handle)) = due.fetch_next() {
        if let Some(handle) = handle {
            let material = materials
                .as_ref()
                .and_then(|materials| materials.get(handle));
            state.material = this_type;
            policy.needs_source_order = material.is_some_and(is_alpha_blended);
        } else if state.material == this_type {
            state.material = None;
        }
    }
}
