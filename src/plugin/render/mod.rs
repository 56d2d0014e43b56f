//! Puts the chosen level and blend on the GPU.
//!
//! [`extract`] replaces the mesh and adds the blend in Bevy's render-world instance of each entity. A
//! material that has a [`GeomorphPlugin`] is not copied or wrapped: [`specialize`] gives its pipelines
//! another vertex shader wherever the mesh has coarse attributes, so its edits, bind groups and batches
//! stay Bevy's own. [`clusters`] adds further instances for a large mesh, and [`impostors`] one for a far model.

mod clusters;
mod copies;
mod custom_shaders;
mod displacement;
mod extract;
mod impostors;
mod materials;
mod pipelines;
mod specialize;
mod transitions;

pub(super) use materials::GeomorphMaterials;
pub use materials::GeomorphPlugin;
#[cfg(feature = "inspector")]
pub(super) use {clusters::ClusterTints, impostors::AreImpostorsTinted};

use super::{
    compat::{InsertEvent, RemoveEvent, add_shader, make_entry_points_callable, observe_component},
    levels::UploadQueue,
    schedule::FrameStep,
    select::{DrawChanges, LodBinding},
};
use bevy::{
    camera::visibility::VisibilityRange,
    pbr::MeshExtractionSystems,
    prelude::*,
    render::{Render, RenderApp, RenderStartup, RenderSystems, camera::DirtySpecializationSystems},
};
use specialize::{GEOMORPH_LIBRARY, GEOMORPH_VERTEX};

pub(super) struct LodRenderPlugin;

impl Plugin for LodRenderPlugin {
    fn build(&self, app: &mut App) {
        let shaders = custom_shaders::CustomVertexShaders::default();
        app.init_resource::<transitions::TransitionUpdates>()
            .init_resource::<displacement::DisplacingMaterials>()
            .insert_resource(shaders.clone())
            .register_required_components::<LodBinding, transitions::MaterialTraits>()
            .add_plugins((
                clusters::ClusterRenderPlugin,
                impostors::ImpostorRenderPlugin,
            ))
            .add_systems(
                PostUpdate,
                (
                    custom_shaders::check_shaders,
                    displacement::find_displacing_materials,
                    transitions::choose_transitions,
                )
                    .chain_ignore_deferred()
                    .in_set(FrameStep::ChooseTransitions),
            );
        let on_insert = || Observer::new(transitions::list_entity::<InsertEvent>);
        observe_component::<LodBinding>(app, on_insert());
        observe_component::<VisibilityRange>(app, on_insert());
        observe_component::<VisibilityRange>(
            app,
            Observer::new(transitions::list_entity::<RemoveEvent>),
        );

        let Some(render_app) = app.get_sub_app_mut(RenderApp) else {
            app.add_systems(Last, |mut changes: ResMut<DrawChanges>| changes.clear());
            return;
        };
        let uploads = UploadQueue::default();
        render_app
            .insert_resource(uploads.clone())
            .insert_resource(shaders.clone())
            .init_resource::<extract::ExtractedChanges>()
            .init_resource::<specialize::GeomorphSpecializers>()
            .init_resource::<pipelines::PipelineWarmup>()
            .add_systems(RenderStartup, pipelines::restart_on_new_device)
            .add_systems(
                ExtractSchedule,
                (
                    (extract::take_changes, extract::queue_switches)
                        .chain()
                        .in_set(DirtySpecializationSystems::CheckForChanges)
                        .before(MeshExtractionSystems),
                    extract::patch_instances.after(MeshExtractionSystems),
                ),
            )
            .add_systems(
                Render,
                (
                    (
                        displacement::report_vertex_shaders,
                        specialize::patch_materials,
                    )
                        .chain()
                        .after(RenderSystems::PrepareAssets)
                        .before(RenderSystems::Specialize),
                    pipelines::confirm_uploads.in_set(RenderSystems::Cleanup),
                ),
            );
        app.insert_resource(uploads);
        add_shader(
            app,
            &GEOMORPH_LIBRARY,
            "geomorph.wgsl",
            include_str!("geomorph.wgsl"),
        );
        add_shader(
            app,
            &GEOMORPH_VERTEX,
            "vertex.wgsl",
            include_str!("vertex.wgsl"),
        );
        make_entry_points_callable(app, move |cause| shaders.report_broken_hook(cause));
    }
}
