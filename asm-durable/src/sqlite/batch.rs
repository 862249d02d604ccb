//! Writes a batch of changes in one transaction.

use std::collections::HashMap;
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

/// What has become of a change.
pub enum Fate {
    Applied {
        transition: Transition,
        is_changed: bool,
    },
    /// Its handler has failed, and the query waits for another attempt.
    PutOff,
    /// It is left for the next batch, as are the later ones of its machine.
    Postponed,
}

/// The records of a batch are in memory until its commit, so it ends once they are this large.
const BATCH_BYTES: usize = 32 << 20;
/// So does one machine's share, which would otherwise hold up the others.
const SHARE_BYTES: usize = 1 << 20;

/// The time of day, and that of the outbox.
#[derive(Clone, Copy)]
pub struct Times {
    pub now: Time,
    pub steady: Time,
}

/// After an error nothing is written. The first change is never postponed.
pub fn commit(db: &Connection, changes: &[Change], times: Times) -> Result<Vec<Fate>> {
    let run = |sql| db.prepare_cached(sql)?.execute([]);
    run("BEGIN IMMEDIATE")
        .and_then(|_| write(db, changes, times))
        .and_then(|fates| run("COMMIT").map(|_| fates))
        .inspect_err(|_| _ = run("ROLLBACK"))
}

fn write(db: &Connection, changes: &[Change], Times { now, steady }: Times) -> Result<Vec<Fate>> {
    // The first change of each machine depends on no other of the batch, so it is computed ahead.
    let mut firsts = HashMap::with_capacity(changes.len());
    let mut bytes = 0;
    let mut first_of = Vec::new();
    let mut ahead = Vec::new();
    for (index, change) in changes.iter().enumerate() {
        first_of.push(*firsts.entry((Arc::as_ptr(&change.kind), &change.id)).or_insert(index));
        let is_ahead = first_of[index] == index && bytes < BATCH_BYTES;
        let before = if is_ahead { load(db, change)? } else { None };
        bytes += before.as_ref().map_or(0, Before::bytes);
        ahead.push(before);
    }
    let mut shares = vec![0; changes.len()];
    let compute = |index: usize| ahead[index].as_ref().map(|before| before.transition(now));
    let (written, early) = with_helpers(changes.len(), compute, |computed| {
        let write = |(index, change @ Change { kind, origin, .. }): (usize, &Change)| {
            let share = &mut shares[first_of[index]];
            if index > 0
                && ahead[index].is_none()
                && (bytes >= BATCH_BYTES || *share >= SHARE_BYTES)
            {
                return Ok((false, Some(Fate::Postponed)));
            }
            match origin {
                Origin::Handler(Some(_), entry) => outbox::remove(db, &kind.name, entry)?,
                Origin::Handler(None, entry) => outbox::put_off(db, &kind.name, entry, steady)?,
                Origin::Caller(..) | Origin::Clock(_) => {}
            }
            let size = |next: &Transition| next.machine.as_ref().map_or(0, |it| it.record.len());
            if let Some((before, next)) = ahead[index].as_ref().zip(computed(index).as_ref()) {
                *share += size(next);
                return Ok((before.write(db, next, steady)?, None));
            }
            let Some(before) = load(db, change)? else { return Ok((false, Some(Fate::PutOff))) };
            let transition = before.transition(now);
            *share += size(&transition);
            bytes += size(&transition);
            let is_changed = before.write(db, &transition, steady)?;
            Ok((is_changed, Some(Fate::Applied { transition, is_changed })))
        };
        changes.iter().enumerate().map(write).collect::<Result<Vec<_>>>()
    });
    let fate = |(early, (is_changed, fate)): (Option<Option<_>>, (_, Option<_>))| {
        let applied = early.flatten().map(|transition| Fate::Applied { transition, is_changed });
        applied.or(fate).expect("a change is computed ahead, or has its fate")
    };
    Ok(early.zip(written?).map(fate).collect())
}

fn load<'a>(
    db: &Connection,
    Change { kind, id, origin }: &'a Change,
) -> Result<Option<Before<'a>>> {
    origin.input().map(|input| store::load(db, kind, id, input)).transpose()
}
