//! Gives levels of their own to the meshes for which one step is a large share of the budget.
//!
//! With one pixel error for all, such a step can only be taken by raising everything to its error. That
//! may be thousands of pixels for a mesh around the camera, and it then leaves much of the budget unused.
//! So large steps are granted one by one, greatest error first. A mesh whose step does not fit is *held*
//! at the coarser level, and the others spend what that frees.

use super::{
    controller::{HYSTERESIS, TerrainLoad},
    histogram::{Step, TriangleHistogram},
};
use crate::plugin::{
    assets::GroupId,
    levels::{BlendedLevel, quantize_blend},
};
use bevy::prelude::*;
use smallvec::SmallVec;
use std::collections::BTreeMap;

/// A step is large if it is at least this fraction of the budget, rounded up to a power of two.
const LARGE_STEP_DIVISOR: u64 = 32;
/// Large steps leave the other meshes what they need for this pixel error, up to a quarter of the budget.
pub(super) const NOTICEABLE_PIXELS: f32 = 4.0;
const RESERVE_DIVISOR: u64 = 4;
/// A hold moves by this much of a blend in each frame.
const BLEND_PER_FRAME: u8 = 64;

pub(super) fn min_large_step(budget: u64) -> usize {
    (budget / LARGE_STEP_DIVISOR)
        .next_power_of_two()
        .try_into()
        .unwrap_or(usize::MAX)
}

/// One copy of a mesh. Its parts are separate entities, and must be held together or they would crack.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Placement(GroupId, [u32; 3]);

impl Placement {
    pub fn new(group: GroupId, transform: &GlobalTransform) -> Self {
        Self(group, transform.translation().to_array().map(f32::to_bits))
    }
}

/// The large steps of one entity.
pub(super) struct LargeMesh {
    pub placement: Placement,
    /// The level that the first step leaves.
    pub first_level: usize,
    pub steps: SmallVec<[Step; 4]>,
    /// The finest detail that it may draw.
    pub limit: BlendedLevel,
}

/// All the parts of one [`Placement`].
pub(super) struct Hold {
    pub parts: SmallVec<[Entity; 2]>,
    pub limit: BlendedLevel,
    /// The level that `limit` is to move to.
    planned: usize,
    /// Each with the level that it leaves, finest first.
    steps: SmallVec<[(usize, Step); 4]>,
}

pub(super) struct Holds(pub Vec<Hold>);

impl Holds {
    pub fn new(meshes: &BTreeMap<Entity, LargeMesh>) -> Self {
        let mut meshes: Vec<_> = meshes.iter().collect();
        meshes.sort_by_key(|(_, mesh)| mesh.placement);
        let copies = meshes.chunk_by(|(_, first), (_, second)| first.placement == second.placement);
        Self(copies.map(Hold::new).collect())
    }

    /// Decides which steps the budget has room for. `others` is everything but the large steps.
    pub fn plan(
        &mut self,
        budget: u64,
        setting: f32,
        others: &TriangleHistogram,
        terrains: &[TerrainLoad],
    ) {
        if self.0.is_empty() {
            return;
        }
        let curve: Vec<_> = others.curve().collect();
        let others_at = |pixels: f32| {
            let bin = curve.partition_point(|&(start, _)| start <= pixels);
            let of_terrains: f64 = terrains.iter().map(|load| load.estimate(pixels)).sum();
            curve[bin.saturating_sub(1)]
                .1
                .saturating_add(of_terrains as u64)
        };
        let mut steps = Vec::new();
        for (index, hold) in self.0.iter().enumerate() {
            for &(level, step) in hold.steps.iter().rev() {
                let is_held = level < hold.limit.level;
                let priority = step.pixels / if is_held { HYSTERESIS } else { 1.0 };
                steps.push((priority, index, level, step, is_held));
            }
        }
        let all: u64 = steps
            .iter()
            .map(|(.., step, _)| u64::from(step.triangles))
            .sum();
        if others_at(setting).saturating_add(all) <= budget {
            return;
        }
        let reserve = others_at(setting.max(NOTICEABLE_PIXELS))
            .min(others_at(f32::MAX).saturating_add(budget / RESERVE_DIVISOR));
        steps.sort_by(|first, second| second.0.total_cmp(&first.0));
        let mut left = budget;
        for (_, index, level, step, is_held) in steps {
            let hold = &mut self.0[index];
            // A held step needs some room to spare, so that it does not come and go.
            let margin = if is_held {
                budget / LARGE_STEP_DIVISOR
            } else {
                0
            };
            let needed = others_at(step.pixels).max(reserve).saturating_add(margin);
            match left.checked_sub(step.triangles.into()) {
                Some(rest) if rest >= needed && hold.planned <= level => left = rest,
                _ => hold.planned = hold.planned.max(level + 1),
            }
        }
    }

    /// `others` with the steps that are not held now.
    pub fn current(&self, others: &TriangleHistogram) -> TriangleHistogram {
        self.added_to(others, |hold| hold.limit.level)
    }

