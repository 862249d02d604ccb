//! Tells how far a search has come, from a thread that is not busy with it.

use core::sync::atomic::AtomicUsize;
use core::sync::atomic::Ordering::Relaxed;
use core::time::Duration;
use std::panic::resume_unwind;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::Instant;

use super::Progress;

const INTERVAL: Duration = Duration::from_secs(1);

pub struct Meter {
    states: AtomicUsize,
    depth: AtomicUsize,
    start: Instant,
}

impl Meter {
    pub fn new() -> Self {
        Self { states: AtomicUsize::new(0), depth: AtomicUsize::new(0), start: Instant::now() }
    }

    pub fn set(&self, states: usize, depth: usize) {
        self.states.store(states, Relaxed);
        self.depth.store(depth, Relaxed);
    }

    /// Counts one more situation, and says how many there were before it.
    pub fn count(&self, depth: usize) -> usize {
        self.depth.fetch_max(depth, Relaxed);
        self.states.fetch_add(1, Relaxed)
    }

    pub fn read(&self) -> Progress {
        let states = self.states.load(Relaxed);
        Progress { states, depth: self.depth.load(Relaxed), elapsed: self.start.elapsed() }
    }

    /// Runs `work` on another thread, and calls `report` on this one while it lasts.
    pub fn watch<T: Send>(&self, report: impl Fn(&Progress), work: impl FnOnce() -> T + Send) -> T {
        let (running, ended) = mpsc::channel::<()>();
        std::thread::scope(|scope| {
            let thread = scope.spawn(move || {
                let _running = running;
                work()
            });
            while ended.recv_timeout(INTERVAL) == Err(RecvTimeoutError::Timeout) {
                report(&self.read());
            }
            thread.join().unwrap_or_else(|panic| resume_unwind(panic))
        })
    }
}
