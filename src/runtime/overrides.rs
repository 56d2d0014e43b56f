//! Hands each override down to the meshes below it.

use super::{LodOverride, link::Link};
use bevy::prelude::*;

pub(super) fn inherit_overrides(
    changed: Query<Entity, Or<(Changed<LodOverride>, Changed<ChildOf>)>>,
    mut removed: RemovedComponents<LodOverride>,
    mut orphaned: RemovedComponents<ChildOf>,
    overrides: Query<&LodOverride>,
    parents: Query<&ChildOf>,
    children: Query<&Children>,
    mut links: ParamSet<(Query<Entity, Added<Link>>, Query<&mut Link>)>,
) {
    let mut due: Vec<Entity> = links.p0().iter().collect();
    due.extend(changed.iter().chain(removed.read()).chain(orphaned.read()));
    // A new scene lists every node, and each need be visited once.
    let mut seen: bevy::ecs::entity::EntityHashSet = due.iter().copied().collect();
    let mut links = links.p1();
    while let Some(entity) = due.pop() {
        due.extend(
            children
                .get(entity)
                .into_iter()
                .flatten()
                .filter(|&&child| seen.insert(child)),
        );
        if let Ok(mut link) = links.get_mut(entity) {
            let nearest = [entity]
                .into_iter()
                .chain(parents.iter_ancestors(entity))
                .find_map(|holder| overrides.get(holder).ok());
            link.bypass_change_detection().policy = nearest.copied().unwrap_or_default();
        }
    }
}
