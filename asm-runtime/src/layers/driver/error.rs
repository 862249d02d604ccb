//! Why a driver stopped before the machine halted.

use alloc::boxed::Box;
use alloc::string::String;
use alloc::vec::Vec;
use core::error::Error;
use core::fmt::{self, Debug, Display};

use crate::api::failure::Failure;
use crate::api::ticket::{ReplyError, Ticket};
use crate::machine::Awaited;

/// Why [`Driver::run`](crate::Driver::run) returned without a halt.
///
/// *Needs the feature `tokio`.*
#[derive(Debug)]
#[non_exhaustive]
pub enum DriverError<Query, Reply> {
    /// A step failed. Its messages have been sent.
    Failed(Failure),
    /// Nothing in flight and no handle can ever move the machine. It lacks the replies to these
    /// queries, or is idle if there are none. [`Machine::paused`](crate::Machine::paused) also lists
    /// the processes that wait for a condition.
    Stuck(Vec<Awaited<Query>>),
    /// A handler panicked. The next run sends its query again, if that is still wanted.
    #[non_exhaustive]
    Panicked {
        /// The query's ticket.
        ticket: Ticket,
        /// The query.
        query: Query,
        /// What the panic said.
        message: String,
    },
    /// A handler for all queries gave the wrong variant. The next run sends that query again.
    Reply(ReplyError<Reply>),
    /// The hook failed or panicked, so no new query has gone out.
    Persist(Box<dyn Error + Send + Sync>),
}

impl<Query: Debug, Reply: Debug> Display for DriverError<Query, Reply> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Failed(failure) => Display::fmt(failure, f),
            Self::Stuck(awaited) if awaited.is_empty() => {
                f.write_str("the machine is idle, and nothing can wake it")
            }
            Self::Stuck(awaited) => {
                f.write_str("the machine waits for queries that are not in flight")?;
                awaited.iter().try_for_each(|awaited| write!(f, "; {awaited}"))
            }
            Self::Panicked { ticket, query, message } => {
                write!(f, "the handler of {ticket} {query:?} panicked: {message}")
            }
            Self::Reply(error) => Display::fmt(error, f),
            Self::Persist(_) => f.write_str("the machine could not be saved"),
        }
    }
}

impl<Query: Debug, Reply: Debug> Error for DriverError<Query, Reply> {
    fn source(&self) -> Option<&(dyn Error + 'static)> {
        match self {
            Self::Persist(error) => Some(&**error),
            _ => None,
        }
    }
}
