//! Applies the result of selection. No other file puts a level in `Mesh3d` or a blend in an instance's
//! `MeshTag`, or updates its [`LodState`]. Binding an entity only resets it to full detail.

use super::transitions::{GeomorphState, TagOwner, TransitionUpdates};
use crate::plugin::{
    components::LodState,
    levels::BlendFrames,
    select::{LodBinding, LodChange, LodChanges, LodSelection},
};
use bevy::{ecs::system::SystemParam, mesh::MeshTag, prelude::*};

/// The tag that carries a blend to `geomorph.wgsl`.
pub fn blend_tag(blend: BlendFrames) -> MeshTag {
    MeshTag(u32::from(blend.current) | u32::from(blend.previous) << 8)
}

/// It writes only what differs, since Bevy extracts an entity again after each write.
#[derive(SystemParam)]
pub struct LodWriter<'w, 's> {
    pub states: Query<
        'w,
        's,
        (
            &'static mut LodState,
            &'static mut GeomorphState,
            Option<&'static mut MeshTag>,
        ),
    >,
    pub meshes: Query<'w, 's, (&'static mut LodBinding, &'static mut Mesh3d)>,
}

impl LodWriter<'_, '_> {
    pub fn write(
        &mut self,
        LodChange {
            entity,
            mesh,
            blend,
        }: LodChange,
    ) {
        let Ok((mut state, mut geomorph, tag)) = self.states.get_mut(entity) else {
            return;
        };
        if mesh.is_some() || blend.current != blend.previous {
            state.blend = f32::from(blend.current) / 255.0;
        }
        if let Some(change) = mesh
            && let Ok((mut binding, mut mesh)) = self.meshes.get_mut(entity)
        {
            mesh.0 = change.handle.unwrap_or_else(|| state.full_detail.clone());
            binding.drawn_mesh = mesh.id();
            state.level = change.level;
            state.triangles = change.triangles;
        }
        if let Some(tag) = tag {
            write_tag(
                tag,
                &mut geomorph.bypass_change_detection().tag_owner,
                blend,
            );
        }
    }
}

fn write_tag(mut tag: Mut<MeshTag>, owner: &mut TagOwner, blend: BlendFrames) {
    let is_due = match owner {
        TagOwner::Nobody | TagOwner::Game => false,
        // It is written even if it is right, so that its tick is known.
        TagOwner::PluginUnwritten => true,
        TagOwner::Plugin { .. } => *tag != blend_tag(blend),
    };
    if is_due {
        *tag = blend_tag(blend);
        *owner = TagOwner::Plugin {
            written_at: tag.last_changed(),
        };
    }
}

pub(super) fn apply_changes(
    mut changes: ResMut<LodChanges>,
    mut updates: ResMut<TransitionUpdates>,
    selections: Query<&LodSelection>,
    mut writer: LodWriter,
) {
    for change in changes.drain() {
        writer.write(change);
    }
    for entity in updates.stale_tags.drain(..) {
        let blend = match selections.get(entity) {
            Ok(&LodSelection::Automatic {
                lod,
                previous_blend,
            }) => BlendFrames {
                current: lod.blend,
                previous: previous_blend,
            },
            _ => BlendFrames::default(),
        };
        if let Ok((_, mut geomorph, Some(tag))) = writer.states.get_mut(entity) {
            write_tag(tag, &mut geomorph.tag_owner, blend);
        }
    }
}
