//! Puts the requests of handles in one order with the results of handlers, and with timers.

use core::sync::atomic::AtomicU64;
use core::sync::atomic::Ordering::Relaxed;

use tokio::time::Instant;

/// What the handlers and the handles of one driver share.
pub struct Arrivals {
    /// How many results have come.
    results: AtomicU64,
    /// Times are noted only if the machine has timers.
    are_timed: bool,
}

/// When a request came. A paused clock could not tell its place among the results.
#[derive(Clone, Copy)]
pub struct Arrival {
    pub results_before: u64,
    pub at: Option<Instant>,
}

impl Arrivals {
    pub fn new(are_timed: bool) -> Self {
        Self { results: AtomicU64::new(0), are_timed }
    }

    /// Counts a result, and gives its time. The caller holds the lock of the results.
    pub fn of_result(&self) -> Option<Instant> {
        self.results.store(self.results.load(Relaxed) + 1, Relaxed);
        self.are_timed.then(Instant::now)
    }

    pub fn of_request(&self) -> Arrival {
        Arrival {
            results_before: self.results.load(Relaxed),
            at: self.are_timed.then(Instant::now),
        }
    }
}
