//! Which materials an impostor can stand for, and the input of its bake from Bevy's meshes and materials.

use crate::{
    impostor::{CulledSide, Material, ModelPart, Texture, TextureSlot},
    plugin::convert::{positions_of, semantic_of, to_vec4, triangles_of},
};
use bevy::{
    asset::VisitAssetDependencies,
    mesh::{MeshVertexAttribute, UvChannel},
    pbr::deferred::DEFAULT_PBR_DEFERRED_LIGHTING_PASS_ID,
    platform::collections::HashMap,
    prelude::*,
    render::render_resource::{Face, TextureFormat},
};
use smallvec::SmallVec;
use std::sync::Arc;

/// What Bevy cuts at under `AlphaMode::AlphaToCoverage`, without MSAA.
pub(super) const DEFAULT_ALPHA_CUTOFF: f32 = 0.5;

/// The textures of a model, as they came back from the GPU, with their formats there.
pub(super) type Textures = HashMap<AssetId<Image>, (Arc<Texture>, TextureFormat)>;

/// Whether one atlas can hold all that these materials show.
pub(super) fn can_stand_for(materials: &[&StandardMaterial]) -> bool {
    let shared = |it: &StandardMaterial| (it.unlit, it.fog_enabled, it.emissive_exposure_weight);
    materials.iter().all(|material| {
        let is_solid = matches!(
            material.alpha_mode,
            AlphaMode::Opaque | AlphaMode::Mask(_) | AlphaMode::AlphaToCoverage
        );
        let lacking = [
            material.diffuse_transmission,
            material.specular_transmission,
            material.clearcoat,
            material.anisotropy_strength,
            material.depth_bias,
        ];
        is_solid
            && lacking == [0.0; 5]
            && material.deferred_lighting_pass_id == DEFAULT_PBR_DEFERRED_LIGHTING_PASS_ID
            && shared(material) == shared(materials[0])
    })
}

/// Whether its atlas needs emission or occlusion.
pub(super) fn has_light(material: &StandardMaterial) -> bool {
    material.occlusion_texture.is_some() || material.emissive.to_vec3().max_element() > 0.0
}

/// All of them, also those that a bake does not read.
pub(super) fn textures_of(material: &StandardMaterial) -> SmallVec<[AssetId<Image>; 5]> {
    let mut textures = SmallVec::new();
    material.visit_dependencies(&mut |id| textures.extend(id.try_typed().ok()));
    textures
}

/// `mesh` is a level's.
pub(super) fn to_model_part(
    mesh: &Mesh,
    material: &StandardMaterial,
    textures: &Textures,
    is_mirrored: bool,
) -> ModelPart {
    let values = |wanted: MeshVertexAttribute| {
        let mut standard = mesh
            .attributes()
            .filter(|(it, _)| semantic_of(it).is_some());
        let found = standard.find(|(it, _)| it.id == wanted.id);
        let floats = found.map_or(&[][..], |(_, values)| {
            bytemuck::cast_slice(values.get_bytes())
        });
        floats
            .chunks(wanted.format.size() as usize / 4)
            .map(to_vec4)
    };
    let uvs =
        |set| Vec::from_iter(values(set).map(|uv| material.uv_transform.transform_point2(uv.xy())));
    let slot = |image: &Option<Handle<Image>>, channel: &UvChannel| {
        Some(TextureSlot {
            texture: textures.get(&image.as_ref()?.id())?.0.clone(),
            uv_set: usize::from(*channel == UvChannel::Uv1),
        })
    };
    let tangents = Vec::from_iter(values(Mesh::ATTRIBUTE_TANGENT));
    // Bevy turns the normal of a back face only where it has both tangents and a normal map, or neither.
    let turns_normals =
        material.double_sided && tangents.is_empty() == material.normal_map_texture.is_none();
    let turned = if turns_normals { -1.0 } else { 1.0 };
    let normal_map = material.normal_map_texture.as_ref();
    let normal_map = normal_map.and_then(|image| textures.get(&image.id()));
    ModelPart {
        positions: positions_of(mesh).iter().copied().map(Vec3::from).collect(),
        normals: values(Mesh::ATTRIBUTE_NORMAL).map(Vec4::truncate).collect(),
        tangents,
        colors: values(Mesh::ATTRIBUTE_COLOR).collect(),
        uvs: [Mesh::ATTRIBUTE_UV_0, Mesh::ATTRIBUTE_UV_1].map(uvs),
        triangles: triangles_of(mesh),
        material: Material {
            color: material.base_color.to_linear().to_vec4(),
            alpha_cutoff: match material.alpha_mode {
                AlphaMode::Mask(cutoff) => Some(cutoff),
                AlphaMode::AlphaToCoverage => Some(DEFAULT_ALPHA_CUTOFF),
                _ => None,
            },
            emission: material.emissive.to_vec3(),
            roughness: material.perceptual_roughness,
            metallic: material.metallic,
            reflectance: material.specular_tint.to_linear().to_vec3() * material.reflectance,
            culled: material
                .cull_mode
                .map(|face| match (face == Face::Front) != is_mirrored {
                    true => CulledSide::Front,
                    false => CulledSide::Back,
                }),
            normal_signs: if is_mirrored {
                [turned, 1.0]
            } else {
                [1.0, turned]
            },
            flips_normal_map_y: material.flip_normal_map_y,
            derives_normal_map_z: normal_map.is_some_and(|(_, format)| format.components() == 2),
        },
        color_texture: slot(&material.base_color_texture, &material.base_color_channel),
        emission_texture: slot(&material.emissive_texture, &material.emissive_channel),
        metallic_roughness_texture: slot(
            &material.metallic_roughness_texture,
            &material.metallic_roughness_channel,
        ),
        occlusion_texture: slot(&material.occlusion_texture, &material.occlusion_channel),
        normal_map: slot(&material.normal_map_texture, &material.normal_map_channel),
    }
}
