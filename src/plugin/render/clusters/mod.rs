//! Draws each cluster of an entity as a further mesh instance, which only the render world has.
//!
//! Bevy keeps all it knows of an instance in maps, by entity. A cluster gets a key of its own in those, and
//! a copy of its entity's values, so every material and every pass draws it. The entity itself draws nothing.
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
                    instances::copy_instances.after(patch_instances),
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
