//! What the back ends have in common.

use std::any::Any;
use std::sync::Arc;
use std::time::Duration;

use crate::kind::Kind;
use crate::monitor::Monitor;
use crate::pure::{Errand, Failure, Ledger, News, Status};

/// An attempt that runs this long is noted in the store, so that the next host knows that it has
/// begun. Noting it beforehand would cost a commit, and a crash could leave a query with no attempt.
pub const YOUTH: Duration = Duration::from_millis(100);

/// A part of a list.
pub struct Page {
    pub status: Status,
    pub after: String,
    pub limit: usize,
}

/// The changes of a machine that a caller waits for. Each includes a deletion.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Interest {
    EachState,
    /// That the machine has finished, or is set aside.
    End,
    /// That its `main` has a result, or the machine does not run any more.
    Result,
}

impl Interest {
    /// Whether a machine with this ledger is of interest, whatever the caller has seen of it.
    pub fn is_met_by(self, ledger: &Ledger) -> bool {
        match self {
            Self::EachState | Self::End => ledger.status.ends_waits(),
            Self::Result => ledger.ends_wait_for_result(),
        }
    }
}

/// What a caller who waits is shown of a machine.
pub enum Seen {
    /// Its record, if there is such a machine.
    Record(Option<String>),
    /// The state in which it has finished.
    Last(Box<dyn Any + Send>),
    /// It has been deleted or is damaged, which a read tells apart.
    Unknown,
}

/// How an attempt has ended.
pub enum Ending {
    /// The handler is done with, and this is what the machine must be told.
    Done(News),
    /// The next attempt is due after this wait.
    Failed(Failure, Duration),
    /// The host has stopped.
    Stopped,
}

/// What a back end needs of the host above it.
pub trait Hosting: Send + Sync + 'static {
    fn kinds(&self) -> &[Arc<Kind>];
    fn monitor(&self) -> &Monitor;

    /// Calls the handler of a query once. The attempt fails once it is `ousted`, unless it has a time
    /// limit or is the last.
    fn attempt(
        self: Arc<Self>,
        kind: Arc<Kind>,
        id: String,
        errand: Errand,
        ousted: impl Future<Output = ()> + Send,
    ) -> impl Future<Output = Ending> + Send;
}
