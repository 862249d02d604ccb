//! Counters and `tracing` events.

use std::sync::{Mutex, MutexGuard, PoisonError};

use serde::Serialize;
use tracing::{debug, error, info, warn};

use crate::error::Error;
use crate::key::Key;
use crate::pure::Note;

const TARGET: &str = "asm_durable";

/// What a host has done since it was opened. On Restate it is this worker's share, and what is tried
/// again after a crash can count twice.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Counters {
    /// Inputs that have changed a machine.
    pub transitions: u64,
    /// Commits that have changed a machine. On SQLite, many transitions share one.
    pub commits: u64,
    /// Machines that were started.
    pub started: u64,
    /// Machines that have finished.
    pub finished: u64,
    /// Events that machines have been given.
    pub events: u64,
    /// Queries, messages and links that were committed.
    pub queries: u64,
    /// The first replies to those queries.
    pub replies: u64,
    /// Replies that nothing could take, and that were no repeats: their query had lost its race or
    /// been answered from outside, or their machine had finished or was gone.
    pub unused_replies: u64,
    /// Timers that have fired.
    pub timers: u64,
    /// Starts, events and replies that were ignored as repeats.
    pub repeats: u64,
    /// Handlers that have panicked, run out of time, or asked to be tried again.
    pub retries: u64,
    /// How often a machine was set aside.
    pub set_aside: u64,
    /// Inputs, processes and steps that were given up when a machine was resumed.
    pub dropped: u64,
    /// Reads and writes of SQLite that have failed.
    pub storage_errors: u64,
    /// Types that have unfinished machines in the store, and that this host was not given. A type
    /// that has been renamed shows here.
    pub stranded_types: u64,
}

/// Users' text is logged as `Debug` prints it, so it cannot start a line of its own.
#[derive(Default)]
pub struct Monitor(Mutex<Counters>);

impl Monitor {
    pub fn counters(&self) -> MutexGuard<'_, Counters> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn committed(&self, transitions: u64) {
        let mut counters = self.counters();
        counters.transitions += transitions;
        counters.commits += u64::from(transitions > 0);
    }

    pub fn note(&self, machine: &str, id: &str, note: &Note) {
        match note {
            Note::Started => debug!(target: TARGET, %machine, ?id, "started"),
            Note::Event => debug!(target: TARGET, %machine, ?id, "event"),
            Note::Replied(ticket) => debug!(target: TARGET, %machine, ?id, ticket, "reply"),
            Note::Unused(ticket) => warn!(target: TARGET, %machine, ?id, ticket, "an unused reply"),
            Note::Deferred(ticket) => debug!(target: TARGET, %machine, ?id, ticket, "deferred"),
            Note::Fired(ticket) => debug!(target: TARGET, %machine, ?id, ticket, "timer"),
            Note::Issued(ticket) => debug!(target: TARGET, %machine, ?id, ticket, "query"),
            Note::Unroutable(ticket, why) => {
                warn!(target: TARGET, %machine, ?id, ticket, ?why, "an invalid link")
            }
            Note::Repeat => debug!(target: TARGET, %machine, ?id, "repeat"),
            Note::Kept => debug!(target: TARGET, %machine, ?id, "input kept"),
            Note::Dropped(what) => warn!(target: TARGET, %machine, ?id, ?what, "dropped"),
            Note::SetAside(why) => error!(target: TARGET, %machine, ?id, ?why, "set aside"),
            Note::Resumed => info!(target: TARGET, %machine, ?id, "resumed"),
            Note::Finished => debug!(target: TARGET, %machine, ?id, "finished"),
            Note::Deleted => debug!(target: TARGET, %machine, ?id, "deleted"),
        }
        let counters = &mut *self.counters();
        *match note {
            Note::Started => &mut counters.started,
            Note::Event => &mut counters.events,
            Note::Replied(_) => &mut counters.replies,
            Note::Unused(_) => &mut counters.unused_replies,
            Note::Fired(_) => &mut counters.timers,
            Note::Issued(_) => &mut counters.queries,
            Note::Repeat => &mut counters.repeats,
            Note::Dropped(_) => &mut counters.dropped,
            Note::SetAside(_) => &mut counters.set_aside,
            Note::Finished => &mut counters.finished,
            Note::Deferred(_)
            | Note::Unroutable(..)
            | Note::Kept
            | Note::Resumed
            | Note::Deleted => return,
        } += 1;
    }

    pub fn handler_failed(&self, key: &Key, attempt: u32, why: &str) {
        warn!(target: TARGET, %key, attempt, ?why, "a handler failed");
        self.counters().retries += 1;
    }

    pub fn stranded(&self, machine: &str) {
        warn!(target: TARGET, ?machine, "the store has machines of a type that this host lacks; if it was renamed, use `Builder::named`");
        self.counters().stranded_types += 1;
    }

    pub fn storage_failed(&self, error: &Error) {
        error!(target: TARGET, why = ?error.to_string(), "the database failed");
        self.counters().storage_errors += 1;
    }
}
