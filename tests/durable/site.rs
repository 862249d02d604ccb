//! Where one test keeps its machines, from one host to the next.

use std::cell::RefCell;
use std::path::PathBuf;

use asm_durable::{Builder, Durable, Host, Machines};
use asm_runtime::Service;

pub enum Site {
    Sqlite(tempfile::TempDir),
    /// It has the latest host, which the next one succeeds.
    Memory(RefCell<Option<Host>>),
    /// The tests share a server, so each has its own names for its machine types.
    #[cfg(feature = "restate")]
    Restate {
        prefix: String,
        worker: std::net::SocketAddr,
    },
}

impl Site {
    pub fn sqlite() -> Self {
        Self::Sqlite(tempfile::tempdir().unwrap())
    }

    pub fn memory() -> Self {
        Self::Memory(RefCell::default())
    }

    #[cfg(feature = "restate")]
    pub fn restate() -> Self {
        crate::restate::insist_on_loopback();
        let prefix = format!("T{:x}_", fastrand::u32(..));
        Self::Restate { prefix, worker: crate::restate::free_address() }
    }

    pub fn file(&self) -> PathBuf {
        let Self::Sqlite(folder) = self else { unreachable!("only SQLite has a file") };
        folder.path().join("machines.db")
    }

    pub fn name<P: Durable>(&self) -> String {
        match self {
            Self::Sqlite(_) | Self::Memory(_) => P::NAME.into(),
            #[cfg(feature = "restate")]
            Self::Restate { prefix, .. } => format!("{prefix}{}", P::NAME),
        }
    }

    pub fn builder<P: Durable>(&self, service: impl Service<P> + Send + Sync + 'static) -> Builder {
        Host::builder().serve::<P>(service).named::<P>(self.name::<P>())
    }

    /// Adds a type that needs no service.
    pub fn with<P: Durable>(&self, builder: Builder) -> Builder {
        builder.client::<P>().named::<P>(self.name::<P>())
    }

    pub async fn open<P: Durable>(&self, builder: Builder) -> (Host, Machines<P>) {
        let host = match self {
            Self::Sqlite(_) => builder.sqlite(self.file()).await,
            Self::Memory(latest) => {
                let host = match latest.take() {
                    Some(earlier) => builder.in_memory_after(&earlier).await,
                    None => builder.in_memory().await,
                };
                host.inspect(|host| *latest.borrow_mut() = Some(host.clone()))
            }
            #[cfg(feature = "restate")]
            Self::Restate { worker, .. } => {
                builder.restate(crate::restate::shared_server().listen(*worker)).await
            }
        };
        let host = host.unwrap();
        (host.clone(), host.machines().unwrap())
    }

    pub async fn host<P: Durable>(
        &self,
        service: impl Service<P> + Send + Sync + 'static,
    ) -> (Host, Machines<P>) {
        self.open(self.builder::<P>(service)).await
    }
}
