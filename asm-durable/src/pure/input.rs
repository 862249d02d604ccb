//! What can be given to a machine. These types are stored, so their serde form is a format.

use serde::{Deserialize, Serialize};

use super::original::Original;
use crate::time::Time;

/// A snapshot or a parcel in JSON.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Encoded {
    /// How many upgrades the program had that wrote it.
    pub upgrades: usize,
    pub text: String,
    #[serde(skip)]
    pub(super) original: Original,
}

impl Encoded {
    pub fn new(upgrades: usize, text: String) -> Self {
        Self { upgrades, text, original: Original::default() }
    }

    /// Keeps the value that the text was saved from.
    pub(super) fn with(self, original: impl Send + 'static) -> Self {
        Self { original: Original::of(original), ..self }
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct QueryId {
    /// The mark tells apart the queries that have had this ticket under one id: before and after a
    /// deletion, or the restoring of a backup. The ledger gives it.
    #[serde(rename = "incarnation")]
    pub mark: u64,
    pub ticket: u64,
}

/// A query on its way to its handler.
#[derive(Clone, Serialize, Deserialize)]
pub struct Errand {
    pub id: QueryId,
    pub query: Encoded,
    /// How many attempts are known to have begun.
    pub attempts: u32,
    /// How many have failed since it was issued, or since its machine was resumed for it.
    pub failures: u32,
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Input {
    Start {
        incarnation: u64,
        snapshot: Encoded,
        #[serde(default)]
        at: Time,
    },
    Arrival(Arrival),
    /// Fires the timers that were due at this time.
    Wake(Time),
    Resume {
        mended: Option<Mended>,
        skips: bool,
        #[serde(default)]
        at: Option<Time>,
    },
    Delete {
        only_if_finished: bool,
    },
    /// An attempt has failed, and another may follow.
    Failed {
        of: QueryId,
        failure: Failure,
    },
    /// Resumes the machine at this time if it was set aside for lack of a program, and now loads.
    Revive(Time),
    /// Sets the machine aside, since something that is stored for it is damaged.
    Damage(String),
}

/// The latest attempt of a query that has failed.
#[derive(Clone, Serialize, Deserialize)]
pub struct Failure {
    pub attempt: u32,
    pub why: String,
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
        #[serde(default, skip_serializing_if = "Option::is_none")]
        caller: Option<Caller>,
        /// The machine to start if there is none.
        #[serde(default, skip_serializing_if = "Option::is_none")]
        or_start: Option<Box<Fresh>>,
    },
    Reply {
        to: QueryId,
        reply: Encoded,
        is_from_outside: bool,
    },
    /// The handler has ended without a reply.
    Deferred(QueryId),
    /// The query does not load, its reply cannot be stored, or its attempts are used up.
    Returned {
        of: QueryId,
        query: Encoded,
        why: String,
        #[serde(default)]
        attempts: u32,
        /// The error of the last attempt, if the attempts are used up.
        #[serde(default, skip_serializing_if = "Option::is_none")]
        error: Option<String>,
    },
    /// This keeps the place of a handler's news for which the record has no room. The back end
    /// holds that news, and offers it again.
    Held(QueryId),
    /// Restate has accepted these bytes as an input, and this release cannot read them.
    Unreadable(String),
}

/// Who waits for the result of an event.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Caller {
    /// One `call`, which has drawn this number.
    Passing(u64),
    /// Each `call_once` with this key, under which the result is stored.
    Keyed(String),
}

/// The result of a call, or `None` if its process has ended without one.
pub type Answer = Option<Encoded>;

/// A machine that has yet to run.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct Fresh {
    pub incarnation: u64,
    pub snapshot: Encoded,
}

/// An edited snapshot, with the incarnation and the revision from which it was made.
#[derive(Serialize, Deserialize)]
pub struct Mended {
    pub incarnation: u64,
    pub revision: u64,
    pub snapshot: Encoded,
}

impl Input {
    /// The back end [notes](Self::arrive) when it arrives.
    pub fn of(news: News) -> Self {
        Self::Arrival(Arrival { at: Time(0), news })
    }

    /// Notes the time of its arrival.
    pub fn arrive(&mut self, now: Time) {
        match self {
            Self::Start { at, .. } | Self::Arrival(Arrival { at, .. }) | Self::Revive(at) => {
                *at = now;
            }
            Self::Resume { at, .. } => *at = Some(now),
            Self::Wake(_) | Self::Delete { .. } | Self::Failed { .. } | Self::Damage(_) => {}
        }
    }

    /// Whether it can share one save with the inputs around it.
    pub fn is_routine(&self) -> bool {
        matches!(self, Self::Arrival(_) | Self::Wake(_) | Self::Failed { .. })
    }

    /// Whether it starts a machine where there is none.
    pub fn starts(&self) -> bool {
        matches!(
            self,
            Self::Start { .. }
                | Self::Arrival(Arrival { news: News::Event { or_start: Some(_), .. }, .. })
        )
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

#[cfg(feature = "restate")]
impl Input {
    pub fn arrival(&self) -> Option<Time> {
        match *self {
            Self::Start { at, .. } | Self::Arrival(Arrival { at, .. }) | Self::Wake(at) => Some(at),
            _ => None,
        }
    }

    pub fn caller(&self) -> Option<&Caller> {
        let Self::Arrival(arrival) = self else { return None };
        arrival.news.caller()
    }

    pub fn is_from_handler(&self) -> bool {
        matches!(self, Self::Arrival(Arrival { news, .. }) if news.query().is_some() && !news.can_be_refused())
    }

    pub fn is_unreadable(&self) -> bool {
        matches!(self, Self::Arrival(Arrival { news: News::Unreadable(_), .. }))
    }
}

#[cfg(feature = "restate")]
impl Errand {
    pub fn note_failure(&mut self) {
        self.attempts = self.attempts.saturating_add(1);
        self.failures = self.failures.saturating_add(1);
    }
}

impl News {
    pub fn query(&self) -> Option<QueryId> {
        match *self {
            Self::Reply { to: query, .. }
            | Self::Deferred(query)
            | Self::Held(query)
            | Self::Returned { of: query, .. } => Some(query),
            Self::Event { .. } | Self::Unreadable(_) => None,
        }
    }

    pub fn caller(&self) -> Option<&Caller> {
        if let Self::Event { caller, .. } = self { caller.as_ref() } else { None }
    }

    /// A copy for a machine to keep, which has no use for another start.
    pub(super) fn to_keep(&self) -> Self {
        let mut copy = self.clone();
        if let Self::Event { or_start, .. } = &mut copy {
            *or_start = None;
        }
        copy
    }

    /// Whether a caller waits for it, who can be told to try again.
    pub fn can_be_refused(&self) -> bool {
        matches!(self, Self::Event { .. } | Self::Reply { is_from_outside: true, .. })
    }

    /// The size of its payload, with the escapes that a ledger adds.
    pub fn size(&self) -> usize {
        let text = match self {
            Self::Event { event: it, .. }
            | Self::Reply { reply: it, .. }
            | Self::Returned { query: it, .. } => &it.text,
            Self::Unreadable(text) => text,
            Self::Deferred(_) | Self::Held(_) => "",
        };
        text.len() + memchr::memchr2_iter(b'"', b'\\', text.as_bytes()).count()
    }
}
