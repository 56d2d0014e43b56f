//! The blend factor of a geomorph, which meshes and terrains share. It runs from 0 to 255.

use std::time::Duration;

/// A blend that is driven by time, and not by distance, takes this many seconds.
const TIMED_BLEND_SECONDS: f32 = 0.1;
/// It takes no fewer and no more frames than these, whatever the frame rate.
const MIN_BLEND_FRAMES: f32 = 2.0;
const MAX_BLEND_FRAMES: f32 = 12.0;

/// The fraction of a timed blend that one frame makes.
pub fn timed_blend_step(frame_time: Duration) -> f32 {
    (frame_time.as_secs_f32() / TIMED_BLEND_SECONDS)
        .clamp(MAX_BLEND_FRAMES.recip(), MIN_BLEND_FRAMES.recip())
}

/// How a mesh gets from one level to the next.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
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
