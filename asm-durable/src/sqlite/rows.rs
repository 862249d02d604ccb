//! The rows of machines, their records and their events' keys.
//!
//! A flipped bit in a key makes a search miss its row, and end beside it or beside the row that has
//! misled it. So a search that finds nothing also tries the checksums of the nearest rows.

use rusqlite::{Connection, OptionalExtension, Result, Row, params};

use super::faults::{damaged, is_damage, number, sum, text};
use super::layouts::Layouts;
use crate::backend::Page;
use crate::pure::{Ledger, Record, Status};
use crate::time::Time;

/// A row of `machines`.
pub struct Head {
    pub number: i64,
    /// This is `None` if it is damaged.
    status: Option<Status>,
    turn: Option<Time>,
}

pub fn head_sum(kind: &str, id: &str, number: i64) -> i64 {
    sum(&[kind.as_bytes(), id.as_bytes(), &number.to_le_bytes()])
}

impl Head {
    pub fn agrees_with(&self, ledger: &Ledger) -> bool {
        self.status == Some(ledger.status) && self.turn == ledger.next_turn()
    }
}

pub fn head(db: &Connection, kind: &str, id: &str) -> Result<Option<Head>> {
    let sql = "SELECT number, status, turn, sum FROM machines WHERE type = ? AND id = ?";
    let read = |row: &Row<'_>| {
        let turn = row.get::<_, Option<_>>(2)?.map(Time);
        Ok((
            Head { number: row.get(0)?, status: Status::named(&text(row, 1)), turn },
            number(row, 3),
        ))
    };
    match db.prepare_cached(sql)?.query_row([kind, id], read).optional()? {
        Some((head, sum)) if sum == head_sum(kind, id, head.number) => Ok(Some(head)),
        None if misnamed(db, kind, id)?.is_none() => Ok(None),
        _ => Err(damaged("its row")),
    }
}

/// The checksum of the machine's row, if that lies nearby with a damaged name.
fn misnamed(db: &Connection, kind: &str, id: &str) -> Result<Option<i64>> {
    for sql in [
        "SELECT number, sum FROM machines WHERE (type, id) > (?, ?) ORDER BY type, id LIMIT 2",
        "SELECT number, sum FROM machines WHERE (type, id) < (?, ?)
         ORDER BY type DESC, id DESC LIMIT 2",
    ] {
        let mut statement = db.prepare_cached(sql)?;
        let rows = statement.query_map([kind, id], |row| Ok((number(row, 0), number(row, 1))))?;
        let mut nearest = rows.map_while(Result::ok);
        if let Some((_, sum)) = nearest.find(|&(number, sum)| sum == head_sum(kind, id, number)) {
            return Ok(Some(sum));
        }
    }
    Ok(None)
}

pub fn record(db: &Connection, layouts: &mut Layouts, head: &Head) -> Result<String> {
    let sql = "SELECT layout, record FROM records WHERE number = ?";
    let read = |row: &Row<'_>| Ok((row.get(0)?, text(row, 1)));
    match db.prepare_cached(sql)?.query_row([head.number], read).optional()? {
        Some((Some(layout), record)) => layouts.expand(db, layout, &record),
        Some((None, record)) => Ok(record),
        None => Err(damaged("its row")),
    }
}

/// The record for a reader. A machine that cannot be read shows as one that is set aside.
pub fn shown(
    db: &Connection,
    layouts: &mut Layouts,
    kind: &str,
    id: &str,
) -> Result<Option<String>> {
    let stored =
        head(db, kind, id).and_then(|head| head.map(|head| record(db, layouts, &head)).transpose());
    match stored {
        Err(error) if is_damage(&error) => Ok(Some(unreadable(id, &error.to_string()))),
        stored => stored,
    }
}

pub fn unreadable(id: &str, why: &str) -> String {
    Record::wrapping("", why).write(id)
}

/// A record as it is stored.
pub struct Abbreviated {
    layout: Option<i64>,
    pub text: String,
}

