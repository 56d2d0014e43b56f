//! All that differs between the versions of Bevy. Each has a module with the same items.
//!
//! The manifest in `bevy-0.20/` turns on the feature `bevy_0_20`, which the one at the root does not have.

#[cfg_attr(not(feature = "bevy_0_20"), path = "bevy_0_19.rs")]
#[cfg_attr(feature = "bevy_0_20", path = "bevy_0_20.rs")]
mod version;
#[cfg(feature = "bevy_0_20")]
mod vertex_compression;
#[cfg(any(test, feature = "bevy_0_20"))]
mod wesl;

pub(super) use version::*;

use bevy::{ecs::observer::Observer, prelude::*};
use std::borrow::Cow;

/// A mesh whose standard attributes are in their standard formats.
pub(super) struct DecompressedMesh<'a> {
    pub mesh: Cow<'a, Mesh>,
    /// How far compression may have moved a position, along each axis.
    pub position_error: Vec3,
}

/// Adds an observer of a lifecycle event, such as [`InsertEvent`], for the component `C`.
pub(super) fn observe_component<C: Component>(app: &mut App, observer: Observer) {
    let component = app.world_mut().register_component::<C>();
    app.world_mut().spawn(observer.with_component(component));
}

/// Adds a shader that is written for `naga_oil`. A library's import path must be this crate's name and its file's stem.
pub(super) fn add_shader(app: &mut App, handle: &Handle<Shader>, file: &str, source: &'static str) {
    let mut shaders = app.world_mut().resource_mut::<Assets<Shader>>();
    let path = format!("embedded://bevy_progressive_mesh/{file}");
    let inserted = shaders.insert(handle, to_shader(source, path));
    inserted.expect("a handle with a UUID never expires");
}
