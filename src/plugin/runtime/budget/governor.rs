//! Moves the pixel error so that a scene fits its budget.
//!
//! The least error that fits is known for meshes before anything is drawn, and moves as smoothly as
//! the cameras do. The error never goes below it, and follows it down from a distance, so it cannot swing.

use super::demand::Demand;
use crate::plugin::runtime::{ladder::BLEND_SPAN, terrain::TerrainLoad};

/// The most that the error changes in a frame by choice: a blend then takes four frames.
const PACE: f32 = 1.02;
/// The error rests anywhere from the least that fits up to this many times that.
const REST_SPAN: f32 = 1.1;
/// A terrain that blends draws its old front and its new one together, so it counts for this much more.
const TERRAIN_HEADROOM: f64 = 1.15;
/// A terrain's triangles fall with about this power of the error. Guessing high only slows the search.
const TERRAIN_POWER: f64 = 1.5;
/// While a terrain is yet to shed its triangles, meshes make up for it with at most this many times the error.
const MOST_COVER: f32 = 4.0;

#[derive(Default)]
pub(super) struct Governor {
    /// The error, if it is above the setting.
    pub raised: Option<f32>,
    last_budget: Option<u64>,
    /// Set from when the budget is lowered until the scene has blended down to it.
    eases: bool,
}

impl TerrainLoad {
    fn estimate(&self, pixels: f32) -> f64 {
        let ratio = f64::from(self.pixels.max(1e-3)) / f64::from(pixels.max(1e-3));
        let refined = self.settled.saturating_sub(self.least) as f64;
        self.least as f64 + TERRAIN_HEADROOM * refined * ratio.powf(TERRAIN_POWER)
    }
}

impl Governor {
    /// One frame. `setting` is the pixel error that the game asks for.
    pub fn step(&mut self, setting: f32, budget: u64, meshes: &Demand, terrains: &[TerrainLoad]) {
        let now = self.raised.map_or(setting, |raised| raised.max(setting));
        let all_coarsest = match terrains {
            [] => meshes.steps().next_back().unwrap_or(0.0),
            _ => Demand::highest_error(),
        };
        let least_fitting = |others: &dyn Fn(f32) -> f64| {
            let fits = |&(pixels, triangles): &(f32, u64)| {
                triangles <= budget && others(pixels) <= (budget - triangles) as f64
            };
            (meshes.curve().find(fits)).map_or(all_coarsest, |(pixels, _)| pixels)
        };
        let lowest =
            least_fitting(&|pixels| terrains.iter().map(|load| load.estimate(pixels)).sum());
        let held: usize = terrains.iter().map(|load| load.held).sum();
        let forced = least_fitting(&|_| held as f64).min(MOST_COVER * lowest.max(now));

        // Where no mesh is in a blend, there is nothing to wait for.
        let mut next = if now < lowest {
            let coming = meshes.steps().find(|&step| step > now);
            let clear = coming.map_or(f32::INFINITY, |step| step / BLEND_SPAN);
            (now * PACE).max(clear).min(lowest)
        } else {
            let coming = meshes.steps().rfind(|&step| step <= now * BLEND_SPAN);
            let clear = coming.map_or(0.0, |step| step / PACE);
            (now / PACE).min(clear).max(lowest * REST_SPAN).min(now)
        };
        self.eases |= self.last_budget.is_some_and(|last| budget < last);
        self.eases &= next < forced;
        self.last_budget = Some(budget);
        if !self.eases {
            next = next.max(forced);
        }
        self.raised = Some(next).filter(|&next| next > setting);
    }

    /// A frame with no budget, and with the error at its setting.
    pub fn rest(&mut self) {
        self.last_budget = Some(u64::MAX);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Copies of a mesh of eight levels, each of which lasts until the error has doubled.
    fn crowd(count: usize, nearness: f32) -> Demand {
        let mut demand = Demand::default();
        for copy in 0..count {
            demand.add(25_600);
            for level in 0..7 {
                let pixels = nearness * 2f32.powi(level) / (1.0 + copy as f32).sqrt();
                demand.shed(pixels, 12_800 >> level);
            }
        }
        demand
    }

    fn drawn(demand: &Demand, pixels: f32) -> u64 {
        let reached = demand.curve().take_while(|&(bin, _)| bin <= pixels);
        reached.last().unwrap().1
    }

    #[test]
    fn a_flight_fits_in_every_frame_and_then_rests() {
        let (mut governor, mut errors) = (Governor::default(), Vec::new());
        for frame in 0..400 {
            let demand = crowd(300, 1.5 + (frame.min(300) as f32 * 0.015).sin());
            governor.step(0.1, 500_000, &demand, &[]);
            let pixels = governor.raised.unwrap();
            assert!((420_000..=500_000).contains(&drawn(&demand, pixels)));
            errors.push(pixels);
        }
        let is_smooth = |pair: &[f32]| (pair[1] / pair[0]).ln().abs() < 0.05;
        assert!(errors.windows(2).all(is_smooth));
        assert!(errors[320..].iter().all(|&pixels| pixels == errors[399]));
    }

    #[test]
    fn a_scene_that_fits_keeps_its_setting() {
        let (mut governor, demand) = (Governor::default(), crowd(300, 1.0));
        governor.step(0.5, drawn(&demand, 0.5), &demand, &[]);
        assert_eq!(governor.raised, None);
    }

    #[test]
    fn a_new_budget_is_reached_and_left_through_every_blend() {
        let (mut governor, demand) = (Governor::default(), crowd(300, 1.0));
        governor.rest();
        let mut pixels = 0.1;
        for (budget, expected) in [(1, demand.least()), (u64::MAX, drawn(&demand, 0.1))] {
            for _ in 0..500 {
                governor.step(0.1, budget, &demand, &[]);
                let next = governor.raised.unwrap_or(0.1);
                let (low, high) = (next.min(pixels), next.max(pixels));
                let blends = demand
                    .steps()
                    .any(|step| step > low * 1.03 && step < high * 1.08);
                assert!(high <= low * 1.021 || !blends, "{pixels} to {next}");
                pixels = next;
            }
            assert_eq!(drawn(&demand, pixels), expected);
        }
    }

    #[test]
    fn terrain_settles_however_its_triangles_fall() {
        for power in [0.6, 1.0, 2.0, 2.5] {
            let (mut governor, mut errors) = (Governor::default(), vec![1.0f32]);
            for frame in 0..200usize {
                // It answers for the error of some frames ago.
                let pixels = errors[frame - frame % 5];
                let settled = (1e6 / pixels.powf(power)) as usize;
                let load = TerrainLoad {
                    held: settled.min(100_000),
                    least: 2,
                    settled,
                    pixels,
                };
                governor.step(1.0, 100_000, &Demand::default(), &[load]);
                errors.push(governor.raised.unwrap());
            }
            assert!(errors[150..].iter().all(|&pixels| pixels == errors[200]));
            let triangles = 1e6 / errors[200].powf(power);
            assert!((70e3..100e3).contains(&triangles), "{power}: {triangles}");
        }
    }
}
