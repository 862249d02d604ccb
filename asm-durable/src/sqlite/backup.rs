//! Copies a database, puts a copy back, and checks one from end to end.

use std::fs::{self, File};
use std::path::Path;

use rusqlite::{Connection, OpenFlags};

use super::faults::{io_refusal, is_damage, number, refusal, storage, sum_of_numbers, text};
use super::file::version;
use super::guard::{self, Guard, LOG, RESTORING, beside};
use super::layouts::{self, Layouts};
use super::{letters, migrate, outbox, results, rows};
use crate::error::{ErrorKind, Result};
use crate::pure::{Record, Status};

/// A check names at most this many faults.
const FAULTS: usize = 100;

/// Copies rows, not pages, so a damaged record whose machine has been abandoned stays behind.
pub fn backup(database: &Path, copy: &Path) -> Result<()> {
    let copy = guard::real_path(copy)?;
    if copy.exists() {
        return Err(ErrorKind::Invalid.because("the file exists"));
    }
    let partial = beside(&copy, "-partial");
    _ = fs::remove_file(&partial);
    let copied = copy_rows(database, &partial).map_err(refusal);
    copied
        .and_then(|()| put_in_place(&partial, &copy))
        .inspect_err(|_| _ = fs::remove_file(&partial))
}

fn copy_rows(database: &Path, copy: &Path) -> rusqlite::Result<()> {
    let db = Connection::open(copy)?;
    migrate::create(&db)?;
    db.execute("ATTACH CAST(? AS TEXT) AS live", [database.as_os_str().as_encoded_bytes()])?;
    // With a condition, SQLite builds each index anew.
    db.execute_batch(
        "BEGIN;
         INSERT INTO machines SELECT * FROM live.machines WHERE true;
         INSERT INTO records SELECT * FROM live.records WHERE number IN (SELECT number FROM machines);
         INSERT INTO event_keys SELECT * FROM live.event_keys
             WHERE machine IN (SELECT number FROM machines);
         INSERT INTO results SELECT * FROM live.results WHERE machine IN (SELECT number FROM machines);
         INSERT INTO asked_since_restore SELECT * FROM live.asked_since_restore
             WHERE machine IN (SELECT number FROM machines);
         INSERT INTO outbox SELECT * FROM live.outbox WHERE true;
         INSERT INTO letters SELECT * FROM live.letters;
         INSERT INTO parting_queries SELECT * FROM live.parting_queries;
         INSERT INTO layouts SELECT * FROM live.layouts;
         INSERT INTO spare_layouts SELECT * FROM live.spare_layouts;
         COMMIT;",
    )
}

/// Gives a finished file its name, so that a crash leaves all of it there or nothing.
fn put_in_place(partial: &Path, path: &Path) -> Result<()> {
    File::options().write(true).open(partial).and_then(|it| it.sync_all()).map_err(io_refusal)?;
    fs::rename(partial, path).map_err(io_refusal)?;
    sync_folder_of(path)
}

fn sync_folder_of(path: &Path) -> Result<()> {
    let folder = path.parent().filter(|_| cfg!(unix));
    folder.map_or(Ok(()), |folder| File::open(folder)?.sync_all()).map_err(io_refusal)
}

/// Opens a host's database to read it, and gives the version of its schema.
fn open(path: &Path) -> Result<(Connection, usize)> {
    let path = guard::real_path(path)?;
    let size = path.metadata().map_err(storage)?.len();
    if size == 0 {
        return Err(ErrorKind::Foreign.because("the file is empty"));
    }
    let db =
        Connection::open_with_flags(path, OpenFlags::SQLITE_OPEN_READ_ONLY).map_err(refusal)?;
    let version = version(&db)?;
    if version == 0 {
        return Err(ErrorKind::Foreign.because("the database is empty"));
    }
    // SQLite misses whole pages, but fills up a part of one with zeros.
    let page_size: u32 =
        db.pragma_query_value(None, "page_size", |row| row.get(0)).map_err(refusal)?;
    if size % u64::from(page_size) != 0 {
        return Err(storage("the file has been cut short"));
    }
    Ok((db, version))
}

pub fn restore(database: &Path, backup: &Path) -> Result<()> {
    let guard = Guard::take(guard::real_path(database)?)?;
    let database = &guard.path;
    let (source, version) = open(backup)?;
    report(structural_faults(&source).map_err(refusal)?)?;
    let partial = beside(database, RESTORING);
    // Emptying it, unlike deleting it, keeps the sign that an earlier restore was cut short.
    File::create(&partial).map_err(io_refusal)?;
    let name = partial.as_os_str().as_encoded_bytes();
    source.execute("VACUUM INTO CAST(? AS TEXT)", [name]).map_err(refusal)?;
    drop(source);
    // An older backup stays as it is, since it may be meant for the release that wrote it.
    if version == migrate::VERSION {
        note_restore(&partial).map_err(refusal)?;
    }
    move_aside(database)?;
    put_in_place(&partial, database)
}

/// Tells each machine that can still ask that it has been restored. A damaged one is left as it is.
fn note_restore(copy: &Path) -> rusqlite::Result<()> {
    let db = Connection::open(copy)?;
    // A copy that is cut short is never used, so it needs no journal.
    db.execute_batch("PRAGMA journal_mode = OFF; BEGIN")?;
    let mut layouts = Layouts::default();
    let mut machines = db.prepare("SELECT type, id FROM machines WHERE status != ?")?;
    let mut machines = machines.query([Status::Finished.name()])?;
    while let Some(row) = machines.next()? {
        let [kind, id] = [0, 1].map(|column| text(row, column));
        if let Ok((head, mut record)) = read_machine(&db, &mut layouts, &kind, &id) {
            record.note_restore();
            rows::update_records(
                &db,
                &[(head.number, rows::abbreviate(&mut layouts, &id, &record))],
            )?;
        }
    }
    layouts::store(&db, &layouts.unstored)?;
    db.execute_batch("COMMIT")
}

