//! A handle on work in the background, for meshes and terrains alike.

use crate::plugin::events::LodError;
use bevy::tasks::{AsyncComputeTaskPool, ConditionalSendFuture, Task, futures::check_ready};

/// Work in the background that can fail. Dropping it cancels it, along with any bake that it awaits.
pub struct Job<T>(Task<Result<T, LodError>>);

impl<T: Send + 'static> Job<T> {
    pub fn spawn(work: impl ConditionalSendFuture<Output = Result<T, LodError>> + 'static) -> Self {
        Self(AsyncComputeTaskPool::get().spawn(work))
    }

    /// `None` while it runs. Once it has given its result, it must be dropped.
    pub fn poll(&mut self) -> Option<Result<T, LodError>> {
        check_ready(&mut self.0)
    }
}
