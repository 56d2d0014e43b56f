//! Bevy 0.19.

use super::DecompressedMesh;
use bevy::{
    ecs::{
        entity::EntityEquivalent,
        query::{QueryData, QueryFilter, QueryManyIter},
    },
    material::key::ErasedMaterialPipelineKey,
    prelude::*,
    render::{render_resource::Buffer, sync_world::MainEntity, view::RetainedViewEntity},
    shader::ShaderImport,
};
use std::{borrow::Cow, ops::Deref};

pub use bevy::{
    ecs::lifecycle::{
        Add as AddEvent, Discard as DiscardEvent, Insert as InsertEvent, Remove as RemoveEvent,
    },
    math::bounding::Aabb3d,
    pbr::{MaterialBindingId, RenderMaterialBindings},
    utils::TypeIdMap,
};

/// The extension of Bevy's own shader files.
pub const SHADER_EXTENSION: &str = "wgsl";

/// How the function that specializes a prepass takes its key.
pub type PrepassKey<'a> = ErasedMaterialPipelineKey;

pub fn prepass_key(key: &ErasedMaterialPipelineKey) -> PrepassKey<'_> {
    key.clone()
}

/// The camera that a shadow view of a directional light is for.
pub fn auxiliary_entity(view: &RetainedViewEntity) -> Option<MainEntity> {
    Some(view.auxiliary_entity)
}

pub trait ManyEntities: Sized {
    /// Skips the entities that do not match the query.
    fn matching(self) -> Self {
        self
    }
}

impl<D: QueryData, F: QueryFilter, I: Iterator<Item: EntityEquivalent>> ManyEntities
    for QueryManyIter<'_, '_, D, F, I>
{
}

pub fn mapped_range(buffer: &Buffer) -> Option<impl Deref<Target = [u8]> + use<>> {
    Some(buffer.slice(..).get_mapped_range())
}

/// Whether no shader need ever have this path. Bevy's shaders also name modules of features that are off.
pub fn may_be_absent(import: &ShaderImport) -> bool {
    import.module_name().starts_with("bevy_")
}

pub(super) fn to_shader(source: &'static str, path: String) -> Shader {
    Shader::from_wgsl(source, path)
}

/// `naga_oil` lets a shader call the entry point of another as it is.
pub fn make_entry_points_callable(_: &mut App, _: impl Fn(String) + Send + Sync + 'static) {}

/// This version compresses nothing.
pub(in crate::plugin) fn decompress(mesh: Cow<Mesh>) -> DecompressedMesh {
    DecompressedMesh {
        mesh,
        position_error: Vec3::ZERO,
    }
}
