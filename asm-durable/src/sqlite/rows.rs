//! The rows of machines, their records and their events' keys.
//!
//! A flipped bit in a key makes a search miss its row, and end beside it or beside the row that has
//! misled it. So a search that finds nothing also tries the checksums of the nearest rows.

use rusqlite::{Connection, OptionalExtension, Result, Row, Statement, params};

use super::faults::{damaged, is_damage, number, sum, sum_of_numbers, text};
use super::layouts::Layouts;
use crate::backend::Page;
use crate::pure::{Ledger, QueryId, Record, Status};
use crate::time::Time;

/// A row of `machines`.
#[derive(Clone, Copy, PartialEq)]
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
    pub fn of(number: i64, ledger: &Ledger) -> Self {
        Self { number, status: Some(ledger.status), turn: ledger.next_turn() }
    }
}

/// Runs a statement for each item. It is looked up once, and not at all if there is none.
pub fn for_each<T>(
    db: &Connection,
    sql: &str,
    items: impl IntoIterator<Item = T>,
    mut execute: impl FnMut(&mut Statement<'_>, T) -> Result<usize>,
) -> Result<()> {
    let mut items = items.into_iter().peekable();
    if items.peek().is_none() {
        return Ok(());
    }
    let mut statement = db.prepare_cached(sql)?;
    items.try_for_each(|item| execute(&mut statement, item).map(drop))
}

/// Removes rows by the statements for one number and for a range. Queries and letters tend to end in the order of
/// their rows, so each run of numbers takes one statement.
pub fn remove(db: &Connection, [one, range]: [&str; 2], mut numbers: Vec<i64>) -> Result<()> {
    numbers.sort_unstable();
    for run in numbers.chunk_by(|a, b| a.checked_add(1) == Some(*b)) {
        match *run {
            [first, .., last] => db.prepare_cached(range)?.execute([first, last])?,
            _ => db.prepare_cached(one)?.execute([run[0]])?,
        };
    }
    Ok(())
}

pub fn head(db: &Connection, kind: &str, id: &str) -> Result<Option<Head>> {
    match search(db, kind, id)? {
        Found::Whole(head) => Ok(Some(head)),
        Found::Damaged(_) => Err(damaged("its row")),
        Found::Nothing => Ok(None),
    }
}

enum Found {
    Whole(Head),
    /// It has this checksum, and may lie nearby under a damaged name.
    Damaged(i64),
    Nothing,
}

fn search(db: &Connection, kind: &str, id: &str) -> Result<Found> {
    for sql in [
        "SELECT number, sum, type = ?1 AND id = ?2, status, turn FROM machines
         WHERE (type, id) >= (?1, ?2) ORDER BY type, id",
        "SELECT number, sum, 0 FROM machines WHERE (type, id) < (?, ?) ORDER BY type DESC, id DESC",
    ] {
        let mut statement = db.prepare_cached(sql)?;
        let mut rows = statement.query([kind, id])?;
        for index in 0..2 {
            // Only the first row can be the machine's own. Damage further on is another's.
            let next = rows.next().or_else(|error| if index == 0 { Err(error) } else { Ok(None) });
            let Some(row) = next? else { break };
            let [number, sum, is_named] = [0, 1, 2].map(|column| number(row, column));
            match (is_named == 1, sum == head_sum(kind, id, number)) {
                (true, true) => {
                    let turn = row.get::<_, Option<_>>(4)?.map(Time);
                    let status = Status::named(&text(row, 3));
                    return Ok(Found::Whole(Head { number, status, turn }));
                }
                (false, false) => {}
                _ => return Ok(Found::Damaged(sum)),
            }
        }
    }
    Ok(Found::Nothing)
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

pub fn abbreviate(layouts: &mut Layouts, id: &str, record: &Record) -> Abbreviated {
    match (!record.is_wrapper()).then(|| layouts.abbreviate(&record.snapshot.text)).flatten() {
        Some((layout, left)) => {
            Abbreviated { layout: Some(layout), text: record.write_as(id, &left) }
        }
        None => Abbreviated { layout: None, text: record.write(id) },
    }
}

pub fn last_number(db: &Connection) -> Result<i64> {
    db.prepare_cached("SELECT ifnull(max(number), 0) FROM records")?.query_row([], |row| row.get(0))
}

pub fn insert<'a>(
    db: &Connection,
    machines: impl IntoIterator<Item = ((&'a str, &'a str), Head, &'a Abbreviated)> + Clone,
) -> Result<()> {
    let sql = "INSERT INTO records VALUES (?, ?, ?)";
    for_each(db, sql, machines.clone(), |statement, (_, head, record)| {
        statement.execute((head.number, record.layout, &record.text))
    })?;
    let sql = "INSERT INTO machines VALUES (?, ?, ?, ?, ?, ?)";
    for_each(db, sql, machines, |statement, ((kind, id), Head { number, status, turn }, _)| {
        let sum = head_sum(kind, id, number);
        statement.execute((kind, id, number, status.map(Status::name), turn.map(|it| it.0), sum))
    })
}

pub fn update_records(db: &Connection, records: &[(i64, Abbreviated)]) -> Result<()> {
    let sql = "UPDATE records SET layout = ?, record = ? WHERE number = ?";
    for_each(db, sql, records, |statement, (number, record)| {
        statement.execute((record.layout, &record.text, number))
    })
}

/// Each item has the old row and the new. SQLite rewrites an index for each column that is set, so
/// the status is set only where it differs.
pub fn update_heads<'a>(
    db: &Connection,
    heads: impl Iterator<Item = ((&'a str, &'a str), Head, Head)> + Clone,
) -> Result<()> {
    for (sets_status, sql) in [
        (true, "UPDATE machines SET status = ?1, turn = ?2 WHERE type = ?3 AND id = ?4"),
        (false, "UPDATE machines SET turn = ?2 WHERE type = ?3 AND id = ?4"),
    ] {
        let heads = heads.clone().filter(|(_, old, new)| sets_status == (old.status != new.status));
        for_each(db, sql, heads, |statement, ((kind, id), _, Head { status, turn, .. })| {
            statement.execute((status.map(Status::name), turn.map(|it| it.0), kind, id))
        })?;
    }
    Ok(())
}

pub fn delete(db: &Connection, (kind, id): (&str, &str), number: i64) -> Result<()> {
    db.prepare_cached("DELETE FROM machines WHERE type = ? AND id = ?")?.execute([kind, id])?;
    db.prepare_cached("DELETE FROM event_keys WHERE machine = ?")?.execute([number])?;
    db.prepare_cached("DELETE FROM results WHERE machine = ?")?.execute([number])?;
    db.prepare_cached("DELETE FROM asked_since_restore WHERE machine = ?")?.execute([number])?;
    db.prepare_cached("DELETE FROM records WHERE number = ?")?.execute([number]).map(drop)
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
    if let Found::Damaged(sum) = search(db, kind, id)? {
        db.execute("DELETE FROM machines WHERE sum = ?", [sum])?;
    }
    if let Some(head) = head {
        _ = delete(db, (kind, id), head.number);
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

/// A row of `asked_since_restore`.
fn asked(machine: i64, query: QueryId) -> [i64; 4] {
    let [ticket, mark] = [query.ticket, query.mark].map(u64::cast_signed);
    [machine, ticket, mark, sum_of_numbers([machine, ticket, mark])]
}

/// Whether a machine has asked the query since it was restored. After damage it has not, so a reply
/// is reported.
pub fn has_asked(db: &Connection, machine: i64, query: QueryId) -> Result<bool> {
    let sql = "SELECT 1 FROM asked_since_restore WHERE (machine, ticket, mark, sum) = (?, ?, ?, ?)";
    db.prepare_cached(sql)?.exists(asked(machine, query))
}

pub fn add_asked(db: &Connection, machine: i64, query: QueryId) -> Result<()> {
    let sql = "INSERT OR REPLACE INTO asked_since_restore VALUES (?, ?, ?, ?)";
    db.prepare_cached(sql)?.execute(asked(machine, query)).map(drop)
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
