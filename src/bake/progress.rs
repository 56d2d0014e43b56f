//! Watching and stopping a bake from another thread.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};

/// Work is counted in fractions of a triangle, so that small steps add up.
const TICKS_PER_TRIANGLE: f64 = 1024.0;

/// Shared between bakes and whoever waits for them.
#[derive(Debug, Default)]
pub struct Progress {
    ticks: AtomicU64,
    cancelled: AtomicBool,
}

impl Progress {
    /// The work done so far. Each bake adds about the number of its source's triangles, bit by bit.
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

    pub(crate) fn advance(&self, triangles: f64) {
        self.ticks
            .fetch_add((triangles * TICKS_PER_TRIANGLE) as u64, Relaxed);
    }
}
