//! Lets long work in a future be paused, where it has no thread of its own.

use std::{future::poll_fn, task::Poll};

/// Returns to the executor once, and asks to go on at once.
async fn yield_now() {
    let mut has_yielded = false;
    poll_fn(|context| {
        if std::mem::replace(&mut has_yielded, true) {
            return Poll::Ready(());
        }
        context.waker().wake_by_ref();
        Poll::Pending
    })
    .await;
}

/// The same in a browser. Elsewhere it does nothing, since another task could keep the thread for long.
pub(crate) async fn allow_pause() {
    if cfg!(target_family = "wasm") {
        yield_now().await;
    }
}
