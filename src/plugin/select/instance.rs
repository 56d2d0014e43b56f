//! A LOD instance: an entity whose mesh has a LOD chain. Its state is in private components, which
//! are neither cloned nor saved. A copy of the entity is bound anew.
//!
//! | Component | Says | Written by |
//! |---|---|---|
//! | [`LodBinding`] | Which chain it draws from | Binding |
//! | [`LodPolicy`] | Which levels it may draw, and in which form | Its overrides, its material and the budget |
//! | [`LodSelection`], [`DrawnLod`](super::DrawnLod) | What has been chosen for it | Selection |
//! | [`NextCheck`] | When that may change | Selection and the budget |

use crate::plugin::{
    assets::GroupId,
    components::LodOverride,
    levels::{BlendedLevel, ChainHandle, LevelKey, Transition, TriangleOrder},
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
    /// The finest detail that the budget leaves it, apart from the pixel error that all share.
    pub(super) budget_limit: BlendedLevel,
}

#[derive(Component, Clone, Copy)]
#[component(clone_behavior = Ignore)]
pub struct LodSelection {
    /// What it draws.
    pub key: LevelKey,
    pub state: SelectionState,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum SelectionState {
    /// It draws another level than it should, until that is resident or its mesh is baked.
    Waiting {
        frames: u8,
    },
    Settled,
    /// The inspector has given it a cut of its own, and selection leaves it alone.
    Pinned,
}

impl LodSelection {
    /// As if it had long been waiting, so that a new entity takes a prebuilt level at once.
    pub const FULL_DETAIL: Self = Self {
        key: LevelKey::SOURCE,
        state: SelectionState::Waiting { frames: u8::MAX },
    };
}

/// Until when an entity that stays as it is can be skipped, in readings of the cameras'
/// [odometer](super::views::Views::odometer). It is a component of its own, so that a scan of all
/// entities reads little memory.
#[derive(Component, Clone, Copy)]
#[component(clone_behavior = Ignore)]
pub struct NextCheck {
    /// For its level.
    pub(super) selection: f64,
    /// `selection` holds while the pixels that the budget adds are within these two.
    pub(super) extra_pixels: [f32; 2],
    /// For the triangles that the budget counts it with.
    pub(super) budget: f64,
}

impl NextCheck {
    pub const NOW: Self = Self {
        selection: f64::NEG_INFINITY,
        extra_pixels: [0.0; 2],
        budget: f64::NEG_INFINITY,
    };
}
