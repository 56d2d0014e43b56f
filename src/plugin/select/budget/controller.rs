//! Moves the pixel error so that a scene fits its budget, with a rate limit and hysteresis.
//!
//! The least error that fits is known for meshes before anything is drawn, and moves as smoothly as
//! the cameras do. The error never goes below it, and follows it down at a distance, so it cannot oscillate.

use super::histogram::{MAX_PIXELS, TriangleHistogram};
use crate::plugin::levels::BLEND_SPAN;
use std::ops::RangeInclusive;

/// The largest factor by which the error changes in a frame, unless it must: a blend then takes four frames.
const MAX_RATE: f32 = 1.02;
/// The error stays put anywhere from the least that fits up to this many times that.
pub(super) const HYSTERESIS: f32 = 1.1;
/// A terrain that blends draws its triangles cut into pieces, so it counts for this much more.
const TERRAIN_HEADROOM: f64 = 1.15;
/// A terrain's triangles fall with about this power of the error. Guessing high only slows the search.
const TERRAIN_EXPONENT: f64 = 1.5;
/// While a terrain is yet to coarsen, meshes make up for it with at most this many times the error.
const MAX_COMPENSATION: f32 = 4.0;

/// After a change of the budget, the error waits for levels to be built for at most this many frames in all.
const MAX_PAUSED_FRAMES: u32 = 120;

/// One terrain's triangles. Its count at another error can only be estimated.
#[derive(Clone, Copy)]
pub struct TerrainLoad {
    /// Those that it draws, or may draw before it asks the budget again.
    pub reserved: usize,
    /// Those that it has at any error.
    pub min_triangles: usize,
    /// Those of its last refinement step, once that has blended in.
    pub last_triangles: usize,
    /// The pixel error that that step was made for.
    pub last_pixels: f32,
}

impl TerrainLoad {
    pub(super) fn estimate(&self, pixels: f32) -> f64 {
        let ratio = f64::from(self.last_pixels.max(1e-3)) / f64::from(pixels.max(1e-3));
        let refined = self.last_triangles.saturating_sub(self.min_triangles) as f64;
        self.min_triangles as f64 + TERRAIN_HEADROOM * refined * ratio.powf(TERRAIN_EXPONENT)
    }
}

/// What is to fit the budget in one frame.
pub(super) struct Load<'a> {
    /// The meshes, as they can be drawn in this frame.
    pub meshes: &'a TriangleHistogram,
    /// The same once the large meshes have blended to the levels that are planned for them.
    pub planned: &'a TriangleHistogram,
    pub terrains: &'a [TerrainLoad],
}

#[derive(Default)]
pub(super) struct BudgetController {
    /// The pixel error, if it is above the setting.
    pub raised_error: Option<f32>,
    /// Set from when the game lowers the budget until the scene has blended down to it. Meanwhile it may be exceeded.
    pub is_easing: bool,
    /// Whether the blends that follow a change of the budget wait for their levels.
    pub is_paused: bool,
    last_budget: Option<u64>,
    pause_frames_left: u32,
}

impl BudgetController {
    /// Starts a frame. With no budget, it is `u64::MAX`.
    pub fn set_budget(&mut self, budget: u64, is_building_levels: bool) {
        if let Some(last) = self
            .last_budget
            .replace(budget)
            .filter(|&last| last != budget)
        {
            self.is_easing |= budget < last;
            self.pause_frames_left = MAX_PAUSED_FRAMES;
        }
        self.is_paused = is_building_levels && self.pause_frames_left > 0;
        self.pause_frames_left -= u32::from(self.is_paused);
    }

    pub fn error(&self, setting: f32) -> f32 {
        self.raised_error
            .map_or(setting, |raised| raised.max(setting))
    }

    /// The error that the next frame can have without a pop.
    pub fn next_smooth_error(&self, setting: f32) -> f32 {
        self.error(setting) * MAX_RATE
    }

    /// Moves the error, within `errors`, which starts at the game's setting. Returns whether the rate limit
    /// has held it back.
    pub fn step(&mut self, errors: RangeInclusive<f32>, budget: u64, load: Load) -> bool {
        let (setting, max) = errors.into_inner();
        let Load {
            meshes,
            planned,
            terrains,
        } = load;
        let current = self.error(setting);
        let min_fitting_error = |meshes: &TriangleHistogram, of_terrains: &dyn Fn(f32) -> f64| {
            let fits = |&(pixels, triangles): &(f32, u64)| {
                triangles <= budget && of_terrains(pixels) <= (budget - triangles) as f64
            };
            let all_coarsest = || match terrains {
                [] => meshes.switch_points().next_back().unwrap_or(0.0),
                _ => MAX_PIXELS,
            };
            let fitting = meshes.curve().find(fits);
            fitting
                .map_or_else(all_coarsest, |(pixels, _)| pixels)
                .min(max)
        };
        // `target` fits once the terrains and the large meshes have followed it. `required` fits in this very frame.
        let estimate = |pixels| terrains.iter().map(|load| load.estimate(pixels)).sum();
        let target = min_fitting_error(planned, &estimate);
        let reserved: usize = terrains.iter().map(|load| load.reserved).sum();
        let mut required = min_fitting_error(meshes, &|_| reserved as f64);
        if !terrains.is_empty() {
            required = required.min(MAX_COMPENSATION * target.max(current));
        }

        // The rate limit is for blends, so the error jumps over any range in which no mesh blends.
        let mut next = if self.is_paused {
            current
        } else if current < target {
            let next_switch = meshes.switch_points().find(|&pixels| pixels > current);
            let no_blend_until = next_switch.map_or(f32::INFINITY, |pixels| pixels / BLEND_SPAN);
            (current * MAX_RATE).max(no_blend_until).min(target)
        } else {
            let next_switch = meshes
                .switch_points()
                .rfind(|&pixels| pixels <= current * BLEND_SPAN);
            let no_blend_until = next_switch.map_or(0.0, |pixels| pixels / MAX_RATE);
            (current / MAX_RATE)
                .min(no_blend_until)
                .max(target * HYSTERESIS)
                .min(current)
        };
        let is_limited =
            !self.is_paused && (next < target || next > (target * HYSTERESIS).max(setting));
        self.is_easing &= next < required;
        if !self.is_easing {
            next = next.max(required);
        }
        if next == current && !self.is_paused && !self.is_easing {
            self.pause_frames_left = 0;
        }
        self.raised_error = Some(next.min(max)).filter(|&next| next > setting);
        is_limited && self.error(setting) != current
    }
}

