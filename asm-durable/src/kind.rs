//! A machine type with its name, upgrades and service. The back ends know no more of users' types.

use std::any::TypeId;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::pin::Pin;
use std::sync::Arc;

use asm_runtime::{Parcel, Service, Ticket};

use crate::durable::Durable;
use crate::error::Result;
use crate::pure::{Codec, Encoded, Runner};
use crate::retry::Retry;

/// Gives the reply, or `None` for a query that an upgrade has removed.
pub type Answer = Pin<Box<dyn Future<Output = Result<Option<Encoded>>> + Send>>;
type Handler = Box<dyn Fn(Arc<Kind>, Ticket, Encoded) -> Answer + Send + Sync>;
type Policy = Box<dyn Fn(&Codec, &Encoded) -> Option<Retry> + Send + Sync>;

pub struct Kind {
    pub type_id: TypeId,
    pub name: String,
    pub runner: Runner,
    pub handler: Option<Handler>,
    policy: Option<Policy>,
}

impl Kind {
    pub fn of<P: Durable>() -> Self {
        Self {
            type_id: TypeId::of::<P>(),
            name: P::NAME.into(),
            runner: Runner::of::<P>(),
            handler: None,
            policy: None,
        }
    }

    pub fn codec(&self) -> &Codec {
        &self.runner.codec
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
