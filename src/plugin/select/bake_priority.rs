//! Ranks the waiting bakes by the triangles that their levels will save on screen.

use super::{binding::MeshUsers, instance::LodBinding, views::Views};
use crate::plugin::{
    assets::{Baker, Registry},
    compat::ManyEntities,
    levels::WorldBounds,
};
use bevy::{
    camera::{primitives::Aabb, visibility::RenderLayers},
    prelude::*,
};

/// A typical model needs about this many triangles for each time that its error fits into its size.
const TRIANGLES_PER_ERROR: f32 = 5.0;
/// What an entity counts for while it is hidden or out of view, and while no camera draws its layers.
const OUT_OF_VIEW_WEIGHT: f32 = 0.05;
/// Of a mesh with more entities, only about this many are looked at.
const MAX_SAMPLES: usize = 64;

pub(super) fn rank_bakes(
    mut registry: ResMut<Registry>,
    baker: Res<Baker>,
    users: Res<MeshUsers>,
    views: Res<Views>,
    entities: Query<(
        &LodBinding,
        &GlobalTransform,
        Option<&Aabb>,
        Option<&ViewVisibility>,
        Option<&RenderLayers>,
    )>,
) {
    let baking = registry.baking_ids();
    for &id in &baking {
        let Some(group) = registry.get_mut(id) else {
            continue;
        };
        let mut saved = None;
        for source in &group.sources {
            let users = users.of(source.id);
            let stride = users.len().div_ceil(MAX_SAMPLES).max(1);
            let samples = entities.iter_many(users.iter().step_by(stride)).matching();
            for (_, transform, aabb, visibility, layers) in samples.filter(|it| it.0.group == id) {
                let bounds = aabb.map(|aabb| WorldBounds::of_box(aabb, &transform.affine()));
                let needed = bounds.and_then(|bounds| {
                    let error = views.see(layers, &bounds)?.allowed.at_setting;
                    Some(TRIANGLES_PER_ERROR * bounds.longest_side() / error)
                });
                let is_in_view = needed.is_some() && visibility.is_some_and(|it| it.get());
                let weight = if is_in_view { 1.0 } else { OUT_OF_VIEW_WEIGHT };
                let each = saved_triangles(source.triangles as f32, needed.unwrap_or(0.0));
                *saved.get_or_insert(0.0) += stride as f32 * weight * each;
            }
        }
        group.rank(saved);
    }
    if !baking.is_empty() {
        baker.dispatch();
    }
}

/// All of them where few are `needed`, and falling toward none where many are. It is never NaN.
fn saved_triangles(triangles: f32, needed: f32) -> f32 {
    (triangles * triangles / (triangles + needed)).max(0.0)
}
