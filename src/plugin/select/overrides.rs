//! What a [`LodOverride`] means for a mesh and for a terrain, and how meshes inherit it.

use super::instance::{LodPolicy, NextCheck};
use crate::plugin::{
    compat::InsertEvent, components::LodOverride, levels::BlendedLevel, tracking::EnabledEntities,
};
use bevy::{ecs::entity::EntityHashSet, prelude::*};

impl LodOverride {
    /// The finest and the coarsest detail that a mesh may draw. If they cross, the coarsest wins.
    #[inline]
    pub(in crate::plugin) fn limits(&self) -> [BlendedLevel; 2] {
        match self.forced {
            Some(forced) => {
                [BlendedLevel::new(forced.level, (forced.blend * 255.0).round() as u8); 2]
            }
            None => [self.finest, self.coarsest].map(|level| BlendedLevel::new(level, 0)),
        }
    }

    /// Whether a mesh may go beyond its last level, to an impostor or to nothing.
    #[inline]
    pub(super) fn is_unlimited(&self) -> bool {
        self.forced.is_none() && self.coarsest == usize::MAX
    }

    /// What a terrain's pixel error is multiplied by. A terrain has no levels, so any forced one means full detail.
    pub(in crate::plugin) fn terrain_bias(&self) -> f32 {
        match self.forced {
            Some(_) => 0.0,
            None => self.bias.max(0.0),
        }
    }
}

/// The roots of the subtrees in which an inherited override may have changed.
#[derive(Resource, Default)]
pub(super) struct ChangedSubtrees(Vec<Entity>);

pub(super) fn list_subtree(event: On<InsertEvent>, mut subtrees: ResMut<ChangedSubtrees>) {
    subtrees.0.push(event.entity);
}

/// Copies into each instance's policy the nearest override up its hierarchy.
pub(super) fn inherit_overrides(
    mut subtrees: ResMut<ChangedSubtrees>,
    changed: Query<Entity, Changed<LodOverride>>,
    mut removed: RemovedComponents<LodOverride>,
    mut orphaned: RemovedComponents<ChildOf>,
    mut enabled: EnabledEntities,
    overrides: Query<&LodOverride>,
    parents: Query<&ChildOf>,
    children: Query<&Children>,
    mut instances: Query<(&mut LodPolicy, &mut NextCheck)>,
) {
    let mut stack = std::mem::take(&mut subtrees.0);
    stack.extend(changed.iter().chain(removed.read()).chain(orphaned.read()));
    stack.extend(enabled.read());
    // A new scene lists every node, and each need be visited once.
    let mut seen = EntityHashSet::new();
    stack.retain(|&entity| seen.insert(entity));
    while let Some(entity) = stack.pop() {
        let below = children.get(entity).into_iter().flatten();
        stack.extend(below.filter(|&&child| seen.insert(child)));
        if let Ok((mut policy, mut next_check)) = instances.get_mut(entity) {
            let nearest = std::iter::once(entity)
                .chain(parents.iter_ancestors(entity))
                .find_map(|holder| overrides.get(holder).ok());
            policy.lod_override = nearest.copied().unwrap_or_default();
            *next_check = NextCheck::NOW;
        }
    }
}
