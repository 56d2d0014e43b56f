//! LOD thresholds with hysteresis: from the error that is allowed to a level and a blend.
//!
//! All errors here are lengths in the mesh's own units. No choice ever draws more than is allowed,
//! so hysteresis only delays the step to a coarser level.

use super::blend::{BLEND_STEPS, BlendedLevel, Transition, blend_of_step, step_of_blend};
use crate::progressive::{BLEND_RAMP, Level, MAX_EDGE_OVER_ERROR};
use std::ops::Range;

/// A finished blend stays until this many times more is allowed, so that jitter swaps no meshes.
const GEOMORPH_HYSTERESIS: f32 = 1.04;
/// The same for an instant switch, which can be seen, and so waits longer.
const INSTANT_HYSTERESIS: f32 = 1.15;

/// A mesh of several primitives takes its copy with geomorph targets this many times sooner. Otherwise
/// source and copy are often both in view, and each is a batch for each primitive.
const EARLY_COPY_FACTOR: f32 = 8.0;

/// From the start of a blend to the swap of its mesh, the allowed error grows this many times.
pub const BLEND_SPAN: f32 = BLEND_RAMP * GEOMORPH_HYSTERESIS;

/// Both lists ascend, and have one entry for each step from a level to the next.
pub struct LodThresholds {
    /// The allowed error at which the geomorph starts. Successive blends do not overlap.
    blend_starts: Vec<f32>,
    /// The error of the coarser level, from which on an instant switch may use it.
    switch_errors: Vec<f32>,
    /// The allowed error around which the source is swapped for its copy, and back.
    copy_error: f32,
}

/// The allowed errors over which an entity that geomorphs keeps one level's mesh, and only its blend moves.
#[derive(Clone, Copy)]
pub struct LevelSpan {
    start: f32,
    /// Infinite for the last level.
    blend_start: f32,
}

impl LevelSpan {
    #[inline]
    pub fn contains(self, allowed: f32) -> bool {
        self.start < allowed && allowed < self.blend_start * BLEND_SPAN
    }

    #[inline]
    pub fn blend(self, allowed: f32) -> u8 {
        let fraction = (allowed / self.blend_start - 1.0) / (BLEND_RAMP - 1.0);
        blend_of_step(((fraction * BLEND_STEPS as f32) as u32).min(BLEND_STEPS - 1))
    }

    /// The allowed errors over which the blend stays `blend`.
    #[inline]
    pub fn range_of(self, blend: u8) -> Range<f32> {
        let step_start = |step: u32| {
            self.blend_start * (1.0 + (BLEND_RAMP - 1.0) * step as f32 / BLEND_STEPS as f32)
        };
        let step = step_of_blend(blend);
        match blend {
            0 => self.start..step_start(1),
            u8::MAX => step_start(step)..self.blend_start * BLEND_SPAN,
            _ => step_start(step)..step_start(step + 1),
        }
    }
}

impl LodThresholds {
    /// Every threshold is above 0, so that with no error allowed the source is drawn.
    pub fn new(levels: &[Level], diagonal: f32, primitives: usize) -> Self {
        let min_threshold = (diagonal * 1e-7).max(f32::MIN_POSITIVE);
        let (mut blend_starts, mut switch_errors) = (Vec::new(), Vec::new());
        let mut earliest_start = min_threshold;
        for [finer, coarser] in levels.array_windows() {
            let start = finer.blend_error().max(earliest_start);
            earliest_start = start * BLEND_SPAN;
            blend_starts.push(start);
            switch_errors.push(coarser.error().max(min_threshold));
        }
        debug_assert!(blend_starts.is_sorted());
        let first_start = blend_starts.first().copied().unwrap_or(f32::INFINITY);
        Self {
            copy_error: first_start
                / if primitives > 1 {
                    EARLY_COPY_FACTOR
                } else {
                    1.0
                },
            blend_starts,
            switch_errors,
        }
    }

