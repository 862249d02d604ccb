//! The queries whose handlers have not ended. A row is written with its transition, and read after
//! the commit, so no query goes out early. Its times are those of a steady clock.

use rusqlite::{Connection, OptionalExtension, Result, params};

use super::rows::{self, text};
use crate::backend::{FIRST_BACKOFF, LONGEST_BACKOFF};
use crate::pure::{Encoded, QueryId, Record};
use crate::time::{SteadyClock, Time};

/// The primary key of a row, within its machine type.
#[derive(Clone, Default)]
pub struct Entry {
    due: Time,
    failures: i64,
    pub id: String,
    pub query: QueryId,
}

impl Entry {
    fn columns<'a>(&'a self, kind: &'a str) -> (&'a str, i64, &'a str, i64, i64) {
        let QueryId { incarnation, ticket } = self.query;
        (kind, self.due.0, &self.id, incarnation.cast_signed(), ticket.cast_signed())
    }
}

/// If the system's clock has gone back, it starts where the last host's has stopped.
pub fn clock<'a>(db: &Connection, kinds: impl Iterator<Item = &'a str>) -> Result<SteadyClock> {
    let mut start = Time::now();
    for kind in kinds {
        let sql = "SELECT due, failures FROM outbox WHERE type = ? ORDER BY due DESC LIMIT 1";
        let last = db.query_row(sql, [kind], |row| <(i64, i64)>::try_from(row)).optional()?;
        let written = last.map(|(due, failures)| Time(due.saturating_sub(backoff(failures))));
        start = start.max(written.unwrap_or_default());
    }
    Ok(SteadyClock::starting_at(start))
}

/// In nanoseconds.
fn backoff(failures: i64) -> i64 {
    let doubled = FIRST_BACKOFF * (1 << failures.clamp(0, 20)) / 2;
    if failures > 0 { doubled.min(LONGEST_BACKOFF).as_nanos() as i64 } else { 0 }
}

pub fn add(
    db: &Connection,
    kind: &str,
    id: &str,
    query_id: QueryId,
    query: &Encoded,
    now: Time,
) -> Result<()> {
    let incarnation = query_id.incarnation.cast_signed();
    let ticket = query_id.ticket.cast_signed();
    db.prepare_cached("INSERT OR REPLACE INTO outbox VALUES (?, ?, ?, ?, ?, 0, ?, ?)")?.execute(
        params![kind, now.0, id, incarnation, ticket, query.upgrades as i64, query.text],
    )?;
    Ok(())
}

pub fn remove(db: &Connection, kind: &str, entry: &Entry) -> Result<()> {
    let sql = "DELETE FROM outbox WHERE (type, due, id, incarnation, ticket) = (?, ?, ?, ?, ?)";
    db.prepare_cached(sql)?.execute(entry.columns(kind)).map(drop)
}

/// Puts off a query whose handler has failed, or drops it if its machine no longer waits for that.
pub fn put_off(db: &Connection, kind: &str, entry: &Entry, now: Time) -> Result<()> {
    if !is_awaited(db, kind, entry)? {
        return remove(db, kind, entry);
    }
    let sql = "UPDATE OR REPLACE outbox SET due = ?6, failures = ?7
               WHERE (type, due, id, incarnation, ticket) = (?1, ?2, ?3, ?4, ?5)";
    let (kind, due, id, incarnation, ticket) = entry.columns(kind);
    let failures = entry.failures + 1;
    let next = now.0.saturating_add(backoff(failures));
    db.prepare_cached(sql)?.execute((kind, due, id, incarnation, ticket, next, failures)).map(drop)
}

fn is_awaited(db: &Connection, kind: &str, entry: &Entry) -> Result<bool> {
    let record = rows::record(db, kind, &entry.id)?;
    Ok(record.is_some_and(|record| Record::read(&record).ledger.awaits_handler(entry.query)))
}

/// Hands out up to `limit` rows that follow the cursor and are due, and says when the next one is.
/// A row is only ever written with a later time than `now`, so the cursor passes each once.
/// One comes without its query if that has failed, and has since been answered from outside.
pub fn take(
    db: &Connection,
    kind: &str,
    cursor: &mut Entry,
    (now, mut limit): (Time, usize),
    mut send: impl FnMut(Entry, Option<Encoded>),
) -> Result<Option<Time>> {
    let sql = "SELECT due, id, incarnation, ticket, upgrades, query, failures FROM outbox
               WHERE type = ? AND (due, id, incarnation, ticket) > (?, ?, ?, ?)
               ORDER BY due, id, incarnation, ticket";
    let mut statement = db.prepare_cached(sql)?;
    let mut rows = statement.query(cursor.columns(kind))?;
    while let Some(row) = rows.next()? {
        let due = Time(row.get(0)?);
        if due > now || limit == 0 {
            return Ok(Some(due));
        }
        let number = |column| row.get(column).map(i64::cast_unsigned);
        let query = Encoded { upgrades: number(4)? as usize, text: text(row, 5)? };
        let query_id = QueryId { incarnation: number(2)?, ticket: number(3)? };
        let entry = Entry { due, failures: row.get(6)?, id: text(row, 1)?, query: query_id };
        let is_wanted = entry.failures == 0 || is_awaited(db, kind, &entry)?;
        *cursor = entry.clone();
        send(entry, is_wanted.then_some(query));
        limit -= 1;
    }
    Ok(None)
}
