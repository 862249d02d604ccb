//! Writes a batch of changes in one transaction.

use std::collections::HashSet;
use std::sync::Arc;

use rusqlite::{Connection, Result};
use tokio::sync::oneshot;

use super::helpers::with_helpers;
use super::outbox::{self, Entry};
use super::store::{self, Before};
use crate::kind::Kind;
use crate::pure::{Input, Transition};
use crate::time::Time;

pub struct Change {
    pub kind: Arc<Kind>,
    pub id: String,
    pub origin: Origin,
}

pub enum Origin {
    Caller(Input, oneshot::Sender<crate::error::Result<bool>>),
    /// Without an input, the handler has failed.
    Handler(Option<Input>, Entry),
    Clock(Input),
}

impl Origin {
    pub fn input(&self) -> Option<&Input> {
        match self {
            Self::Caller(input, _) | Self::Clock(input) => Some(input),
            Self::Handler(input, _) => input.as_ref(),
        }
    }
}

/// A transition that has been committed.
pub struct Applied {
    pub transition: Transition,
    pub is_changed: bool,
}

/// Gives one for each change that has an input. After an error nothing is written.
pub fn commit(db: &Connection, changes: &[Change], now: Time) -> Result<Vec<Option<Applied>>> {
    let run = |sql| db.prepare_cached(sql)?.execute([]);
    run("BEGIN IMMEDIATE")
        .and_then(|_| write(db, changes, now))
        .and_then(|applied| run("COMMIT").map(|_| applied))
        .inspect_err(|_| _ = run("ROLLBACK"))
}

fn write(db: &Connection, changes: &[Change], now: Time) -> Result<Vec<Option<Applied>>> {
    // The first change of each machine depends on no other of the batch.
    let mut seen = HashSet::with_capacity(changes.len());
    let mut ahead = Vec::with_capacity(changes.len());
    for change in changes {
        let is_first = seen.insert((Arc::as_ptr(&change.kind), &change.id));
        ahead.push(if is_first { load(db, change)? } else { None });
    }
    let compute = |index: usize| ahead[index].as_ref().map(|before| before.transition(now));
    let (written, early) = with_helpers(changes.len(), compute, |computed| {
        let write = |(index, change): (usize, &Change)| {
            match &change.origin {
                Origin::Handler(Some(_), entry) => outbox::remove(db, &change.kind.name, entry)?,
                Origin::Handler(None, entry) => outbox::put_off(db, &change.kind.name, entry, now)?,
                Origin::Caller(..) | Origin::Clock(_) => {}
            }
            if let Some((before, next)) = ahead[index].as_ref().zip(computed(index).as_ref()) {
                return Ok((before.write(db, next, now)?, None));
            }
            let Some(before) = load(db, change)? else { return Ok((false, None)) };
            let next = before.transition(now);
            Ok((before.write(db, &next, now)?, Some(next)))
        };
        changes.iter().enumerate().map(write).collect::<Result<Vec<_>>>()
    });
    let applied = |(early, (is_changed, late)): (Option<Option<_>>, _)| {
        early.flatten().or(late).map(|transition| Applied { transition, is_changed })
    };
    Ok(early.zip(written?).map(applied).collect())
}

fn load<'a>(
    db: &Connection,
    Change { kind, id, origin }: &'a Change,
) -> Result<Option<Before<'a>>> {
    origin.input().map(|input| store::load(db, kind, id, input)).transpose()
}