pub fn abbreviate(
    db: &Connection,
    layouts: &mut Layouts,
    id: &str,
    record: &Record,
) -> Result<Abbreviated> {
    let short = match record.is_wrapper() {
        true => None,
        false => layouts.abbreviate(db, &record.snapshot.text)?,
    };
    Ok(match short {
        Some((layout, left)) => {
            Abbreviated { layout: Some(layout), text: record.write_as(id, &left) }
        }
        None => Abbreviated { layout: None, text: record.write(id) },
    })
}

pub fn insert(
    db: &Connection,
    (kind, id): (&str, &str),
    ledger: &Ledger,
    record: &Abbreviated,
) -> Result<Head> {
    let sql = "INSERT INTO records (layout, record) VALUES (?, ?)";
    let number = db.prepare_cached(sql)?.insert((record.layout, &record.text))?;
    let head = Head { number, status: Some(ledger.status), turn: ledger.next_turn() };
    let turn = head.turn.map(|turn| turn.0);
    db.prepare_cached("INSERT INTO machines VALUES (?, ?, ?, ?, ?, ?)")?.execute(params![
        kind,
        id,
        number,
        ledger.status.name(),
        turn,
        head_sum(kind, id, number)
    ])?;
    Ok(head)
}

pub fn update_record(db: &Connection, head: &Head, record: &Abbreviated) -> Result<()> {
    let sql = "UPDATE records SET layout = ?, record = ? WHERE number = ?";
    db.prepare_cached(sql)?.execute((record.layout, &record.text, head.number)).map(drop)
}

/// SQLite rewrites an index for each column that is set, so only those that differ are.
pub fn update_head(
    db: &Connection,
    (kind, id): (&str, &str),
    head: &mut Head,
    ledger: &Ledger,
) -> Result<()> {
    let status = ledger.status.name();
    let sql = match (head.status != Some(ledger.status), head.turn != ledger.next_turn()) {
        (true, _) => "UPDATE machines SET status = ?1, turn = ?2 WHERE type = ?3 AND id = ?4",
        (false, true) => "UPDATE machines SET turn = ?2 WHERE type = ?3 AND id = ?4",
        (false, false) => return Ok(()),
    };
    head.status = Some(ledger.status);
    head.turn = ledger.next_turn();
    db.prepare_cached(sql)?.execute((status, head.turn.map(|turn| turn.0), kind, id)).map(drop)
}

pub fn delete(db: &Connection, (kind, id): (&str, &str), head: &Head) -> Result<()> {
    db.prepare_cached("DELETE FROM machines WHERE type = ? AND id = ?")?.execute([kind, id])?;
    db.prepare_cached("DELETE FROM event_keys WHERE machine = ?")?.execute([head.number])?;
    db.prepare_cached("DELETE FROM records WHERE number = ?")?.execute([head.number]).map(drop)
}

/// Lists a machine that cannot be read as set aside, and takes it out of the timers' way.
pub fn mark_damaged(db: &Connection, (kind, id): (&str, &str)) -> Result<()> {
    let sql = "UPDATE machines SET status = ?, turn = NULL WHERE type = ? AND id = ?";
    db.execute(sql, [Status::SetAside.name(), kind, id]).map(drop)
}

/// Frees the id of a machine that cannot be read, outside a transaction. Its record stays behind
/// if it cannot be deleted, or while its keys do, so that no other machine gets its number.
pub fn bury(db: &Connection, (kind, id): (&str, &str)) -> Result<()> {
    let head = head(db, kind, id).ok().flatten();
    db.execute("DELETE FROM machines WHERE type = ? AND id = ?", [kind, id])?;
    if let Some(sum) = misnamed(db, kind, id)? {
        db.execute("DELETE FROM machines WHERE sum = ?", [sum])?;
    }
    if let Some(head) = head {
        _ = delete(db, (kind, id), &head);
    }
    Ok(())
}

