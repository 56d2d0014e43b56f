//! A handle on work in the background, for meshes and terrains alike.

use crate::plugin::{background, events::LodError};
use bevy::tasks::{ConditionalSendFuture, Task, futures::check_ready};

/// Work in the background that can fail. Dropping it cancels it, along with any bake that it awaits.
pub enum Job<T> {
    Running(Task<Result<T, LodError>>),
    /// A loader has done the work on its own thread. `None` once the result is taken.
    Done(Option<Result<T, LodError>>),
}

impl<T: Send + 'static> Job<T> {
    pub fn spawn(work: impl ConditionalSendFuture<Output = Result<T, LodError>> + 'static) -> Self {
        Self::Running(background::spawn(work))
    }

    /// `None` while it runs. Once it has given its result, it must be dropped.
    pub fn poll(&mut self) -> Option<Result<T, LodError>> {
        match self {
            Self::Running(task) => check_ready(task),
            Self::Done(result) => result.take(),
        }
    }
}
