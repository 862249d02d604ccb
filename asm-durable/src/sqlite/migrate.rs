//! Takes a database from schema 1 to the present one, in one transaction.

use std::collections::HashMap;

use rusqlite::{Connection, Result};

use super::faults::{is_damage, number, text};
use super::layouts::{self, Layouts};
use super::outbox::Entry;
use super::rows::Head;
use super::{outbox, rows};
use crate::pure::{Encoded, Errand, QueryId, Record};

pub const APPLICATION_ID: i32 = i32::from_be_bytes(*b"asm!");
pub const VERSION: usize = 2;

/// Makes the tables of an empty database.
pub fn create(db: &Connection) -> Result<()> {
    let transaction = db.unchecked_transaction()?;
    add_tables(db)?;
    transaction.commit()
}

fn add_tables(db: &Connection) -> Result<()> {
    db.execute_batch(include_str!("schema.sql"))?;
    db.pragma_update(None, "application_id", APPLICATION_ID)?;
    db.pragma_update(None, "user_version", VERSION as i64)
}

/// The numbers of the machines whose records SQLite cannot read, with its reasons.
type Unreadable = HashMap<i64, String>;

/// SQLite refuses all writes of a transaction that has met damage. So after damage, this looks for
/// the records to leave out, and tries again.
pub fn from_1(db: &Connection) -> Result<()> {
    match copy(db, None) {
        Err(error) if is_damage(&error) => copy(db, Some(&unreadable(db)?)),
        copied => copied,
    }
}

fn unreadable(db: &Connection) -> Result<Unreadable> {
    let mut statement = db.prepare("SELECT number FROM machines")?;
    let numbers: Vec<i64> = statement.query_map([], |row| row.get(0))?.collect::<Result<_>>()?;
    let mut read = db.prepare("SELECT record FROM machines WHERE number = ?")?;
    let fault = |number| Some((number, read.exists([number]).err()?.to_string()));
    Ok(numbers.into_iter().filter_map(fault).collect())
}

fn copy(db: &Connection, unreadable: Option<&Unreadable>) -> Result<()> {
    let transaction = db.unchecked_transaction()?;
    db.execute_batch(
        "DROP INDEX machines_by_status;
         DROP INDEX machines_by_wake;
         ALTER TABLE machines RENAME TO machines_1;
         ALTER TABLE outbox RENAME TO outbox_1;
         ALTER TABLE event_keys RENAME TO event_keys_1;",
    )?;
    add_tables(db)?;
    copy_machines(db, unreadable)?;
    copy_outbox(db)?;
    db.execute_batch("DROP TABLE outbox_1; DROP TABLE event_keys_1;")?;
    // A table with a damaged page cannot be dropped.
    if unreadable.is_none() {
        db.execute_batch("DROP TABLE machines_1")?;
    }
    transaction.commit()
}

fn copy_machines(db: &Connection, unreadable: Option<&Unreadable>) -> Result<()> {
    let mut layouts = Layouts::default();
    let mut machines = db.prepare("SELECT number, type, id FROM machines_1 NOT INDEXED")?;
    let mut records = db.prepare("SELECT record FROM machines_1 WHERE number = ?")?;
    let mut keys = db.prepare("SELECT key FROM event_keys_1 WHERE machine = ?")?;
    let mut machines = machines.query([])?;
    let mut new_number = 0;
    while let Some(row) = machines.next()? {
        let old_number = number(row, 0);
        let [kind, id] = [1, 2].map(|column| text(row, column));
        let record = match unreadable.and_then(|all| all.get(&old_number)) {
            Some(why) => Record::wrapping("", why),
            None => Record::read(&id, &records.query_row([old_number], |row| Ok(text(row, 0)))?),
        };
        new_number += 1;
        let head = Head::of(new_number, &record.ledger);
        rows::insert(db, [((&*kind, &*id), head, &rows::abbreviate(&mut layouts, &id, &record))])?;
        for key in keys.query_map([old_number], |row| Ok(text(row, 0)))? {
            rows::add_event_key(db, head.number, &key?)?;
        }
    }
    layouts::store(db, &layouts.unstored)
}

fn copy_outbox(db: &Connection) -> Result<()> {
    let sql = "SELECT type, id, incarnation, ticket, failures, upgrades, query FROM outbox_1";
    let mut statement = db.prepare(sql)?;
    let mut rows = statement.query([])?;
    let mut row_number = 0;
    while let Some(row) = rows.next()? {
        let [mark, ticket] = [2, 3].map(|column| number(row, column).cast_unsigned());
        let failures = number(row, 4).try_into().unwrap_or(u32::MAX);
        let query = Encoded::new(number(row, 5) as usize, text(row, 6));
        let errand = Errand { id: QueryId { mark, ticket }, query, attempts: failures, failures };
        row_number += 1;
        let [kind, id] = [0, 1].map(|column| text(row, column));
        outbox::add(db, [((&*kind, &*id), Entry::of(row_number, &kind, &id, &errand), &errand)])?;
    }
    Ok(())
}
