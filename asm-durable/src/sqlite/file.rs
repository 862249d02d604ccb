//! Opens the file: whose it is, who has it, and which schema.

use std::fs::{File, TryLockError};
use std::path::Path;

use rusqlite::{Connection, ErrorCode};

use crate::error::{Error, ErrorKind, Result};

const APPLICATION_ID: i32 = i32::from_be_bytes(*b"asm!");
/// The entry at index `n` takes a database from version `n` to the next.
const MIGRATIONS: &[&str] = &[include_str!("schema.sql")];
const CACHE_KIB: i64 = 16 << 10;

pub struct Database {
    pub connection: Connection,
    /// The lock is dropped after the connection.
    _lock: Lock,
}

/// The lock that keeps other hosts out. It is on a file of its own: closing any other descriptor of
/// the database would drop SQLite's locks.
struct Lock(File);

impl Drop for Lock {
    /// Unlocks explicitly, since a process that is just being forked has the descriptor too.
    fn drop(&mut self) {
        _ = self.0.unlock();
    }
}

pub fn open(path: &Path, max_bytes: Option<u64>) -> Result<Database> {
    if ["", ":memory:"].iter().any(|special| path == Path::new(special)) {
        return Err(ErrorKind::Invalid.because("a host needs a file"));
    }
    // SQLite would take a file of one byte for an empty one.
    if path.metadata().is_ok_and(|file| file.len() == 1) {
        return Err(ErrorKind::Foreign.because("the file is not a database"));
    }
    // An absolute path is never taken for a URI.
    let connection =
        Connection::open(std::path::absolute(path).map_err(storage)?).map_err(refusal)?;
    // Nothing is written to a foreign file, or beside it.
    version(&connection)?;
    let database = Database { connection, _lock: lock(path)? };
    let connection = &database.connection;
    let mode = connection.query_row("PRAGMA journal_mode = WAL", [], |row| row.get::<_, String>(0));
    if mode.map_err(refusal)? != "wal" {
        return Err(storage("its file system cannot keep a write-ahead log"));
    }
    prepare(connection, version(connection)?, max_bytes).map_err(refusal)?;
    Ok(database)
}

fn prepare(
    connection: &Connection,
    version: usize,
    max_bytes: Option<u64>,
) -> rusqlite::Result<()> {
    connection.pragma_update(None, "synchronous", "FULL")?;
    connection.pragma_update(None, "fullfsync", true)?;
    connection.pragma_update(None, "cache_size", -CACHE_KIB)?;
    connection.set_prepared_statement_cache_capacity(32);
    for (migration, next) in MIGRATIONS.iter().zip(1..).skip(version) {
        connection.execute_batch(&format!(
            "BEGIN IMMEDIATE; {migration} PRAGMA application_id = {APPLICATION_ID};
             PRAGMA user_version = {next}; COMMIT;"
        ))?;
    }
    if let Some(bytes) = max_bytes {
        let page_size: u32 = connection.pragma_query_value(None, "page_size", |row| row.get(0))?;
        let pages = u32::try_from(bytes / u64::from(page_size)).unwrap_or(u32::MAX);
        connection.pragma_update(None, "max_page_count", pages.max(1))?;
    }
    Ok(())
}

/// The version of the database's schema, which is 0 for an empty database.
fn version(connection: &Connection) -> Result<usize> {
    let sql = "SELECT application_id, user_version, EXISTS (SELECT 1 FROM sqlite_schema)
               FROM pragma_application_id, pragma_user_version";
    let newest = MIGRATIONS.len();
    match connection.query_row(sql, [], |row| <(i32, i32, bool)>::try_from(row)).map_err(refusal)? {
        (0, 0, false) => Ok(0),
        (APPLICATION_ID, version @ 1.., _) if version as usize <= newest => Ok(version as usize),
        (APPLICATION_ID, version @ 1.., _) => Err(ErrorKind::NewerFormat.because(format!(
            "its schema has version {version}, and this release of `asm-durable` reads up to {newest}"
        ))),
        _ => Err(ErrorKind::Foreign.because("the database belongs to another program")),
    }
}

fn lock(database: &Path) -> Result<Lock> {
    let mut path = database.canonicalize().map_err(storage)?.into_os_string();
    path.push("-lock");
    let file = File::options().create(true).truncate(false).write(true).open(path);
    let file = file.map_err(|error| match error.kind() {
        std::io::ErrorKind::StorageFull => ErrorKind::DiskFull.because("the disk is full"),
        _ => storage(error),
    })?;
    match file.try_lock() {
        Ok(()) => Ok(Lock(file)),
        Err(TryLockError::WouldBlock) => Err(ErrorKind::InUse.because("another host has it open")),
        Err(TryLockError::Error(error)) => Err(storage(error)),
    }
}

pub fn storage(why: impl ToString) -> Error {
    ErrorKind::Storage.because(why.to_string())
}

pub fn refusal(error: rusqlite::Error) -> Error {
    match error.sqlite_error_code() {
        Some(ErrorCode::DiskFull) => ErrorKind::DiskFull.because("the disk is full"),
        Some(ErrorCode::NotADatabase) => ErrorKind::Foreign.because("the file is not a database"),
        _ => storage(error),
    }
}
