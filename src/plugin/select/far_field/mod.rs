//! The far field: beyond its levels, an entity fades to an impostor, and below a pixel to nothing.
//!
//! | File | Job |
//! |---|---|
//! | `grouping.rs` | Which entities are the parts of one copy of a model |
//! | `survey.rs` | Goes over all entities now and then: what would an impostor save, and how crowded are the tiny ones? |
//! | `crowding.rs` | Which tiny entities can go without changing the tone |
//! | `choose.rs` | The fade and the scale of one entity in one frame |

mod choose;
mod crowding;
mod grouping;
mod survey;

pub use choose::FarLod;
pub(super) use choose::{FarRules, IMPOSTOR_TRIANGLES, Sight};
#[cfg(feature = "inspector")]
pub use grouping::OriginalMaterial;
pub(super) use survey::Survey;

use super::{
    drawn::{DrawChanges, DrawnLod},
    instance::NextCheck,
};
use crate::plugin::{
    components::LodState,
    impostors::{ModelHandle, Models, can_draw_impostors, follow_edits, update_impostors},
    schedule::FrameStep,
};
use bevy::prelude::*;
use crowding::CrowdingBlend;

pub(super) struct FarFieldPlugin;

impl Plugin for FarFieldPlugin {
    fn build(&self, app: &mut App) {
        app.init_resource::<Survey>();
        if !can_draw_impostors(app) {
            return;
        }
        grouping::observe_changes(app);
        app.add_systems(
            PostUpdate,
            (
                (grouping::group_parts, update_impostors, recheck_users)
                    .chain()
                    .in_set(FrameStep::UpdateImpostors),
                survey::survey.in_set(FrameStep::SurveyFarField),
                (follow_edits, recheck_users)
                    .chain()
                    .in_set(FrameStep::FollowEdits),
            ),
        );
    }
}

/// What an entity's far field depends on, apart from the cameras.
#[derive(Component, Clone, Default)]
#[component(clone_behavior = Ignore)]
pub struct FarField {
    /// The first part of its copy of the model. `None` until it has been grouped.
    pub leader: Option<Entity>,
    /// That of all its parts, if it has any but this one.
    parent: Option<Entity>,
    /// `None` if no impostor can stand for it, whatever its materials are like.
    pub model: Option<ModelHandle>,
    /// The point in the mesh's space about which it shrinks or grows.
    pub pivot: Vec3,
    crowding: CrowdingBlend,
}

impl FarField {
    #[inline]
    pub fn is_led_by(&self, entity: Entity) -> bool {
        self.leader == Some(entity)
    }

    /// Whether it is on its way to another crowding.
    #[inline]
    pub(super) fn is_changing(&self) -> bool {
        self.crowding.is_changing()
    }
}

/// Has the entities of each model whose impostor has changed looked at again. Where it has gone they draw
/// their mesh at once, since selection may be over for this frame.
fn recheck_users(
    mut models: ResMut<Models>,
    mut changes: ResMut<DrawChanges>,
    mut entities: Query<(
        Entity,
        &FarField,
        &mut NextCheck,
        &mut DrawnLod,
        &mut LodState,
    )>,
) {
    let changed = models.take_changed();
    if changed.is_empty() {
        return;
    }
    for (entity, far_field, mut next_check, mut drawn, mut state) in &mut entities {
        let Some(model) = far_field
            .model
            .as_ref()
            .filter(|it| changed.contains(&it.id()))
        else {
            continue;
        };
        *next_check = NextCheck::NOW;
        if drawn.far().has_impostor() && models.impostor(model).is_none() {
            let far = drawn.far().without_impostor();
            drawn.set_far(&mut state, far);
            changes.meshes.push(entity);
        }
    }
}
