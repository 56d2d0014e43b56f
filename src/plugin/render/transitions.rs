//! Decides whether an entity geomorphs or switches at once.
//!
//! It geomorphs if its material has a `GeomorphPlugin`, and its `MeshTag` is free to carry the blend.

use crate::plugin::{
    components::LodSettings,
    levels::Transition,
    select::{ChangedMeshes, LodBinding, LodPolicy, NextCheck},
};
use bevy::{
    ecs::change_detection::Tick, mesh::MeshTag, platform::collections::HashSet, prelude::*,
};
use std::any::TypeId;

/// What an instance's transition depends on.
#[derive(Component, Clone, Default)]
pub struct GeomorphState {
    /// The type of its material, if that has a `GeomorphPlugin`.
    pub(super) material: Option<TypeId>,
    pub(super) tag_owner: TagOwner,
}

/// Whose `MeshTag` an entity has.
#[derive(Clone, Copy, Default, PartialEq)]
pub(super) enum TagOwner {
    /// It has none.
    #[default]
    Nobody,
    /// Inserted, or copied from another entity, in this frame.
    PluginUnwritten,
    /// A change at any other tick is the game's.
    Plugin {
        written_at: Tick,
    },
    Game,
}

impl TagOwner {
    fn is_plugin(self) -> bool {
        matches!(self, Self::PluginUnwritten | Self::Plugin { .. })
    }
}

/// The entities to look at in this frame. Observers list them, so that a frame scans as little as it can.
#[derive(Resource, Default)]
pub(super) struct TransitionUpdates {
    newly_bound: Vec<Entity>,
    /// Those whose material, tag or binding has changed.
    pub due: Vec<Entity>,
    /// Those whose tag may not hold their blend, even if selection changes nothing.
    pub stale_tags: Vec<Entity>,
}

pub(super) fn list_bound_entity(
    event: On<Insert, LodBinding>,
    mut updates: ResMut<TransitionUpdates>,
) {
    updates.newly_bound.push(event.entity);
    updates.due.push(event.entity);
}

/// The plugin's tag goes with the binding.
pub(super) fn release_tag(
    event: On<Remove, LodBinding>,
    mut commands: Commands,
    states: Query<&GeomorphState>,
) {
    let is_despawning = event.trigger().new_archetype.is_none();
    if !is_despawning && let Ok(state) = states.get(event.entity) {
        let mut entity = commands.entity(event.entity);
        entity.try_remove::<GeomorphState>();
        if state.tag_owner.is_plugin() {
            entity.try_remove::<MeshTag>();
        }
    }
}

/// A tag that the plugin did not write is the game's, and stays as it is.
pub(super) fn track_tag_owners(
    mut updates: ResMut<TransitionUpdates>,
    mut removed_tags: RemovedComponents<MeshTag>,
    mut queries: ParamSet<(
        ChangedMeshes<MeshTag, GeomorphState>,
        Query<(&mut GeomorphState, Option<Ref<MeshTag>>), With<LodBinding>>,
    )>,
) {
    let written_by_game = queries.p0().matching(|_, written_at, state| {
        state.is_some_and(|state| state.tag_owner != TagOwner::Plugin { written_at })
    });
    let newly_bound = std::mem::take(&mut updates.newly_bound);
    let mut instances = queries.p1();
    for entity in newly_bound
        .into_iter()
        .chain(removed_tags.read())
        .chain(written_by_game)
    {
        let Ok((mut state, tag)) = instances.get_mut(entity) else {
            continue;
        };
        let owner = match (tag, state.tag_owner) {
            (None, _) => TagOwner::Nobody,
            // A clone of an entity comes with the plugin's tag.
            (Some(_), owner) if owner.is_plugin() && state.is_added() => TagOwner::PluginUnwritten,
            (Some(tag), TagOwner::Plugin { written_at }) if tag.last_changed() == written_at => {
                continue;
            }
            (Some(_), _) => TagOwner::Game,
        };
        if state.tag_owner != owner {
            state.tag_owner = owner;
            updates.due.push(entity);
        }
    }
}

/// The parts of one mesh all geomorph or all switch at once, or else a crack would open between them.
pub(super) fn choose_transitions(
    mut commands: Commands,
    settings: Res<LodSettings>,
    mut updates: ResMut<TransitionUpdates>,
    mut last_geomorph: Local<Option<bool>>,
    bindings: Query<(Entity, &LodBinding)>,
    mut instances: Query<(Entity, &mut GeomorphState, &mut LodPolicy, &mut NextCheck)>,
    parents: Query<&ChildOf>,
    children: Query<&Children>,
) {
    let mut due = std::mem::take(&mut updates.due);
    if *last_geomorph != Some(settings.geomorph) {
        *last_geomorph = Some(settings.geomorph);
        due = bindings.iter().map(|(entity, _)| entity).collect();
    }
    let mut parts = Vec::new();
    let mut meshes_done = HashSet::new();
    for (entity, binding) in bindings.iter_many(due) {
        parts.clear();
        match parents.get(entity) {
            Ok(&ChildOf(parent)) if binding.has_siblings => {
                if meshes_done.insert((parent, &binding.chain)) {
                    let siblings = bindings.iter_many(children.get(parent).into_iter().flatten());
                    let same_mesh = siblings.filter(|(_, other)| other.chain == binding.chain);
                    parts.extend(same_mesh.map(|(sibling, _)| sibling));
                }
            }
            _ => parts.push(entity),
        }
        let can_geomorph =
            |state: &GeomorphState| state.material.is_some() && state.tag_owner != TagOwner::Game;
        let geomorphs = settings.geomorph
            && instances
                .iter_many(&parts)
                .all(|(_, state, ..)| can_geomorph(state));

        let mut parts = instances.iter_many_mut(&parts);
        while let Some((part, mut state, mut policy, mut next_check)) = parts.fetch_next() {
            *next_check = NextCheck::NOW;
            if geomorphs {
                policy.transition = Transition::Geomorph;
                updates.stale_tags.push(part);
                if state.tag_owner == TagOwner::Nobody {
                    commands.entity(part).try_insert(MeshTag(0));
                    state.tag_owner = TagOwner::PluginUnwritten;
                }
            } else {
                policy.transition = Transition::Instant;
                if state.tag_owner.is_plugin() {
                    commands.entity(part).try_remove::<MeshTag>();
                    state.tag_owner = TagOwner::Nobody;
                }
            }
        }
    }
}
