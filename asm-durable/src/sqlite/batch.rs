//! Writes the changes of several machines in one transaction.

use std::collections::HashSet;

use rusqlite::{Connection, Result};

use super::cache::{Cache, Cached, Name, stamp};
use super::file::Database;
use super::outbox::{self, Entry};
use super::queue::{Change, Origin};
use super::rows::{self, Head};
use crate::error::ErrorKind;
use crate::kind::Kind;
use crate::pure::{Effects, Errand, Input, Instance, Note, Setting, transition};
use crate::time::Time;

/// The machines of a batch are in memory until its commit, so it ends once they are this large.
const BATCH_BYTES: usize = 64 << 20;
/// The steps that a busy machine makes at a time.
const SLICE: u32 = 4096;

/// The changes of one machine, in order. There is at least one.
pub type Group = Vec<Change>;

/// The time of day, and that of the outbox.
#[derive(Clone, Copy)]
pub struct Times {
    pub now: Time,
    pub steady: Time,
}

/// What has become of a group.
#[derive(Default)]
pub struct Written {
    /// There is one outcome for each change that has an input.
    pub outcomes: Vec<crate::error::Result<bool>>,
    /// Its errands have moved to `queries`.
    pub effects: Effects,
    pub queries: Vec<(Entry, Errand)>,
    pub is_changed: bool,
    /// When the first of the queries that were put off is due.
    pub retry: Option<Time>,
}

/// Writes the first groups, at least one, and the counts of attempts that have begun. After an error
/// nothing is written.
pub fn commit(
    database: &mut Database,
    cache: &mut Cache,
    (groups, begun): (&[Group], &[Entry]),
    times: Times,
) -> Result<Vec<Written>> {
    let run = |db: &Connection, sql| db.prepare_cached(sql)?.execute([]);
    let mut write = || {
        run(&database.connection, "BEGIN IMMEDIATE")?;
        cache.refresh(&database.connection)?;
        begun.iter().try_for_each(|entry| outbox::note_attempts(&database.connection, entry))?;
        let mut written = Vec::with_capacity(groups.len());
        let mut bytes = 0;
        for group in groups {
            if bytes >= BATCH_BYTES {
                break;
            }
            let (outcome, size) = write_group(database, cache, group, times)?;
            written.push(outcome);
            bytes += size;
        }
        let done = groups[..written.len()].iter().flatten().filter_map(|it| match it.origin {
            Origin::Ended(Entry { number, .. }) | Origin::Damaged(number) => Some(number),
            _ => None,
        });
        outbox::remove(&database.connection, done.collect())?;
        run(&database.connection, "COMMIT").map(|_| written)
    };
    write().inspect_err(|_| {
        _ = run(&database.connection, "ROLLBACK");
        database.layouts.forget();
        groups.iter().for_each(|group| drop(cache.remove(&group[0].name)));
    })
}

/// Also gives the size of the machine in memory.
fn write_group(
    database: &mut Database,
    cache: &mut Cache,
    group: &Group,
    times: Times,
) -> Result<(Written, usize)> {
    let Change { kind, name, .. } = &group[0];
    let inputs: Vec<_> = group.iter().filter_map(|change| change.input.as_ref()).collect();
    let cached = if inputs.is_empty() { None } else { cache.take(database, kind, name)? };
    let (stored, instance) = cached.map(|it| ((it.head, it.stamp), it.instance)).unzip();
    let written = Written::default();
    let mut machine = Machine { database, kind, name, stored, instance, written };
    let mut rest = &inputs[..];
    while !rest.is_empty() {
        let run;
        (run, rest) = rest.split_at(run_length(rest));
        machine.give(run, times.now)?;
    }
    let Machine { database, stored, instance, mut written, .. } = machine;
    let db = &database.connection;
    let mut outcomes = written.outcomes.iter();
    for change in group {
        let outcome = change.input.as_ref().and_then(|_| outcomes.next());
        match &change.origin {
            Origin::Ended(entry) => {
                if outcome
                    .is_some_and(|it| it.as_ref().is_err_and(|it| it.kind() == ErrorKind::NotFound))
                {
                    outbox::remove_parting(db, entry.query)?;
                }
            }
            Origin::PutOff(entry, wait) => {
                let due = outbox::put_off(db, entry, times.steady, *wait)?;
                written.retry = Some(written.retry.map_or(due, |other| other.min(due)));
            }
            Origin::Damaged(_) | Origin::Caller(_) | Origin::Host => {}
        }
    }
    let cached =
        stored.zip(instance).map(|((head, stamp), instance)| Cached { head, instance, stamp });
    let bytes = cached.as_ref().map_or(0, Cached::bytes);
    cached.into_iter().for_each(|cached| cache.put(name.clone(), cached));
    Ok((written, bytes))
}

