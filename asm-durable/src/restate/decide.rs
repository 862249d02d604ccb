//! A transition as it is journaled. That is its commit: the rest of its invocation follows from it alone.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::invocation::json;
use crate::backend::Hosting;
use crate::error::{Error, ErrorKind};
use crate::kind::Kind;
use crate::limits::KEPT_BYTES;
use crate::pure::{
    Arrival, Errand, Input, Instance, Ledger, QueryId, Record, STEPS_TO_REST, Setting, Transition,
    Watcher, transition,
};
use crate::retry::QUICK;
use crate::time::Time;

/// The first release's commits start with `{`.
const FORMAT: &str = "2";
/// The most quick queries that an invocation attempts together.
const QUICK_AT_ONCE: usize = 4;
/// A record must fit in one of the server's messages, which have at most 32 MiB.
pub const KEPT_IN_RECORD: usize = 2 * KEPT_BYTES;
/// A wait that its caller has given up leaves nothing behind after this time.
pub const LONGEST_WAIT: Duration = Duration::from_secs(60);
/// The most callers that one machine tells of a change. Others poll.
const WATCHERS: usize = 256;

#[derive(Default, Serialize, Deserialize)]
pub struct Commit {
    pub change: Change,
    /// The new record follows the JSON as it is, since escapes could make it too large a message.
    #[serde(skip)]
    pub record: String,
    pub at: Time,
    pub errands: Vec<Errand>,
    /// The queries whose first attempts this invocation makes itself.
    pub quick: Vec<Errand>,
    /// The queries whose quick attempts have failed, with the waits before their next.
    pub retries: Vec<(Errand, Duration)>,
    pub parting: Vec<QueryId>,
    /// A query of a machine that is gone has ended.
    pub parted: Option<QueryId>,
    /// The awakeables of the callers whose wait is over.
    pub woken: Vec<String>,
    /// A turn for which no call is on its way.
    pub alarm: Option<Time>,
    pub outcome: Option<Result<bool, Error>>,
}

#[derive(Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Change {
    #[default]
    None,
    Stored,
    Deleted,
}

impl Commit {
    pub fn write(&self) -> Vec<u8> {
        [FORMAT, &json(self), "\n", &self.record].concat().into_bytes()
    }

    /// Gives `None` for a commit of the first release.
    pub fn read(journaled: &str) -> serde_json::Result<Option<Self>> {
        let Some(text) = journaled.strip_prefix(FORMAT) else { return Ok(None) };
        let (fields, record) = text.split_once('\n').unwrap_or((text, ""));
        Ok(Some(Self { record: record.into(), ..serde_json::from_str(fields)? }))
    }
}

/// The terms of one transition within an invocation.
pub struct Round<'a, H> {
    pub host: &'a H,
    pub kind: &'a Kind,
    pub id: &'a str,
    pub old: Option<&'a str>,
    /// The turn for which a call is on its way.
    pub armed: Option<Time>,
    pub allows_quick: bool,
}

impl<H: Hosting> Round<'_, H> {
    /// `kept_bytes` is how much the machine keeps before its handlers' news must wait.
    pub fn decide(&self, inputs: &[&Input], kept_bytes: usize) -> Commit {
        let Self { host, kind, id, old, .. } = *self;
        let now = Time::now();
        let mut machine = old.map(|old| Instance::from(Record::read(id, old)));
        let watchers = machine.as_mut().map(|it| std::mem::take(&mut it.record.ledger.watchers));
        let setting = Setting { runner: &kind.runner, id, now, slice: STEPS_TO_REST, kept_bytes };
        let Transition { mut outcomes, effects } = transition(&mut machine, inputs, setting);
        effects.notes.iter().for_each(|note| host.monitor().note(&kind.name, id, note));
        host.monitor().committed(effects.changes);

        let outcome = outcomes.pop();
        let is_gone = matches!(&outcome, Some(Err(error)) if error.kind() == ErrorKind::NotFound);
        let parted = match inputs {
            [Input::Arrival(Arrival { news, .. })] if is_gone && !news.can_be_refused() => {
                news.query()
            }
            _ => None,
        };
        let mut commit =
            Commit { at: now, outcome, parted, parting: effects.parting, ..Commit::default() };
        let mut record = machine.map(|machine| machine.record);
        for watcher in watchers.into_iter().flatten().filter(|it| it.expires > now) {
            match record.as_mut().filter(|it| !is_news(&it.ledger, watcher.revision)) {
                Some(record) => record.ledger.watchers.push(watcher),
                None => commit.woken.push(watcher.awakeable),
            }
        }
        let turn = record.as_ref().and_then(|record| record.ledger.next_turn());
        commit.alarm = turn.filter(|turn| Some(*turn) != self.armed);
        // A timer must not fire for a quick reply while an earlier one waits for this invocation.
        let has_time = turn.is_none_or(|turn| turn > now.plus(2 * QUICK));
        for errand in effects.errands {
            let is_quick = self.allows_quick
                && has_time
                && errand.attempts == 0
                && commit.quick.len() < QUICK_AT_ONCE
                && kind.handler.is_some()
                && kind.policy(&errand.query).is_quick;
            if is_quick { &mut commit.quick } else { &mut commit.errands }.push(errand);
        }
        self.store(commit, record)
    }

    /// Lets a caller wait for the machine, unless its wait is over or too many do.
    pub fn watch(&self, awakeable: String, revision: Option<u64>) -> Commit {
        let now = Time::now();
        let watcher = Watcher { awakeable, revision, expires: now.plus(LONGEST_WAIT) };
        let mut commit = Commit { at: now, ..Commit::default() };
        let mut record = self.old.map(|old| Record::read(self.id, old));
        record.iter_mut().for_each(|it| it.ledger.watchers.retain(|other| other.expires > now));
        let waits = |it: &&mut Record| {
            !is_news(&it.ledger, watcher.revision) && it.ledger.watchers.len() < WATCHERS
        };
        match record.as_mut().filter(waits) {
            Some(record) => record.ledger.watchers.push(watcher),
            None => {
                commit.woken.push(watcher.awakeable);
                return commit;
            }
        }
        self.store(commit, record)
    }

    fn store(&self, commit: Commit, record: Option<Record>) -> Commit {
        match record.map(|record| record.write(self.id)) {
            record if record.as_deref() == self.old => commit,
            Some(record) => Commit { change: Change::Stored, record, ..commit },
            None => Commit { change: Change::Deleted, ..commit },
        }
    }
}

/// Whether a wait for another revision than this, or for the last one, is over.
pub fn is_news(ledger: &Ledger, revision: Option<u64>) -> bool {
    ledger.status.ends_waits() || revision.is_some_and(|seen| seen != ledger.revision)
}
