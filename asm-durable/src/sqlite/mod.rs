//! The embedded back end. One thread owns the connection, and commits what has queued up together.

mod announce;
mod backup;
mod batch;
mod cache;
mod client;
mod dispatch;
mod faults;
mod fetch;
mod file;
mod flights;
mod guard;
mod inspection;
mod layouts;
mod letters;
mod lock;
mod map;
mod migrate;
mod outbox;
mod patience;
mod patrol;
mod pipeline;
mod plan;
mod post;
mod queue;
mod recovery;
mod relay;
mod results;
mod rows;
mod scribe;
mod turns;
mod watchers;
mod workspace;
mod writer;
mod writes;

use std::path::{Path, PathBuf};

use client::{Bounds, blocking};
pub use client::{Client, Subscription, Unstarted};
use file::Database;

use crate::error::Error;
use crate::time::Clock;

/// The settings of the SQLite back end. A path converts to the default ones.
#[derive(Clone, Debug)]
#[must_use]
pub struct Sqlite {
    path: PathBuf,
    bounds: Bounds,
    max_bytes: Option<u64>,
}

impl Sqlite {
    /// The database in this file. Its folder must exist, and be on a local disk.
    pub fn new(path: impl Into<PathBuf>) -> Self {
        Self { path: path.into(), bounds: Bounds::DEFAULT, max_bytes: None }
    }

    /// How many handlers of one machine type run at once; 0 counts as 1. The default is 10,000.
    /// Further queries wait on disk while their machines' timers run. Retries take at most half of
    /// the places, and a handler whose reply has lost its use runs on without one. While queries wait,
    /// an attempt that seems to hang fails, unless it has a [time limit](crate::Retry::time_limit) or is
    /// its query's [last](crate::Retry::max_attempts).
    pub fn max_in_flight(self, limit: usize) -> Self {
        Self { bounds: Bounds { max_in_flight: limit.max(1), ..self.bounds }, ..self }
    }

    /// About how much memory goes to the machines that were used last, which then need not be
    /// loaded again. The default is 10 MiB.
    pub fn cache_bytes(self, limit: usize) -> Self {
        Self { bounds: Bounds { cache_bytes: limit, ..self.bounds }, ..self }
    }

    /// Treats the disk as full once the database has this size. Its log comes on top.
    pub fn max_bytes(self, limit: u64) -> Self {
        Self { max_bytes: Some(limit), ..self }
    }

    /// Replaces the database with a [backup](crate::Host::backup). The old file and its log are
    /// kept beside it, with `-replaced-1` or a higher number in their names.
    ///
    /// # Errors
    /// If a host has the database open, or the backup is not a host's or its pages are damaged.
    /// The database is then as it was.
    pub async fn restore(&self, backup: impl AsRef<Path>) -> Result<(), Error> {
        let path = self.path.clone();
        let backup = backup.as_ref().to_owned();
        blocking(move || {
            backup::restore(&path, &backup).map_err(|error| {
                error.within(format_args!("cannot restore {path:?} from {backup:?}"))
            })
        })
        .await
    }

    /// Reads the whole database, and checks every checksum, page and index. A host may have it open.
    ///
    /// # Errors
    /// If anything is damaged. The error names the machines.
    pub async fn check(&self) -> Result<(), Error> {
        let path = self.path.clone();
        blocking(move || backup::check(&path).map_err(|it| it.within(format_args!("{path:?}"))))
            .await
    }

    pub(crate) async fn open(self) -> Result<Unstarted, Error> {
        let Self { path, bounds, max_bytes } = self;
        let database = blocking(move || {
            Database::open(&path, max_bytes)
                .map_err(|error| error.within(format_args!("cannot open {path:?}")))
        });
        Ok(Unstarted::new(database.await?, Clock::System, bounds))
    }
}

impl<T: AsRef<Path>> From<T> for Sqlite {
    fn from(path: T) -> Self {
        Self::new(path.as_ref())
    }
}
