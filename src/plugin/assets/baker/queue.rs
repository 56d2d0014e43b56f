//! The bake queue: which bake starts next, and on how many threads.
//!
//! Bakes have threads of their own, so that no frame and no asset's load waits for one. Each running
//! bake also has a rayon pool to itself. In a shared pool, a thread that waits for part of its bake
//! would start another whole bake on top of it.

use crate::{
    bake::{input::BakeKey, progress::Progress},
    plugin::assets::BakeTicket,
};
use rayon::{ThreadPool, ThreadPoolBuildError, ThreadPoolBuilder};
use std::{
    panic::{AssertUnwindSafe, catch_unwind},
    sync::{Arc, Mutex, MutexGuard, PoisonError},
};

/// A bake gets a thread for each this many triangles. Small bakes do better side by side.
const TRIANGLES_PER_THREAD: usize = 10_000;
/// Bakes run together only while their peak memory adds up to less than this.
const MAX_BYTES: usize = 512 << 20;

/// What the queue knows of a bake.
#[derive(Clone)]
pub(super) struct BakeRequest {
    pub ticket: BakeTicket,
    pub triangles: usize,
    /// An estimate.
    pub peak_bytes: usize,
    /// Set if the result goes in the cache. A bake then waits for a running one with its key, whose result it takes.
    pub key: Option<BakeKey>,
}

#[derive(Clone, Copy, Default, PartialEq, Eq)]
struct BakeId(u64);

struct Bake {
    id: BakeId,
    request: BakeRequest,
    threads: usize,
}

type Work = Box<dyn FnOnce(&Progress) + Send>;

#[derive(Default)]
struct QueueState {
    /// In their order of arrival.
    waiting: Vec<(Bake, Work)>,
    running: Vec<Bake>,
    last_id: BakeId,
}

#[derive(Clone)]
pub(super) struct BakeQueue {
    pub threads: usize,
    state: Arc<Mutex<QueueState>>,
}

/// A bake that has left the waiting list.
struct Admitted {
    id: BakeId,
    ticket: BakeTicket,
    threads: usize,
    work: Work,
}

/// Cancels a bake when it is dropped.
struct CancelOnDrop<'a>(&'a BakeQueue, BakeId, BakeTicket);

impl Drop for CancelOnDrop<'_> {
    fn drop(&mut self) {
        let Self(queue, id, ticket) = self;
        ticket.progress().cancel();
        queue.lock().waiting.retain(|(bake, _)| bake.id != *id);
        queue.dispatch();
    }
}

impl BakeQueue {
    pub fn new(threads: usize) -> Self {
        Self {
            threads,
            state: Arc::default(),
        }
    }

    /// Runs `work` in its turn. Dropping the future cancels it. `None` if it has panicked.
    pub async fn run<T: Send + 'static>(
        &self,
        request: BakeRequest,
        work: impl FnOnce(&Progress) -> T + Send + 'static,
    ) -> Option<T> {
        let (sender, receiver) = async_channel::bounded(1);
        let ticket = request.ticket.clone();
        let work = Box::new(move |progress: &Progress| _ = sender.try_send(work(progress)));
        let _guard = CancelOnDrop(self, self.push(request, work), ticket);
        self.dispatch();
        receiver.recv().await.ok()
    }

    fn push(&self, request: BakeRequest, work: Work) -> BakeId {
        let mut state = self.lock();
        state.last_id.0 += 1;
        let wanted = request.triangles / TRIANGLES_PER_THREAD;
        let bake = Bake {
            id: state.last_id,
            threads: wanted.clamp(1, self.threads),
            request,
        };
        state.waiting.push((bake, work));
        state.last_id
    }

    /// Starts all that may start. It must be called after a priority has changed.
    pub fn dispatch(&self) {
        while let Some(bake) = self.admit() {
            self.start(bake);
        }
    }

    fn lock(&self) -> MutexGuard<'_, QueueState> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// The waiting bake of the highest priority, if there is room for it. No other overtakes it, so a
    /// large bake cannot be starved.
    fn admit(&self) -> Option<Admitted> {
        let QueueState {
            waiting, running, ..
        } = &mut *self.lock();
        let free_threads = self.threads - running.iter().map(|it| it.threads).sum::<usize>();
        if free_threads == 0 {
            return None;
        }
        let is_running = |key| running.iter().any(|it| it.request.key == Some(key));
        let candidates = waiting.iter().enumerate().filter_map(|(index, (bake, _))| {
            let priority = bake.request.ticket.priority()?;
            (!bake.request.key.is_some_and(is_running)).then_some((priority, index))
        });
        let (_, index) = candidates.min_by(|a, b| b.0.total_cmp(&a.0))?;
        let bake = &waiting[index].0;
        let together = running.iter().chain([bake]);
        let bytes = together.fold(0, |sum, it| it.request.peak_bytes.saturating_add(sum));
        if bake.threads > free_threads || (bytes > MAX_BYTES && !running.is_empty()) {
            return None;
        }
        let (bake, work) = waiting.remove(index);
        let admitted = Admitted {
            id: bake.id,
            ticket: bake.request.ticket.clone(),
            threads: bake.threads,
            work,
        };
        running.push(bake);
        Some(admitted)
    }

    /// Where there are no threads, it runs here. A pool's threads end when its one job has.
    fn start(&self, bake: Admitted) {
        let queue = self.clone();
        match thread_pool(bake.threads) {
            Ok(pool) => pool.spawn(move || {
                queue.finish(bake);
                queue.dispatch();
            }),
            Err(_) => queue.finish(bake),
        }
    }

    fn finish(&self, bake: Admitted) {
        // After a panic the bake's channel closes empty.
        catch_unwind(AssertUnwindSafe(|| (bake.work)(bake.ticket.progress()))).ok();
        self.lock().running.retain(|other| other.id != bake.id);
    }
}

