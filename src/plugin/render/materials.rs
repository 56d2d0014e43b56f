//! Registers the material types that can geomorph, and follows which entities use them.

use super::{
    specialize::register_specializer,
    transitions::{MaterialTraits, TransitionUpdates},
};
use crate::plugin::{
    compat::{InsertEvent, ManyEntities, RemoveEvent, observe_component},
    schedule::FrameStep,
    select::LodBinding,
};
use bevy::{
    platform::collections::{HashMap, HashSet},
    prelude::*,
};
use std::{any::TypeId, hash::Hash, marker::PhantomData};

/// Lets the material `M` blend between levels, as `StandardMaterial` does. Without this its entities
/// switch at once, and pop.
///
/// That is all for a material that keeps Bevy's vertex shaders. One with a vertex shader of its
/// own calls `bevy_progressive_mesh::geomorph::blended_instance` there, and leaves locations 8 to 15
/// free. If that shader does not use the module, `M` switches at once, with one warning.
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

/// The material types that have a [`GeomorphPlugin`].
#[derive(Resource, Default)]
pub struct GeomorphMaterials(pub(super) Vec<GeomorphMaterial>);

pub(super) struct GeomorphMaterial {
    pub name: &'static str,
    pub type_id: TypeId,
    /// The type of its `MeshMaterial3d`.
    component: TypeId,
    /// False if one of its vertex shaders does not.
    pub blends: bool,
}

impl GeomorphMaterials {
    /// Whether entities with this `MeshMaterial3d` component can geomorph.
    pub fn contains(&self, component: TypeId) -> bool {
        let mut all = self.0.iter();
        all.any(|material| material.component == component && material.blends)
    }
}

impl<M: Material<Data: Hash + Clone>> Plugin for GeomorphPlugin<M> {
    fn build(&self, app: &mut App) {
        register_specializer::<M>(app);
        let mut materials = app.world_mut().get_resource_or_init::<GeomorphMaterials>();
        materials.0.push(GeomorphMaterial {
            name: M::short_type_path(),
            type_id: TypeId::of::<M>(),
            component: TypeId::of::<MeshMaterial3d<M>>(),
            blends: true,
        });
        observe_component::<MeshMaterial3d<M>>(app, Observer::new(list_entity::<InsertEvent>));
        observe_component::<MeshMaterial3d<M>>(app, Observer::new(list_entity::<RemoveEvent>));
        app.add_systems(
            PostUpdate,
            read_materials::<M>
                .in_set(FrameStep::ReadMaterials)
                // Each writes only where its own material type is concerned.
                .ambiguous_with(FrameStep::ReadMaterials),
        );
    }
}

fn list_entity<E: EntityEvent>(
    event: On<E>,
    instances: Query<(), With<LodBinding>>,
    updates: Option<ResMut<TransitionUpdates>>,
) {
    let entity = event.event().event_target();
    if let Some(mut updates) = updates
        && instances.contains(entity)
    {
        updates.push(entity);
    }
}

fn is_alpha_blended(material: &impl Material) -> bool {
    matches!(
        material.alpha_mode(),
        AlphaMode::Blend | AlphaMode::Premultiplied
    )
}

/// The `M`s that instances use, with whether each is alpha-blended. One that is still loading is not.
type KnownMaterials<M> = HashMap<AssetId<M>, bool>;

/// Notes which of the listed entities use an `M`, and which no longer do. It first lists those whose
/// material has become alpha-blended, or has ceased to be.
fn read_materials<M: Material>(
    mut updates: ResMut<TransitionUpdates>,
    materials: Option<Res<Assets<M>>>,
    mut events: Option<MessageReader<AssetEvent<M>>>,
    mut instances: Query<(Entity, &mut MaterialTraits, Option<&MeshMaterial3d<M>>)>,
    mut known: Local<KnownMaterials<M>>,
) {
    let is_blended = |id| {
        let material = materials.as_ref().and_then(|materials| materials.get(id));
        material.is_some_and(is_alpha_blended)
    };
    let mut changed = HashSet::new();
    for event in events.iter_mut().flat_map(MessageReader::read) {
        match *event {
            AssetEvent::Unused { id } => _ = known.remove(&id),
            AssetEvent::Added { id } | AssetEvent::Modified { id }
                if known.get(&id).is_some_and(|&was| was != is_blended(id)) =>
            {
                known.remove(&id);
                changed.insert(id);
            }
            _ => {}
        }
    }
    if !changed.is_empty() {
        let is_user = |handle: &MeshMaterial3d<M>| changed.contains(&handle.id());
        let users = instances
            .iter()
            .filter(|(.., handle)| handle.is_some_and(is_user));
        updates.extend(users.map(|(entity, ..)| entity));
    }

    let this_type = Some(TypeId::of::<MeshMaterial3d<M>>());
    let mut due = instances.iter_many_mut(updates.iter()).matching();
    while let Some((_, mut traits, handle)) = due.fetch_next() {
        if let Some(handle) = handle {
            traits.component = this_type;
            traits.is_alpha_blended = is_blended(handle.id());
            known.entry(handle.id()).or_insert(traits.is_alpha_blended);
        } else if traits.component == this_type {
            *traits = default();
        }
    }
}
