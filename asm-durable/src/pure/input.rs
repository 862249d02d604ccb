//! What can be given to a machine. These types are stored, so their serde form is a format.

use asm_runtime::LinkErrorKind;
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
        /// The link that waits for the result of `main`.
        #[serde(default, skip_serializing_if = "Option::is_none")]
        parent: Option<Address>,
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
    /// What a link has come to at a machine of the type with this name.
    Linked {
        to: QueryId,
        from: String,
        end: End,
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
    /// The same for the event of another machine's link.
    HeldLink(QueryId),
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
    /// Another machine. That of a `Route::send` waits only until the event is accepted.
    Link { from: Address, wants_result: bool },
}

/// A link, by the type and the id of the machine that has issued it.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Address {
    pub kind: String,
    pub id: String,
    pub query: QueryId,
}

/// What a link comes to.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum End {
    /// The event is accepted, or a `main` without a result is over.
    Unit,
    Result(Encoded),
    Error(LinkErrorKind),
}

/// An input from one machine to another. A back end delivers it once, and after the earlier ones between the two.
#[derive(Serialize, Deserialize)]
pub struct Letter {
    pub kind: String,
    pub id: String,
    pub input: Input,
}

impl Caller {
    pub fn link(&self) -> Option<&Address> {
        if let Self::Link { from, .. } = self { Some(from) } else { None }
    }

    pub(super) fn wants_result(&self) -> bool {
        !matches!(self, Self::Link { wants_result: false, .. })
    }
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

    /// The link that it comes from, if it does.
    pub fn link(&self) -> Option<&Address> {
        match self {
            Self::Start { parent, .. } => parent.as_ref(),
            Self::Arrival(arrival) => arrival.news.link(),
            _ => None,
        }
    }

    /// The size of its payloads.
    pub fn size(&self) -> usize {
        match self {
            Self::Start { snapshot, .. } => snapshot.text.len(),
            Self::Arrival(Arrival {
                news: news @ News::Event { or_start: Some(fresh), .. },
                ..
            }) => news.size() + fresh.snapshot.text.len(),
            Self::Arrival(arrival) => arrival.news.size(),
            _ => 0,
        }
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

    /// Whether nobody would send it again if it were lost: it comes from a handler or from another machine.
    pub fn is_sent_once(&self) -> bool {
        self.link().is_some()
            || matches!(self, Self::Arrival(it) if it.news.placeholder().is_some())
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
            | Self::Linked { to: query, .. }
            | Self::Deferred(query)
            | Self::Held(query)
            | Self::Returned { of: query, .. } => Some(query),
            Self::Event { .. } | Self::HeldLink(_) | Self::Unreadable(_) => None,
        }
    }

    pub fn caller(&self) -> Option<&Caller> {
        if let Self::Event { caller, .. } = self { caller.as_ref() } else { None }
    }

    pub(super) fn link(&self) -> Option<&Address> {
        self.caller()?.link()
    }

    /// The query that it answers, if it is a reply.
    pub(super) fn answered(&self) -> Option<QueryId> {
        let (Self::Reply { to, .. } | Self::Linked { to, .. }) = self else { return None };
        Some(*to)
    }

    /// What keeps its place if a record has no room for it. A caller is told to try again instead.
    pub(super) fn placeholder(&self) -> Option<Self> {
        let of_link = self.link().map(|link| Self::HeldLink(link.query));
        of_link.or(self.query().filter(|_| !self.can_be_refused()).map(Self::Held))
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
            | Self::Linked { end: End::Result(it), .. }
            | Self::Returned { query: it, .. } => &it.text,
            Self::Unreadable(text) => text,
            Self::Linked { .. } | Self::Deferred(_) | Self::Held(_) | Self::HeldLink(_) => "",
        };
        text.len() + memchr::memchr2_iter(b'"', b'\\', text.as_bytes()).count()
    }
}
