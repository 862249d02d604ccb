//! A host, and the few calls that each back end provides.

use std::fmt::{self, Debug};
use std::path::Path;
use std::sync::Arc;

use tokio::sync::watch;

use crate::backend::{Interest, Page, Seen};
use crate::error::{Error, ErrorKind, Result};
use crate::kind::Kind;
use crate::monitor::{Counters, Monitor};
use crate::pure::{Answer, Caller, Input};
#[cfg(feature = "restate")]
use crate::restate;
use crate::sqlite;

/// Keeps machines of several types, and runs their handlers on the tokio runtime that has opened it.
///
/// It stops at [`shutdown`](Self::shutdown), or once its clones and its [`Machines`](crate::Machines) are all dropped.
///
/// # Example
///
/// ```
/// use asm_durable::Host;
/// use asm_runtime::asm;
///
/// asm! {
///     #[asm(snapshot)]
///     machine Account {
///         dynamic balance: u64 = 0;
///         on deposit(cents: u64) { balance := balance + cents; }
///     }
/// }
///
/// async fn deposit() -> Result<u64, asm_durable::Error> {
///     let host = Host::builder().client::<Account>().sqlite("accounts.db").await?;
///     let accounts = host.machines::<Account>()?;
///     accounts.start("alice", Account::new()).await?;
///     // With a key, the deposit counts once however often it is sent.
///     accounts.send_once("alice", "transfer-7", AccountEvent::Deposit(500)).await?;
///     let balance = accounts.read("alice").await?.balance;
///     host.shutdown().await;
///     Ok(balance)
/// }
/// ```
#[derive(Clone)]
pub struct Host {
    pub(crate) shared: Arc<Shared>,
    _owner: Option<Arc<Owner>>,
}

pub struct Shared {
    pub kinds: Vec<Arc<Kind>>,
    pub monitor: Monitor,
    pub backend: Backend,
    /// Each running attempt holds a receiver of this channel.
    pub is_stopped: watch::Sender<bool>,
}

impl Shared {
    /// On a file, this blocks until the file is free.
    fn stop(&self) {
        self.backend.stop();
        self.is_stopped.send_replace(true);
    }
}

/// Stops the back end when the user's last handle goes. The back end's own tasks hold on to
/// `Shared`, which alone would therefore never be dropped.
struct Owner(Arc<Shared>);

impl Drop for Owner {
    fn drop(&mut self) {
        self.0.stop();
    }
}

impl Host {
    pub(crate) fn new(kinds: Vec<Arc<Kind>>, backend: Backend) -> Self {
        let is_stopped = watch::Sender::new(false);
        let shared = Arc::new(Shared { kinds, monitor: Monitor::default(), backend, is_stopped });
        Self { _owner: Some(Arc::new(Owner(Arc::clone(&shared)))), shared }
    }

    pub(crate) fn borrowing(shared: Arc<Shared>) -> Self {
        Self { shared, _owner: None }
    }

    /// What the host has done so far.
    pub fn counters(&self) -> Counters {
        *self.shared.monitor.counters()
    }

    /// Aborts the running handlers, and lets go of the file or the port. Their queries are sent again
    /// by the next host. Later calls fail.
    ///
    /// It returns once no handler runs, so it waits for one that blocks its thread.
    pub async fn shutdown(&self) {
        let shared = Arc::clone(&self.shared);
        _ = tokio::task::spawn_blocking(move || shared.stop()).await;
        self.shared.backend.stopped().await;
        self.shared.is_stopped.closed().await;
    }

    /// Writes a copy of the database to a new file, while the host goes on.
    /// [`Sqlite::restore`](crate::Sqlite::restore) puts it back.
    ///
    /// # Errors
    /// If the file exists or cannot be written, if SQLite cannot read a machine, or if the host has
    /// no file.
    pub async fn backup(&self, file: impl AsRef<Path>) -> std::result::Result<(), Error> {
        let on_restate = || ErrorKind::Invalid.because("Restate makes its own backups");
        self.shared.backend.sqlite().ok_or_else(on_restate)?.backup(file.as_ref()).await
    }
}

impl Debug for Host {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let names: Vec<_> = self.shared.kinds.iter().map(|kind| &kind.name).collect();
        f.debug_struct("Host").field("machines", &names).finish_non_exhaustive()
    }
}

pub enum Backend {
    Sqlite(sqlite::Client),
    #[cfg(feature = "restate")]
    Restate(restate::Client),
}

/// Tells when a machine may have changed.
pub enum Changes {
    Sqlite(sqlite::Subscription),
    #[cfg(feature = "restate")]
    Restate(restate::Changes),
}

macro_rules! on_either {
    ($value:expr, $name:ident => $call:expr) => {
        match $value {
            Self::Sqlite($name) => $call,
            #[cfg(feature = "restate")]
            Self::Restate($name) => $call,
        }
    };
}

impl Backend {
    pub fn sqlite(&self) -> Option<&sqlite::Client> {
        match self {
            Self::Sqlite(client) => Some(client),
            #[cfg(feature = "restate")]
            Self::Restate(_) => None,
        }
    }

    /// Returns once the transition is committed.
    pub async fn submit(&self, kind: &Arc<Kind>, id: &str, input: Input) -> Result<bool> {
        on_either!(self, client => client.submit(kind, id, input).await)
    }

    /// Submits an event of this caller, and waits for its result.
    pub async fn call(
        &self,
        kind: &Arc<Kind>,
        id: &str,
        event: Input,
        caller: &Caller,
    ) -> Result<Answer> {
        on_either!(self, client => client.call(kind, id, event, caller).await)
    }

    pub async fn record(&self, kind: &Arc<Kind>, id: &str) -> Result<Option<String>> {
        on_either!(self, client => client.record(kind, id).await)
    }

    /// Gives the ids and the records of one page.
    pub async fn list(&self, kind: &Arc<Kind>, page: Page) -> Result<Vec<(String, String)>> {
        on_either!(self, client => client.list(kind, page).await)
    }

    pub fn changes(&self, kind: &Arc<Kind>, id: &str, interest: Interest) -> Changes {
        match self {
            Self::Sqlite(client) => Changes::Sqlite(client.subscribe(kind, id, interest)),
            #[cfg(feature = "restate")]
            Self::Restate(client) => Changes::Restate(client.changes(kind, id, interest)),
        }
    }

    fn stop(&self) {
        on_either!(self, client => client.stop());
    }

    async fn stopped(&self) {
        on_either!(self, client => client.stopped().await);
    }
}

impl Changes {
    /// Shows the machine: at first as it is, and then after a change. A caller with no interest in
    /// the first may be spared it.
    pub async fn next(&mut self) -> Result<Seen> {
        on_either!(self, changes => changes.next().await)
    }
}