    /// `others` with the steps that have been granted.
    pub fn planned(&self, others: &TriangleHistogram) -> TriangleHistogram {
        self.added_to(others, |hold| hold.planned)
    }

    fn added_to(
        &self,
        others: &TriangleHistogram,
        finest: impl Fn(&Hold) -> usize,
    ) -> TriangleHistogram {
        let mut all = others.clone();
        for hold in &self.0 {
            for (_, step) in hold
                .steps
                .iter()
                .filter(|(level, _)| *level >= finest(hold))
            {
                all.add(0, std::slice::from_ref(step));
            }
        }
        all
    }

    /// The greatest pixel error of a mesh that is held.
    pub fn max_pixels(&self) -> f32 {
        let held = |hold: &Hold| {
            let started = |(level, _): &&(usize, Step)| BlendedLevel::new(*level, 0) < hold.limit;
            hold.steps
                .iter()
                .rfind(started)
                .map(|(_, step)| step.pixels)
        };
        self.0.iter().filter_map(held).fold(0.0, f32::max)
    }
}

impl Hold {
    fn new(parts: &[(&Entity, &LargeMesh)]) -> Self {
        let mut hold = Self {
            parts: parts.iter().map(|(entity, _)| **entity).collect(),
            limit: default(),
            planned: 0,
            steps: default(),
        };
        for (_, part) in parts {
            hold.limit = hold.limit.max(part.limit);
            for (level, &step) in (part.first_level..).zip(&part.steps) {
                match hold.steps.binary_search_by_key(&level, |(level, _)| *level) {
                    Ok(index) => {
                        let (_, sum) = &mut hold.steps[index];
                        sum.pixels = sum.pixels.max(step.pixels);
                        sum.triangles = sum.triangles.saturating_add(step.triangles);
                    }
                    Err(index) => hold.steps.insert(index, (level, step)),
                }
            }
        }
        hold
    }

    /// Whether it has a limit, or is to get one.
    pub fn is_active(&self) -> bool {
        self.planned > 0 || self.limit != default()
    }

    /// Moves toward a coarser plan, from the detail that is `drawn`. So it waits for a level that is being built.
    pub fn coarsen(&mut self, drawn: BlendedLevel, blends: bool) {
        let goal = BlendedLevel::new(self.planned, 0);
        if self.limit >= goal {
            return;
        }
        let BlendedLevel { level, blend } = drawn;
        self.limit = match blend {
            _ if !blends => goal,
            u8::MAX => BlendedLevel::new(level + 1, 0),
            _ => BlendedLevel::new(level, quantize_blend(blend.saturating_add(BLEND_PER_FRAME))),
        }
        .clamp(self.limit, goal);
    }

    /// Moves toward a finer plan, as far as the `spare` triangles at the shared error of `pixels` allow.
    pub fn refine(&mut self, spare: &mut u64, pixels: f32, blends: bool) {
        let BlendedLevel { level, blend } = self.limit;
        if self.limit <= BlendedLevel::new(self.planned, 0) {
            return;
        }
        if blend > 0 {
            self.limit.blend = quantize_blend(blend.saturating_sub(BLEND_PER_FRAME));
            return;
        }
        let step = self.steps.iter().find(|(from, _)| from + 1 == level);
        let added = step.filter(|(_, step)| !step.is_taken_at(pixels));
        if let Some(rest) = spare.checked_sub(added.map_or(0, |(_, step)| step.triangles.into())) {
            *spare = rest;
            self.limit = BlendedLevel::new(level - 1, if blends { u8::MAX } else { 0 });
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn step(pixels: f32, triangles: usize) -> Step {
        Step::new(pixels, triangles).unwrap()
    }

    /// A mesh of 26,000 triangles and one step of 32,000 more, beside props of 9,000 that halve with the error.
    fn planned_level(budget: u64, is_held: bool) -> usize {
        let mut others = TriangleHistogram::default();
        let props = [(2.0, 4500), (8.0, 2200), (32.0, 2200)];
        others.add(
            26_100,
            &props.map(|(pixels, triangles)| step(pixels, triangles)),
        );
        let mut holds = Holds(vec![Hold {
            parts: default(),
            limit: BlendedLevel::new(is_held.into(), 0),
            planned: 0,
            steps: [(0, step(3000.0, 32_000))].into_iter().collect(),
        }]);
        holds.plan(budget, 1.0, &others, &[]);
        assert!(holds.planned(&others).triangles_at(NOTICEABLE_PIXELS) <= budget);
        holds.0[0].planned
    }

    #[test]
    fn a_large_step_is_granted_only_if_the_others_keep_a_fair_picture() {
        assert_eq!(planned_level(55_000, false), 1);
        // It would fit, with the props at 32 pixels.
        assert_eq!(planned_level(59_000, false), 1);
        assert_eq!(planned_level(63_000, false), 0);
        assert_eq!(planned_level(63_000, true), 1);
        assert_eq!(planned_level(67_000, true), 0);
    }
}
