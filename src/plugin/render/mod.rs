//! The geomorph on the GPU.
//!
//! A joined material is not copied or wrapped. Its pipelines get another vertex shader wherever
//! the mesh carries coarse attributes, so its edits, bind groups and batches stay Bevy's own.

mod attributes;
mod packing;
mod readiness;
mod specialize;

pub(crate) use attributes::{blend_tag, coarse_attribute};
pub(crate) use packing::Packing;
pub(crate) use readiness::{Upload, Uploads};
pub(crate) use specialize::join;

use bevy::{
    asset::{load_internal_asset, uuid_handle},
    prelude::*,
    render::{Render, RenderApp, RenderSystems},
};

const GEOMORPH_LIBRARY: Handle<Shader> = uuid_handle!("6f0d5a1e-93b7-4c1d-8e52-2b7a41c9d3f0");
const GEOMORPH_VERTEX: Handle<Shader> = uuid_handle!("c41e8b27-5d3a-4f96-a0c8-79e6d1b2f584");

pub(crate) fn build(app: &mut App) {
    let Some(render_app) = app.get_sub_app_mut(RenderApp) else {
        return;
    };
    let uploads = Uploads::default();
    render_app
        .insert_resource(uploads.clone())
        .init_resource::<specialize::Joined>()
        .init_resource::<readiness::Pipelines>()
        .add_systems(
            Render,
            (
                specialize::patch_materials
                    .after(RenderSystems::PrepareAssets)
                    .before(RenderSystems::Specialize),
                readiness::confirm_uploads.in_set(RenderSystems::Cleanup),
            ),
        );
    app.insert_resource(uploads);
    load_internal_asset!(app, GEOMORPH_LIBRARY, "geomorph.wgsl", Shader::from_wgsl);
    load_internal_asset!(app, GEOMORPH_VERTEX, "vertex.wgsl", Shader::from_wgsl);
}
