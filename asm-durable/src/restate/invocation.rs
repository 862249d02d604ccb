//! One invocation on one machine, and the names by which a machine's handlers call each other.

use std::sync::Arc;
use std::time::Duration;

use restate_sdk::context::RequestTarget;
use restate_sdk::prelude::*;
use serde::{Deserialize, Serialize};

use super::server::RECORD;
use crate::kind::Kind;
use crate::pure::{Errand, QueryId, lossy};
use crate::time::Time;

pub const ALARM: &str = "alarm";
pub const ASK: &str = "ask";
pub const ATTEMPT: &str = "attempt";
pub const BACKOFF: &str = "backoff";
pub const SLEEP: &str = "sleep";
pub const WAKE: &str = "wake";
pub const WATCH: &str = "watch";

/// A delayed call comes up to a second late, so it is aimed this far ahead of its deadline. An exact
/// sleep covers the rest.
pub const LEAD: Duration = Duration::from_millis(1500);

/// An invocation of a shared handler only reads.
pub struct Invocation<'a, H> {
    pub host: &'a Arc<H>,
    pub kind: &'a Arc<Kind>,
    pub id: String,
    pub context: ObjectContext<'a>,
}

/// What `attempt` and `backoff` are given.
#[derive(Serialize, Deserialize)]
pub struct Task {
    pub errand: Errand,
    /// When its query was committed, if it comes straight from there.
    pub issued: Option<Time>,
    pub wait: Duration,
}

impl<H> Invocation<'_, H> {
    pub async fn record(&self) -> Result<Option<String>, TerminalError> {
        Ok(self.context.get::<Vec<u8>>(RECORD).await?.map(lossy))
    }

    pub fn send(&self, handler: &str, text: String, delay: Duration) {
        let target = RequestTarget::object(&self.kind.name, self.context.key(), handler);
        let request = self.context.request::<_, ()>(target, text.into_bytes());
        drop(if delay.is_zero() { request.send() } else { request.send_after(delay) });
    }

    pub fn send_errand(&self, errand: Errand, issued: Option<Time>, wait: Duration) {
        let handler = if wait.is_zero() { ATTEMPT } else { BACKOFF };
        self.send(handler, json(&Task { errand, issued, wait }), Duration::ZERO);
    }
}

/// The entry of the object's state which says that the machine was deleted, not abandoned, while
/// this query may have been owed its first attempt.
pub fn parting_key(query: QueryId) -> String {
    format!("parting.{:016x}.{}", query.mark, query.ticket)
}

pub fn json(value: &impl Serialize) -> String {
    serde_json::to_string(value).expect("it is plain data")
}
