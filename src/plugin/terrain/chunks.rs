//! The chunk entities of one terrain, which come and go with its refinement steps.

use super::step::{ChunkSize, NormalMapId, RebuiltChunk};
use crate::{
    plugin::select::{DrawnLod, SelfReported},
    terrain::ChunkId,
};
use bevy::{platform::collections::HashMap, prelude::*};
use std::collections::BTreeMap;

/// Marks a chunk. It is saved and cloned with the chunk, so that such a copy can be told and despawned.
#[derive(Component, Reflect, Clone, Default)]
#[reflect(Component, Default, Clone)]
#[type_path = "bevy_progressive_mesh"]
pub(super) struct TerrainChunk;

struct Chunk {
    entity: Entity,
    size: ChunkSize,
    normal_map: NormalMapId,
    /// The image for which it has been given its material. `None` until it has been given any.
    synced_with: Option<Option<AssetId<Image>>>,
}

#[derive(Default)]
pub(super) struct Chunks {
    chunks: BTreeMap<ChunkId, Chunk>,
    normal_maps: HashMap<NormalMapId, Handle<Image>>,
    /// Those of the last step that geomorph.
    pub blending: Vec<Entity>,
}

impl Chunks {
    pub fn total(&self) -> ChunkSize {
        let sizes = self.chunks.values().map(|chunk| chunk.size);
        ChunkSize {
            triangles: sizes.clone().map(|size| size.triangles).sum(),
            bytes: sizes.map(|size| size.bytes).sum(),
        }
    }

    pub fn has_normal_maps(&self) -> bool {
        !self.normal_maps.is_empty()
    }

    pub fn normal_maps(&self) -> Vec<Handle<Image>> {
        self.normal_maps.values().cloned().collect()
    }

    /// The chunks that are new or have another normal map, or else `all`, each with that map.
    pub fn take_unsynced(&mut self, all: bool) -> Vec<(Entity, Option<AssetId<Image>>)> {
        let unsynced = self.chunks.values_mut().filter_map(|chunk| {
            let image = self.normal_maps.get(&chunk.normal_map).map(Handle::id);
            let is_synced = chunk.synced_with.replace(image) == Some(image);
            (all || !is_synced).then_some((chunk.entity, image))
        });
        unsynced.collect()
    }

    pub fn despawn(&mut self, commands: &mut Commands) {
        for chunk in std::mem::take(self).chunks.into_values() {
            commands.entity(chunk.entity).try_despawn();
        }
    }

    /// Shows every rebuilt chunk in one frame, at blend 0, where they draw what the old ones did.
    pub fn swap_in(
        &mut self,
        commands: &mut Commands,
        terrain: Entity,
        rebuilt: Vec<RebuiltChunk<Handle<Mesh>>>,
        normal_maps: HashMap<NormalMapId, Handle<Image>>,
    ) {
        self.normal_maps = normal_maps;
        self.blending.clear();
        for rebuilt in rebuilt {
            let old = self.chunks.remove(&rebuilt.id);
            let Some(mesh) = rebuilt.mesh else {
                old.inspect(|chunk| commands.entity(chunk.entity).try_despawn());
                continue;
            };
            let drawn = (Mesh3d(mesh), DrawnLod::default());
            // A game may have despawned the terrain's children.
            let (entity, synced_with) =
                match old.filter(|it| commands.get_spawned_entity(it.entity).is_ok()) {
                    Some(old) => (
                        commands.entity(old.entity).try_insert(drawn).id(),
                        old.synced_with,
                    ),
                    None => {
                        let chunk = (
                            TerrainChunk,
                            SelfReported,
                            Visibility::default(),
                            ChildOf(terrain),
                        );
                        (commands.spawn((chunk, drawn)).id(), None)
                    }
                };
            self.blending.extend(rebuilt.geomorphs.then_some(entity));
            let chunk = Chunk {
                entity,
                size: rebuilt.size,
                normal_map: rebuilt.normal_map,
                synced_with,
            };
            self.chunks.insert(rebuilt.id, chunk);
        }
    }
}

/// A restored or cloned terrain gets chunks of its own, so the copies of the old ones must go.
pub(super) fn despawn_copied_chunks(
    mut commands: Commands,
    copies: Query<Entity, (With<TerrainChunk>, Without<SelfReported>)>,
) {
    for copy in &copies {
        commands.entity(copy).try_despawn();
    }
}
