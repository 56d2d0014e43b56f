//! Picks each entity's level and blend, and writes only what has changed.

use super::{
    LodCamera, LodSettings, LodState, Prepared,
    extent::Placed,
    ladder::Detail,
    levels::{LevelMesh, Variant},
    link::{Link, TagOwner},
    views::View,
};
use crate::render::blend_tag;
use bevy::{
    camera::visibility::RenderLayers,
    math::Affine3A,
    mesh::{
        MeshTag,
        skinning::{SkinnedMesh, SkinnedMeshInverseBindposes},
    },
    prelude::*,
};

pub(super) fn select_levels(
    settings: Res<LodSettings>,
    cameras: Query<
        (
            &Camera,
            &GlobalTransform,
            Option<&RenderLayers>,
            Option<&LodCamera>,
        ),
        With<Camera3d>,
    >,
    mut entities: Query<(
        &mut Link,
        &mut LodState,
        &mut Mesh3d,
        Option<&mut MeshTag>,
        &GlobalTransform,
        Option<&RenderLayers>,
        Option<&SkinnedMesh>,
    )>,
    joints: Query<&GlobalTransform>,
    bind_poses: Option<Res<Assets<SkinnedMeshInverseBindposes>>>,
    mut views: Local<Vec<View>>,
) {
    views.clear();
    views.extend(
        cameras
            .iter()
            .filter_map(|camera| View::new(settings.pixel_error, camera)),
    );
    let views = &views[..];
    let default_layers = RenderLayers::default();
    let place_skinned = |prepared: &Prepared, skin: &SkinnedMesh| {
        let bind_poses = bind_poses.as_ref()?.get(&skin.inverse_bindposes)?;
        prepared.extent.place_skinned(|joint| {
            Some(
                joints.get(*skin.joints.get(joint)?).ok()?.affine()
                    * Affine3A::from_mat4(*bind_poses.get(joint)?),
            )
        })
    };

    entities.par_iter_mut().for_each(
        |(mut link, mut state, mut mesh, tag, transform, layers, skin)| {
            let link = link.bypass_change_detection();
            let (old_level, old_blend) = (link.variant.level, link.blend);
            if let Some(prepared) = link.levels.get() {
                let allowed = || {
                    let placed = skin
                        .and_then(|skin| place_skinned(prepared, skin))
                        .unwrap_or_else(|| prepared.extent.place(&transform.affine()));
                    allowed_error(views, layers.unwrap_or(&default_layers), &placed)
                };
                let (variant, blend) = wish(
                    prepared,
                    link,
                    if settings.frozen { None } else { allowed() },
                );
                let (variant, blend, level) = nearest_ready(prepared, link, variant, blend);
                if variant != link.variant {
                    let source = || LevelMesh {
                        handle: state.full_detail.clone(),
                        triangles: prepared.templates[link.source].triangles,
                    };
                    let LevelMesh { handle, triangles } = level.unwrap_or_else(source);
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
                let previous = match link.variant.level.cmp(&old_level) {
                    std::cmp::Ordering::Less => u8::MAX,
                    std::cmp::Ordering::Equal => old_blend,
                    std::cmp::Ordering::Greater => 0,
                };
                tag.set_if_neq(MeshTag(blend_tag(link.blend, previous)));
                link.tag = TagOwner::Plugin(Some(tag.last_changed()));
            }
        },
    );
}

/// The least error that any camera which can see the entity allows, in the mesh's units.
#[inline]
fn allowed_error(views: &[View], layers: &RenderLayers, placed: &Placed) -> Option<f32> {
    let seeing = views.iter().filter(|view| view.layers.intersects(layers));
    seeing
        .map(|view| view.allowed_error(placed))
        .reduce(f32::min)
        .map(|allowed| allowed / placed.stretch)
}

/// What the entity should draw. With nothing asked of it, that is what it draws now.
#[inline]
fn wish(prepared: &Prepared, link: &Link, allowed: Option<f32>) -> (Variant, u8) {
    let (ladder, policy, current) = (&prepared.ladder, &link.policy, link.variant);
    let within = |detail: Detail, finest: usize, coarsest: usize| {
        let coarsest = coarsest.min(ladder.last_level());
        let level = detail.level.max(finest).min(coarsest);
        Detail {
            level,
            blend: if level == detail.level && level < coarsest && link.morphs {
                detail.blend
            } else {
                0
            },
        }
    };
    let (detail, leaves_source) = match (
        policy.forced,
        allowed.map(|allowed| (allowed * policy.bias).max(0.0)),
    ) {
        (Some(forced), _) => (
            within(
                Detail {
                    level: forced.level,
                    blend: (forced.blend * 255.0).round() as u8,
                },
                0,
                usize::MAX,
            ),
            false,
        ),
        (None, Some(allowed)) => {
            let detail = if link.morphs {
                ladder.morphing(allowed, current.level)
            } else {
                ladder.plain(allowed, current.level)
            };
            (
                within(detail, policy.finest, policy.coarsest),
                policy.coarsest > 0 && ladder.nears_first_blend(allowed, current.morphs),
            )
        }
        (None, None) => (
            within(
                Detail {
                    level: current.level,
                    blend: link.blend,
                },
                0,
                usize::MAX,
            ),
            current.morphs,
        ),
    };
    let morphs = link.morphs && (leaves_source || detail != Detail::default());
    (
        Variant {
            level: detail.level,
            morphs,
        },
        detail.blend,
    )
}

/// The wish if its meshes can be drawn, or else the coarsest finer level that can. Finer is always
/// within the error. The mesh comes with it unless it is the one drawn now, or the source.
#[inline]
fn nearest_ready(
    prepared: &Prepared,
    link: &Link,
    wished: Variant,
    blend: u8,
) -> (Variant, u8, Option<LevelMesh>) {
    for level in (0..=wished.level).rev() {
        let variant = Variant { level, ..wished };
        // One level short, a finished blend shows the very picture that is wished for.
        let blend = if level == wished.level {
            blend
        } else if variant.morphs {
            u8::MAX
        } else {
            0
        };
        if variant == link.variant || variant == Variant::SOURCE {
            return (variant, blend, None);
        }
        let slot = &prepared.slots[variant.index()];
        match slot.mesh(link.source) {
            Some(mesh) => return (variant, blend, Some(mesh)),
            None if level == wished.level => slot.want(),
            None => {}
        }
    }
    (Variant::SOURCE, 0, None)
}
