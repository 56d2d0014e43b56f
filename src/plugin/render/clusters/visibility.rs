//! Puts each cluster in the lists of the views and shadow maps that have its entity, unless it is outside of them.

use super::slots::ClusterSlots;
use crate::plugin::compat::auxiliary_entity;
use bevy::{
    camera::primitives::{CubemapFrusta, Frustum},
    pbr::ExtractedDirectionalLight,
    prelude::*,
    render::{
        sync_world::MainEntity,
        view::{RenderExtractedShadowMapVisibleEntities, RenderExtractedVisibleEntities},
    },
};
use std::any::TypeId;

pub(super) fn cull_clusters(
    all: Res<ClusterSlots>,
    mut cameras: Query<(
        Entity,
        &MainEntity,
        Option<&Frustum>,
        &mut RenderExtractedVisibleEntities,
    )>,
    mut lights: Query<(
        Option<&Frustum>,
        Option<&CubemapFrusta>,
        Option<&ExtractedDirectionalLight>,
        &mut RenderExtractedShadowMapVisibleEntities,
    )>,
) {
    if all.keys.is_empty() {
        return;
    }
    for (.., frustum, mut visible) in &mut cameras {
        add_clusters(&all, &mut visible, frustum, true);
    }
    for (spot, cube, directional, mut visible) in &mut lights {
        for (view, visible) in &mut visible.subviews {
            let index = view.subview_index as usize;
            let frustum = match (directional, cube) {
                (Some(light), _) => (cameras.iter())
                    .find(|(_, camera, ..)| Some(**camera) == auxiliary_entity(view))
                    .and_then(|(camera, ..)| light.frusta.get(&camera)?.get(index)),
                (None, Some(cube)) => cube.frusta.get(index),
                (None, None) => spot,
            };
            // What is nearer to the sun than a cascade still casts a shadow into it.
            add_clusters(&all, visible, frustum, directional.is_none());
        }
    }
}

fn add_clusters(
    all: &ClusterSlots,
    visible: &mut RenderExtractedVisibleEntities,
    frustum: Option<&Frustum>,
    has_near_plane: bool,
) {
    let Some(meshes) = visible.classes.get_mut(&TypeId::of::<Mesh3d>()) else {
        return;
    };
    // The list of a light that has not changed is still that of the last frame.
    meshes.entities.retain(|(_, it)| !all.keys.contains(it));
    let slotted = meshes
        .entities
        .iter()
        .filter_map(|(_, it)| all.entities.get(it));
    for slotted in Vec::from_iter(slotted) {
        let frustum = frustum.filter(|_| slotted.culls_clusters);
        for slot in &slotted.slots {
            let is_seen = slot.cluster.as_ref().is_some_and(|cluster| {
                frustum.is_none_or(|frustum| {
                    frustum.intersects_obb(&cluster.aabb, &slotted.transform, has_near_plane, false)
                })
            });
            if is_seen {
                meshes.entities.push((Entity::PLACEHOLDER, slot.key));
            }
        }
    }
}