    /// For a mesh whose vertices a shader may move. What that does between them is unknown, so a level's
    /// longest new edge counts as an error too.
    pub fn with_short_edges(
        levels: &[Level],
        longest_new_edges: &[f32],
        diagonal: f32,
        primitives: usize,
    ) -> Self {
        let error_of =
            |level: usize| longest_new_edges[level.min(levels.len() - 1)] / MAX_EDGE_OVER_ERROR;
        let raised = levels.iter().enumerate().map(|(index, level)| Level {
            appearance_error: level.appearance_error.max(error_of(index)),
            blend_appearance_error: level.blend_appearance_error.max(error_of(index + 1)),
            ..*level
        });
        Self::new(&raised.collect::<Vec<_>>(), diagonal, primitives)
    }

    pub fn last_level(&self) -> usize {
        self.switch_errors.len()
    }

    /// The source mesh has no geomorph targets, so shortly before the first blend it is swapped for a
    /// copy that has them. Returns whether that copy is due. `has_copy` adds the hysteresis.
    #[inline]
    pub fn is_near_first_blend(&self, allowed: f32, has_copy: bool) -> bool {
        let margin = if has_copy {
            BLEND_RAMP
        } else {
            GEOMORPH_HYSTERESIS
        };
        !self.blend_starts.is_empty() && allowed * margin >= self.copy_error
    }

    /// What an entity that geomorphs, and is now at `current_level`, should draw.
    #[inline]
    pub fn geomorph_level(&self, allowed: f32, current_level: usize) -> BlendedLevel {
        let starts = &self.blend_starts;
        let level = starts.partition_point(|&start| start * BLEND_RAMP <= allowed);
        if level == current_level + 1 && allowed < starts[current_level] * BLEND_SPAN {
            return BlendedLevel::new(current_level, u8::MAX);
        }
        BlendedLevel::new(level, self.span(level).blend(allowed))
    }

    /// For level 0, that of its copy with geomorph targets.
    #[inline]
    pub fn span(&self, level: usize) -> LevelSpan {
        let starts = &self.blend_starts;
        let blend_start = starts.get(level).copied().unwrap_or(f32::INFINITY);
        let start = match level.checked_sub(1) {
            Some(finer) => starts[finer] * BLEND_RAMP,
            None => self.copy_error / BLEND_RAMP,
        };
        LevelSpan { start, blend_start }
    }

    /// What an entity that switches at once, and is now at `current_level`, should draw.
    #[inline]
    pub fn instant_level(&self, allowed: f32, current_level: usize) -> BlendedLevel {
        let coarsest = |margin: f32| {
            self.switch_errors
                .partition_point(|&error| error * margin <= allowed)
        };
        BlendedLevel::new(
            current_level.clamp(coarsest(INSTANT_HYSTERESIS), coarsest(1.0)),
            0,
        )
    }

    /// The allowed errors over which neither [`Self::geomorph_level`] nor
    /// [`Self::is_near_first_blend`] changes its answer.
    #[inline]
    pub fn geomorph_range(&self, drawn: BlendedLevel, is_near_first_blend: bool) -> Range<f32> {
        if drawn == BlendedLevel::FULL_DETAIL && !is_near_first_blend {
            f32::NEG_INFINITY..self.copy_error / GEOMORPH_HYSTERESIS
        } else {
            self.span(drawn.level).range_of(drawn.blend)
        }
    }

    /// The allowed errors over which [`Self::instant_level`] stays at `level`.
    #[inline]
    pub fn instant_range(&self, level: usize) -> Range<f32> {
        let start = level.checked_sub(1).map(|finer| self.switch_errors[finer]);
        let end = self
            .switch_errors
            .get(level)
            .map(|error| error * INSTANT_HYSTERESIS);
        start.unwrap_or(f32::NEG_INFINITY)..end.unwrap_or(f32::INFINITY)
    }