pub fn key_sum(key: &str, machine: i64) -> i64 {
    sum(&[key.as_bytes(), &machine.to_le_bytes()])
}

pub fn has_event_key(db: &Connection, machine: i64, key: &str) -> Result<bool> {
    let sum = key_sum(key, machine);
    for sql in [
        "SELECT sum, machine = ?1 AND key = ?2 FROM event_keys WHERE (machine, key) >= (?1, ?2)
         ORDER BY machine, key LIMIT 2",
        "SELECT sum, 0 FROM event_keys WHERE (machine, key) < (?1, ?2)
         ORDER BY machine DESC, key DESC LIMIT 2",
    ] {
        let mut statement = db.prepare_cached(sql)?;
        let is_it = |row: &Row<'_>| Ok(number(row, 0) == sum || number(row, 1) == 1);
        for is_found in statement.query_map((machine, key), is_it)? {
            if is_found? {
                return Ok(true);
            }
        }
    }
    Ok(false)
}

pub fn add_event_key(db: &Connection, machine: i64, key: &str) -> Result<()> {
    let sql = "INSERT INTO event_keys VALUES (?, ?, ?)";
    db.prepare_cached(sql)?.execute((machine, key, key_sum(key, machine))).map(drop)
}

pub fn ids(db: &Connection, kind: &str, page: &Page) -> Result<Vec<String>> {
    let sql = "SELECT id FROM machines INDEXED BY machines_by_status
               WHERE type = ? AND status = ? AND id > ? ORDER BY id LIMIT ?";
    let limit = i64::try_from(page.limit).unwrap_or(i64::MAX);
    db.prepare_cached(sql)?
        .query_map(params![kind, page.status.name(), page.after, limit], |row| Ok(text(row, 0)))?
        .collect()
}

/// Gives up to `limit` machines whose timers are due at `time`, and when the first of the others is.
pub fn due(
    db: &Connection,
    kind: &str,
    (time, limit): (Time, usize),
    is_skipped: impl Fn(&str) -> bool,
) -> Result<(Vec<String>, Option<Time>)> {
    let sql = "SELECT turn, id FROM machines INDEXED BY machines_by_turn
               WHERE type = ? AND turn > 0 ORDER BY turn";
    let mut statement = db.prepare_cached(sql)?;
    let mut rows = statement.query([kind])?;
    let mut ids = Vec::new();
    while let Some(row) = rows.next()? {
        let turn = Time(number(row, 0));
        if turn > time || ids.len() == limit {
            return Ok((ids, Some(turn)));
        }
        ids.extend(Some(text(row, 1)).filter(|id| !is_skipped(id)));
    }
    Ok((ids, None))
}

/// Gives up to `limit` busy machines whose ids follow `after`.
pub fn busy(db: &Connection, kind: &str, after: &str, limit: usize) -> Result<Vec<String>> {
    let sql = "SELECT id FROM machines INDEXED BY machines_by_turn
               WHERE type = ? AND turn = 0 AND id > ? ORDER BY id LIMIT ?";
    let mut statement = db.prepare_cached(sql)?;
    statement.query_map((kind, after, limit as i64), |row| Ok(text(row, 0)))?.collect()
}

/// The types that have unfinished machines. It reads a few rows of each.
pub fn unfinished_types(db: &Connection) -> Result<Vec<String>> {
    let next = "SELECT type FROM machines WHERE type > ? ORDER BY type LIMIT 1";
    let any = "SELECT 1 FROM machines INDEXED BY machines_by_status
               WHERE type = ? AND status IN ('running', 'halted', 'set_aside')";
    let mut types = Vec::new();
    let mut last = String::new();
    // Damage can break the order, and the search must still end.
    while let Some(kind) =
        db.query_row(next, [&last], |row| Ok(text(row, 0))).optional()?.filter(|it| *it > last)
    {
        types.extend(db.prepare_cached(any)?.exists([&kind])?.then(|| kind.clone()));
        last = kind;
    }
    Ok(types)
}
