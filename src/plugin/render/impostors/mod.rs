//! Draws each impostor as a [copy](super::copies) of one of its model's parts, and swaps the materials of those while they fade.
//!
//! | File | Job |
//! |---|---|
//! | `instances.rs` | The mesh instance and the material of each |
//! | `visibility.rs` | The views and shadow maps that it is in |
//! | `upload.rs` | Puts its atlas on the GPU |
//! | `warmup.rs` | Has its pipelines compiled before it is first drawn |

mod instances;
mod upload;
mod visibility;
mod warmup;

#[cfg(feature = "inspector")]
pub use instances::AreImpostorsTinted;

use super::{
    clusters::CopyClusters,
    extract::{patch_instances, queue_switches, take_changes},
    pipelines::confirm_uploads,
    specialize::register_specializer,
};
use crate::plugin::impostors::{FadeMaterial, can_draw_impostors};
use bevy::{
    pbr::late_sweep_material_instances,
    prelude::*,
    render::{Render, RenderApp, RenderSystems, camera::DirtySpecializationSystems},
};

pub(super) struct ImpostorRenderPlugin;

impl Plugin for ImpostorRenderPlugin {
    fn build(&self, app: &mut App) {
        app.init_resource::<instances::AreImpostorsTinted>();
        if !can_draw_impostors(app) {
            return;
        }
        register_specializer::<FadeMaterial>(app);
        app.sub_app_mut(RenderApp)
            .init_resource::<instances::ImpostorInstances>()
            .add_systems(
                ExtractSchedule,
                (
                    instances::follow_changes
                        .in_set(DirtySpecializationSystems::CheckForChanges)
                        .after(take_changes)
                        .before(queue_switches),
                    (instances::swap_materials, instances::copy_instances)
                        .chain()
                        .after(patch_instances)
                        .after(late_sweep_material_instances)
                        .before(CopyClusters),
                ),
            )
            .add_systems(
                Render,
                (
                    visibility::list_impostors
                        .after(RenderSystems::ExtractCommands)
                        .before(RenderSystems::PrepareAssets),
                    (upload::upload_atlases, warmup::compile_pipelines)
                        .chain()
                        .in_set(RenderSystems::Cleanup)
                        .before(confirm_uploads),
                ),
            );
    }
}
