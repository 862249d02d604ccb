//! The rows that a batch writes, table by table.

use std::time::Duration;

use rusqlite::{Connection, Result};

use super::layouts;
use super::letters::{self, Posted};
use super::outbox::{self, Entry};
use super::queue::Group;
use super::results;
use super::rows::{self, Abbreviated, Head};
use crate::pure::{Answer, Errand, QueryId};
use crate::time::Time;

/// Each `usize` is the place of a group in the batch, and each `i64` the number of a row.
#[derive(Default)]
pub struct Writes {
    pub deletions: Vec<(usize, i64)>,
    pub layouts: Vec<(i64, String)>,
    /// The new machines.
    pub machines: Vec<(usize, Head, Abbreviated)>,
    pub records: Vec<(i64, Abbreviated)>,
    /// Each has the old row and the new.
    pub heads: Vec<(usize, Head, Head)>,
    pub event_keys: Vec<(i64, String)>,
    pub results: Vec<(i64, String, Answer)>,
    /// The new queries of restored machines.
    pub asked: Vec<(i64, QueryId)>,
    pub queries: Vec<(usize, Entry, Errand)>,
    pub parting: Vec<QueryId>,
    pub parted: Vec<QueryId>,
    pub put_off: Vec<(Entry, Duration)>,
    pub ended: Vec<i64>,
    pub letters: Vec<Posted>,
    pub delivered: Vec<i64>,
}

impl Writes {
    /// Waits count from `steady`.
    pub fn execute(&self, db: &Connection, groups: &[Group], steady: Time) -> Result<()> {
        let name = |index: &usize| (&*groups[*index][0].kind.name, &*groups[*index][0].name.id);
        // What goes makes room for what comes, which counts on a full disk.
        rows::remove(db, outbox::REMOVALS, self.ended.clone())?;
        rows::remove(db, letters::REMOVALS, self.delivered.clone())?;
        self.deletions.iter().try_for_each(|(at, number)| rows::delete(db, name(at), *number))?;
        layouts::store(db, &self.layouts)?;
        rows::insert(db, self.machines.iter().map(|(at, head, record)| (name(at), *head, record)))?;
        rows::update_records(db, &self.records)?;
        rows::update_heads(db, self.heads.iter().map(|(at, old, new)| (name(at), *old, *new)))?;
        self.event_keys
            .iter()
            .try_for_each(|(number, key)| rows::add_event_key(db, *number, key))?;
        results::add(db, &self.results)?;
        self.asked.iter().try_for_each(|(number, query)| rows::add_asked(db, *number, *query))?;
        outbox::add(db, self.queries.iter().map(|(at, entry, errand)| (name(at), *entry, errand)))?;
        letters::add(db, &self.letters)?;
        self.parting.iter().try_for_each(|query| outbox::add_parting(db, *query))?;
        self.parted.iter().try_for_each(|query| outbox::remove_parting(db, *query))?;
        self.put_off.iter().try_for_each(|(entry, wait)| outbox::put_off(db, entry, steady, *wait))
    }
}
