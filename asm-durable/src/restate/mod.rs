//! The back end on a Restate server. Each machine type is a virtual object, keyed by the machine's
//! id. Restate does the replication, the routing and the retries.

mod asking;
mod attempts;
mod callers;
mod client;
mod decide;
mod exclusive;
mod inbox;
mod invocation;
mod lease;
mod legacy;
mod list;
mod object;
mod pace;
mod quick;
mod register;
mod results;
mod server;
mod shared;
mod worker;

use std::net::SocketAddr;
use std::sync::Arc;

pub use client::{Changes, Client};
use register::Registry;
use server::Server;

use crate::backend::Hosting;
use crate::error::{Error, ErrorKind, Result};
use crate::kind::Kind;

/// The settings of the Restate back end.
///
/// *Needs the feature `restate`.*
#[derive(Clone, Debug)]
#[must_use]
pub struct Restate {
    ingress: String,
    admin: String,
    listen: Option<SocketAddr>,
    advertised: Option<String>,
}

impl Restate {
    /// A client of the server with these URLs, such as `http://127.0.0.1:8080` and
    /// `http://127.0.0.1:9070`. The second serves lists and registers workers.
    pub fn new(ingress: &str, admin: &str) -> Self {
        let [ingress, admin] = [ingress, admin].map(|url| url.trim_end_matches('/').into());
        Self { ingress, admin, listen: None, advertised: None }
    }

    /// Makes the host a worker too: for the types that it [serves](crate::Builder::serve), and for its
    /// others unless another worker serves them. On Unix, several workers can listen at one address, and share the work.
    pub fn listen(self, address: SocketAddr) -> Self {
        Self { listen: Some(address), ..self }
    }

    /// The URL at which the server reaches the workers, if it is not the address where they listen.
    /// The server sends new work only to the URL that was registered last, so the workers of one
    /// program share one, such as that of a load balancer.
    pub fn advertise(self, url: &str) -> Self {
        Self { advertised: Some(url.into()), ..self }
    }

    pub(crate) fn client(&self, kinds: &[Arc<Kind>]) -> Result<Client> {
        let is_reserved = |kind: &&Arc<Kind>| {
            let name = kind.name.to_lowercase();
            name.starts_with("restate") || name == "openapi"
        };
        if let Some(Kind { name, .. }) = kinds.iter().find(is_reserved).map(|kind| &**kind) {
            let why = format!("Restate reserves the name `{name}`: use `Builder::named`");
            return Err(ErrorKind::Invalid.because(why));
        }
        Server::new(self.ingress.clone(), self.admin.clone()).map(Client::new)
    }

    /// Starts a worker and registers it, if there is an address to listen at.
    pub(crate) async fn start(self, host: &Arc<impl Hosting>, client: &Client) -> Result<()> {
        let Some(address) = self.listen else { return Ok(()) };
        let server = &client.server;
        let (listener, address) = worker::bind(address)?;
        let url = self.advertised.unwrap_or(format!("http://{address}"));
        let refused = |error: Error| error.within(format_args!("cannot register {url:?}"));
        let registry = Registry::read(server, &url).await.map_err(refused)?;
        let kinds = host.kinds().iter().filter(|kind| registry.is_for_us(kind));
        let kinds: Vec<_> = kinds.cloned().collect();
        worker::start(listener, host, &kinds, client);
        registry.report_stranded(server, &**host).await;
        registry.register(server, &kinds).await.map_err(refused)?;
        tokio::spawn(worker::until_stopped(server.stop_signal(), client.clone().revive(kinds)));
        Ok(())
    }
}