    /// The allowed error from which an entity that is at `current_level` draws a level coarser than `level`.
    #[inline]
    pub fn end_of(&self, level: usize, current_level: usize, transition: Transition) -> f32 {
        match transition {
            Transition::Geomorph if level == current_level => self.blend_starts[level] * BLEND_SPAN,
            Transition::Geomorph => self.blend_starts[level] * BLEND_RAMP,
            Transition::Instant if level >= current_level => {
                self.switch_errors[level] * INSTANT_HYSTERESIS
            }
            Transition::Instant => self.switch_errors[level],
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// With errors that tie, as they do where a mesh is flat.
    fn levels() -> Vec<Level> {
        let errors = [0.0, 0.0, 1.0, 1.0, 1.01, 3.0, 9.0];
        let level = |(index, &error): (usize, &f32)| Level {
            surface_error: error,
            blend_surface_error: errors.get(index + 1).map_or(error, |next| next * 1.1),
            ..Level::default()
        };
        errors.iter().enumerate().map(level).collect()
    }

    /// There and back, in small steps.
    fn sweep() -> impl Iterator<Item = f32> {
        let out = (0..12_000).map(|step| 1e-8 * 1.002f32.powi(step));
        out.clone().chain(out.rev())
    }

    #[test]
    fn the_error_drawn_is_never_over_the_one_allowed() {
        let (levels, mut blending, mut instant) = (
            levels(),
            BlendedLevel::FULL_DETAIL,
            BlendedLevel::FULL_DETAIL,
        );
        let thresholds = LodThresholds::new(&levels, 1.0, 1);
        for allowed in sweep() {
            (blending, instant) = (
                thresholds.geomorph_level(allowed, blending.level),
                thresholds.instant_level(allowed, instant.level),
            );
            let level = levels[blending.level];
            assert!(
                allowed
                    >= if blending.blend > 0 {
                        level.blend_error()
                    } else {
                        level.error()
                    }
            );
            assert!(allowed >= levels[instant.level].error());
        }
    }

    #[test]
    fn ranges_and_ends_predict_every_choice() {
        for (transition, primitives) in [
            (Transition::Geomorph, 1),
            (Transition::Geomorph, 3),
            (Transition::Instant, 1),
        ] {
            let thresholds = LodThresholds::new(&levels(), 1.0, primitives);
            let (mut detail, mut is_near, mut range) = (BlendedLevel::FULL_DETAIL, false, 0.0..0.0);
            for allowed in sweep() {
                let ended = (0..thresholds.last_level())
                    .filter(|&level| thresholds.end_of(level, detail.level, transition) <= allowed);
                let (predicted, before) = (ended.count(), (detail, is_near));
                let is_stable = allowed > range.start * 1.00001 && allowed < range.end * 0.99999;
                if transition == Transition::Geomorph {
                    is_near = thresholds.is_near_first_blend(allowed, is_near);
                    detail = thresholds.geomorph_level(allowed, detail.level);
                    range = thresholds.geomorph_range(detail, is_near);
                } else {
                    detail = thresholds.instant_level(allowed, detail.level);
                    range = thresholds.instant_range(detail.level);
                }
                assert_eq!(detail.level, predicted);
                assert!(!is_stable || before == (detail, is_near));
                assert!(allowed >= range.start * 0.99999 && allowed <= range.end * 1.00001);
            }
        }
    }

    #[test]
    fn level_and_blend_change_smoothly_through_every_level() {
        let thresholds = LodThresholds::new(&levels(), 1.0, 1);
        let (mut detail, mut coarsest) = (BlendedLevel::FULL_DETAIL, 0);
        let position = |detail: BlendedLevel| detail.level * 255 + usize::from(detail.blend);
        for allowed in sweep() {
            let next = thresholds.geomorph_level(allowed, detail.level);
            assert!(
                position(next).abs_diff(position(detail)) <= 9,
                "{detail:?} to {next:?}"
            );
            (detail, coarsest) = (next, coarsest.max(next.level));
        }
        assert_eq!(
            (detail, coarsest),
            (BlendedLevel::FULL_DETAIL, thresholds.last_level())
        );
    }
}
