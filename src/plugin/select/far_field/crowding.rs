//! Which entities below a pixel can go, without a change to the tone of the picture.
//!
//! One that is alone fades out. Of many, a random few stay, and grow to cover what all did: Cook, Halstead, Planck
//! and Ryu, "Stochastic Simplification of Aggregate Detail". But those few overlap at random, where cobbles or
//! bricks do not. So that is done only where overlap does not matter: where there is little of it, or very much.

use crate::plugin::select::views::Projected;
use bevy::{platform::collections::HashMap, prelude::*};
use std::ops::Range;

/// Sizes are an entity's longest side, in pixels. Up to this one it counts toward a crowd.
pub(super) const MAX_COUNTED_SIZE: f32 = 2.0;
/// One that is alone shrinks to nothing between these.
const FADE_SIZES: Range<f32> = 0.5..1.0;
/// A crowd is thinned so that those that stay have this size, until this share of it is left.
const SURVIVOR_SIZE: f32 = 0.5;
const MIN_KEPT_SHARE: f32 = 1.0 / 225.0;
/// As the kept share falls by twice this fraction, an entity shrinks to nothing.
const RANK_BAND: f32 = 0.25;
/// One that shrinks or grows is looked at again when its size has changed this many times.
const SIZE_STEP: f32 = 1.04;

/// The sides in pixels of the cells over which areas are added: to find overlap, and to find company.
const CELL_SIDES: [f32; 2] = [4.0, 32.0];
/// With less area than this in the larger cell, in square pixels, an entity is alone.
const MIN_CROWD_AREA: f32 = 1.0;
/// Between these sums of areas over that of the smaller cell, overlap changes the tone.
const OVERLAPPING: Range<f32> = 0.25..6.0;
/// An entity keeps its crowding until a limit has been passed this many times over.
const HYSTERESIS: f32 = 1.25;
/// A change from one crowding to the next takes this many frames.
const BLEND_FRAMES: u8 = 8;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) enum Crowding {
    /// All are drawn as they are.
    #[default]
    Kept,
    Thinned,
    Alone,
}

/// A crowding, and the way there from the last.
#[derive(Clone, Copy, Default)]
pub(super) struct CrowdingBlend {
    pub goal: Crowding,
    /// Each crowding is [`BLEND_FRAMES`] beyond the one before.
    position: u8,
}

impl CrowdingBlend {
    #[inline]
    pub fn keeps_all(self) -> bool {
        self.position == 0 && self.goal == Crowding::Kept
    }

    #[inline]
    pub fn is_changing(self) -> bool {
        self.position != self.goal as u8 * BLEND_FRAMES
    }

    #[inline]
    pub fn finish(&mut self) {
        self.position = self.goal as u8 * BLEND_FRAMES;
    }

    /// Moves on by a frame. Returns what the entity's area is multiplied by, and the sizes over which that holds.
    pub fn advance(&mut self, size: f32, rank: f32) -> (f32, Range<f32>) {
        if size >= FADE_SIZES.end {
            self.finish();
            return (1.0, FADE_SIZES.end..f32::INFINITY);
        }
        let goal = self.goal as u8 * BLEND_FRAMES;
        self.position = goal.clamp(self.position.saturating_sub(1), self.position + 1);
        let faded = (size - FADE_SIZES.start) / (FADE_SIZES.end - FADE_SIZES.start);
        let [thinned, alone] = [thinned_area(size, rank), faded.max(0.0)];
        let area = match f32::from(self.position) / f32::from(BLEND_FRAMES) {
            place if place <= 1.0 => 1.0 + (thinned - 1.0) * place,
            place => thinned + (alone - thinned) * (place - 1.0),
        };
        let sizes = match self.goal {
            Crowding::Alone if area == 0.0 => 0.0..FADE_SIZES.start,
            Crowding::Thinned if area == 0.0 => {
                0.0..size.max(SURVIVOR_SIZE * (rank / (1.0 + RANK_BAND)).sqrt()) * SIZE_STEP
            }
            Crowding::Thinned if size > SURVIVOR_SIZE => SURVIVOR_SIZE..f32::INFINITY,
            _ => size / SIZE_STEP..size * SIZE_STEP,
        };
        (area, sizes)
    }
}

