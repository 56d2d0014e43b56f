//! From the error that is allowed to a level and a blend.

use crate::progressive::Level;
use std::{ops::Range, time::Duration};

/// A blend starts once its error is allowed, and ends when this many times as much is.
const RAMP: f32 = 1.08;
/// A blend takes this many values, from 0 to 255. Each one costs a write and an upload.
const BLEND_STEPS: u32 = 32;
/// A finished blend stays until this many times more is allowed, so that jitter swaps no meshes.
const MORPH_HYSTERESIS: f32 = 1.04;
/// The same for a plain switch, which can be seen, and so waits longer.
const PLAIN_HYSTERESIS: f32 = 1.15;

/// From the start of a blend to the swap of its mesh, the allowed error grows this many times.
pub(super) const BLEND_SPAN: f32 = RAMP * MORPH_HYSTERESIS;

/// A blend that time drives takes this many seconds, but no fewer and no more frames than these.
const BLEND_SECONDS: f32 = 0.1;
const BLEND_FRAMES: (f32, f32) = (2.0, 12.0);

/// How much of such a blend a frame makes.
pub(super) fn blend_share(frame: Duration) -> f32 {
    (frame.as_secs_f32() / BLEND_SECONDS).clamp(BLEND_FRAMES.1.recip(), BLEND_FRAMES.0.recip())
}

/// A level, and how far it has moved toward the next in steps of 1/255. Greater is coarser.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Detail {
    pub level: usize,
    pub blend: u8,
}

impl Detail {
    pub fn new(level: usize, blend: u8) -> Self {
        Self { level, blend }
    }
}

pub(super) struct Ladder {
    /// For each level but the last, the allowed error at which its blend starts. The blends do not overlap.
    ramps: Vec<f32>,
    /// For each level but the first, its error.
    steps: Vec<f32>,
}

impl Ladder {
    /// Every threshold is above 0, so that with no error allowed the source is drawn.
    pub fn new(levels: &[Level], diagonal: f32) -> Self {
        let least = (diagonal * 1e-7).max(f32::MIN_POSITIVE);
        let ramps = levels[..levels.len() - 1]
            .iter()
            .scan(least, |free, level| {
                let start = level.blend_error().max(*free);
                *free = start * BLEND_SPAN;
                Some(start)
            });
        Self {
            ramps: ramps.collect(),
            steps: levels[1..]
                .iter()
                .map(|level| level.error().max(least))
                .collect(),
        }
    }

    pub fn last_level(&self) -> usize {
        self.steps.len()
    }

    /// Whether the first blend is so near that the source should give way to the level that can make it.
    #[inline]
    pub fn nears_first_blend(&self, allowed: f32, has_given_way: bool) -> bool {
        self.ramps.first().is_some_and(|&start| {
            allowed
                * if has_given_way {
                    RAMP
                } else {
                    MORPH_HYSTERESIS
                }
                >= start
        })
    }

    #[inline]
    pub fn morphing(&self, allowed: f32, current: usize) -> Detail {
        let level = self.ramps.partition_point(|&start| start * RAMP <= allowed);
        if level == current + 1 && allowed < self.ramps[current] * BLEND_SPAN {
            return Detail {
                level: current,
                blend: u8::MAX,
            };
        }
        let blend = self
            .ramps
            .get(level)
            .map_or(0.0, |start| (allowed / start - 1.0) / (RAMP - 1.0));
        let step = ((blend * BLEND_STEPS as f32) as u32).min(BLEND_STEPS - 1);
        Detail::new(level, (step * 255 / (BLEND_STEPS - 1)) as u8)
    }

    #[inline]
    pub fn plain(&self, allowed: f32, current: usize) -> Detail {
        let coarsest = |margin: f32| {
            self.steps
                .partition_point(|&error| error * margin <= allowed)
        };
        Detail {
            level: current.clamp(coarsest(PLAIN_HYSTERESIS), coarsest(1.0)),
            blend: 0,
        }
    }