#[cfg(test)]
mod tests {
    use super::{super::histogram::Step, *};

    impl BudgetController {
        fn frame(
            &mut self,
            setting: f32,
            budget: u64,
            meshes: &TriangleHistogram,
            terrains: &[TerrainLoad],
        ) {
            let load = Load {
                meshes,
                planned: meshes,
                terrains,
            };
            self.set_budget(budget, false);
            self.step(setting..=f32::INFINITY, budget, load);
        }
    }

    /// Copies of a mesh of eight levels, each of which lasts until the error has doubled.
    fn crowd(count: usize, first_switch: f32) -> TriangleHistogram {
        let mut histogram = TriangleHistogram::default();
        for copy in 0..count {
            histogram.add(200, &[]);
            for level in 0..7 {
                let pixels = first_switch * 2f32.powi(level) / (1.0 + copy as f32).sqrt();
                histogram.add(0, Step::new(pixels, 12_800 >> level).as_slice());
            }
        }
        histogram
    }

    #[test]
    fn a_flight_fits_in_every_frame_and_then_settles() {
        let (mut controller, mut errors) = (BudgetController::default(), Vec::new());
        for frame in 0..400 {
            let histogram = crowd(300, 1.5 + (frame.min(300) as f32 * 0.015).sin());
            controller.frame(0.1, 500_000, &histogram, &[]);
            let pixels = controller.raised_error.unwrap();
            assert!((420_000..=500_000).contains(&histogram.triangles_at(pixels)));
            errors.push(pixels);
        }
        let is_smooth = |pair: &[f32]| (pair[1] / pair[0]).ln().abs() < 0.05;
        assert!(errors.windows(2).all(is_smooth));
        assert!(errors[320..].iter().all(|&pixels| pixels == errors[399]));
    }

    #[test]
    fn a_scene_that_fits_keeps_its_setting() {
        let (mut controller, histogram) = (BudgetController::default(), crowd(300, 1.0));
        controller.frame(0.5, histogram.triangles_at(0.5), &histogram, &[]);
        assert_eq!(controller.raised_error, None);
    }

    #[test]
    fn a_new_budget_is_reached_and_left_through_every_blend() {
        let (mut controller, histogram) = (BudgetController::default(), crowd(300, 1.0));
        controller.set_budget(u64::MAX, false);
        let mut pixels = 0.1;
        for (budget, expected) in [
            (1, histogram.min_triangles()),
            (u64::MAX, histogram.triangles_at(0.1)),
        ] {
            for _ in 0..500 {
                controller.frame(0.1, budget, &histogram, &[]);
                let next = controller.raised_error.unwrap_or(0.1);
                let (low, high) = (next.min(pixels), next.max(pixels));
                let blends = histogram
                    .switch_points()
                    .any(|step| step > low * 1.03 && step < high * 1.08);
                assert!(high <= low * 1.021 || !blends, "{pixels} to {next}");
                pixels = next;
            }
            assert_eq!(histogram.triangles_at(pixels), expected);
        }
    }

    #[test]
    fn terrain_settles_however_its_triangles_fall() {
        for power in [0.6, 1.0, 2.0, 2.5] {
            let (mut controller, mut errors) = (BudgetController::default(), vec![1.0f32]);
            for frame in 0..200usize {
                // It answers for the error of some frames ago.
                let pixels = errors[frame - frame % 5];
                let settled = (1e6 / pixels.powf(power)) as usize;
                let load = TerrainLoad {
                    reserved: settled.min(100_000),
                    min_triangles: 2,
                    last_triangles: settled,
                    last_pixels: pixels,
                };
                controller.frame(1.0, 100_000, &TriangleHistogram::default(), &[load]);
                errors.push(controller.raised_error.unwrap());
            }
            assert!(errors[150..].iter().all(|&pixels| pixels == errors[200]));
            let triangles = 1e6 / errors[200].powf(power);
            assert!((70e3..100e3).contains(&triangles), "{power}: {triangles}");
        }
    }
}
