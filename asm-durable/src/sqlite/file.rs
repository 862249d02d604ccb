//! Opens the file: whose it is, who has it, and which schema.

use std::path::Path;

use rusqlite::Connection;
use rusqlite::config::DbConfig;

use super::faults::{refusal, storage};
use super::guard::{self, Guard};
use super::layouts::Layouts;
use super::migrate::{self, APPLICATION_ID, VERSION};
use super::{letters, outbox};
use crate::error::{ErrorKind, Result};

const CACHE_KIB: i64 = 16 << 10;
/// The log is cut back to this size once no reader needs it. In normal use it stays smaller.
const LOG_BYTES: i64 = 8 << 20;

/// The numbers of the latest rows that have been planned. A host never gives one twice.
pub struct Numbers {
    pub last_query: i64,
    pub last_letter: i64,
    pub last_record: i64,
}

pub struct Database {
    pub connection: Connection,
    pub layouts: Layouts,
    pub numbers: Numbers,
    /// Whether this host has made it.
    pub is_new: bool,
    /// A database in memory has no guard. It is dropped after the connection.
    guard: Option<Guard>,
}

impl Database {
    fn new(connection: Connection, guard: Option<Guard>, is_new: bool) -> Result<Self> {
        connection.set_prepared_statement_cache_capacity(64);
        let last_query = outbox::last_number(&connection).map_err(refusal)?;
        let last_letter = letters::last_number(&connection).map_err(refusal)?;
        let numbers = Numbers { last_query, last_letter, last_record: 0 };
        Ok(Self { connection, layouts: Layouts::default(), numbers, is_new, guard })
    }

    pub fn in_memory() -> Result<Self> {
        let connection = Connection::open_in_memory().map_err(refusal)?;
        migrate::create(&connection).map_err(refusal)?;
        Self::new(connection, None, true)
    }

    pub fn open(path: &Path, max_bytes: Option<u64>) -> Result<Self> {
        if ["", ":memory:"].iter().any(|special| path == Path::new(special)) {
            return Err(ErrorKind::Invalid.because("a host needs a file"));
        }
        // An absolute path is never taken for a URI.
        let path = guard::real_path(path)?;
        // SQLite would take a file of one byte for an empty one.
        if path.metadata().is_ok_and(|file| file.len() == 1) {
            return Err(ErrorKind::Foreign.because("the file is not a database"));
        }
        guard::check_not_lost(&path)?;
        let connection = Connection::open(&path).map_err(refusal)?;
        // Nothing is written to a foreign file, or beside it.
        version(&connection)?;
        let mut guard = Guard::take(guard::real_path(&path)?)?;
        let mode =
            connection.query_row("PRAGMA journal_mode = WAL", [], |row| row.get::<_, String>(0));
        if mode.map_err(refusal)? != "wal" {
            return Err(storage("its file system cannot keep a write-ahead log"));
        }
        let version = version(&connection)?;
        prepare(&connection, version, max_bytes).map_err(refusal)?;
        guard.watch()?;
        Self::new(connection, Some(guard), version == 0)
    }

    pub fn path(&self) -> Option<&Path> {
        self.guard.as_ref().map(|guard| &*guard.path)
    }

    /// Fails if the files are no longer this host's. They are then left as they are.
    pub fn check_files(&mut self) -> Result<()> {
        self.guard.as_mut().map_or(Ok(()), Guard::check).inspect_err(|_| {
            _ = self.connection.set_db_config(DbConfig::SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, true);
        })
    }
}

fn prepare(db: &Connection, version: usize, max_bytes: Option<u64>) -> rusqlite::Result<()> {
    db.pragma_update(None, "synchronous", "FULL")?;
    db.pragma_update(None, "fullfsync", true)?;
    db.pragma_update(None, "cache_size", -CACHE_KIB)?;
    db.pragma_update(None, "journal_size_limit", LOG_BYTES)?;
    db.pragma_update(None, "cell_size_check", true)?;
    match version {
        0 => migrate::create(db)?,
        1 => migrate::from_1(db)?,
        _ => {}
    }
    if let Some(bytes) = max_bytes {
        let page_size: u32 = db.pragma_query_value(None, "page_size", |row| row.get(0))?;
        let pages = u32::try_from(bytes / u64::from(page_size)).unwrap_or(u32::MAX);
        db.pragma_update(None, "max_page_count", pages.max(1))?;
    }
    Ok(())
}

/// The version of the database's schema, which is 0 for an empty database.
pub fn version(connection: &Connection) -> Result<usize> {
    let sql = "SELECT application_id, user_version, EXISTS (SELECT 1 FROM sqlite_schema)
               FROM pragma_application_id, pragma_user_version";
    match connection.query_row(sql, [], |row| <(i32, i32, bool)>::try_from(row)).map_err(refusal)? {
        (0, 0, false) => Ok(0),
        (APPLICATION_ID, version @ 1.., _) if version as usize <= VERSION => Ok(version as usize),
        (APPLICATION_ID, version @ 1.., _) => Err(ErrorKind::NewerFormat.because(format!(
            "its schema has version {version}, and this release of `asm-durable` reads up to {VERSION}"
        ))),
        _ => Err(ErrorKind::Foreign.because("the database belongs to another program")),
    }
}
