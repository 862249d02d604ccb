//! Reads the rows of machines.

use rusqlite::{Connection, OptionalExtension, Result, Row, params};

use crate::backend::Page;
use crate::pure::lossy;
use crate::time::Time;

pub struct Machine {
    pub number: i64,
    pub status: String,
    pub wake: Option<Time>,
    pub record: String,
}

pub fn machine(db: &Connection, kind: &str, id: &str) -> Result<Option<Machine>> {
    let sql = "SELECT number, status, wake, record FROM machines WHERE type = ? AND id = ?";
    let read = |row: &Row<'_>| {
        let number = row.get(0)?;
        let wake = row.get::<_, Option<_>>(2)?.map(Time);
        Ok(Machine { number, status: text(row, 1)?, wake, record: text(row, 3)? })
    };
    db.prepare_cached(sql)?.query_row([kind, id], read).optional()
}

/// Damage must set one machine aside, not fail the commit of the others.
pub fn text(row: &Row<'_>, column: usize) -> Result<String> {
    Ok(lossy(row.get_ref(column)?.as_bytes()?.to_vec()))
}

pub fn record(db: &Connection, kind: &str, id: &str) -> Result<Option<String>> {
    Ok(machine(db, kind, id)?.map(|machine| machine.record))
}

pub fn list(db: &Connection, kind: &str, page: &Page) -> Result<Vec<(String, String)>> {
    let sql = "SELECT id, record FROM machines INDEXED BY machines_by_status
               WHERE type = ? AND status = ? AND id > ? ORDER BY id LIMIT ?";
    let limit = i64::try_from(page.limit).unwrap_or(i64::MAX);
    db.prepare_cached(sql)?
        .query_map(params![kind, page.status.name(), page.after, limit], |row| {
            Ok((text(row, 0)?, text(row, 1)?))
        })?
        .collect()
}

/// Up to `limit` machines that are due at `time`, and when the first of the others is.
pub fn due(
    db: &Connection,
    kind: &str,
    time: Time,
    limit: usize,
) -> Result<(Vec<String>, Option<Time>)> {
    let sql = "SELECT wake, id FROM machines WHERE type = ? AND wake IS NOT NULL ORDER BY wake";
    let mut statement = db.prepare_cached(sql)?;
    let mut rows = statement.query([kind])?;
    let mut ids = Vec::new();
    while let Some(row) = rows.next()? {
        let wake = Time(row.get(0)?);
        if wake > time || ids.len() == limit {
            return Ok((ids, Some(wake)));
        }
        ids.push(text(row, 1)?);
    }
    Ok((ids, None))
}
