//! Puts the chosen level and blend on the GPU.
//!
//! [`apply`] writes the level to `Mesh3d` and the blend to `MeshTag`. A material that has a
//! [`GeomorphPlugin`] is not copied or wrapped: [`specialize`] gives its pipelines another vertex
//! shader wherever the mesh has coarse attributes, so its edits, bind groups and batches stay Bevy's own.

mod apply;
mod materials;
mod pipelines;
mod specialize;
mod transitions;

#[cfg(feature = "inspector")]
pub(super) use apply::LodWriter;
pub(super) use apply::blend_tag;
pub(super) use materials::GeomorphMaterials;
pub use materials::GeomorphPlugin;

use super::{levels::UploadQueue, schedule::FrameStep, select::LodBinding};
use bevy::{
    asset::load_internal_asset,
    prelude::*,
    render::{Render, RenderApp, RenderSystems},
};
use specialize::{GEOMORPH_LIBRARY, GEOMORPH_VERTEX};

pub(super) struct LodRenderPlugin;

impl Plugin for LodRenderPlugin {
    fn build(&self, app: &mut App) {
        app.init_resource::<GeomorphMaterials>()
            .init_resource::<transitions::TransitionUpdates>()
            .register_required_components::<LodBinding, transitions::GeomorphState>()
            .add_observer(transitions::list_bound_entity)
            .add_observer(transitions::release_tag)
            .add_systems(
                PostUpdate,
                (
                    (
                        transitions::track_tag_owners,
                        transitions::choose_transitions,
                    )
                        .chain()
                        .in_set(FrameStep::ChooseTransitions),
                    apply::apply_changes.in_set(FrameStep::ApplyLevels),
                ),
            );

        let Some(render_app) = app.get_sub_app_mut(RenderApp) else {
            return;
        };
        let uploads = UploadQueue::default();
        render_app
            .insert_resource(uploads.clone())
            .init_resource::<specialize::GeomorphSpecializers>()
            .init_resource::<pipelines::PipelineWarmup>()
            .add_systems(
                Render,
                (
                    specialize::patch_materials
                        .after(RenderSystems::PrepareAssets)
                        .before(RenderSystems::Specialize),
                    pipelines::confirm_uploads.in_set(RenderSystems::Cleanup),
                ),
            );
        app.insert_resource(uploads);
        load_internal_asset!(app, GEOMORPH_LIBRARY, "geomorph.wgsl", Shader::from_wgsl);
        load_internal_asset!(app, GEOMORPH_VERTEX, "vertex.wgsl", Shader::from_wgsl);
    }
}
