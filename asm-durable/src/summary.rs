//! How a machine stands.

use std::collections::BTreeSet;
use std::fmt::{self, Display};
use std::time::SystemTime;

use asm_runtime::Machine;
use serde::Serialize;

use crate::durable::Durable;
use crate::key::Key;
use crate::kind::Kind;
use crate::pure::{Failure, Progress, Record, Status};

/// A machine in a list. It prints as one line.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Summary {
    /// The machine's id.
    pub id: String,
    /// The machine's status.
    pub status: Status,
    /// A line for each paused process, and for each other query or message that is open.
    pub waits_for: Vec<String>,
    /// The queries whose handlers have not ended.
    pub with_handlers: Vec<Key>,
    /// Those of them that have failed.
    pub failing: Vec<Failing>,
    /// The queries that only [`Machines::reply`](crate::Machines::reply) can answer.
    pub deferred: Vec<Key>,
    /// The links that have had no answer.
    pub links: Vec<OpenLink>,
    /// When its next timer is due.
    pub deadline: Option<SystemTime>,
    /// Why it is set aside, and why its snapshot does not load. With the second alone, it is set aside
    /// at its next input.
    pub trouble: Option<String>,
    /// How many inputs it has kept while it was set aside.
    pub kept_inputs: usize,
}

/// A query whose handler has failed, and has not succeeded since.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Failing {
    /// The query's key.
    pub key: Key,
    /// The number of the last attempt that has failed. The first is 1.
    pub attempt: u32,
    /// The start of that attempt's error.
    pub error: String,
}

/// A link that has had no answer.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct OpenLink {
    /// The key of the query, for a [`reply`](crate::Machines::reply) from outside.
    pub key: Key,
    /// The name of the type of the machine that it goes to.
    pub type_name: String,
    /// The id of that machine.
    pub id: String,
}

impl Summary {
    pub(crate) fn of<P: Durable>(kind: &Kind, id: String, stored: &str) -> Self {
        let Record { ledger, snapshot } = Record::read(&id, stored);
        let machine = kind.codec().restore::<P>(&snapshot);
        let (mut waits_for, listed) = machine.as_ref().map(open_queries).unwrap_or_default();
        let mut with_handlers = Vec::new();
        let mut failing = Vec::new();
        let mut deferred = Vec::new();
        let mut links = Vec::new();
        for (query, open) in ledger.queries() {
            let key = Key { kind: kind.name.clone(), id: id.clone(), query };
            match &open.progress {
                Progress::Deferred => {
                    deferred.push(key);
                    continue;
                }
                Progress::Message(text) if !listed.contains(&query.ticket) => {
                    waits_for.push(format!("#{} {text}", query.ticket));
                }
                _ => {}
            }
            if let Some((type_name, id)) = open.target.clone() {
                links.push(OpenLink { key, type_name, id });
                continue;
            }
            if let Some(Failure { attempt, why }) = open.failure.clone() {
                failing.push(Failing { key: key.clone(), attempt, error: why });
            }
            with_handlers.push(key);
        }
        let unloadable = machine.err().filter(|_| ledger.incarnation.is_some());
        let trouble = match (ledger.trouble, unloadable.map(|error| error.to_string())) {
            (Some(then), Some(now)) if then != now => Some(format!("{then}; now {now}")),
            (then, now) => then.or(now),
        };
        Self {
            id,
            with_handlers,
            failing,
            deferred,
            links,
            status: ledger.status,
            waits_for,
            deadline: ledger.wake.map(|wake| SystemTime::UNIX_EPOCH + wake.since_epoch()),
            trouble,
            kept_inputs: ledger.kept.len(),
        }
    }
}

/// Gives a line for each thing that the machine waits for, and the tickets in those lines.
fn open_queries<P: Durable>(machine: &Machine<P>) -> (Vec<String>, BTreeSet<u64>) {
    let mut lines: Vec<_> = machine.paused().iter().map(ToString::to_string).collect();
    let mut listed = BTreeSet::new();
    for awaited in machine.waiting_for() {
        listed.insert(awaited.ticket.into());
        lines.extend(awaited.process.is_none().then(|| awaited.to_string()));
    }
    let others = machine.outstanding().filter(|(ticket, _)| listed.insert((*ticket).into()));
    lines.extend(others.map(|(ticket, query)| format!("{ticket} {query:?}")));
    (lines, listed)
}

impl Display for Summary {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:?} is {}", self.id, self.status.name().replace('_', " "))?;
        let failure = |Failing { key, attempt, error }: &Failing| {
            format!("attempt {attempt} of {} failed: {error}", key.ticket())
        };
        let failures: Vec<_> = self.failing.iter().map(failure).collect();
        for line in self.trouble.iter().chain(&self.waits_for).chain(&failures) {
            f.write_str("; ")?;
            line.chars().try_for_each(|c| match c.is_control() {
                true => write!(f, "{}", c.escape_debug()),
                false => write!(f, "{c}"),
            })?;
        }
        Ok(())
    }
}
