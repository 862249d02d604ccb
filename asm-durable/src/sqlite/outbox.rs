//! The queries whose handlers have not ended. A row is written with its transition, and handed out
//! after the commit, so no query goes out early. Its times are those of a steady clock.

use std::time::Duration;

use rusqlite::{Connection, OptionalExtension, Result};

use super::faults::{damaged, number, sum, sum_of_numbers, text};
use super::rows::for_each;
use crate::pure::{Encoded, Errand, QueryId};
use crate::time::Time;

/// What it takes to change a row.
#[derive(Clone, Copy)]
pub struct Entry {
    pub number: i64,
    pub query: QueryId,
    pub attempts: u32,
    pub failures: u32,
    /// The checksum of the columns that never change.
    constant_sum: i64,
}

impl Entry {
    pub fn of(number: i64, kind: &str, id: &str, errand: &Errand) -> Self {
        let Errand { id: query, query: Encoded { upgrades, text, .. }, attempts, failures } =
            errand;
        let numbers = [query.mark, query.ticket, *upgrades as u64].map(u64::to_le_bytes);
        let constant_sum =
            sum(&[kind.as_bytes(), id.as_bytes(), numbers.as_flattened(), text.as_bytes()]);
        Self { number, query: *query, attempts: *attempts, failures: *failures, constant_sum }
    }

    fn sum(&self) -> i64 {
        let counts = [self.attempts, self.failures].map(u32::to_le_bytes);
        self.constant_sum ^ sum(&[counts.as_flattened()])
    }
}

pub fn last_number(db: &Connection) -> Result<i64> {
    db.query_row("SELECT ifnull(max(number), 0) FROM outbox", [], |row| row.get(0))
}

/// When the last of a type's waits began. If the system's clock has gone back, the steady clock
/// starts there.
pub fn last_time(db: &Connection, kind: &str) -> Result<Option<Time>> {
    let sql = "SELECT due, wait FROM outbox WHERE type = ? AND due IS NOT NULL
               ORDER BY due DESC LIMIT 1";
    db.query_row(sql, [kind], |row| Ok(Time(number(row, 0).saturating_sub(number(row, 1)))))
        .optional()
}

/// Each row has the type and id of its machine.
pub fn add<'a>(
    db: &Connection,
    rows: impl IntoIterator<Item = ((&'a str, &'a str), Entry, &'a Errand)>,
) -> Result<()> {
    let sql = "INSERT INTO outbox VALUES (?, ?, NULL, NULL, ?, ?, ?, ?, ?, ?, ?, ?)";
    for_each(db, sql, rows, |statement, ((kind, id), entry, errand)| {
        let Entry { number, query, attempts, failures, .. } = entry;
        let [mark, ticket] = [query.mark, query.ticket].map(u64::cast_signed);
        let upgrades = errand.query.upgrades as i64;
        let text = &errand.query.text;
        statement.execute((
            number,
            kind,
            id,
            mark,
            ticket,
            attempts,
            failures,
            entry.sum(),
            upgrades,
            text,
        ))
    })
}

pub const REMOVALS: [&str; 2] =
    ["DELETE FROM outbox WHERE number = ?", "DELETE FROM outbox WHERE number BETWEEN ? AND ?"];

/// Stores the entry's count of attempts, unless the end of that attempt has been stored.
pub fn note_attempts(db: &Connection, entry: &Entry) -> Result<()> {
    let sql = "UPDATE outbox SET attempts = ?1, sum = ?2 WHERE number = ?3 AND attempts < ?1";
    db.prepare_cached(sql)?.execute((entry.attempts, entry.sum(), entry.number)).map(drop)
}

/// When a row that is put off is due again. That is after `now`.
pub fn due(now: Time, wait: Duration) -> Time {
    now.plus(wait.max(Duration::from_millis(1)))
}

/// Stores the entry's counts, and the time when it is due again.
pub fn put_off(db: &Connection, entry: &Entry, now: Time, wait: Duration) -> Result<()> {
    let sql = "UPDATE outbox SET due = ?, wait = ?, attempts = ?, failures = ?, sum = ?
               WHERE number = ?";
    let due = due(now, wait);
    let row = (due.0, due.0 - now.0, entry.attempts, entry.failures, entry.sum(), entry.number);
    db.prepare_cached(sql)?.execute(row).map(drop)
}

/// Gives the numbers of up to `limit` rows after this one that have never been put off.
pub fn fresh(db: &Connection, kind: &str, after: i64, limit: usize) -> Result<Vec<i64>> {
    let sql = "SELECT number FROM outbox NOT INDEXED
               WHERE number > ? AND type = ? AND due IS NULL ORDER BY number LIMIT ?";
    db.prepare_cached(sql)?.query_map((after, kind, limit as i64), |row| row.get(0))?.collect()
}

/// Gives the times and numbers of the next `limit` rows that have been put off. A row is only ever
/// put off to a later time than the present, so a cursor passes it once each time.
pub fn put_off_after(
    db: &Connection,
    kind: &str,
    (due, number): (Time, i64),
    limit: usize,
) -> Result<Vec<(Time, i64)>> {
    let sql = "SELECT due, number FROM outbox WHERE type = ? AND due IS NOT NULL
               AND (due, number) > (?, ?) ORDER BY due, number LIMIT ?";
    let read = |row: &rusqlite::Row<'_>| Ok((Time(row.get(0)?), row.get(1)?));
    db.prepare_cached(sql)?.query_map((kind, due.0, number, limit as i64), read)?.collect()
}

/// Gives a row with the id of its machine.
pub fn read(db: &Connection, row_number: i64) -> Result<(String, Entry, Errand)> {
    let sql = "SELECT type, id, mark, ticket, attempts, failures, sum, upgrades, query
               FROM outbox WHERE number = ?";
    db.prepare_cached(sql)?.query_row([row_number], |row| {
        let [mark, ticket] = [2, 3].map(|column| number(row, column).cast_unsigned());
        let errand = Errand {
            id: QueryId { mark, ticket },
            query: Encoded::new(number(row, 7) as usize, text(row, 8)),
            attempts: row.get(4)?,
            failures: row.get(5)?,
        };
        let id = text(row, 1);
        let entry = Entry::of(row_number, &text(row, 0), &id, &errand);
        match entry.sum() == number(row, 6) {
            true => Ok((id, entry, errand)),
            false => Err(damaged("a query")),
        }
    })
}

/// The id that a damaged row has for its machine.
pub fn owner(db: &Connection, number: i64) -> Result<String> {
    db.query_row("SELECT id FROM outbox WHERE number = ?", [number], |row| Ok(text(row, 0)))
}

fn on_parting(db: &Connection, sql: &str, query: QueryId) -> Result<bool> {
    db.prepare_cached(sql)?.exists([query.mark.cast_signed(), query.ticket.cast_signed()])
}

pub fn add_parting(db: &Connection, query: QueryId) -> Result<()> {
    let [mark, ticket] = [query.mark, query.ticket].map(u64::cast_signed);
    let sql = "INSERT OR IGNORE INTO parting_queries VALUES (?, ?, ?)";
    db.prepare_cached(sql)?.execute([mark, ticket, sum_of_numbers([mark, ticket])]).map(drop)
}

pub fn is_parting(db: &Connection, query: QueryId) -> Result<bool> {
    on_parting(db, "SELECT 1 FROM parting_queries WHERE mark = ? AND ticket = ?", query)
}

pub fn remove_parting(db: &Connection, query: QueryId) -> Result<()> {
    on_parting(db, "DELETE FROM parting_queries WHERE mark = ? AND ticket = ?", query).map(drop)
}
