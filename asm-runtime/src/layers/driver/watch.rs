//! Other tasks' view of the state, which outlasts the run.

use alloc::boxed::Box;
use alloc::sync::Arc;
use alloc::vec::Vec;
use core::fmt::{self, Debug};
use core::task::{Context, Poll, Waker};
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::{Mutex, MutexGuard, PoisonError};

use tokio::sync::oneshot;

use super::handle::Stopped;
use super::persist::Receipt;

struct Waiter<P> {
    condition: Box<dyn FnMut(&P) -> bool + Send>,
    answer: oneshot::Sender<std::thread::Result<P>>,
}

struct WatchState<P> {
    new_waiters: Vec<Waiter<P>>,
    driver: Option<Waker>,
    /// The state, while the driver rests after its machine has halted, failed or got stuck.
    last: Option<Arc<P>>,
    is_closed: bool,
}

fn lock<P>(shared: &Mutex<WatchState<P>>) -> MutexGuard<'_, WatchState<P>> {
    shared.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Waits for the state of a machine that a [`Driver`](crate::Driver) runs, and has the last one
/// after the run. Unlike a [`Handle`](crate::Handle), it does not keep an idle machine running.
///
/// *Needs the feature `tokio`.*
pub struct Watch<P>(Arc<Mutex<WatchState<P>>>);

impl<P: Clone> Watch<P> {
    /// The first state from now on in which `condition` holds, once that state is saved. The driver
    /// tries it after every step, late reply and edit.
    ///
    /// # Errors
    /// If the run ends in a state in which it does not hold, or the driver is dropped before the end.
    ///
    /// # Panics
    /// If `condition` does. The driver goes on.
    pub async fn wait_until(
        &self,
        mut condition: impl FnMut(&P) -> bool + Send + 'static,
    ) -> Result<P, Stopped> {
        let (answer, answered) = oneshot::channel();
        {
            let mut shared = lock(&self.0);
            if let Some(last) = shared.last.clone() {
                drop(shared);
                return condition(&last).then(|| P::clone(&last)).ok_or(Stopped);
            }
            if shared.is_closed {
                return Err(Stopped);
            }
            shared.new_waiters.push(Waiter { condition: Box::new(condition), answer });
            shared.driver.take().into_iter().for_each(Waker::wake);
        }
        Ok(answered.await.map_err(|_| Stopped)?.unwrap_or_else(|panic| resume_unwind(panic)))
    }

    /// The state now, or the last one after the run.
    ///
    /// # Errors
    /// If the driver was dropped before the end of its run.
    pub async fn state(&self) -> Result<P, Stopped> {
        self.wait_until(|_| true).await
    }
}

impl<P> Clone for Watch<P> {
    fn clone(&self) -> Self {
        Self(Arc::clone(&self.0))
    }
}

impl<P> Debug for Watch<P> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Watch").finish_non_exhaustive()
    }
}

/// The driver's end, behind a trait so that a driver needs `P: Clone + Send` only if it is watched.
pub trait Watchers<P>: Send {
    fn watch(&self) -> Watch<P>;
    /// The driver runs, so the state may change.
    fn resume(&mut self);
    /// Takes in new waiters, and says whether anyone waits.
    fn receive(&mut self) -> bool;
    fn show(&mut self, state: &P, once_saved: &mut dyn FnMut(Receipt));
    /// This is ready when a new waiter has come.
    fn poll_activity(&mut self, context: &Context<'_>) -> Poll<()>;
    /// The run has ended in this state, which is saved.
    fn conclude(&mut self, state: &P);
}

pub struct Waiters<P> {
    shared: Arc<Mutex<WatchState<P>>>,
    waiting: Vec<Waiter<P>>,
}

impl<P> Waiters<P> {
    pub fn new() -> Self {
        let shared =
            WatchState { new_waiters: Vec::new(), driver: None, last: None, is_closed: false };
        Self { shared: Arc::new(Mutex::new(shared)), waiting: Vec::new() }
    }
}

impl<P: Clone + Send + Sync + 'static> Watchers<P> for Waiters<P> {
    fn watch(&self) -> Watch<P> {
        Watch(Arc::clone(&self.shared))
    }

    fn resume(&mut self) {
        lock(&self.shared).last = None;
    }

    fn receive(&mut self) -> bool {
        self.waiting.append(&mut lock(&self.shared).new_waiters);
        !self.waiting.is_empty()
    }

    fn show(&mut self, state: &P, once_saved: &mut dyn FnMut(Receipt)) {
        for mut waiter in core::mem::take(&mut self.waiting) {
            let holds = || (waiter.condition)(state).then(|| state.clone());
            match catch_unwind(AssertUnwindSafe(holds)).transpose() {
                Some(seen) => once_saved(Box::new(move || drop(waiter.answer.send(seen)))),
                None if waiter.answer.is_closed() => {}
                None => self.waiting.push(waiter),
            }
        }
    }

    fn poll_activity(&mut self, context: &Context<'_>) -> Poll<()> {
        let mut shared = lock(&self.shared);
        shared.driver = Some(context.waker().clone());
        if shared.new_waiters.is_empty() { Poll::Pending } else { Poll::Ready(()) }
    }

    fn conclude(&mut self, state: &P) {
        let last = Arc::new(state.clone());
        lock(&self.shared).last = Some(last);
        self.receive();
        self.show(state, &mut |receipt| receipt());
        self.waiting.clear();
    }
}

impl<P> Drop for Waiters<P> {
    fn drop(&mut self) {
        let mut shared = lock(&self.shared);
        shared.is_closed = true;
        self.waiting.append(&mut shared.new_waiters);
    }
}
