//! The queries whose handlers have not ended. A row is written with its transition, and read after
//! the commit, so no query goes out early.

use rusqlite::{Connection, Result, params};

use super::store::{self, text};
use crate::handler::{FIRST_BACKOFF, LONGEST_BACKOFF};
use crate::pure::{Encoded, QueryId, Record};
use crate::time::Time;

/// The primary key of a row, within its machine type.
#[derive(Clone, Default)]
pub struct Entry {
    due: Time,
    pub id: String,
    pub query: QueryId,
}

impl Entry {
    fn columns<'a>(&'a self, kind: &'a str) -> (&'a str, i64, &'a str, i64, i64) {
        let QueryId { incarnation, ticket } = self.query;
        (kind, self.due.0, &self.id, incarnation.cast_signed(), ticket.cast_signed())
    }
}

pub fn add(
    db: &Connection,
    kind: &str,
    id: &str,
    query_id: QueryId,
    query: &Encoded,
    now: Time,
) -> Result<()> {
    let (incarnation, ticket) = (query_id.incarnation.cast_signed(), query_id.ticket.cast_signed());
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
    let record = store::record(db, kind, &entry.id)?;
    if !record.is_some_and(|record| Record::read(&record).ledger.awaits_handler(entry.query)) {
        return remove(db, kind, entry);
    }
    let sql = "UPDATE OR REPLACE outbox
               SET due = ?6 + min(?7 << min(failures, 20), ?8), failures = failures + 1
               WHERE (type, due, id, incarnation, ticket) = (?1, ?2, ?3, ?4, ?5)";
    let (kind, due, id, incarnation, ticket) = entry.columns(kind);
    let [first, longest] =
        [FIRST_BACKOFF, LONGEST_BACKOFF].map(|backoff| backoff.as_nanos() as i64);
    db.prepare_cached(sql)?.execute((kind, due, id, incarnation, ticket, now.0, first, longest))?;
    Ok(())
}

/// Hands out up to `limit` rows that follow the cursor and are due, and says when the next one is.
/// A row is only ever written with a later time than `now`, so the cursor passes each once.
pub fn take(
    db: &Connection,
    kind: &str,
    cursor: &mut Entry,
    (now, mut limit): (Time, usize),
    mut send: impl FnMut(Entry, Encoded),
) -> Result<Option<Time>> {
    let sql = "SELECT due, id, incarnation, ticket, upgrades, query FROM outbox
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
        *cursor = Entry { due, id: text(row, 1)?, query: query_id };
        send(cursor.clone(), query);
        limit -= 1;
    }
    Ok(None)
}
