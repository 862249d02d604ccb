//! A machine type with its name, upgrades and service. The back ends know no more of users' types.

use std::any::TypeId;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::pin::Pin;
use std::sync::Arc;

use asm_runtime::{Parcel, Service, Ticket};

use crate::durable::Durable;
use crate::error::Result;
use crate::pure::{Codec, Encoded, Peer, Runner, Setting, Upgrade};
use crate::retry::Retry;
use crate::time::Time;

/// Gives the reply, or `None` for a query that an upgrade has removed.
pub type Answer = Pin<Box<dyn Future<Output = Result<Option<Encoded>>> + Send>>;
type Handler = Box<dyn Fn(Arc<Kind>, Ticket, Encoded) -> Answer + Send + Sync>;
type Policy = Box<dyn Fn(&Codec, &Encoded) -> Option<Retry> + Send + Sync>;

pub struct Kind {
    pub type_id: TypeId,
    pub name: String,
    pub runner: Arc<Runner>,
    /// All of the host's types, once it has been opened.
    pub peers: Arc<[Peer]>,
    pub handler: Option<Handler>,
    policy: Option<Policy>,
}

impl Kind {
    pub fn of<P: Durable>() -> Self {
        Self {
            type_id: TypeId::of::<P>(),
            name: P::NAME.into(),
            runner: Arc::new(Runner::of::<P>()),
            peers: Arc::default(),
            handler: None,
            policy: None,
        }
    }

    pub fn codec(&self) -> &Codec {
        &self.runner.codec
    }

    /// Lets each type's links find the others.
    pub fn join(kinds: Vec<Self>) -> Vec<Arc<Self>> {
        let peer = |it: &Self| Peer {
            type_id: it.type_id,
            name: it.name.clone(),
            runner: Arc::clone(&it.runner),
        };
        let peers: Arc<[Peer]> = kinds.iter().map(peer).collect();
        kinds.into_iter().map(|kind| Arc::new(Self { peers: Arc::clone(&peers), ..kind })).collect()
    }

    /// The setting of a transition of one machine, with the back end's `slice` and `kept_bytes`.
    pub fn setting<'a>(
        &'a self,
        id: &'a str,
        now: Time,
        (slice, kept_bytes): (u32, usize),
    ) -> Setting<'a> {
        Setting {
            runner: &self.runner,
            kind: &self.name,
            peers: &self.peers,
            id,
            now,
            slice,
            kept_bytes,
        }
    }

    pub fn add_upgrade(&mut self, upgrade: Upgrade) {
        let runner =
            Arc::get_mut(&mut self.runner).expect("a type is shared only once its host opens");
        runner.codec.upgrades.push(upgrade);
    }

    pub fn set_policy<P: Durable>(
        &mut self,
        policy: impl Fn(&P::Query) -> Retry + Send + Sync + 'static,
    ) {
        self.policy = Some(Box::new(move |codec, query| {
            let query = codec.unpack("the query", query, Parcel::to_query::<P>).ok()??;
            catch_unwind(AssertUnwindSafe(|| policy(&query))).ok()
        }));
    }

    /// A query that does not load has the default policy, and so has one whose policy panics.
    pub fn policy(&self, query: &Encoded) -> Retry {
        self.policy.as_ref().and_then(|policy| policy(self.codec(), query)).unwrap_or_default()
    }

    pub fn serve<P: Durable>(&mut self, service: impl Service<P> + Send + Sync + 'static) {
        let service = Arc::new(service);
        self.handler = Some(Box::new(move |kind, ticket, query| {
            let service = Arc::clone(&service);
            Box::pin(async move {
                let Some(query) = kind.codec().unpack_query::<P>(&query)? else {
                    return Ok(None);
                };
                let reply = Service::<P>::answer(&*service, ticket, query).await;
                kind.codec().pack_reply::<P>(reply).map(Some)
            })
        }));
    }
}