    /// The allowed errors for which an entity keeps `detail`, and its answer to [`Self::nears_first_blend`].
    #[inline]
    pub fn morphing_range(&self, Detail { level, blend }: Detail, nears: bool) -> Range<f32> {
        let start = self.ramps.get(level).copied().unwrap_or(f32::INFINITY);
        let at = |step: u32| start * (1.0 + (RAMP - 1.0) * step as f32 / BLEND_STEPS as f32);
        let step = (u32::from(blend) * (BLEND_STEPS - 1)).div_ceil(255);
        match (level, blend) {
            (0, 0) if nears => start / RAMP..at(1),
            (0, 0) => f32::NEG_INFINITY..start / MORPH_HYSTERESIS,
            (_, 0) => self.ramps[level - 1] * RAMP..at(1),
            (_, u8::MAX) => at(step)..start * BLEND_SPAN,
            _ => at(step)..at(step + 1),
        }
    }

    /// The allowed errors for which an entity that switches plainly keeps `level`.
    #[inline]
    pub fn plain_range(&self, level: usize) -> Range<f32> {
        let start = level.checked_sub(1).map(|finer| self.steps[finer]);
        let end = self.steps.get(level).map(|error| error * PLAIN_HYSTERESIS);
        start.unwrap_or(f32::NEG_INFINITY)..end.unwrap_or(f32::INFINITY)
    }

    /// The allowed error from which an entity that is at `current` draws a level coarser than `level`.
    #[inline]
    pub fn end_of(&self, level: usize, current: usize, morphs: bool) -> f32 {
        match morphs {
            true if level == current => self.ramps[level] * BLEND_SPAN,
            true => self.ramps[level] * RAMP,
            false if level >= current => self.steps[level] * PLAIN_HYSTERESIS,
            false => self.steps[level],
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
        let (levels, mut morphing, mut plain) = (levels(), Detail::default(), Detail::default());
        let ladder = Ladder::new(&levels, 1.0);
        for allowed in sweep() {
            (morphing, plain) = (
                ladder.morphing(allowed, morphing.level),
                ladder.plain(allowed, plain.level),
            );
            let level = levels[morphing.level];
            assert!(
                allowed
                    >= if morphing.blend > 0 {
                        level.blend_error()
                    } else {
                        level.error()
                    }
            );
            assert!(allowed >= levels[plain.level].error());
        }
    }

    #[test]
    fn ranges_and_ends_foretell_every_choice() {
        let ladder = Ladder::new(&levels(), 1.0);
        for morphs in [true, false] {
            let (mut detail, mut nears, mut range) = (Detail::default(), false, 0.0..0.0);
            for allowed in sweep() {
                let ended = (0..ladder.last_level())
                    .filter(|&level| ladder.end_of(level, detail.level, morphs) <= allowed);
                let (foretold, before) = (ended.count(), (detail, nears));
                let is_steady = allowed > range.start * 1.00001 && allowed < range.end * 0.99999;
                if morphs {
                    nears = ladder.nears_first_blend(allowed, nears);
                    detail = ladder.morphing(allowed, detail.level);
                    range = ladder.morphing_range(detail, nears);
                } else {
                    detail = ladder.plain(allowed, detail.level);
                    range = ladder.plain_range(detail.level);
                }
                assert_eq!(detail.level, foretold);
                assert!(!is_steady || before == (detail, nears));
                assert!(allowed >= range.start * 0.99999 && allowed <= range.end * 1.00001);
            }
        }
    }

    #[test]
    fn level_and_blend_change_smoothly_through_every_level() {
        let ladder = Ladder::new(&levels(), 1.0);
        let (mut detail, mut coarsest) = (Detail::default(), 0);
        let place = |detail: Detail| detail.level * 255 + usize::from(detail.blend);
        for allowed in sweep() {
            let next = ladder.morphing(allowed, detail.level);
            assert!(
                place(next).abs_diff(place(detail)) <= 9,
                "{detail:?} to {next:?}"
            );
            (detail, coarsest) = (next, coarsest.max(next.level));
        }
        assert_eq!((detail, coarsest), (Detail::default(), ladder.last_level()));
    }
}
