//! One invocation on one machine, and the names by which a machine's handlers call each other.

use std::sync::Arc;
use std::time::Duration;

use restate_sdk::context::RequestTarget;
use restate_sdk::prelude::*;
use serde::{Deserialize, Serialize};

use super::client::Client;
use super::pace::Pace;
use super::server::{INPUT, RECORD, json};
use crate::key::Escaped;
use crate::kind::Kind;
use crate::pure::{Errand, Letter, QueryId, lossy};
use crate::time::Time;

pub const ALARM: &str = "alarm";
pub const ASK: &str = "ask";
pub const ATTEMPT: &str = "attempt";
pub const BACKOFF: &str = "backoff";
pub const DRAIN: &str = "drain";
pub const EXPIRE: &str = "expire";
pub const FORGET: &str = "forget";
pub const POST: &str = "post";
pub const REPORT: &str = "report";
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
    pub client: &'a Client,
    pub pace: &'a Arc<Pace>,
    pub id: String,
    pub context: ObjectContext<'a>,
}

/// What `attempt` and `backoff` are given.
#[derive(Serialize, Deserialize)]
pub struct Task {
    pub errands: Vec<Errand>,
    /// When its queries were committed, if it comes straight from there.
    pub issued: Option<Time>,
    pub wait: Duration,
    /// Whether its news goes to the machine's inbox.
    pub is_wide: bool,
}

impl Task {
    pub fn of(errand: Errand, wait: Duration) -> Self {
        Self { errands: vec![errand], issued: None, wait, is_wide: false }
    }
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

    /// Restate delivers a call between objects once, and those of one object to another in order. An answer
    /// is posted, since it may be one of thousands for a machine with an inbox.
    pub fn send_letter(&self, Letter { kind, id, input }: &Letter) {
        let handler = if input.link().is_some() { INPUT } else { POST };
        let target = RequestTarget::object(kind, Escaped(id).to_string(), handler);
        drop(self.context.request::<_, ()>(target, json(input).into_bytes()).send());
    }

    pub fn send_task(&self, task: &Task) {
        let handler = if task.wait.is_zero() { ATTEMPT } else { BACKOFF };
        self.send(handler, json(task), Duration::ZERO);
    }
}

/// The entry of the object's state for a query whose machine went while it was with its handler. It
/// is `true` if the machine was deleted, and `false` if it was abandoned.
pub fn parting_key(query: QueryId) -> String {
    format!("parting.{:016x}.{}", query.mark, query.ticket)
}
