//! LOD selection: which level and blend each entity should draw.
//!
//! 1. [`binding`] makes each entity whose mesh has a LOD chain an [`instance`], and [`overrides`] gives it its limits.
//! 2. [`views`] turns the pixel error into the error that the cameras allow a mesh at its distance and [`view_angle`].
//! 3. [`budget`] raises the pixel error until the scene fits the triangle budget, if there is one.
//! 4. [`choose`] picks the level for that error. It is a pure function.
//! 5. [`system`] finds the entities that are due, and for each [`selector`] leaves the choice in [`drawn`] for the render world.
//! 6. [`clusters`] takes over a large mesh that is near, and chooses a level for each part of it.
//! 7. [`far_field`] decides beside the level whether an impostor is drawn in its place, or nothing.

#[cfg(feature = "bake")]
mod bake_priority;
mod binding;
mod budget;
mod choose;
mod clusters;
mod drawn;
mod far_field;
mod instance;
mod overrides;
mod scan;
mod selector;
mod system;
mod view_angle;
mod views;

pub(super) use binding::Siblings;
pub(super) use budget::{Budget, PlainMeshes, SelfReported, TerrainLoad, count_gpu_only_meshes};
pub(super) use clusters::{ClusterInstances, DrawnCluster};
pub(super) use drawn::{DrawChanges, DrawnLod, NO_MESH};
pub(super) use far_field::FarField;
#[cfg(feature = "inspector")]
pub(super) use far_field::OriginalMaterial;
#[cfg(feature = "inspector")]
pub(super) use instance::SelectionState;
pub(super) use instance::{LodBinding, LodPolicy, LodSelection, NextCheck};
pub(super) use views::Views;

use super::schedule::{FrameStep, LinkSchedule};
use crate::plugin::compat::observe_component;
use bevy::prelude::*;

pub(super) struct SelectPlugin;

impl Plugin for SelectPlugin {
    fn build(&self, app: &mut App) {
        observe_component::<LodBinding>(app, Observer::new(overrides::list_subtree));
        observe_component::<ChildOf>(app, Observer::new(overrides::list_subtree));
        app.init_resource::<Budget>()
            .init_resource::<budget::GpuOnlyTriangles>()
            .init_resource::<binding::MeshUsers>()
            .init_resource::<ClusterInstances>()
            .init_resource::<DrawChanges>()
            .init_resource::<overrides::ChangedSubtrees>()
            .init_resource::<Views>()
            .add_plugins(far_field::FarFieldPlugin)
            .add_systems(
                LinkSchedule,
                binding::bind_entities.in_set(FrameStep::BindEntities),
            )
            .add_systems(
                PostUpdate,
                (
                    (
                        overrides::inherit_overrides,
                        system::recheck_changed_entities,
                    )
                        .chain()
                        .in_set(FrameStep::InheritOverrides),
                    views::gather_views.in_set(FrameStep::GatherViews),
                    (
                        budget::fit_budget,
                        clusters::update_cuts,
                        system::select_levels,
                        clusters::start_cuts,
                    )
                        .chain()
                        .in_set(FrameStep::ChooseLevels),
                    binding::rebind_edited.in_set(FrameStep::RebindEdited),
                ),
            )
            .add_systems(Last, count_gpu_only_meshes);
        #[cfg(feature = "bake")]
        app.add_systems(
            PostUpdate,
            bake_priority::rank_bakes.in_set(FrameStep::RankBakes),
        );
    }
}
