//! Draws each cluster of an entity as a [copy](super::copies) of its mesh instance. The entity itself draws nothing.
//!
//! | File | Job |
//! |---|---|
//! | `slots.rs` | Which key each cluster has |
//! | `instances.rs` | Its mesh instance, material and wireframe |
//! | `visibility.rs` | The views and shadow maps that it is in |

mod instances;
mod slots;
mod visibility;

#[cfg(feature = "inspector")]
pub use slots::ClusterTints;

use super::extract::{patch_instances, queue_switches};
use bevy::{
    pbr::MeshExtractionSystems,
    prelude::*,
    render::{Render, RenderApp, RenderSystems},
};

/// Clusters take what their entity's instance has by then.
#[derive(SystemSet, Clone, Debug, PartialEq, Eq, Hash)]
pub(super) struct CopyClusters;

pub(super) struct ClusterRenderPlugin;

impl Plugin for ClusterRenderPlugin {
    fn build(&self, app: &mut App) {
        app.init_resource::<slots::ClusterTints>()
            .add_systems(First, slots::hide_lightmap_keys);
        let Some(render_app) = app.get_sub_app_mut(RenderApp) else {
            return;
        };
        render_app
            .init_resource::<slots::ClusterSlots>()
            .add_systems(
                ExtractSchedule,
                (
                    (slots::assign_slots, instances::request_extraction)
                        .chain()
                        .after(queue_switches)
                        .before(MeshExtractionSystems),
                    instances::copy_instances
                        .in_set(CopyClusters)
                        .after(patch_instances),
                ),
            )
            .add_systems(
                Render,
                (instances::copy_materials, visibility::cull_clusters)
                    .after(RenderSystems::ExtractCommands)
                    .before(RenderSystems::PrepareAssets),
            );
    }
}
