//! What the host knows of a machine beside its snapshot. It is stored, so its serde form is a format.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};

use super::input::{Address, Arrival, Caller, Encoded, Failure, QueryId};
use super::restoration::Restoration;
use super::status::Status;
use crate::checksum::checksum;
use crate::error::{ErrorKind, Result};
use crate::limits::OPEN_QUERIES;
use crate::time::Time;

pub const FORMAT: u32 = 2;

/// These bits of a mark are a hash of the query. The others are those of the incarnation.
const HASHED: u64 = (1 << 40) - 1;
/// A ledger keeps at most this much of a message or an error.
const TEXT_CHARS: usize = 200;

#[derive(Clone, Serialize, Deserialize)]
pub struct Ledger {
    /// The status comes first, so that Restate can list by a prefix.
    pub status: Status,
    pub(super) format: u32,
    /// This number is drawn when a machine starts, since an id can be used again. It is `None` if
    /// the record could not be read. Then the whole old record stands for the snapshot.
    pub incarnation: Option<u64>,
    /// Counts the changes of the snapshot.
    pub revision: u64,
    /// How many upgrades the program had that wrote the snapshot.
    #[serde(default, skip_serializing_if = "is_default")]
    pub(super) upgrades: usize,
    /// When the next timer is due.
    #[serde(default, skip_serializing_if = "is_default")]
    pub wake: Option<Time>,
    /// Whether the machine was committed before it came to rest.
    #[serde(default, skip_serializing_if = "is_default")]
    pub is_busy: bool,
    /// A hash of the events so far.
    #[serde(default, skip_serializing_if = "is_default")]
    lineage: u64,
    /// The queries that await a reply or the end of their handler, by ticket. Timers are not among them.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub open: BTreeMap<u64, Open>,
    /// Who waits for each call that has not ended, by its number in the snapshot.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub(super) calls: BTreeMap<u64, Caller>,
    /// The link that has started the machine, until `main` has ended.
    #[serde(default, skip_serializing_if = "is_default")]
    pub(super) parent: Option<Address>,
    /// Whether `main` has returned a result that it declares.
    #[serde(default, skip_serializing_if = "is_default")]
    pub(super) has_result: bool,
    /// The other tickets that have had no reply.
    #[serde(default, skip_serializing_if = "is_default")]
    unanswered: BTreeSet<u64>,
    /// Tickets below this one may have been dropped from `unanswered`, which has a bound.
    #[serde(default, skip_serializing_if = "is_default")]
    forgotten: u64,
    #[serde(default, skip_serializing_if = "is_default")]
    pub restoration: Option<Restoration>,
    /// Format 1 did not note that a query had lost its use. This holds until the next save.
    #[serde(default, skip_serializing_if = "is_default")]
    pub(super) may_hide_losers: bool,
    #[serde(default, skip_serializing_if = "is_default")]
    pub trouble: Option<String>,
    /// What would let a machine that is set aside go on by itself.
    #[serde(default, skip_serializing_if = "is_default")]
    pub awaits: Option<Remedy>,
    /// Whether it has gone on by itself, so that a `resume` that comes too late is no error.
    #[serde(default, skip_serializing_if = "is_default")]
    pub(super) has_resumed_itself: bool,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub kept: Vec<Arrival>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub watchers: Vec<Watcher>,
    /// Whether news of its handlers may be waiting beside the record, on Restate.
    #[serde(default, skip_serializing_if = "is_default")]
    pub has_inbox: bool,
}

fn is_default<T: Default + PartialEq>(value: &T) -> bool {
    *value == T::default()
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Open {
    pub mark: u64,
    #[serde(default, skip_serializing_if = "is_default")]
    pub progress: Progress,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub failure: Option<Failure>,
    /// The type and the id of a link's target. Such a query has no handler.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub target: Option<(String, String)>,
}

#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Progress {
    /// The query's handler has not ended.
    #[default]
    Asked,
    /// A message's handler has not ended. The snapshot does not know of a message, so its text is
    /// kept here.
    Message(String),
    /// The query's reply comes from outside.
    Deferred,
    /// The query's reply has lost its use, and its handler has not ended.
    Lost,
}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Remedy {
    /// A program in which it loads.
    Program,
    /// The news for which the first kept input holds the place.
    HeldNews,
}

/// A caller on Restate who waits for the machine to change.
#[derive(Clone, Serialize, Deserialize)]
pub struct Watcher {
    pub awakeable: String,
    /// The caller waits for another revision than this, or for no revision but the last.
    pub revision: Option<u64>,
    pub expires: Time,
}

impl Ledger {
    pub(super) fn new(incarnation: Option<u64>, upgrades: usize) -> Self {
        Self {
            status: Status::Running,
            format: FORMAT,
            incarnation,
            revision: 0,
            upgrades,
            wake: None,
            is_busy: false,
            lineage: 0,
            open: BTreeMap::new(),
            calls: BTreeMap::new(),
            parent: None,
            has_result: false,
            unanswered: BTreeSet::new(),
            forgotten: 0,
            restoration: None,
            may_hide_losers: false,
            trouble: None,
            awaits: None,
            has_resumed_itself: false,
            kept: Vec::new(),
            watchers: Vec::new(),
            has_inbox: false,
        }
    }

    /// When the machine goes on without an input. For a busy one that is the time 0, which no step
    /// of the clock puts off.
    pub fn next_turn(&self) -> Option<Time> {
        if self.is_busy { Some(Time(0)) } else { self.wake }
    }

