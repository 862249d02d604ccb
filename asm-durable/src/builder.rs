//! Lists a host's machine types, and opens it.

use std::any::TypeId;
use std::fmt::{self, Debug};
use std::sync::Arc;

use asm_runtime::{RestoreError, Service, Snapshot};

use crate::durable::Durable;
use crate::error::{Error, ErrorKind};
use crate::host::{Backend, Host};
use crate::kind::Kind;
use crate::limits;
use crate::pure::Upgrade;
#[cfg(feature = "restate")]
use crate::restate::Restate;
use crate::retry::Retry;
use crate::sqlite::{Sqlite, Unstarted};

/// The machine types of a [`Host`]. Machines of any other type stay in the store as they are.
#[derive(Default)]
#[must_use]
pub struct Builder {
    kinds: Vec<Kind>,
}

impl Host {
    /// Begins to list a host's machine types.
    pub fn builder() -> Builder {
        Builder::default()
    }
}

impl Builder {
    /// Hosts machines of `P`. `service` implements the trait that `#[asm(service)]` defines.
    pub fn serve<P: Durable>(mut self, service: impl Service<P> + Send + Sync + 'static) -> Self {
        self.kind::<P>().serve::<P>(service);
        self
    }

    /// Hosts machines of `P` without a service. Their links, timers and clocks need none, and any
    /// other query waits for a host that has one.
    pub fn client<P: Durable>(mut self) -> Self {
        self.kind::<P>();
        self
    }

    /// Gives each query of `P` a policy for its attempts, in place of [`Retry::new`].
    pub fn retry<P: Durable>(
        mut self,
        policy: impl Fn(&P::Query) -> Retry + Send + Sync + 'static,
    ) -> Self {
        self.kind::<P>().set_policy::<P>(policy);
        self
    }

    /// Stores machines of `P` under this name, in place of the one that follows `machine`.
    pub fn named<P: Durable>(mut self, name: impl Into<String>) -> Self {
        self.kind::<P>().name = name.into();
        self
    }

    /// Adds a migration. It runs once on each snapshot, event, query and reply that was stored by a
    /// program without it. Upgrades are known by their order, so never remove one.
    pub fn upgrade<P: Durable>(
        mut self,
        migrate: impl Fn(&mut Snapshot) -> Result<(), RestoreError> + Send + Sync + 'static,
    ) -> Self {
        self.kind::<P>().add_upgrade(Upgrade { migrate: Box::new(migrate), is_late: false });
        self
    }

    /// As [`upgrade`](Self::upgrade), if the edited program has already run without it. What that has
    /// stored must not be converted, so this one leaves alone whatever loads as it is.
    pub fn late_upgrade<P: Durable>(
        mut self,
        migrate: impl Fn(&mut Snapshot) -> Result<(), RestoreError> + Send + Sync + 'static,
    ) -> Self {
        self.kind::<P>().add_upgrade(Upgrade { migrate: Box::new(migrate), is_late: true });
        self
    }

    /// Opens a database, or creates it. `database` is a path or a [`Sqlite`].
    ///
    /// # Errors
    /// If two types have one name, another host has the file, or it is not a host's database, or
    /// what lies beside the file shows that it has been emptied or lost.
    pub async fn sqlite(self, database: impl Into<Sqlite>) -> Result<Host, Error> {
        let database = database.into();
        let kinds = self.checked()?;
        start(kinds, database.open().await?)
    }

    /// Opens a host for tests. It keeps its machines in memory and follows tokio's clock, so with
    /// paused time a month passes at once. The runtime needs its time driver.
    ///
    /// # Errors
    /// If two types have one name.
    pub async fn in_memory(self) -> Result<Host, Error> {
        start(self.checked()?, Unstarted::in_memory()?)
    }

    /// Shuts down a host that is [in memory](Self::in_memory), and opens one with its machines and
    /// its clock. So a test can restart a program, or upgrade it.
    ///
    /// # Errors
    /// If two types have one name, or `earlier` is not in memory or has been succeeded already.
    pub async fn in_memory_after(self, earlier: &Host) -> Result<Host, Error> {
        let kinds = self.checked()?;
        let client = earlier.shared.backend.sqlite().filter(|client| client.is_in_memory());
        let client = client
            .ok_or_else(|| ErrorKind::Invalid.because("the earlier host is not in memory"))?;
        earlier.shutdown().await;
        start(kinds, client.successor()?)
    }

    /// Uses a Restate server. A host that [listens](Restate::listen) registers itself as a worker.
    ///
    /// *Needs the feature `restate`.*
    ///
    /// # Errors
    /// If two types have one name, Restate reserves a name, or the worker cannot listen or register.
    #[cfg(feature = "restate")]
    pub async fn restate(self, server: Restate) -> Result<Host, Error> {
        let kinds = self.checked()?;
        let client = server.client(&kinds)?;
        let host = Host::new(kinds, Backend::Restate(client.clone()));
        server.start(&host.shared, &client).await?;
        Ok(host)
    }

    fn kind<P: Durable>(&mut self) -> &mut Kind {
        let known = self.kinds.iter().position(|kind| kind.type_id == TypeId::of::<P>());
        let index = known.unwrap_or(self.kinds.len());
        self.kinds.extend(known.is_none().then(Kind::of::<P>));
        &mut self.kinds[index]
    }

    fn checked(self) -> Result<Vec<Arc<Kind>>, Error> {
        for (index, Kind { name, .. }) in self.kinds.iter().enumerate() {
            limits::check_name(name)?;
            if self.kinds[..index].iter().any(|earlier| earlier.name == *name) {
                let why = format!("two machine types are named `{name}`: use `Builder::named`");
                return Err(ErrorKind::Invalid.because(why));
            }
        }
        Ok(Kind::join(self.kinds))
    }
}

fn start(kinds: Vec<Arc<Kind>>, unstarted: Unstarted) -> Result<Host, Error> {
    let host = Host::new(kinds, Backend::Sqlite(unstarted.client()));
    unstarted.start(Arc::clone(&host.shared))?;
    Ok(host)
}

impl Debug for Builder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let names: Vec<_> = self.kinds.iter().map(|kind| &kind.name).collect();
        f.debug_struct("Builder").field("machines", &names).finish()
    }
}
