//! Progress reporting and cancellation of a bake, from another thread.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};

/// Work is counted in fractions of a triangle, so that small steps add up.
const TICKS_PER_TRIANGLE: f64 = 1024.0;

/// A progress counter and a cancellation flag. Any number of bakes and threads may share one.
#[derive(Debug, Default)]
pub struct Progress {
    ticks: AtomicU64,
    cancelled: AtomicBool,
}

impl Progress {
    /// The work done so far, in triangles. Over its course, each bake adds about the triangle count
    /// of its source.
    pub fn triangles_done(&self) -> u64 {
        (self.ticks.load(Relaxed) as f64 / TICKS_PER_TRIANGLE).round() as u64
    }

    /// Makes every bake that uses this return soon, with an error.
    pub fn cancel(&self) {
        self.cancelled.store(true, Relaxed);
    }

    pub(crate) fn is_cancelled(&self) -> bool {
        self.cancelled.load(Relaxed)
    }

    /// Adds to [`Self::triangles_done`].
    pub(crate) fn advance(&self, triangles: f64) {
        self.ticks
            .fetch_add((triangles * TICKS_PER_TRIANGLE) as u64, Relaxed);
    }
}
