//! What a bake and its owner share: its rank in the queue, and its progress.

use crate::bake::progress::Progress;
use std::sync::{
    Arc,
    atomic::{AtomicU32, Ordering::Relaxed},
};

/// It serves one bake. By default it has no priority, and the bake waits until it gets one.
#[derive(Clone)]
pub struct BakeTicket(Arc<TicketState>);

struct TicketState {
    /// The bits of an `f32`, which is NaN for none.
    priority: AtomicU32,
    progress: Progress,
}

impl Default for BakeTicket {
    fn default() -> Self {
        Self::with_priority(f32::NAN)
    }
}

impl BakeTicket {
    /// For a bake that goes before any that only saves triangles.
    pub fn urgent() -> Self {
        Self::with_priority(f32::INFINITY)
    }

    pub fn with_priority(priority: f32) -> Self {
        Self(Arc::new(TicketState {
            priority: priority.to_bits().into(),
            progress: Progress::default(),
        }))
    }

    /// About how many triangles the bake will save on screen. The highest goes first.
    pub fn priority(&self) -> Option<f32> {
        Some(f32::from_bits(self.0.priority.load(Relaxed))).filter(|priority| !priority.is_nan())
    }

    pub fn set_priority(&self, priority: f32) {
        self.0.priority.store(priority.to_bits(), Relaxed);
    }

    pub fn progress(&self) -> &Progress {
        &self.0.progress
    }

    /// The work that is left of a bake of `triangles`.
    pub fn triangles_left(&self, triangles: usize) -> u64 {
        (triangles as u64).saturating_sub(self.progress().triangles_done())
    }
}