fn thread_pool(threads: usize) -> Result<ThreadPool, ThreadPoolBuildError> {
    ThreadPoolBuilder::new()
        .num_threads(threads)
        .thread_name(|index| format!("mesh baker {index}"))
        .build()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::terrain::HeightField;
    use bevy::tasks::{block_on, futures_lite::future::poll_once};
    use rayon::prelude::*;

    fn request(priority: f32, triangles: usize, peak_bytes: usize) -> BakeRequest {
        BakeRequest {
            ticket: BakeTicket::with_priority(priority),
            triangles,
            peak_bytes,
            key: None,
        }
    }

    /// The requests, by index, that run together at each step if all of them end at once.
    fn rounds(threads: usize, requests: impl IntoIterator<Item = BakeRequest>) -> Vec<Vec<u64>> {
        let queue = BakeQueue::new(threads);
        for request in requests {
            queue.push(request, Box::new(|_| {}));
        }
        let round = || {
            queue.lock().running.clear();
            let admitted = std::iter::from_fn(|| queue.admit()).map(|bake| bake.id.0 - 1);
            Some(admitted.collect::<Vec<_>>()).filter(|round| !round.is_empty())
        };
        std::iter::from_fn(round).collect()
    }

    #[test]
    fn the_highest_priority_goes_first_and_none_waits() {
        let priorities = [1.0, f32::NAN, 5.0, 1.0, f32::INFINITY];
        let requests = priorities.map(|priority| request(priority, 1, 1));
        assert_eq!(rounds(1, requests), [[4], [2], [0], [3]]);
    }

    #[test]
    fn bakes_run_together_within_the_threads_and_the_memory() {
        let by_threads = [1, 30_000, 1, 1_000_000, 1].map(|triangles| request(0.0, triangles, 1));
        let expected = [vec![0, 1], vec![2], vec![3], vec![4]];
        assert_eq!(rounds(4, by_threads), expected);

        let by_memory = [200, 200, 200, 9000, 1].map(|megabytes| request(0.0, 1, megabytes << 20));
        assert_eq!(rounds(4, by_memory), expected);
    }

    #[test]
    fn equal_inputs_do_not_run_together() {
        let requests = [1.0, 1.0, 2.0].map(|size| BakeRequest {
            key: Some(BakeKey::of_terrain(
                &HeightField::new(2, 2, size, vec![0.0; 4]).unwrap(),
            )),
            ..request(0.0, 1, 1)
        });
        assert_eq!(rounds(4, requests), [vec![0, 2], vec![1]]);
    }

    #[test]
    fn a_bake_has_its_threads_to_itself() {
        let queue = BakeQueue::new(3);
        let threads_used = |_: &Progress| {
            assert_eq!(rayon::current_num_threads(), 2);
            let items = (0..1000).into_par_iter();
            items
                .map(|_| std::thread::current().id())
                .collect::<Vec<_>>()
        };
        let [first, second] =
            [(); 2].map(|()| block_on(queue.run(request(0.0, 20_000, 1), threads_used)).unwrap());
        assert!(first.iter().all(|thread| !second.contains(thread)));
    }

    #[test]
    fn dropping_a_bake_stops_it_and_a_panic_spares_the_next() {
        let queue = BakeQueue::new(1);
        let mut running = Box::pin(queue.run(request(0.0, 1, 1), |progress| {
            while !progress.is_cancelled() {
                std::thread::yield_now();
            }
        }));
        let input = Arc::new(());
        let held = input.clone();
        let mut waiting = Box::pin(queue.run(request(0.0, 1, 1), |_| drop(held)));
        assert!(block_on(poll_once(&mut running)).is_none());
        assert!(block_on(poll_once(&mut waiting)).is_none());
        drop(waiting);
        assert_eq!(Arc::strong_count(&input), 1);
        drop(running);

        let panicked = block_on(queue.run(request(0.0, 1, 1), |_| panic!("on purpose")));
        assert_eq!(panicked, None::<()>);
        assert_eq!(block_on(queue.run(request(0.0, 1, 1), |_| 7)), Some(7));
    }
}
