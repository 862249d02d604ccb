//! Which types a worker runs, and whether the server needs to be told.

use std::collections::HashMap;
use std::sync::Arc;

use serde::Deserialize;
use serde_json::json;

use super::list;
use super::object::{FINGERPRINT, IS_SERVED, manifest};
use super::server::Server;
use crate::backend::Hosting;
use crate::error::Result;
use crate::kind::Kind;

#[derive(Deserialize)]
struct Services {
    services: Vec<Service>,
}

#[derive(Deserialize)]
struct Service {
    name: String,
    deployment_id: String,
    #[serde(default)]
    metadata: HashMap<String, String>,
}

#[derive(Deserialize)]
struct Deployments {
    deployments: Vec<Deployment>,
}

#[derive(Deserialize)]
struct Deployment {
    id: String,
    #[serde(default)]
    uri: String,
}

/// What the server knows, as a worker at one URL sees it.
pub struct Registry {
    url: String,
    services: Vec<Service>,
    /// The ids of the deployments at that URL.
    ours: Vec<String>,
}

impl Registry {
    pub async fn read(server: &Server, url: &str) -> Result<Self> {
        let Services { services } = server.admin("services", None).await?;
        let Deployments { deployments } = server.admin("deployments", None).await?;
        let is_ours = |it: &Deployment| it.uri.trim_end_matches('/') == url.trim_end_matches('/');
        let ours = deployments.into_iter().filter(is_ours).map(|it| it.id).collect();
        Ok(Self { url: url.into(), services, ours })
    }

    fn service(&self, kind: &Kind) -> Option<&Service> {
        self.services.iter().find(|service| service.name == kind.name)
    }

    fn is_ours(&self, service: &Service) -> bool {
        self.ours.contains(&service.deployment_id)
    }

    /// A worker runs a type without a service too, unless that would take it from one that has.
    pub fn is_for_us(&self, kind: &Kind) -> bool {
        let is_unserved = |it: &Service| it.metadata.get(IS_SERVED).is_some_and(|it| it == "false");
        kind.handler.is_some()
            || self.service(kind).is_none_or(|it| self.is_ours(it) || is_unserved(it))
    }

    /// Registers the worker, unless the server sends it these types already. A known URL needs
    /// `force`, which also drops the types that it no longer has.
    pub async fn register(&self, server: &Server, kinds: &[Arc<Kind>]) -> Result<()> {
        let is_known = |kind: &Arc<Kind>| {
            let manifest = manifest(kind);
            self.service(kind).filter(|it| self.is_ours(it)).is_some_and(|it| {
                it.metadata.get(FINGERPRINT).map(String::as_str)
                    == manifest["metadata"][FINGERPRINT].as_str()
            })
        };
        if kinds.iter().all(is_known) {
            return Ok(());
        }
        let body = json!({ "uri": self.url, "force": !self.ours.is_empty() });
        server.admin::<serde::de::IgnoredAny>("deployments", Some(body)).await.map(drop)
    }

    /// Reports the types that were at this URL, and whose machines now have no worker.
    pub async fn report_stranded(&self, server: &Server, host: &impl Hosting) {
        for Service { name, .. } in self.services.iter().filter(|it| self.is_ours(it)) {
            if host.kinds().iter().all(|kind| kind.name != *name)
                && list::has_unfinished(server, name).await != Ok(false)
            {
                host.monitor().stranded(name);
            }
        }
    }
}
