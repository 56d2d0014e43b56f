//! A LOD instance: an entity whose mesh has a LOD chain. Its state is in private components, which
//! are neither cloned nor saved. A copy of the entity is bound anew.
//!
//! | Component | Says | Written by |
//! |---|---|---|
//! | [`LodBinding`] | Which chain it draws from | Binding |
//! | [`LodPolicy`] | Which levels it may draw, and in which form | Its overrides, its material and the budget |
//! | [`FarField`](super::FarField) | Which model it is a part of, and how crowded it is | Grouping, and the survey |
//! | [`LodSelection`], [`DrawnLod`](super::DrawnLod) | What has been chosen for it | Selection |
//! | [`NextCheck`], [`StablePixels`], [`NextCount`] | When that may change | Selection and the budget |

use super::view_angle::Motion;
use crate::plugin::{
    assets::GroupId,
    components::LodOverride,
    levels::{
        BlendedLevel, ChainHandle, LevelKey, LevelSpan, LodChain, LodThresholds, Transition,
        TriangleOrder, WorldBounds,
    },
};
use bevy::prelude::*;

#[derive(Component, Clone)]
#[component(clone_behavior = Ignore)]
pub struct LodBinding {
    pub group: GroupId,
    pub chain: ChainHandle,
    /// Which of the chain's source meshes the entity was given.
    pub source: usize,
    /// Whether the chain has other sources, which the entity's siblings then draw.
    pub has_siblings: bool,
}

#[derive(Component, Clone, Copy, Default)]
#[component(clone_behavior = Ignore)]
pub struct LodPolicy {
    /// The nearest override up the hierarchy.
    pub lod_override: LodOverride,
    pub transition: Transition,
    pub order: TriangleOrder,
    /// Whether its material, or a sibling's, has a vertex shader of its own.
    pub has_vertex_shader: bool,
    /// Whether a `VisibilityRange` fades it, or a sibling, in or out.
    pub crossfades: bool,
    /// The finest detail that the budget leaves it, apart from the pixel error that all share.
    pub(super) budget_limit: BlendedLevel,
}

impl LodPolicy {
    #[inline]
    pub(super) fn thresholds<'a>(&self, chain: &'a LodChain) -> &'a LodThresholds {
        chain.thresholds(self.keeps_edges_short())
    }

    #[inline]
    pub(super) fn keeps_edges_short(&self) -> bool {
        self.has_vertex_shader && !self.lod_override.allow_long_edges
    }
}

#[derive(Component, Clone, Copy)]
#[component(clone_behavior = Ignore)]
pub struct LodSelection {
    /// What it draws.
    pub key: LevelKey,
    pub state: SelectionState,
    /// Set while nothing but the cameras' poses decides its blend.
    pub(super) shortcut: Option<BlendShortcut>,
}

/// All that it takes to move a blend, in one place. Most checks of an entity need no more.
#[derive(Clone, Copy)]
pub(super) struct BlendShortcut {
    pub bounds: WorldBounds,
    /// From an error that the cameras allow to one in the mesh's units.
    pub world_to_mesh: f32,
    pub span: LevelSpan,
    /// The errors between which its fade and scale stay as they are.
    pub far_errors: [f32; 2],
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum SelectionState {
    /// It is new, or no camera draws it.
    Unseen,
    /// It draws another level than it should, until that is resident or its mesh is baked.
    Waiting {
        frames: u8,
    },
    Settled,
    /// The inspector has given it a cut of its own, and selection leaves it alone.
    Pinned,
    /// Its cut is chosen cluster by cluster.
    Clustered {
        is_waiting: bool,
    },
}

impl SelectionState {
    /// Whether it does not yet draw what has been chosen for it.
    pub fn is_waiting(self) -> bool {
        matches!(
            self,
            Self::Waiting { .. } | Self::Clustered { is_waiting: true }
        )
    }
}

impl LodSelection {
    pub const FULL_DETAIL: Self = Self {
        key: LevelKey::SOURCE,
        state: SelectionState::Unseen,
        shortcut: None,
    };
}

/// The reading of the cameras' [odometer](super::views::Views::odometer) up to which selection can skip
/// the entity. This and the next two are components of their own, so that a scan reads little memory.
#[derive(Component, Clone, Copy, PartialEq)]
#[component(clone_behavior = Ignore)]
pub struct NextCheck(pub(super) Motion);

impl NextCheck {
    /// Something other than the cameras has changed, so nothing that is known of the entity holds.
    pub const NOW: Self = Self(Motion::splat(f32::NEG_INFINITY));
    pub(super) const NEXT_FRAME: Self = Self(Motion::splat(-1.0));
}

/// [`NextCheck`] holds while the pixels that the budget adds are within these two.
#[derive(Component, Clone, Copy, Default)]
#[component(clone_behavior = Ignore)]
pub(super) struct StablePixels(pub [f32; 2]);

/// The reading of the odometer up to which the budget's count of the entity holds. By default it is due.
#[derive(Component, Clone, Copy, Default)]
#[component(clone_behavior = Ignore)]
pub(super) struct NextCount(pub Motion);