/// How many of the first inputs can share a write. Whether an event is a repeat is looked up before
/// they run, so no two of them have one key.
fn run_length(inputs: &[&Input]) -> usize {
    let mut keys = HashSet::new();
    let fits = |input: &&&Input| {
        input.is_routine() && input.idempotency_key().is_none_or(|key| keys.insert(key.to_owned()))
    };
    inputs.iter().take_while(fits).count().max(1)
}

struct Machine<'a> {
    database: &'a mut Database,
    kind: &'a Kind,
    name: &'a Name,
    /// Its row, and the stamp of its record.
    stored: Option<(Head, u64)>,
    instance: Option<Instance>,
    written: Written,
}

impl Machine<'_> {
    fn give(&mut self, inputs: &[&Input], now: Time) -> Result<()> {
        let db = &self.database.connection;
        let id = &*self.name.id;
        let number = self.stored.as_ref().map(|(head, _)| head.number);
        let is_repeat = |input: &&Input| match number.zip(input.idempotency_key()) {
            Some((number, key)) => rows::has_event_key(db, number, key),
            None => Ok(false),
        };
        let repeats = inputs.iter().map(is_repeat).collect::<Result<Vec<_>>>()?;
        let news: Vec<_> = inputs.iter().zip(&repeats).filter(|it| !it.1).map(|it| *it.0).collect();
        let runner = &self.kind.runner;
        let setting = Setting { runner, id, now, slice: SLICE, kept_bytes: usize::MAX };
        let mut next = transition(&mut self.instance, &news, setting);
        let mut outcomes = next.outcomes.into_iter();
        for (input, is_repeat) in inputs.iter().zip(repeats) {
            let outcome = if is_repeat { None } else { outcomes.next() };
            if let Some(((number, key), Ok(_))) =
                number.zip(input.idempotency_key()).zip(outcome.as_ref())
            {
                rows::add_event_key(db, number, key)?;
            }
            next.effects.notes.extend(is_repeat.then_some(Note::Repeat));
            self.written.outcomes.push(outcome.unwrap_or(Ok(false)));
        }
        for errand in next.effects.errands.drain(..) {
            self.database.last_query += 1;
            let entry = outbox::add(db, self.database.last_query, (&self.kind.name, id), &errand)?;
            self.written.queries.push((entry, errand));
        }
        next.effects.parting.drain(..).try_for_each(|query| outbox::add_parting(db, query))?;
        self.written.effects.append(next.effects);
        self.store()
    }

    fn store(&mut self) -> Result<()> {
        let Database { connection: db, layouts, .. } = &mut *self.database;
        let name = (&*self.kind.name, &*self.name.id);
        let Some(Instance { record, .. }) = &self.instance else {
            let Some((head, _)) = self.stored.take() else { return Ok(()) };
            self.written.is_changed = true;
            return rows::delete(db, name, &head);
        };
        let short = rows::abbreviate(db, layouts, name.1, record)?;
        let new_stamp = stamp(&short.text);
        let Some((head, stamp)) = &mut self.stored else {
            self.written.is_changed = true;
            self.stored = Some((rows::insert(db, name, &record.ledger, &short)?, new_stamp));
            return Ok(());
        };
        if *stamp != new_stamp {
            self.written.is_changed = true;
            *stamp = new_stamp;
            rows::update_record(db, head, &short)?;
        }
        rows::update_head(db, name, head, &record.ledger)
    }
}
