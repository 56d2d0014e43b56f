//! From the error that is allowed to a level and a blend.

use crate::progressive::Level;

/// A blend starts once its error is allowed, and ends when this many times as much is.
const RAMP: f32 = 1.08;
/// A finished blend stays until this many times more is allowed, so that jitter swaps no meshes.
const MORPH_HYSTERESIS: f32 = 1.04;
/// The same for a plain switch, which can be seen, and so waits longer.
const PLAIN_HYSTERESIS: f32 = 1.15;

/// A level, and how far it has moved toward the next in steps of 1/255.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Detail {
    pub level: usize,
    pub blend: u8,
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
                *free = start * RAMP * MORPH_HYSTERESIS;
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
        if level == current + 1 && allowed < self.ramps[current] * RAMP * MORPH_HYSTERESIS {
            return Detail {
                level: current,
                blend: u8::MAX,
            };
        }
        let blend = self
            .ramps
            .get(level)
            .map_or(0.0, |start| (allowed / start - 1.0) / (RAMP - 1.0));
        Detail {
            level,
            blend: (blend * 256.0) as u8,
        }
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