/// The log must go with its database, or SQLite would lay it over the backup. The database goes
/// first, so that no host opens it without its log.
fn move_aside(database: &Path) -> Result<()> {
    let mut names = (1_u32..).map(|count| beside(database, &format!("-replaced-{count}")));
    let is_free = |name: &std::path::PathBuf| !name.exists() && !beside(name, LOG).exists();
    let name = names.find(is_free).ok_or_else(|| storage("it has been replaced too often"))?;
    for suffix in ["", LOG, "-shm"].into_iter().filter(|it| beside(database, it).exists()) {
        fs::rename(beside(database, suffix), beside(&name, suffix)).map_err(io_refusal)?;
    }
    sync_folder_of(database)
}

pub fn check(path: &Path) -> Result<()> {
    let (db, version) = open(path)?;
    let _transaction = db.unchecked_transaction().map_err(refusal)?;
    let mut faults = Vec::new();
    if version == migrate::VERSION
        && let Err(error) = add_row_faults(&db, &mut faults)
    {
        faults.push(error.to_string());
    }
    faults.extend(structural_faults(&db).map_err(refusal)?);
    report(faults)
}

fn report(mut faults: Vec<String>) -> Result<()> {
    faults.truncate(FAULTS);
    if faults.is_empty() { Ok(()) } else { Err(storage(faults.join("; "))) }
}

/// What SQLite finds in its pages and indexes.
fn structural_faults(db: &Connection) -> rusqlite::Result<Vec<String>> {
    let mut statement = db.prepare("PRAGMA integrity_check")?;
    let lines = statement.query_map([], |row| Ok(text(row, 0).replace('\n', " ")))?;
    lines.filter(|line| !line.as_ref().is_ok_and(|line| line == "ok")).collect()
}

fn add_row_faults(db: &Connection, faults: &mut Vec<String>) -> rusqlite::Result<()> {
    let mut scan = |sql: &str, fault: &mut dyn FnMut(&rusqlite::Row<'_>) -> Option<String>| {
        let mut statement = db.prepare(sql)?;
        let mut rows = statement.query([])?;
        while let Some(row) = rows.next()?.filter(|_| faults.len() < FAULTS) {
            faults.extend(fault(row));
        }
        Ok::<_, rusqlite::Error>(())
    };
    let mut layouts = Layouts::default();
    scan("SELECT type, id, sum FROM machines", &mut |row| {
        let [kind, id] = [0, 1].map(|column| text(row, column));
        let why = read_machine(db, &mut layouts, &kind, &id).err()?;
        Some(format!("{} {id:?}: {why}", kind.escape_debug()))
    })?;
    scan("SELECT number FROM outbox NOT INDEXED", &mut |row| {
        outbox::read(db, number(row, 0)).err().filter(is_damage)?;
        let id = outbox::owner(db, number(row, 0)).unwrap_or_default();
        Some(format!("a query of {id:?} is damaged"))
    })?;
    scan("SELECT machine, key, sum FROM event_keys", &mut |row| {
        let key = text(row, 1);
        let is_damaged = rows::key_sum(&key, number(row, 0)) != number(row, 2);
        is_damaged.then(|| format!("the event key {key:?} is damaged"))
    })?;
    scan("SELECT * FROM letters", &mut |row| letters::checked(row).err().map(|it| it.to_string()))?;
    scan("SELECT * FROM results", &mut |row| results::checked(row).err().map(|it| it.to_string()))?;
    scan("SELECT mark, ticket, sum FROM parting_queries", &mut |row| {
        let is_damaged = sum_of_numbers([0, 1].map(|it| number(row, it))) != number(row, 2);
        is_damaged.then(|| "the note of a deleted machine's query is damaged".into())
    })?;
    scan("SELECT machine, ticket, mark, sum FROM asked_since_restore", &mut |row| {
        let is_damaged = sum_of_numbers([0, 1, 2].map(|it| number(row, it))) != number(row, 3);
        is_damaged.then(|| "the note of a restored machine's query is damaged".into())
    })?;
    scan("SELECT sum FROM layouts UNION SELECT sum FROM spare_layouts", &mut |row| {
        let is_damaged = |table| layouts::read(db, table, number(row, 0)).is_none();
        layouts::TABLES.into_iter().any(is_damaged).then(|| "a layout is damaged".into())
    })
}

/// Gives a machine's row and its record, or says what is wrong with them.
fn read_machine(
    db: &Connection,
    layouts: &mut Layouts,
    kind: &str,
    id: &str,
) -> std::result::Result<(rows::Head, Record), String> {
    let head = rows::head(db, kind, id).map_err(|error| error.to_string())?;
    let head = head.ok_or("its row is out of order")?;
    let stored = rows::record(db, layouts, &head).map_err(|error| error.to_string())?;
    let record = Record::parse(id, &stored)?;
    if record.is_wrapper() {
        return Err(record.ledger.trouble.unwrap_or_default());
    }
    (head == rows::Head::of(head.number, &record.ledger))
        .then_some((head, record))
        .ok_or("its row is damaged".into())
}
