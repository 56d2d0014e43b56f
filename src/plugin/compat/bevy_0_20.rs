//! Bevy 0.20.

use super::wesl;
use bevy::{
    asset::AssetLoadFailedEvent,
    ecs::{
        entity::EntityEquivalent,
        query::{QueryData, QueryFilter, QueryManyIter, QueryManyMatchedIter},
    },
    material::key::ErasedMaterialPipelineKey,
    prelude::*,
    render::{render_resource::Buffer, sync_world::MainEntity, view::RetainedViewEntity},
    shader::ShaderImport,
};
use std::ops::Deref;

pub(in crate::plugin) use super::vertex_compression::decompress;
pub use bevy::{
    ecs::lifecycle::{AddEvent, DiscardEvent, InsertEvent, RemoveEvent},
    render::material_bind_groups::{MaterialBindingId, RenderMaterialBindings},
    shape::Aabb3d,
    utils::TypeIdIndexMap as TypeIdMap,
};

/// The extension of Bevy's own shader files.
pub const SHADER_EXTENSION: &str = "wesl";

/// Those of Bevy's shaders whose entry points ours call.
const CALLED_SHADERS: [&str; 4] = [
    "embedded://bevy_pbr/render/mesh",
    "embedded://bevy_pbr/prepass/prepass",
    "embedded://bevy_pbr/render/pbr",
    "embedded://bevy_pbr/render/pbr_prepass",
];

/// How the function that specializes a prepass takes its key.
pub type PrepassKey<'a> = &'a ErasedMaterialPipelineKey;

pub fn prepass_key(key: &ErasedMaterialPipelineKey) -> PrepassKey<'_> {
    key
}

/// The camera that a shadow view of a directional light is for.
pub fn auxiliary_entity(view: &RetainedViewEntity) -> Option<MainEntity> {
    view.auxiliary_entity
}

pub trait ManyEntities: Sized {
    /// Skips the entities that do not match the query.
    fn matching(self) -> QueryManyMatchedIter<Self>;
}

impl<D: QueryData, F: QueryFilter, I: Iterator<Item: EntityEquivalent>> ManyEntities
    for QueryManyIter<'_, '_, D, F, I>
{
    fn matching(self) -> QueryManyMatchedIter<Self> {
        self.matched()
    }
}

pub fn mapped_range(buffer: &Buffer) -> Option<impl Deref<Target = [u8]> + use<>> {
    buffer.slice(..).get_mapped_range().ok()
}

/// Whether no shader need ever have this path. An import may name an item, and not a module.
pub fn may_be_absent(_: &ShaderImport) -> bool {
    true
}

pub(super) fn to_shader(source: &'static str, path: String) -> Shader {
    Shader::from_wesl(wesl::from_naga_oil(source), path)
}

/// An entry point cannot be called. So this keeps a copy of each of [`CALLED_SHADERS`] in which those are
/// plain functions, and gives `report` the cause if one cannot be had.
pub fn make_entry_points_callable(app: &mut App, report: impl Fn(String) + Send + Sync + 'static) {
    let mut pairs: Vec<(Handle<Shader>, Handle<Shader>)> = Vec::new();
    let system = move |server: Res<AssetServer>,
                       mut shaders: ResMut<Assets<Shader>>,
                       mut events: MessageReader<AssetEvent<Shader>>,
                       mut failures: MessageReader<AssetLoadFailedEvent<Shader>>| {
        if pairs.is_empty() {
            let load = |path| {
                (
                    server.load(format!("{path}.wesl")),
                    shaders.reserve_handle(),
                )
            };
            pairs.extend(CALLED_SHADERS.map(load));
        }
        for failure in failures.read() {
            if pairs.iter().any(|(own, _)| own.id() == failure.id) {
                report(failure.error.to_string());
            }
        }
        let events = Vec::from_iter(events.read());
        for ((original, copy), path) in pairs.iter().zip(CALLED_SHADERS) {
            let is_due =
                !shaders.contains(copy) || events.iter().any(|it| it.is_modified(original));
            if let Some(original) = shaders.get(original).filter(|_| is_due) {
                let source = wesl::without_entry_points(original.source.as_str());
                let path = format!("{path}{}.wesl", wesl::CALLABLE_SUFFIX);
                shaders.insert(copy, Shader::from_wesl(source, path)).ok();
            }
        }
    };
    app.add_systems(PreUpdate, system);
}
