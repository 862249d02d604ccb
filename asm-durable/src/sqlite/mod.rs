//! The embedded back end. One thread owns the connection, and commits what has queued up together.

mod batch;
mod client;
mod file;
mod helpers;
mod outbox;
mod rows;
mod store;
mod watchers;
mod writer;

use std::path::{Path, PathBuf};
use std::sync::Arc;

pub use client::Client;
use client::Unstarted;
pub use watchers::Subscription;

use crate::error::{Error, Result};
use crate::kind::Kind;

/// The settings of the SQLite back end. A path converts to the default ones.
#[derive(Clone, Debug)]
#[must_use]
pub struct Sqlite {
    path: PathBuf,
    max_in_flight: usize,
    max_bytes: Option<u64>,
}

impl Sqlite {
    /// The database in this file. Its folder must exist, and be on a local disk.
    pub fn new(path: impl Into<PathBuf>) -> Self {
        Self { path: path.into(), max_in_flight: 10_000, max_bytes: None }
    }

    /// How many handlers of one machine type run at once; 0 counts as 1. The default is 10,000.
    /// Further queries wait on disk while their machines' timers run.
    pub fn max_in_flight(self, limit: usize) -> Self {
        Self { max_in_flight: limit.max(1), ..self }
    }

    /// Treats the disk as full once the database has this size. Its log comes on top.
    pub fn max_bytes(self, limit: u64) -> Self {
        Self { max_bytes: Some(limit), ..self }
    }

    pub(crate) async fn open(self, kinds: &[Arc<Kind>]) -> Result<Unstarted> {
        let max_in_flight = self.max_in_flight;
        let opening = tokio::task::spawn_blocking(move || {
            file::open(&self.path, self.max_bytes)
                .map_err(|error| error.within(format_args!("cannot open {:?}", self.path)))
        });
        Unstarted::new(opening.await.map_err(|_| Error::stopped())??, kinds, max_in_flight)
    }
}

impl<T: AsRef<Path>> From<T> for Sqlite {
    fn from(path: T) -> Self {
        Self::new(path.as_ref())
    }
}
