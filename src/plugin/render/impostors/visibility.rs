//! Puts each impostor in the lists of the views and shadow maps that have any of its parts.

use super::instances::ImpostorInstances;
use crate::plugin::render::copies::KeyRange;
use bevy::{
    prelude::*,
    render::view::{RenderExtractedShadowMapVisibleEntities, RenderExtractedVisibleEntities},
};
use std::any::TypeId;

pub(super) fn list_impostors(
    all: Res<ImpostorInstances>,
    mut cameras: Query<&mut RenderExtractedVisibleEntities>,
    mut lights: Query<&mut RenderExtractedShadowMapVisibleEntities>,
) {
    if all.keys.is_empty() && all.released.is_empty() {
        return;
    }
    let shadow_maps = lights
        .iter_mut()
        .flat_map(|it| it.into_inner().subviews.values_mut());
    for visible in cameras.iter_mut().map(Mut::into_inner).chain(shadow_maps) {
        let Some(meshes) = visible.classes.get_mut(&TypeId::of::<Mesh3d>()) else {
            continue;
        };
        // The list of a light that has not changed is still that of the last frame.
        meshes
            .entities
            .retain(|&(_, it)| !KeyRange::Impostors.contains(it));
        let keys = meshes
            .entities
            .iter()
            .filter_map(|(_, part)| all.keys.get(part));
        let mut keys = Vec::from_iter(keys.copied());
        keys.sort_unstable();
        keys.dedup();
        meshes
            .entities
            .extend(keys.into_iter().map(|key| (Entity::PLACEHOLDER, key)));
    }
}
