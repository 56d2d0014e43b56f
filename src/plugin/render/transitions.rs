//! Decides from an entity's material in which form it draws its levels: whether it geomorphs or
//! switches at once, whether its triangles may be reordered, and whether its edges must stay short.

use super::{displacement::DisplacingMaterials, materials::GeomorphMaterials};
use crate::plugin::{
    compat::ManyEntities,
    components::LodSettings,
    levels::{Transition, TriangleOrder},
    select::{LodPolicy, NextCheck, Siblings},
};
use bevy::{
    camera::visibility::VisibilityRange,
    ecs::{archetype::Archetype, entity::EntityHashSet},
    prelude::*,
};
use std::any::TypeId;

/// What is known of an instance's material, if that has a `GeomorphPlugin`.
#[derive(Component, Clone, Copy, Default)]
#[component(clone_behavior = Ignore)]
pub struct MaterialTraits {
    /// The type of its `MeshMaterial3d`.
    pub(super) component: Option<TypeId>,
    pub(super) is_alpha_blended: bool,
}

/// The entities whose material, binding or visibility range has changed. Observers list them, so that a frame scans nothing.
#[derive(Resource, Default, Deref, DerefMut)]
pub(super) struct TransitionUpdates(Vec<Entity>);

pub(super) fn list_entity<E: EntityEvent>(event: On<E>, mut updates: ResMut<TransitionUpdates>) {
    updates.push(event.event_target());
}

/// The parts of one mesh all take the same form, or else they would switch apart and crack.
pub(super) fn choose_transitions(
    settings: Res<LodSettings>,
    materials: Res<GeomorphMaterials>,
    displacing: Res<DisplacingMaterials>,
    archetypes: Query<&Archetype>,
    ranges: Query<&VisibilityRange>,
    mut updates: ResMut<TransitionUpdates>,
    mut last_geomorph: Local<Option<bool>>,
    siblings: Siblings,
    mut instances: Query<(&MaterialTraits, &mut LodPolicy, &mut NextCheck)>,
) {
    let mut due = std::mem::take(&mut updates.0);
    if last_geomorph.replace(settings.geomorph) != Some(settings.geomorph)
        || materials.is_changed()
        || displacing.is_changed()
    {
        due = siblings.bindings.iter().map(|(entity, _)| entity).collect();
    }
    let mut done = EntityHashSet::new();
    for entity in due {
        if done.contains(&entity) {
            continue;
        }
        let parts = siblings.parts_of(entity);
        if parts.len() > 1 {
            done.extend(&parts);
        }
        let mut traits = instances
            .iter_many(&parts)
            .matching()
            .map(|(traits, ..)| *traits);
        let can_geomorph =
            |traits: MaterialTraits| traits.component.is_some_and(|id| materials.contains(id));
        let order = if traits.any(|traits| traits.is_alpha_blended) {
            TriangleOrder::Source
        } else {
            TriangleOrder::VertexCache
        };
        let mut traits = instances
            .iter_many(&parts)
            .matching()
            .map(|(traits, ..)| *traits);
        let transition = if settings.geomorph && traits.all(can_geomorph) {
            Transition::Geomorph
        } else {
            Transition::Instant
        };
        let has_vertex_shader = archetypes
            .iter_many(&parts)
            .matching()
            .any(|it| displacing.is_any_in(it));
        let crossfades = ranges
            .iter_many(&parts)
            .matching()
            .any(|it| !it.is_abrupt());
        let mut parts = instances.iter_many_mut(&parts).matching();
        while let Some((_, mut policy, mut next_check)) = parts.fetch_next() {
            (policy.transition, policy.order) = (transition, order);
            (policy.has_vertex_shader, policy.crossfades) = (has_vertex_shader, crossfades);
            *next_check = NextCheck::NOW;
        }
    }
}
