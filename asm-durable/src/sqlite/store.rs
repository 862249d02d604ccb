//! The rows of machines, and the SQL that commits a transition.

use rusqlite::{Connection, OptionalExtension, Result, Row, params};

use super::outbox;
use crate::host::Page;
use crate::kind::Kind;
use crate::pure::{Input, Note, Stored, transition};
use crate::time::Time;

/// A transition that has been written, and waits for its commit.
pub struct Applied {
    pub outcome: crate::error::Result<bool>,
    pub notes: Vec<Note>,
    pub is_changed: bool,
    pub has_queries: bool,
    pub wake: Option<Time>,
}

struct Machine {
    number: i64,
    status: String,
    wake: Option<Time>,
    record: String,
}

pub fn apply(db: &Connection, kind: &Kind, id: &str, input: &Input, now: Time) -> Result<Applied> {
    let old = machine(db, &kind.name, id)?;
    let event_key = old.as_ref().map(|old| old.number).zip(input.idempotency_key());
    if let Some(event_key) = event_key {
        let sql = "SELECT 1 FROM event_keys WHERE machine = ? AND key = ?";
        if db.prepare_cached(sql)?.exists(event_key)? {
            let (outcome, notes) = (Ok(false), vec![Note::Repeat]);
            return Ok(Applied {
                outcome,
                notes,
                is_changed: false,
                has_queries: false,
                wake: None,
            });
        }
    }
    let next = transition(kind, old.as_ref().map(|old| old.record.as_str()), input, now);
    if let Some(event_key) = event_key.filter(|_| next.outcome.is_ok()) {
        db.prepare_cached("INSERT INTO event_keys VALUES (?, ?)")?.execute(event_key)?;
    }
    let is_changed = match (&old, &next.machine) {
        (None, None) => false,
        (None, Some(new)) => insert(db, &kind.name, id, new).map(|()| true)?,
        (Some(old), Some(new)) => update(db, old, new)?,
        (Some(old), None) => delete(db, old).map(|()| true)?,
    };
    for (query_id, query) in &next.queries {
        outbox::add(db, &kind.name, id, *query_id, query, now)?;
    }
    Ok(Applied {
        outcome: next.outcome,
        notes: next.notes,
        is_changed,
        has_queries: !next.queries.is_empty(),
        wake: next.machine.and_then(|new| new.wake),
    })
}

fn machine(db: &Connection, kind: &str, id: &str) -> Result<Option<Machine>> {
    let sql = "SELECT number, status, wake, record FROM machines WHERE type = ? AND id = ?";
    let read = |row: &Row<'_>| {
        let (number, wake) = (row.get(0)?, row.get::<_, Option<_>>(2)?.map(Time));
        Ok(Machine { number, status: text(row, 1)?, wake, record: text(row, 3)? })
    };
    db.prepare_cached(sql)?.query_row([kind, id], read).optional()
}

/// Damage must set one machine aside, not fail the commit of the others.
pub fn text(row: &Row<'_>, column: usize) -> Result<String> {
    let bytes = row.get_ref(column)?.as_bytes()?.to_vec();
    Ok(String::from_utf8(bytes).unwrap_or_else(|it| String::from_utf8_lossy(it.as_bytes()).into()))
}

fn insert(db: &Connection, kind: &str, id: &str, new: &Stored) -> Result<()> {
    let sql = "INSERT INTO machines (type, id, status, wake, record) VALUES (?, ?, ?, ?, ?)";
    let wake = new.wake.map(|wake| wake.0);
    db.prepare_cached(sql)?.execute(params![kind, id, new.status.name(), wake, new.record])?;
    Ok(())
}

/// SQLite rewrites an index for each column that is set, so only those that differ are.
fn update(db: &Connection, old: &Machine, new: &Stored) -> Result<bool> {
    let sql = match (old.status != new.status.name(), old.wake != new.wake) {
        (true, _) => "UPDATE machines SET record = ?1, wake = ?2, status = ?3 WHERE number = ?4",
        (false, true) => "UPDATE machines SET record = ?1, wake = ?2 WHERE number = ?4",
        _ if old.record != new.record => "UPDATE machines SET record = ?1 WHERE number = ?4",
        _ => return Ok(false),
    };
    let wake = new.wake.map(|wake| wake.0);
    db.prepare_cached(sql)?.execute(params![new.record, wake, new.status.name(), old.number])?;
    Ok(true)
}

fn delete(db: &Connection, old: &Machine) -> Result<()> {
    db.prepare_cached("DELETE FROM event_keys WHERE machine = ?")?.execute([old.number])?;
    db.prepare_cached("DELETE FROM machines WHERE number = ?")?.execute([old.number])?;
    Ok(())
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
    let (mut rows, mut ids) = (statement.query([kind])?, Vec::new());
    while let Some(row) = rows.next()? {
        let wake = Time(row.get(0)?);
        if wake > time || ids.len() == limit {
            return Ok((ids, Some(wake)));
        }
        ids.push(text(row, 1)?);
    }
    Ok((ids, None))
}
