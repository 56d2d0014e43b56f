//! Finds the entities that a change concerns, without a scan of all of them.

use bevy::{
    ecs::{
        component::ComponentId,
        entity_disabling::DefaultQueryFilters,
        lifecycle::{RemovedComponentEntity, RemovedComponentMessages},
        message::MessageCursor,
        system::SystemParam,
    },
    platform::collections::HashMap,
    prelude::*,
};
use smallvec::SmallVec;

/// The entities that have been given each asset. A list may also hold some that no longer have it.
pub(super) struct AssetUsers<A: Asset>(HashMap<AssetId<A>, SmallVec<[Entity; 2]>>);

impl<A: Asset> Default for AssetUsers<A> {
    fn default() -> Self {
        Self(default())
    }
}

impl<A: Asset> AssetUsers<A> {
    /// Nothing is done when an entity goes. Instead, a full list is cut down to those that pass `is_user`.
    pub fn add(&mut self, asset: AssetId<A>, entity: Entity, is_user: impl Fn(Entity) -> bool) {
        let users = self.0.entry(asset).or_default();
        if users.len() == users.capacity() {
            users.retain(|&mut user| is_user(user));
            users.sort_unstable();
            users.dedup();
            users.reserve(users.len());
        }
        users.push(entity);
    }

    pub fn of(&self, asset: AssetId<A>) -> &[Entity] {
        self.0.get(&asset).map_or(&[], |users| users)
    }

    /// For an asset whose last handle has been dropped.
    pub fn forget(&mut self, asset: AssetId<A>) {
        self.0.remove(&asset);
    }
}

/// The entities that have lost `Disabled`, or a disabling component of the game's. Queries have passed
/// over whatever changed on them meanwhile.
#[derive(SystemParam)]
pub(super) struct EnabledEntities<'w, 's> {
    removals: &'w RemovedComponentMessages,
    filters: Res<'w, DefaultQueryFilters>,
    cursors: Local<'s, HashMap<ComponentId, MessageCursor<RemovedComponentEntity>>>,
}

impl EnabledEntities<'_, '_> {
    /// Those since the system last asked. Some may have been despawned.
    pub fn read(&mut self) -> Vec<Entity> {
        let mut entities = Vec::new();
        for component in self.filters.disabling_ids() {
            if let Some(messages) = self.removals.get(component) {
                let cursor = self.cursors.entry(component).or_default();
                entities.extend(cursor.read(messages).cloned().map(Entity::from));
            }
        }
        entities
    }
}
