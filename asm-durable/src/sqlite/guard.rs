//! The locks that keep other hosts out, and the watch over the files that make up a database.

use std::fs::{File, Metadata, TryLockError};
use std::io::Write;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use super::faults::{io_refusal, storage};
use crate::error::{ErrorKind, Result};

pub const LOCK: &str = "-lock";
pub const LOG: &str = "-wal";
/// A restore builds the database under this suffix.
pub const RESTORING: &str = "-restoring";
/// Once a file's metadata has been read, Linux gives its next write a new time, which the next sync
/// must store too. So only this often is the log asked for more than whether it is there.
const LOG_INTERVAL: Duration = Duration::from_secs(1);

/// The file with this suffix after the database's name.
pub fn beside(database: &Path, suffix: &str) -> PathBuf {
    let mut path = database.as_os_str().to_owned();
    path.push(suffix);
    path.into()
}

/// The path by which all hosts know a file, which need not exist.
pub fn real_path(path: &Path) -> Result<PathBuf> {
    let path = std::path::absolute(path).map_err(storage)?;
    let in_its_folder = |error| match path.parent().zip(path.file_name()) {
        Some((folder, name)) => folder.canonicalize().map(|folder| folder.join(name)),
        None => Err(error),
    };
    path.canonicalize().or_else(in_its_folder).map_err(storage)
}

/// Refuses to take a database that has been lost for a new one. A lock file has content once its
/// database has.
pub fn check_not_lost(database: &Path) -> Result<()> {
    let size = |suffix| beside(database, suffix).metadata().ok().map(|file| file.len());
    let has = |suffix| size(suffix).is_some_and(|size| size > 0);
    let (what, witness) = match size("") {
        None if size(RESTORING).is_some() => ("a restore has been cut short", RESTORING),
        None if has(LOG) => ("the file has been deleted", LOG),
        Some(0) if has(LOG) => ("the file has been emptied", LOG),
        Some(0) if has(LOCK) => ("the file has been emptied", LOCK),
        // Deleting a closed database is also the way to start afresh.
        None if has(LOCK) => {
            tracing::error!(target: "asm_durable", ?database, "the database has been deleted, so a new one begins");
            return File::create(beside(database, LOCK)).map(drop).map_err(io_refusal);
        }
        _ => return Ok(()),
    };
    let witness = beside(database, witness);
    Err(storage(format!("{what}: restore a backup, or delete {witness:?} to start afresh")))
}

/// A lock is never on the database itself: closing any descriptor of that would drop SQLite's locks.
struct Lock(File);

impl Lock {
    fn on(file: File) -> Result<Self> {
        match file.try_lock() {
            Ok(()) => Ok(Self(file)),
            Err(TryLockError::WouldBlock) => {
                Err(ErrorKind::InUse.because("another host has it open"))
            }
            Err(TryLockError::Error(error)) => Err(storage(error)),
        }
    }

    fn on_lock_file(database: &Path) -> Result<Self> {
        let file = File::options().create(true).append(true).open(beside(database, LOCK));
        Self::on(file.map_err(io_refusal)?)
    }

    /// Unix lets a lock file be deleted, so there the log is locked too. SQLite puts no lock on it.
    fn on_log(database: &Path) -> Result<Option<Self>> {
        let log = cfg!(unix).then(|| File::open(beside(database, LOG)).ok());
        log.flatten().map(Self::on).transpose()
    }
}

impl Drop for Lock {
    /// Unlocks explicitly, since a process that is just being forked has the descriptor too.
    fn drop(&mut self) {
        _ = self.0.unlock();
    }
}

/// What tells a file from another that takes its name.
type Identity = Option<(u64, u64)>;

#[cfg(unix)]
fn identity(file: &Metadata) -> (u64, u64) {
    use std::os::unix::fs::MetadataExt;
    (file.dev(), file.ino())
}

/// Other systems do not let an open file be deleted.
#[cfg(not(unix))]
fn identity(_: &Metadata) -> (u64, u64) {
    (0, 0)
}

pub struct Guard {
    pub path: PathBuf,
    lock: Lock,
    log_lock: Option<Lock>,
    /// The identities of the database, its log and its lock file.
    identities: [Identity; 3],
    log_seen: Instant,
}

impl Guard {
    pub fn take(path: PathBuf) -> Result<Self> {
        let log_lock = Lock::on_log(&path)?;
        let lock = Lock::on_lock_file(&path)?;
        Ok(Self { path, lock, log_lock, identities: [None; 3], log_seen: Instant::now() })
    }

    /// Begins to watch the files, once the database and its log exist.
    pub fn watch(&mut self) -> Result<()> {
        self.log_lock = None;
        self.log_lock = Lock::on_log(&self.path)?;
        if self.lock.0.metadata().is_ok_and(|file| file.len() == 0) {
            // A full disk must not keep the host from opening, so that machines can be deleted.
            _ = self.lock.0.write_all(b"A host has made the database beside this file.\n");
        }
        self.identities = ["", LOG, LOCK].map(|suffix| self.identity(suffix));
        Ok(())
    }

    /// An emptied database has no identity.
    fn identity(&self, suffix: &str) -> Identity {
        let file = beside(&self.path, suffix).metadata().ok();
        file.filter(|file| file.len() > 0 || !suffix.is_empty()).as_ref().map(identity)
    }

    fn has_its_log(&mut self) -> bool {
        if self.log_seen.elapsed() >= LOG_INTERVAL {
            let is_same = self.identity(LOG) == self.identities[1];
            self.log_seen = if is_same { Instant::now() } else { self.log_seen };
            return is_same;
        }
        // Asking whether it is a link reads no metadata.
        !beside(&self.path, LOG)
            .read_link()
            .is_err_and(|it| it.kind() == std::io::ErrorKind::NotFound)
    }

    /// Fails if what is committed from now on would be lost. A deleted lock file is made again.
    pub fn check(&mut self) -> Result<()> {
        if self.identity("") != self.identities[0] || !self.has_its_log() {
            let why = format!("{:?} or its log has been deleted, emptied or replaced", self.path);
            return Err(storage(why));
        }
        if self.identity(LOCK) != self.identities[2] {
            tracing::warn!(target: "asm_durable", database = ?self.path, "the lock file has been deleted");
            self.lock = Lock::on_lock_file(&self.path)?;
            self.watch()?;
        }
        Ok(())
    }
}
