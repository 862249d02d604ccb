//! The back end on a Restate server. Each machine type is a virtual object, keyed by the machine's
//! id. Restate does the replication, the routing and the retries.

mod client;
mod object;
mod worker;

use std::net::SocketAddr;
use std::sync::Arc;

pub use client::{Client, Polling};

use crate::backend::Hosting;
use crate::error::Result;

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

    /// Makes the host a worker too, for the types that it [serves](crate::Builder::serve). On Unix,
    /// several workers can listen at one address, and share the work.
    pub fn listen(self, address: SocketAddr) -> Self {
        Self { listen: Some(address), ..self }
    }

    /// The URL at which the server reaches the workers, if it is not the address where they listen.
    /// The server sends new work only to the URL that was registered last, so the workers of one
    /// program share one, such as that of a load balancer.
    pub fn advertise(self, url: &str) -> Self {
        Self { advertised: Some(url.into()), ..self }
    }

    pub(crate) fn client(&self) -> Result<Client> {
        Client::new(self.ingress.clone(), self.admin.clone())
    }

    /// Starts a worker and registers it, if there is an address to listen at.
    pub(crate) async fn start(self, host: &Arc<impl Hosting>, client: &Client) -> Result<()> {
        let Some(address) = self.listen else { return Ok(()) };
        let address = worker::start(address, host, client)?;
        client.register(&self.advertised.unwrap_or(format!("http://{address}"))).await
    }
}
