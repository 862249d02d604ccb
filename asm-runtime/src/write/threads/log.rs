//! What a thread has computed for a part of a loop.

use alloc::vec::{Drain, Vec};

use crate::api::failure::Fault;

/// A part that needs more is left to the calling thread, which needs no log.
const MAX_BYTES: usize = 1 << 24;

/// An entry has the operands of one update. To the rules on a thread, the log stands in for the mode.
pub struct Log<Entry> {
    entries: Vec<Entry>,
    has_failed: bool,
}

impl<Entry> Default for Log<Entry> {
    fn default() -> Self {
        Self { entries: Vec::new(), has_failed: false }
    }
}

impl<Entry> Log<Entry> {
    #[inline(always)]
    pub fn add(&mut self, entry: Entry) {
        if self.entries.len() < self.entries.capacity() || self.grow() {
            self.entries.push(entry);
        }
    }

    #[cold]
    #[inline(never)]
    fn grow(&mut self) -> bool {
        self.has_failed |= size_of_val(&*self.entries) >= MAX_BYTES;
        if !self.has_failed {
            self.entries.reserve(1);
        }
        !self.has_failed
    }

    #[inline(always)]
    pub fn fail(&mut self, _: Fault) {
        self.give_up();
    }

    #[inline(always)]
    pub fn give_up(&mut self) {
        crate::hint::unlikely();
        self.has_failed = true;
    }

    #[inline(always)]
    pub fn failed(&self) -> bool {
        self.has_failed
    }

    /// Only a mode that explains wants to know of calls, and that uses no threads.
    #[inline(always)]
    pub fn call(&mut self, _rule: &'static str) {}

    pub(super) fn drain(&mut self) -> Drain<'_, Entry> {
        self.entries.drain(..)
    }
}
