//! The impostors of an app. A *model* is a LOD chain with the materials of its parts, and all its copies share one.
//!
//! | File | Job |
//! |---|---|
//! | `models.rs` | The models that entities have, and the state of each one's impostor |
//! | `admission.rs` | Which get one, within the memory limit |
//! | `edits.rs` | Drops an impostor when its materials or textures change |
//! | `baking.rs`, `input.rs` | The bake, and its input from Bevy's meshes and materials |
//! | `readback.rs` | Gets textures back from the GPU |
//! | `materials.rs` | What draws the impostor, and the mesh while it fades |

mod admission;
mod baking;
mod edits;
mod input;
mod materials;
mod models;
mod readback;

pub(super) use admission::{Demands, update_impostors};
pub(super) use edits::follow_edits;
pub(super) use materials::{
    FADE_STEPS, FadeMaterial, GpuRequest, GpuRequests, Impostor, ImpostorMaterial, fade_tag,
};
pub(super) use models::{ModelHandle, ModelKey, Models, is_mirrored};

use bevy::{prelude::*, render::RenderApp};

pub(super) struct ImpostorPlugin;

impl Plugin for ImpostorPlugin {
    fn build(&self, app: &mut App) {
        app.init_resource::<Models>();
        if can_draw_impostors(app) {
            app.add_plugins((materials::MaterialsPlugin, readback::ReadbackPlugin));
        }
    }
}

/// An app without a renderer has no far field.
pub(super) fn can_draw_impostors(app: &App) -> bool {
    app.get_sub_app(RenderApp).is_some() && app.is_plugin_added::<bevy::pbr::PbrPlugin>()
}
