//! A transition as it is journaled. That is its commit: the rest of its invocation follows from it alone.

use std::collections::HashSet;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::server::json;
use crate::backend::Hosting;
use crate::error::{Error, ErrorKind};
use crate::kind::Kind;
use crate::limits::{KEPT_BYTES, MACHINE_BYTES};
use crate::pure::{
    Answer, Arrival, Caller, Effects, Errand, Input, Instance, Ledger, Letter, Progress, QueryId,
    Record, STEPS_TO_REST, Transition, Watcher, transition,
};
use crate::time::Time;

/// The first release's commits start with `{`.
const FORMAT: &str = "2";
/// A machine with so many open queries gets an inbox, until it has none.
const WIDE: usize = 32;
/// A record must fit in one of the server's messages, which have at most 32 MiB.
const KEPT_IN_RECORD: usize = 2 * KEPT_BYTES;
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
    /// The calls that have ended.
    pub answers: Vec<(Caller, Answer)>,
    pub letters: Vec<Letter>,
    /// Whether this invocation makes the first attempts of the errands itself.
    pub is_quick: bool,
    /// The queries whose quick attempts have failed, with the waits before their next.
    pub retries: Vec<(Errand, Duration)>,
    /// The queries whose attempts were not quick after all, and run on under a lease.
    pub leased: Vec<Errand>,
    /// The news of quick attempts that must queue behind other inputs.
    pub queued: Vec<Input>,
    /// Whether the machine had an inbox, and whether it has one now.
    pub inbox: (bool, bool),
    /// The queries that a machine leaves with their handlers, and whether it was deleted.
    pub parting: Vec<(QueryId, bool)>,
    /// The queries of a machine that is gone which have ended.
    pub parted: Vec<QueryId>,
    /// How many of the inputs it has dealt with.
    pub taken: usize,
    /// The indexes of the handlers' news for which the record has no room.
    pub held: Vec<usize>,
    /// The awakeables of the callers whose wait is over.
    pub woken: Vec<String>,
    /// A turn for which no call is on its way.
    pub alarm: Option<Time>,
    /// The answer to the last input.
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
}

impl<H: Hosting> Round<'_, H> {
    /// Gives the machine the inputs, or the first of them if a commit has no room for what follows.
    /// `is_quick` is asked about new queries if no other is with a handler, whose reply could be
    /// waiting in the queue. It is also given the machine's next turn.
    pub fn decide(
        &self,
        inputs: &[&Input],
        is_quick: impl FnOnce(&[Errand], Option<Time>) -> bool,
    ) -> Commit {
        let Self { host, kind, id, old, .. } = *self;
        let now = Time::now();
        let mut machine = old.map(|old| Instance::from(Record::read(id, old)));
        let ledger = machine.as_mut().map(|it| &mut it.record.ledger);
        let had_inbox = ledger.as_ref().is_some_and(|it| it.has_inbox);
        let left_behind = match (&ledger, inputs) {
            (Some(ledger), [Input::Delete { .. }]) => {
                let has_handler = |query: &QueryId| ledger.open[&query.ticket].target.is_none();
                unanswered(ledger).filter(has_handler).collect()
            }
            _ => Vec::new(),
        };
        let watchers = ledger.map(|it| std::mem::take(&mut it.watchers));
        let setting = kind.setting(id, now, (STEPS_TO_REST, KEPT_IN_RECORD));
        let Transition { mut outcomes, effects } = transition(&mut machine, inputs, setting);
        let Effects { changes, errands, answers, letters, notes, parting, .. } = effects;
        let payloads =
            errands.iter().map(|it| &it.query).chain(answers.iter().flat_map(|it| &it.1));
        let sizes =
            payloads.map(|it| it.text.len()).chain(letters.iter().map(|it| it.input.size()));
        let bytes: usize = sizes.sum();
        if bytes > MACHINE_BYTES && inputs.len() > 1 {
            return self.decide(&inputs[..inputs.len() / 2], is_quick);
        }
        notes.iter().for_each(|note| host.monitor().note(&kind.name, id, note));
        host.monitor().committed(changes);

        let mut commit =
            Commit { at: now, taken: inputs.len(), errands, answers, letters, ..Commit::default() };
        for (index, (input, outcome)) in inputs.iter().zip(&outcomes).enumerate() {
            let Input::Arrival(Arrival { news, .. }) = input else { continue };
            match outcome.as_ref().map_err(Error::kind) {
                _ if !input.is_sent_once() => {}
                Err(ErrorKind::NotFound) => commit.parted.extend(news.query()),
                Err(ErrorKind::Backlog) => commit.held.push(index),
                _ => {}
            }
        }
        commit.outcome = outcomes.pop();
        let mut record = machine.map(|machine| machine.record);
        if let Some(Record { ledger, .. }) = &mut record {
            ledger.has_inbox = ledger.open.len() >= if had_inbox { 1 } else { WIDE };
            commit.inbox = (had_inbox, ledger.has_inbox);
            let turn = ledger.next_turn();
            commit.alarm = turn.filter(|turn| Some(*turn) != self.armed);
            commit.is_quick = !commit.errands.is_empty()
                && !ledger.has_inbox
                && unanswered(ledger).count() == commit.errands.len()
                && is_quick(&commit.errands, turn);
        } else {
            let is_deleted = !parting.is_empty();
            commit.parting = left_behind.into_iter().map(|query| (query, is_deleted)).collect();
        }
        for watcher in watchers.into_iter().flatten().filter(|it| it.expires > now) {
            match record.as_mut().filter(|it| !is_news(&it.ledger, watcher.revision)) {
                Some(record) => record.ledger.watchers.push(watcher),
                None => commit.woken.push(watcher.awakeable),
            }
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

/// The queries whose handlers or targets have yet to tell the machine of their end.
fn unanswered(ledger: &Ledger) -> impl Iterator<Item = QueryId> {
    let kept: HashSet<_> = ledger.kept.iter().filter_map(|it| it.news.query()).collect();
    let asked = ledger.queries().filter(|(_, open)| open.progress != Progress::Deferred);
    asked.map(|(query, _)| query).filter(move |query| !kept.contains(query))
}

/// Whether a wait for another revision than this, or for the last one, is over.
pub fn is_news(ledger: &Ledger, revision: Option<u64>) -> bool {
    ledger.status.ends_waits() || revision.is_some_and(|seen| seen != ledger.revision)
}
