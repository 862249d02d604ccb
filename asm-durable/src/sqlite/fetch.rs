//! Reads all that the changes of a batch need to know.

use rusqlite::Result;

use super::cache::{Cache, Cached};
use super::file::Database;
use super::queue::{Change, Group};
use super::rows;
use crate::pure::{Arrival, Input};

/// The machines of a batch are in memory until its commit, so it ends once they are this large.
pub const BATCH_BYTES: usize = 32 << 20;

/// What is stored for one group.
#[derive(Default)]
pub struct Fetched {
    pub machine: Option<Box<Cached>>,
    /// The keys of the group's events that the machine has had.
    pub keys: Vec<String>,
}

/// Takes the machines of the first groups out of the cache, or reads them. That is at least one group.
pub fn fetch(database: &mut Database, cache: &mut Cache, groups: &[Group]) -> Result<Vec<Fetched>> {
    let mut all = Vec::with_capacity(groups.len());
    let mut bytes = 0;
    for group in groups {
        if bytes >= BATCH_BYTES {
            break;
        }
        let fetched = fetch_group(database, cache, group)?;
        bytes += fetched.machine.as_ref().map_or(0, |machine| machine.bytes());
        all.push(fetched);
    }
    let is_start = |change: &Change| change.input.as_ref().is_some_and(Input::starts);
    if groups.iter().flatten().any(is_start) {
        let last = &mut database.numbers.last_record;
        *last = rows::last_number(&database.connection)?.max(*last);
    }
    Ok(all)
}

/// Takes a group's machine out of the cache, if it is there and nothing else must be read.
pub fn fetch_cached(cache: &mut Cache, group: &Group) -> Option<Fetched> {
    let name = &group[0].name;
    let has_key =
        |change: &Change| change.input.as_ref().and_then(Input::idempotency_key).is_some();
    let is_restored = cache.peek(name)?.instance.record.ledger.restoration.is_some();
    let is_enough = !is_restored && !group.iter().any(has_key);
    is_enough.then(|| Fetched { machine: cache.remove(name), keys: Vec::new() })
}

fn fetch_group(database: &mut Database, cache: &mut Cache, group: &Group) -> Result<Fetched> {
    let Change { kind, name, .. } = &group[0];
    let inputs = || group.iter().filter_map(|change| change.input.as_ref());
    // A row of the outbox can be put off even if its machine cannot be read.
    let machine = if inputs().next().is_some() { cache.take(database, kind, name)? } else { None };
    let Some(mut machine) = machine else { return Ok(Fetched::default()) };
    let db = &database.connection;
    let number = machine.head.number;
    let mut keys = Vec::new();
    for key in inputs().filter_map(Input::idempotency_key) {
        keys.extend(rows::has_event_key(db, number, key)?.then(|| key.into()));
    }
    let ledger = &mut machine.instance.record.ledger;
    if let Some(restoration) = &mut ledger.restoration {
        let arrivals = inputs().filter_map(|input| match input {
            Input::Arrival(arrival) => Some(arrival),
            _ => None,
        });
        for query in arrivals.chain(&ledger.kept).filter_map(|it: &Arrival| it.news.query()) {
            if rows::has_asked(db, number, query)? {
                restoration.note(query);
            }
        }
    }
    Ok(Fetched { machine: Some(machine), keys })
}
