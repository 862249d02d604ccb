//! The entries of a record of a run.

use alloc::string::String;

use crate::api::failure::Failure;
use crate::api::location::Update;
use crate::api::status::Status;
use crate::api::ticket::{Delivery, Ticket};

/// Something that happened to a machine.
///
/// *Needs the feature `record`.*
///
/// This is an entry of a record. The events that a machine is sent are of the type
/// [`Reactive::Event`](crate::Reactive::Event).
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Event<Query, Reply> {
    /// The rules were evaluated: a step began, or went on after a round of replies.
    Evaluated,
    /// The step issued a query.
    Issued(Ticket, Query),
    /// A reply arrived.
    Replied(Ticket, Reply, Delivery),
    /// The step made an update.
    Updated(Update),
    /// A reply was written to a reply location.
    Written(Ticket, Update),
    /// The step ended.
    Ended(Result<Status, Failure>),
    /// A query was given up.
    Cancelled(Ticket),
    /// The environment took the state to change it.
    Edited,
    /// A failure was cleared.
    FailureCleared,
    /// The environment sent this event.
    Sent(String),
    /// The step is one of a process. The text says which, and where it goes on.
    Ran(String),
    /// The process whose step had failed was given up.
    Dropped,
}
