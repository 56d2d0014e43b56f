//! Hands each override down to the meshes below it.

use super::{
    LodOverride,
    changes::Changes,
    link::{Link, Recheck},
};
use bevy::{ecs::entity::EntityHashSet, prelude::*};

pub(super) fn inherit_overrides(
    mut changes: ResMut<Changes>,
    changed: Query<Entity, Changed<LodOverride>>,
    mut removed: RemovedComponents<LodOverride>,
    mut orphaned: RemovedComponents<ChildOf>,
    overrides: Query<&LodOverride>,
    parents: Query<&ChildOf>,
    children: Query<&Children>,
    mut links: Query<(&mut Link, &mut Recheck)>,
) {
    let mut due = std::mem::take(&mut changes.moved);
    due.extend(changed.iter().chain(removed.read()).chain(orphaned.read()));
    // A new scene lists every node, and each need be visited once.
    let mut seen = EntityHashSet::new();
    due.retain(|&entity| seen.insert(entity));
    while let Some(entity) = due.pop() {
        let below = children.get(entity).into_iter().flatten();
        due.extend(below.filter(|&&child| seen.insert(child)));
        if let Ok((mut link, mut recheck)) = links.get_mut(entity) {
            let nearest = [entity]
                .into_iter()
                .chain(parents.iter_ancestors(entity))
                .find_map(|holder| overrides.get(holder).ok());
            (link.policy, *recheck) = (nearest.copied().unwrap_or_default(), Recheck::NOW);
        }
    }
}
