//! Bakes a model's atlas in the background, or takes it from the cache.

use super::{
    admission::size_of,
    edits::RecentEdits,
    input::{Textures, can_stand_for, has_light, textures_of, to_model_part},
    models::Model,
    readback::{TextureReader, can_be_read},
};
use crate::{
    impostor::{self, Atlas, AtlasLayout, AtlasNeeds, ImpostorError},
    plugin::{
        assets::{LodGroup, Registry},
        background::HAS_THREADS,
        levels::LodChain,
    },
};
use bevy::{
    asset::RenderAssetUsages,
    camera::primitives::Aabb,
    ecs::system::SystemParam,
    prelude::*,
    render::{renderer::RenderDevice, settings::WgpuFeatures},
    tasks::{AsyncComputeTaskPool, Task, futures::check_ready},
};

/// The bake draws the coarsest level within this share of the impostor's own error.
const LEVEL_ERROR_SHARE: f32 = 0.25;

/// One part of a model, as the game has it.
pub(super) struct SourcePart {
    pub mesh: AssetId<Mesh>,
    pub material_id: AssetId<StandardMaterial>,
    pub material: StandardMaterial,
}

pub(super) struct BakedImpostor {
    pub atlas: Atlas,
    pub layout: AtlasLayout,
    pub parts: Vec<SourcePart>,
    /// In the mesh's space.
    pub aabb: Aabb,
}

/// Dropping it cancels the bake.
pub(super) struct AtlasJob {
    /// That of its mesh, for a warning.
    pub name: String,
    task: Task<Result<BakedImpostor, ImpostorError>>,
}

impl AtlasJob {
    pub fn poll(&mut self) -> Option<Result<BakedImpostor, ImpostorError>> {
        check_ready(&mut self.task)
    }
}

/// A bake that has all it needs.
pub(super) struct PlannedBake<'a> {
    pub layout: AtlasLayout,
    group: &'a LodGroup,
    chain: &'a LodChain,
    materials: Vec<&'a StandardMaterial>,
}

#[derive(SystemParam)]
pub struct AtlasBaker<'w> {
    registry: Res<'w, Registry>,
    meshes: Res<'w, Assets<Mesh>>,
    materials: Res<'w, Assets<StandardMaterial>>,
    images: Res<'w, Assets<Image>>,
    reader: Res<'w, TextureReader>,
    device: Res<'w, RenderDevice>,
    #[cfg(feature = "bake")]
    baker: Res<'w, crate::plugin::assets::Baker>,
}

impl AtlasBaker<'_> {
    /// `None` if no impostor can stand for the model, or not yet.
    pub(super) fn plan(
        &self,
        model: &Model,
        max_bytes: usize,
        edits: &RecentEdits,
    ) -> Option<PlannedBake<'_>> {
        // With no threads, a bake would stall the frame.
        if !HAS_THREADS {
            return None;
        }
        let group = self.registry.get(model.group)?;
        let is_current = group.is_finished() && group.chain().downgrade() == model.key.chain;
        let chain = group.chain().get().filter(|_| is_current)?;
        let is_at_rest =
            |texture| !edits.contains(texture) && self.images.get(texture).is_some_and(can_be_read);
        let materials = model.key.parts.iter().map(|&(source, id)| {
            let usage = self.meshes.get(group.sources[source].id)?.asset_usage;
            let material = self.materials.get(id).filter(|_| !edits.contains(id))?;
            let is_drawn = usage.contains(RenderAssetUsages::RENDER_WORLD);
            (is_drawn && textures_of(material).into_iter().all(is_at_rest)).then_some(material)
        });
        let materials: Vec<_> = materials.collect::<Option<_>>()?;
        let needs = AtlasNeeds {
            size: size_of(chain),
            has_light: materials.iter().any(|material| has_light(material)),
            has_alpha_mask: materials
                .iter()
                .any(|it| it.alpha_mode != AlphaMode::Opaque),
            can_compress: self
                .device
                .features()
                .contains(WgpuFeatures::TEXTURE_COMPRESSION_BC),
            max_bytes,
        };
        can_stand_for(&materials).then(|| PlannedBake {
            layout: model.key.layout(chain, needs),
            group,
            chain,
            materials,
        })
    }

    pub(super) fn start(&self, bake: PlannedBake, model: &Model) -> AtlasJob {
        let PlannedBake {
            layout,
            group,
            chain,
            materials,
        } = bake;
        let mut ids = Vec::from_iter(materials.iter().flat_map(|material| textures_of(material)));
        ids.sort_unstable();
        ids.dedup();
        let readbacks = ids.into_iter().filter_map(|id| {
            let image = self.images.get(id)?;
            Some((
                id,
                self.reader.read(id, image),
                image.texture_descriptor.format,
            ))
        });
        let readbacks = Vec::from_iter(readbacks);
        let parts = model.key.parts.iter().zip(materials);
        let parts = Vec::from_iter(parts.map(|(&(source, material_id), material)| SourcePart {
            mesh: group.sources[source].id,
            material_id,
            material: material.clone(),
        }));
        let level = chain.level_within(LEVEL_ERROR_SHARE * layout.expected_error(size_of(chain)));
        let (data, aabb, key) = (chain.data(), chain.bounds.aabb(), model.key.clone());
        let bake = self.baker_for(group, model);
        let task = AsyncComputeTaskPool::get().spawn(async move {
            let mut textures = Textures::new();
            for (id, readback, format) in readbacks {
                let texture = readback
                    .recv()
                    .await
                    .map_err(|_| ImpostorError::UnreadTexture)?;
                textures.insert(id, (texture.into(), format));
            }
            let meshes = data.plain_meshes(level);
            let inputs = key.parts.iter().zip(&parts).map(|(&(source, _), part)| {
                to_model_part(&meshes[source], &part.material, &textures, key.is_mirrored)
            });
            let model = impostor::Model {
                parts: inputs.collect(),
                layout,
            };
            drop((meshes, data));
            Ok(BakedImpostor {
                atlas: bake.bake(model).await?,
                layout,
                parts,
                aabb,
            })
        });
        AtlasJob {
            name: group.name.clone(),
            task,
        }
    }

    #[cfg(feature = "bake")]
    fn baker_for(&self, group: &LodGroup, model: &Model) -> ModelBaker {
        /// A material that is edited again and again would fill the cache with atlases that no later start needs.
        const MAX_CACHED_EDITS: u32 = 2;
        let is_cached = group.caching != crate::plugin::assets::Caching::Never
            && model.edits <= MAX_CACHED_EDITS;
        ModelBaker(self.baker.cached_if(is_cached))
    }

    #[cfg(not(feature = "bake"))]
    fn baker_for(&self, _: &LodGroup, _: &Model) -> ModelBaker {
        ModelBaker()
    }
}

/// Without the `bake` feature there is no queue and no cache.
struct ModelBaker(#[cfg(feature = "bake")] crate::plugin::assets::Baker);

impl ModelBaker {
    #[cfg(feature = "bake")]
    async fn bake(self, model: impostor::Model) -> Result<Atlas, ImpostorError> {
        // The meshes that still wait for their levels come first.
        let ticket = crate::plugin::assets::BakeTicket::with_priority(f32::MIN);
        self.0
            .bake(model, ticket)
            .await
            .unwrap_or(Err(ImpostorError::Cancelled))
    }

    #[cfg(not(feature = "bake"))]
    async fn bake(self, model: impostor::Model) -> Result<Atlas, ImpostorError> {
        Atlas::bake(&model, || false)
    }
}
