//! Work beside the frame. In a browser it shares the one thread with the frame, so all of it together gets
//! a slice of each, and waits for the next at an [`allow_pause`](crate::yielding::allow_pause).

use bevy::{
    platform::time::Instant,
    prelude::*,
    tasks::{AsyncComputeTaskPool, ConditionalSendFuture, Task},
};
use std::{
    future::poll_fn,
    pin::pin,
    sync::{Mutex, MutexGuard, PoisonError},
    task::{Poll, Waker},
    time::Duration,
};

pub(super) const HAS_THREADS: bool = !cfg!(target_family = "wasm");

/// A slice is this share of the last frame, within the two limits.
const FRAME_SHARE: f32 = 0.25;
const MIN_SLICE: Duration = Duration::from_millis(4);
const MAX_SLICE: Duration = Duration::from_millis(50);

/// Loaders and tasks have no access to the world.
static SLICE: TimeSlice = TimeSlice::new();

/// Runs `work` on another thread, or else in slices.
pub(super) fn spawn<T: Send + 'static>(
    work: impl ConditionalSendFuture<Output = T> + 'static,
) -> Task<T> {
    AsyncComputeTaskPool::get().spawn(in_slices(work))
}

/// For the work of a loader, which has a task already.
pub(super) async fn in_slices<T>(work: impl Future<Output = T>) -> T {
    if HAS_THREADS {
        work.await
    } else {
        SLICE.run(work).await
    }
}

/// For work that cannot pause. It uses up the slice, so that a later [`in_slices`] waits.
pub(super) fn count_time<T>(work: impl FnOnce() -> T) -> T {
    if HAS_THREADS {
        work()
    } else {
        SLICE.spend(work)
    }
}

pub(super) fn plugin(app: &mut App) {
    if !HAS_THREADS {
        app.add_systems(Last, |time: Option<Res<Time<Real>>>| {
            let frame = time.map_or(Duration::ZERO, |time| time.delta());
            SLICE.restart(frame.mul_f32(FRAME_SHARE).clamp(MIN_SLICE, MAX_SLICE));
        });
    }
}

struct TimeSlice(Mutex<SliceState>);

struct SliceState {
    left: Duration,
    /// The tasks that wait for the next slice, the longest first.
    waiting: Vec<Waker>,
}

impl TimeSlice {
    const fn new() -> Self {
        Self(Mutex::new(SliceState {
            left: MIN_SLICE,
            waiting: Vec::new(),
        }))
    }

    fn lock(&self) -> MutexGuard<'_, SliceState> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn restart(&self, length: Duration) {
        let mut state = self.lock();
        state.left = length;
        let waiting = std::mem::take(&mut state.waiting);
        drop(state);
        waiting.into_iter().for_each(Waker::wake);
    }

    fn spend<T>(&self, work: impl FnOnce() -> T) -> T {
        let start = Instant::now();
        let result = work();
        let (spent, mut state) = (start.elapsed(), self.lock());
        if spent > MIN_SLICE {
            debug!(
                "work without a pause took {} ms, for {}",
                spent.as_millis(),
                ShortName::of::<T>()
            );
        }
        state.left = state.left.saturating_sub(spent);
        result
    }

    async fn run<T>(&self, work: impl Future<Output = T>) -> T {
        let mut work = pin!(work);
        poll_fn(|context| {
            if let SliceState {
                left: Duration::ZERO,
                waiting,
            } = &mut *self.lock()
            {
                waiting.push(context.waker().clone());
                return Poll::Pending;
            }
            self.spend(|| work.as_mut().poll(context))
        })
        .await
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use bevy::tasks::futures_lite::future::yield_now;
    use std::{cell::Cell, task::Context};

    #[test]
    fn work_stops_when_the_slice_is_spent_and_goes_on_with_the_next() {
        let (slice, steps) = (TimeSlice::new(), Cell::new(0));
        let mut work = pin!(slice.run(async {
            loop {
                steps.set(steps.get() + 1);
                std::thread::sleep(MIN_SLICE);
                yield_now().await;
            }
        }));
        for frame in 1..4 {
            for _ in 0..3 {
                let _: Poll<()> = work.as_mut().poll(&mut Context::from_waker(Waker::noop()));
            }
            assert_eq!(
                (steps.get(), slice.lock().waiting.is_empty()),
                (frame, false)
            );
            slice.restart(MIN_SLICE);
        }
    }
}
