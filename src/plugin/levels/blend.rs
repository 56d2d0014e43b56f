//! The blend factor of a geomorph, which meshes and terrains share. It runs from 0 to 255.

use std::time::Duration;

/// A blend that is driven by time, and not by distance, takes this many seconds.
const TIMED_BLEND_SECONDS: f32 = 0.1;
/// It takes no fewer and no more frames than these, whatever the frame rate.
const MIN_BLEND_FRAMES: f32 = 2.0;
const MAX_BLEND_FRAMES: f32 = 12.0;

/// A moving blend takes this many distinct values, so that two frames' fit the bits that Bevy leaves free.
pub(super) const BLEND_STEPS: u32 = 32;

/// The blend of one of the [`BLEND_STEPS`].
#[inline]
pub(super) fn blend_of_step(step: u32) -> u8 {
    (step * 255 / (BLEND_STEPS - 1)) as u8
}

/// The nearest of the [`BLEND_STEPS`].
#[inline]
pub(super) fn step_of_blend(blend: u8) -> u32 {
    (u32::from(blend) * (BLEND_STEPS - 1) + 127) / 255
}

/// The nearest blend that is drawn exactly while it moves.
pub fn quantize_blend(blend: u8) -> u8 {
    blend_of_step(step_of_blend(blend))
}

/// The fraction of a timed blend that one frame makes.
pub fn timed_blend_step(frame_time: Duration) -> f32 {
    (frame_time.as_secs_f32() / TIMED_BLEND_SECONDS)
        .clamp(MAX_BLEND_FRAMES.recip(), MIN_BLEND_FRAMES.recip())
}

/// How a mesh gets from one level to the next.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Transition {
    /// It switches at once, and pops.
    #[default]
    Instant,
    /// Its vertices move to where the next level has them, and then the meshes are swapped unseen.
    Geomorph,
}

/// A level, and how far it has blended toward the next. Greater is coarser.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct BlendedLevel {
    pub level: usize,
    pub blend: u8,
}

impl BlendedLevel {
    pub const FULL_DETAIL: Self = Self::new(0, 0);

    pub const fn new(level: usize, blend: u8) -> Self {
        Self { level, blend }
    }
}

/// The blend in this frame and in the one before, which motion vectors need.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct BlendFrames {
    pub current: u8,
    pub previous: u8,
}

impl BlendFrames {
    /// How many bits [`Self::to_bits`] uses.
    pub const BITS: u32 = 11;

    /// What `blends` in `geomorph.wgsl` decodes. A blend at rest is its own 8 bits. A moving one sets
    /// the top bit, and has 5 for each frame's step.
    #[inline]
    pub fn to_bits(self) -> u32 {
        if self.current == self.previous {
            self.current.into()
        } else {
            1 << 10 | step_of_blend(self.previous) << 5 | step_of_blend(self.current)
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_step_survives_the_bits_and_any_other_blend_is_rounded_to_the_nearest() {
        for step in 0..BLEND_STEPS {
            assert_eq!(step_of_blend(blend_of_step(step)), step);
        }
        for current in 0..=u8::MAX {
            assert!(quantize_blend(current).abs_diff(current) <= 5);
            for previous in 0..=u8::MAX {
                assert!(BlendFrames { current, previous }.to_bits() < 1 << BlendFrames::BITS);
            }
        }
    }
}
