//! Picks each entity's level and blend, and writes only what has changed.
//!
//! An entity knows how far the cameras must travel before its choice can change. Until they have,
//! and while it stays where it is, it costs two comparisons a frame.

use super::{
    LodSettings, LodState,
    budget::Budget,
    extent::Placer,
    levels::LevelMesh,
    link::{Link, Recheck, TagOwner},
    views::Views,
    wish::Wish,
};
use crate::render::blend_tag;
use bevy::{
    camera::visibility::RenderLayers,
    mesh::{MeshTag, skinning::SkinnedMesh},
    prelude::*,
};
use std::cmp::Ordering;

/// Covers the rounding of distances.
const TRAVEL_MARGIN: f32 = 0.98;

pub(super) fn select_levels(
    (settings, views, budget): (Res<LodSettings>, Res<Views>, Res<Budget>),
    placer: Placer,
    mut entities: Query<(
        &mut Recheck,
        Ref<GlobalTransform>,
        &mut Link,
        &mut LodState,
        &mut Mesh3d,
        Option<&mut MeshTag>,
        Option<&RenderLayers>,
        Option<&SkinnedMesh>,
    )>,
    mut last: Local<(f32, bool)>,
) {
    let (extra, frozen) = (budget.extra_pixels(), settings.frozen);
    let all_are_due = std::mem::replace(&mut *last, (extra, frozen)) != (extra, frozen)
        || views.have_changed_in_kind;
    let (views, growth) = (&*views, views.growth(extra));

    entities.par_iter_mut().for_each(
        |(mut recheck, transform, mut link, mut state, mut mesh, tag, layers, skin)| {
            if recheck.0 > views.travelled && !transform.is_changed() && !all_are_due {
                return;
            }
            let link = &mut *link;
            let before = Wish::granted_to(link);
            *recheck = Recheck::NOW;
            if let Some(prepared) = link.levels.get().filter(|_| !link.is_pinned) {
                let placed = placer.place(&prepared.extent, &transform, skin);
                let to_mesh = link.policy.bias / placed.stretch;
                let allowed = (views.allowance(layers, &placed))
                    .filter(|_| !frozen)
                    .map(|allowance| (allowance.with(extra) * to_mesh).max(0.0));
                if link.is_translucent {
                    prepared.keep_order();
                }
                let (wish, steady) = Wish::new(prepared, link, allowed);
                if wish == before && skin.is_none() && prepared.is_revealed() {
                    let margin = allowed.map_or(f32::INFINITY, |allowed| {
                        (allowed - steady.start).min(steady.end - allowed)
                    });
                    let travel = TRAVEL_MARGIN * margin / (to_mesh * growth);
                    recheck.0 = views.travelled + f64::from(travel);
                }
                let (Wish { variant, blend }, level) = wish.nearest_ready(prepared, link);
                if variant != link.variant {
                    let LevelMesh { handle, triangles } = level.unwrap_or_else(|| LevelMesh {
                        handle: state.full_detail.clone(),
                        triangles: prepared.source_triangles(link.source),
                    });
                    (link.drawn, mesh.0) = (handle.id(), handle);
                    (state.level, state.triangles) = (variant.level, triangles);
                }
                if blend != link.blend {
                    state.blend = f32::from(blend) / 255.0;
                }
                (link.variant, link.blend) = (variant, blend);
            }
            if let (Some(mut tag), TagOwner::Plugin(_)) = (tag, link.tag) {
                // After a switch, the last frame's shape is the end of the new level that is nearest to it.
                let previous = match link.variant.level.cmp(&before.variant.level) {
                    Ordering::Less => u8::MAX,
                    Ordering::Equal => before.blend,
                    Ordering::Greater => 0,
                };
                tag.set_if_neq(MeshTag(blend_tag(link.blend, previous)));
                link.tag = TagOwner::Plugin(Some(tag.last_changed()));
            }
        },
    );
}
