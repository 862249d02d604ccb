//! Tickets, and what becomes of the replies given for them.

use core::fmt::{self, Debug, Display};

/// One issue of one query. A machine numbers its tickets from 0 and never uses a number twice.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Ticket(pub(crate) u64);

impl From<u64> for Ticket {
    #[inline]
    fn from(number: u64) -> Self {
        Self(number)
    }
}

impl From<Ticket> for u64 {
    #[inline]
    fn from(ticket: Ticket) -> Self {
        ticket.0
    }
}

impl Display for Ticket {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "#{}", self.0)
    }
}

/// What became of a reply.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Delivery {
    /// The reply joined the history of the running step, and goes to its reply locations
    /// afterwards.
    OnTime,
    /// The query's step is over. The reply goes to its reply locations.
    Late,
    /// The reply is a repeat, its ticket was cancelled, or it is late and has no reply location.
    Discarded,
}

/// Why a reply was refused.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum ReplyErrorKind {
    /// The machine never issued the ticket.
    UnknownTicket,
    /// The reply's variant is not the query's.
    WrongVariant,
}

/// A refused reply. The machine is unchanged.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ReplyError<R> {
    pub(crate) kind: ReplyErrorKind,
    pub(crate) ticket: Ticket,
    pub(crate) reply: R,
}

impl<R> ReplyError<R> {
    /// Why it was refused.
    pub fn kind(&self) -> ReplyErrorKind {
        self.kind
    }

    /// The ticket it was given for.
    pub fn ticket(&self) -> Ticket {
        self.ticket
    }

    /// Hands the reply back.
    pub fn into_reply(self) -> R {
        self.reply
    }
}

impl<R: Debug> Display for ReplyError<R> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { kind, ticket, reply } = self;
        match kind {
            ReplyErrorKind::UnknownTicket => {
                write!(f, "the reply {reply:?} is for ticket {ticket}, which was never issued")
            }
            ReplyErrorKind::WrongVariant => {
                write!(f, "the reply {reply:?} is of the wrong variant for ticket {ticket}")
            }
        }
    }
}

impl<R: Debug> core::error::Error for ReplyError<R> {}
