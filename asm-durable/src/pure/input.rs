//! What can be given to a machine. These types are stored, so their serde form is a format.

use serde::{Deserialize, Serialize};

use crate::time::Time;

/// A snapshot or a parcel in JSON.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Encoded {
    /// How many upgrades the program had that wrote it.
    pub upgrades: usize,
    pub text: String,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct QueryId {
    /// This number is drawn at random when a machine starts, since an id can be used again after a
    /// deletion.
    pub incarnation: u64,
    pub ticket: u64,
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Input {
    Start {
        incarnation: u64,
        snapshot: Encoded,
    },
    Arrival(Arrival),
    /// Fires the timers that were due at this time.
    Wake(Time),
    Resume {
        mended: Option<Mended>,
        skips: bool,
    },
    Delete {
        only_if_finished: bool,
    },
}

/// What a machine keeps while it is set aside.
#[derive(Clone, Serialize, Deserialize)]
pub struct Arrival {
    /// Timers that were due by then come first.
    pub at: Time,
    pub news: News,
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum News {
    Event {
        event: Encoded,
        idempotency_key: Option<String>,
    },
    Reply {
        to: QueryId,
        reply: Encoded,
        is_from_outside: bool,
    },
    /// The handler has ended without a reply.
    Deferred(QueryId),
    /// The query does not load, or its reply cannot be stored.
    Returned {
        of: QueryId,
        query: Encoded,
        why: String,
    },
    /// Restate has accepted these bytes as an input, and this release cannot read them.
    Unreadable(String),
}

/// An edited snapshot, with the incarnation and the revision from which it was made.
#[derive(Serialize, Deserialize)]
pub struct Mended {
    pub incarnation: u64,
    pub revision: u64,
    pub snapshot: Encoded,
}

impl Input {
    pub fn now(news: News) -> Self {
        Self::Arrival(Arrival { at: Time::now(), news })
    }

    /// The key of an event, if it has one. A back end remembers these keys, and gives a machine no
    /// event whose key it has had.
    pub fn idempotency_key(&self) -> Option<&str> {
        match self {
            Self::Arrival(Arrival { news: News::Event { idempotency_key, .. }, .. }) => {
                idempotency_key.as_deref()
            }
            _ => None,
        }
    }
}

impl News {
    pub fn query(&self) -> Option<QueryId> {
        match *self {
            Self::Reply { to: query, .. }
            | Self::Deferred(query)
            | Self::Returned { of: query, .. } => Some(query),
            Self::Event { .. } | Self::Unreadable(_) => None,
        }
    }

    /// Whether a caller waits for it, who can be told to try again.
    pub fn can_be_refused(&self) -> bool {
        matches!(self, Self::Event { .. } | Self::Reply { is_from_outside: true, .. })
    }

    pub fn size(&self) -> usize {
        match self {
            Self::Event { event: it, .. }
            | Self::Reply { reply: it, .. }
            | Self::Returned { query: it, .. } => it.text.len(),
            Self::Unreadable(text) => text.len(),
            Self::Deferred(_) => 0,
        }
    }
}
