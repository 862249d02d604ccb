//! The machines and the batches that the writer has in memory.

use std::collections::HashSet;

use hashlink::DefaultHashBuilder;

use super::batch::Batch;
use super::cache::{Cache, Name};
use super::scribe::Scribe;
use crate::time::Time;

pub type Names = HashSet<Name, DefaultHashBuilder>;

/// What the writer has of machines in memory. Those need not be `Send`, so it stays on one thread.
pub struct Workspace {
    pub cache: Cache,
    /// It is planned and not yet written. Until then, all else goes on as if it had not begun.
    pub staged: Batch,
    /// It is written and not yet announced, with the time from which its waits count.
    pub landed: Option<(Batch, Time)>,
    /// The machines in batches, which are not in the cache as they are.
    pub pending: Names,
    pub is_lasting: bool,
    /// It starts when it is first needed.
    pub scribe: Option<Scribe>,
}

impl Workspace {
    /// For a writer that has a thread.
    pub fn lasting(cache_bytes: usize) -> Self {
        Self { cache: Cache::new(cache_bytes), is_lasting: true, ..Self::for_one_turn() }
    }

    pub fn for_one_turn() -> Self {
        Self {
            cache: Cache::new(usize::MAX),
            staged: Batch::default(),
            landed: None,
            pending: Names::default(),
            is_lasting: false,
            scribe: None,
        }
    }

    pub fn is_idle(&self) -> bool {
        self.staged.groups.is_empty()
    }

    pub fn is_pending(&self, name: &Name) -> bool {
        !self.pending.is_empty() && self.pending.contains(name)
    }
}