/// Its mean over all ranks from 0 to 1 is 1, at any size.
fn thinned_area(size: f32, rank: f32) -> f32 {
    let kept = (size / SURVIVOR_SIZE).powi(2).max(MIN_KEPT_SHARE);
    if kept >= 1.0 {
        return 1.0;
    }
    let band = RANK_BAND * kept.min(1.0 - kept);
    ((kept + band - rank) / (2.0 * band)).clamp(0.0, 1.0) / kept
}

/// From 0 to 1. A crowd loses its highest ranks first.
#[inline]
pub(super) fn rank_of(leader: Entity) -> f32 {
    const MULTIPLIER: u32 = 0x9e37_79b9;
    // It must be random: an even sequence would show as stripes on entities that were spawned in rows.
    let mixed = (0..3).fold(leader.index_u32(), |bits, _| {
        let product = bits.wrapping_add(1).wrapping_mul(MULTIPLIER);
        product ^ product >> 15
    });
    (mixed >> 8) as f32 / (1 << 24) as f32
}

/// The summed areas of the tiny entities in each cell of each view.
#[derive(Default)]
pub(super) struct AreaSums([HashMap<(Entity, u8, IVec2), f32>; 2]);

impl AreaSums {
    fn cells(camera: Entity, projected: &Projected) -> [(Entity, u8, IVec2); 2] {
        CELL_SIDES.map(|side| {
            (
                camera,
                projected.face,
                (projected.place / side).floor().as_ivec2(),
            )
        })
    }

    pub fn add(&mut self, camera: Entity, projected: &Projected) {
        for (sums, cell) in self.0.iter_mut().zip(Self::cells(camera, projected)) {
            *sums.entry(cell).or_default() += projected.area;
        }
    }

    pub fn crowding(&self, camera: Entity, projected: &Projected, before: Crowding) -> Crowding {
        let cells = Self::cells(camera, projected);
        let [near, wide] =
            [0, 1].map(|index| self.0[index].get(&cells[index]).copied().unwrap_or(0.0));
        let margin = |crowding| if before == crowding { HYSTERESIS } else { 1.0 };
        let (depth, thinned) = (near / CELL_SIDES[0].powi(2), margin(Crowding::Thinned));
        if wide < MIN_CROWD_AREA * margin(Crowding::Alone) {
            Crowding::Alone
        } else if depth < OVERLAPPING.start * thinned || depth > OVERLAPPING.end / thinned {
            Crowding::Thinned
        } else {
            Crowding::Kept
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn ranks() -> impl Iterator<Item = f32> {
        (0..200_000).map(|index| rank_of(Entity::from_raw_u32(3 * index).unwrap()))
    }

    #[test]
    fn a_crowd_keeps_its_area_at_every_size_and_in_every_frame_of_its_thinning() {
        for size in [0.001, 0.05, 0.1, 0.3, 0.49, 0.7, 1.5] {
            let mut blend = CrowdingBlend {
                goal: Crowding::Thinned,
                position: 0,
            };
            while blend.is_changing() {
                let areas = ranks().map(|rank| f64::from({ blend }.advance(size, rank).0));
                let mean = areas.sum::<f64>() / 200_000.0;
                assert!((mean - 1.0).abs() < 0.08, "{mean} at {size}");
                blend.advance(size, 0.0);
            }
            let kept = ranks().filter(|&rank| blend.advance(size, rank).0 > 0.0);
            let share = kept.count() as f32 / 200_000.0;
            assert!(share <= (5.2 * size * size).max(0.007), "{share} at {size}");
        }
    }

    #[test]
    fn what_is_culled_stays_all_but_invisible_over_its_range_of_sizes() {
        for goal in [Crowding::Thinned, Crowding::Alone] {
            let mut blend = CrowdingBlend { goal, position: 0 };
            blend.finish();
            for (rank, size) in ranks().zip(ranks().skip(7)).take(5000) {
                let (area, sizes) = blend.advance(size, rank);
                if area == 0.0 {
                    assert_eq!(blend.advance(sizes.end / SIZE_STEP / 1.001, rank).0, 0.0);
                }
                assert!(sizes.start <= size && size <= sizes.end);
            }
        }
    }
}