    pub(super) fn set_aside(&mut self, trouble: String, awaits: Option<Remedy>) {
        self.status = Status::SetAside;
        self.wake = None;
        self.is_busy = false;
        self.trouble = Some(trouble);
        self.awaits = awaits;
    }

    pub fn goes_on(&self) -> Result<()> {
        let refusal = |trouble| ErrorKind::SetAside.because(format!("it is set aside: {trouble}"));
        self.trouble.as_ref().map_or(Ok(()), |trouble| Err(refusal(trouble)))
    }

    /// Whether the machine has a call of this caller that has not ended.
    pub fn owes(&self, caller: &Caller) -> bool {
        let kept = self.kept.iter().filter_map(|it| it.news.caller());
        self.calls.values().chain(kept).any(|other| other == caller)
    }

    /// Says why a caller who has found no result need not wait for one. `was_owed` says that the
    /// machine is known to have taken the call.
    pub fn will_answer(&self, caller: &Caller, was_owed: bool) -> Result<()> {
        self.goes_on()?;
        match caller {
            _ if self.owes(caller) => Ok(()),
            Caller::Keyed(_) if !was_owed => Err(ErrorKind::Mismatch.because(
                "that key has no result: `send_once` has used it, or its machine is gone",
            )),
            _ => Err(ErrorKind::NotFound.because("the machine that was called is gone")),
        }
    }

    /// Whether a wait for the result of `main` is over, be it with that result or without.
    pub fn ends_wait_for_result(&self) -> bool {
        self.has_result || self.status != Status::Running
    }

    /// The lineage after an event. An event is known by its key, or else by the time of its arrival.
    pub(super) fn lineage_after(&self, event: &Encoded, key: Option<&str>, at: Time) -> u64 {
        let at = at.0.to_le_bytes();
        let identity = key.map_or(&at[..], str::as_bytes);
        checksum(&[&self.lineage.to_le_bytes(), identity, event.text.as_bytes()])
    }

    pub(super) fn set_lineage(&mut self, lineage: u64) {
        self.lineage = lineage;
    }

    /// The mark of a query follows from what it asks and from the events before it. So a machine
    /// that is restored from a backup repeats a key only where it repeats the query.
    pub(super) fn name(&self, ticket: u64, query: &Encoded, lineage: Option<u64>) -> QueryId {
        let incarnation = self.incarnation.unwrap_or_default();
        let lineage = lineage.unwrap_or(self.lineage);
        let parts = [&incarnation.to_le_bytes(), &lineage.to_le_bytes(), query.text.as_bytes()];
        QueryId { mark: incarnation & !HASHED | checksum(&parts) & HASHED, ticket }
    }

    /// Opens a query.
    pub(super) fn issue(&mut self, ticket: u64, query: &Encoded, progress: Progress) -> QueryId {
        let id = self.name(ticket, query, None);
        self.open.insert(ticket, Open { mark: id.mark, progress, failure: None, target: None });
        self.restoration.iter_mut().for_each(|restoration| restoration.note(id));
        id
    }

    /// Whether the query may be one of this machine's.
    pub fn has_issued(&self, query: QueryId) -> bool {
        match self.open.get(&query.ticket) {
            Some(open) => open.mark == query.mark,
            None if self.restoration.as_ref().is_some_and(|it| it.rules_out(query)) => false,
            None => self.incarnation.is_none_or(|it| (it ^ query.mark) & !HASHED == 0),
        }
    }

    pub fn progress(&self, query: QueryId) -> Option<&Progress> {
        self.open.get(&query.ticket).filter(|it| it.mark == query.mark).map(|it| &it.progress)
    }

    /// Whether the machine needs the query's handler to end.
    pub(super) fn awaits_handler(&self, query: QueryId) -> bool {
        matches!(self.progress(query), Some(Progress::Asked | Progress::Message(_)))
    }

    /// Whether a reply to the ticket would be its first. In doubt it is, since a first reply that
    /// nothing takes must be reported.
    pub(super) fn lacks_reply(&self, ticket: u64) -> bool {
        self.open.contains_key(&ticket)
            || self.unanswered.contains(&ticket)
            || ticket < self.forgotten
    }

    pub(super) fn note_reply(&mut self, ticket: u64) {
        self.open.remove(&ticket);
        self.unanswered.remove(&ticket);
    }

    /// Notes a query's latest failure, and says whether the query is open.
    pub(super) fn note_failure(&mut self, query: QueryId, failure: Failure) -> bool {
        let open = self.open.get_mut(&query.ticket).filter(|open| open.mark == query.mark);
        open.map(|open| open.failure = Some(failure)).is_some()
    }

    /// Closes a query that has had no reply, and needs none.
    pub(super) fn give_up(&mut self, ticket: u64) {
        self.open.remove(&ticket);
        self.unanswered.insert(ticket);
        if self.unanswered.len() > OPEN_QUERIES
            && let Some(oldest) = self.unanswered.pop_first()
        {
            self.forgotten = self.forgotten.max(oldest + 1);
        }
    }

    pub fn queries(&self) -> impl Iterator<Item = (QueryId, &Open)> {
        self.open.iter().map(|(&ticket, open)| (QueryId { mark: open.mark, ticket }, open))
    }
}

/// As much of a text as a ledger keeps.
pub fn shortened(text: &str) -> String {
    text.chars().take(TEXT_CHARS).collect()
}
