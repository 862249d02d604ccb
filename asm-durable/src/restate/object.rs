//! The virtual object of a machine type. It is written without the SDK's macros, which would give
//! every type the same name. Its handlers take bytes, since the SDK drops what it cannot decode.
//!
//! Restate replays a handler's journal after a crash, also on a later release: what a handler journals,
//! and in which order, is a format.

use std::sync::Arc;
use std::time::Duration;

use restate_sdk::context::RequestTarget;
use restate_sdk::endpoint::{self, ContextInternal};
use restate_sdk::prelude::*;
use restate_sdk::service::macro_support::{ServiceBoxFuture, service_definition};
use restate_sdk::service::{Service, ServiceDefinition};
use serde::{Deserialize, Serialize};
use serde_json::json;

use super::client::{Client, INPUT, READ, RECORD};
use crate::backend::{FIRST_BACKOFF, Hosting, LONGEST_BACKOFF};
use crate::error::Error;
use crate::key::{Escaped, Key, unescaped};
use crate::kind::Kind;
use crate::pure::{Encoded, Input, News, Note, QueryId, Record, lossy, transition};
use crate::time::Time;

const ASK: &str = "ask";
const SLEEP: &str = "sleep";
const WAKE: &str = "wake";

/// A delayed call comes up to a second late, so it is aimed this far ahead of its deadline. An exact
/// sleep covers the rest.
const LEAD: Duration = Duration::from_millis(1500);
/// Restate aborts a handler that takes longer, and calls it again.
const LONGEST_HANDLER: Duration = Duration::from_secs(24 * 60 * 60);

pub fn define(host: &Arc<impl Hosting>, client: &Client, kind: &Arc<Kind>) -> ServiceDefinition {
    let handlers = json!([
        { "name": INPUT, "ty": "EXCLUSIVE" },
        { "name": WAKE, "ty": "EXCLUSIVE", "ingressPrivate": true },
        { "name": READ, "ty": "SHARED", "journalRetention": 0 },
        { "name": SLEEP, "ty": "SHARED", "ingressPrivate": true },
        { "name": ASK, "ty": "SHARED", "ingressPrivate": true,
          "inactivityTimeout": LONGEST_HANDLER.as_millis() },
    ]);
    let manifest = json!({
        "name": kind.name,
        "ty": "VIRTUAL_OBJECT",
        "handlers": handlers,
        // Without this, each call would carry all the idempotency keys.
        "enableLazyState": true,
        "retryPolicyInitialInterval": 2 * FIRST_BACKOFF.as_millis(),
        "retryPolicyExponentiationFactor": 2.0,
        "retryPolicyMaxInterval": LONGEST_BACKOFF.as_millis(),
        // By default the server pauses an invocation for good after 70 attempts.
        "retryPolicyMaxAttempts": i32::MAX,
    });
    let manifest = serde_json::from_value(manifest).expect("a checked name makes a valid manifest");
    let object = Object { host: Arc::clone(host), client: client.clone(), kind: Arc::clone(kind) };
    service_definition(Served(Arc::new(object)), manifest)
}

struct Object<H> {
    host: Arc<H>,
    client: Client,
    kind: Arc<Kind>,
}

/// Each invocation keeps the object for as long as it runs.
struct Served<H>(Arc<Object<H>>);

impl<H: Hosting> Service for Served<H> {
    type Future = ServiceBoxFuture;

    fn handle(&self, call: ContextInternal) -> Self::Future {
        let object = Arc::clone(&self.0);
        Box::pin(async move {
            let (bytes, metadata) = call.input::<Vec<u8>>().await;
            let id = unescaped(&metadata.key).unwrap_or_default();
            let text = lossy(bytes);
            let machine = Machine { object: &object, id, context: (&call, metadata).into() };
            let result = match call.handler_name() {
                INPUT => machine.input(text).await,
                WAKE => machine.wake(&text).await,
                READ => machine.record().await.map(Option::unwrap_or_default),
                SLEEP => machine.sleep(text).await,
                ASK => machine.ask(&text).await,
                other => return Err(endpoint::Error::unknown_handler(call.service_name(), other)),
            };
            call.handle_handler_result(result.map(String::into_bytes));
            call.end();
            Ok(())
        })
    }
}

/// A transition as it is journaled. That is its commit: the rest of the handler follows from it alone.
#[derive(Serialize, Deserialize)]
struct Commit {
    record: Option<String>,
    queries: Vec<(QueryId, Encoded)>,
    /// A deadline for which no call is on its way, and how far off it is.
    alarm: Option<(Time, Duration)>,
    outcome: Result<bool, Error>,
}

/// One invocation on one machine. An invocation of a shared handler only reads.
struct Machine<'a, H> {
    object: &'a Object<H>,
    id: String,
    context: ObjectContext<'a>,
}

impl<H: Hosting> Machine<'_, H> {
    async fn record(&self) -> HandlerResult<Option<String>> {
        Ok(self.context.get::<Vec<u8>>(RECORD).await?.map(lossy))
    }

    async fn input(&self, text: String) -> HandlerResult<String> {
        let input =
            serde_json::from_str(&text).unwrap_or_else(|_| Input::now(News::Unreadable(text)));
        let key = input.idempotency_key().map(|key| format!("event.{}", Escaped(key)));
        if let Some(key) = &key
            && self.context.get::<bool>(key).await?.is_some()
        {
            self.object.host.monitor().note(&self.object.kind.name, &self.id, &Note::Repeat);
            return Ok(serde_json::to_string(&Ok::<_, Error>(false))?);
        }
        let outcome = self.commit(self.record().await?, input).await?;
        key.iter().filter(|_| outcome.is_ok()).for_each(|key| self.context.set(key, true));
        Ok(serde_json::to_string(&outcome)?)
    }

    async fn wake(&self, deadline: &str) -> HandlerResult<String> {
        let stored = self.record().await?;
        let deadline = serde_json::from_str(deadline)?;
        // Most timers have lost their race by now.
        if stored.as_deref().and_then(wake_of) == Some(deadline) {
            self.commit(stored, Input::Wake(Time::now().min(deadline))).await?.ok();
        }
        Ok(String::new())
    }

    async fn commit(
        &self,
        old: Option<String>,
        input: Input,
    ) -> HandlerResult<Result<bool, Error>> {
        // The same state need not be saved as the same text twice, and the time moves on.
        let decide = || async { Ok(Json(self.decide(old.as_deref(), &input))) };
        let Json(Commit { record, queries, alarm, outcome }) = self.context.run(decide).await?;
        match record {
            record if record == old => {}
            Some(record) => self.context.set(RECORD, record.into_bytes()),
            None => self.context.clear_all(),
        }
        for query in &queries {
            self.send(ASK, serde_json::to_string(query)?, Duration::ZERO);
        }
        match alarm {
            Some((Time(deadline), rest)) if rest > LEAD || rest.is_zero() => {
                self.send(WAKE, deadline.to_string(), rest.saturating_sub(LEAD));
            }
            Some((Time(deadline), _)) => self.send(SLEEP, deadline.to_string(), Duration::ZERO),
            None => {}
        }
        Ok(outcome)
    }

    fn decide(&self, old: Option<&str>, input: &Input) -> Commit {
        let Object { host, kind, .. } = self.object;
        let now = Time::now();
        let next = transition(&kind.runner, old, input, now);
        next.notes.iter().for_each(|note| host.monitor().note(&kind.name, &self.id, note));
        let armed = old.and_then(wake_of).filter(|_| !matches!(input, Input::Wake(_)));
        let wake = next.machine.as_ref().and_then(|it| it.wake).filter(|it| Some(*it) != armed);
        let record = next.machine.map(|machine| machine.record);
        host.monitor().committed(u64::from(record.as_deref() != old));
        let alarm = wake.map(|wake| (wake, wake.since(now)));
        Commit { record, queries: next.queries, alarm, outcome: next.outcome }
    }

    async fn sleep(&self, deadline: String) -> HandlerResult<String> {
        let rest = serde_json::from_str::<Time>(&deadline)?.since(Time::now());
        // The server rounds down to milliseconds.
        self.context.sleep(rest + Duration::from_millis(1)).await?;
        self.send(WAKE, deadline, Duration::ZERO);
        Ok(String::new())
    }

    async fn ask(&self, text: &str) -> HandlerResult<String> {
        let Object { host, kind, .. } = self.object;
        let (query_id, query): (_, Encoded) = serde_json::from_str(text)?;
        let key = Key { kind: kind.name.clone(), id: self.id.clone(), query: query_id };
        let attempt = async || {
            let input =
                Arc::clone(host).attempt(Arc::clone(kind), key.clone(), query.clone()).await;
            input.map(|input| serde_json::to_vec(&input).expect("an input is plain data"))
        };
        // The first failure is journaled, so that only the later attempts pay for a read.
        let mut input =
            self.context.run(|| async { Ok(attempt().await.unwrap_or_default()) }).await?;
        if input.is_empty() {
            self.context.sleep(FIRST_BACKOFF).await?;
            let again = || async {
                match self.awaits_handler(query_id).await {
                    true => Ok(attempt().await?),
                    false => Ok(Vec::new()),
                }
            };
            input = self.context.run(again).await?;
        }
        if !input.is_empty() {
            self.send(INPUT, lossy(input), Duration::ZERO);
        }
        Ok(String::new())
    }

    /// Whether the machine still waits for the query's handler. This reads as a client does, since
    /// the journal would give the same record at each attempt.
    async fn awaits_handler(&self, query: QueryId) -> bool {
        let Object { client, kind, .. } = self.object;
        // The read needs one of the server's places for invocations, and handlers may hold them all.
        let read = tokio::time::timeout(Duration::from_secs(2), client.record(kind, &self.id));
        let Ok(Ok(stored)) = read.await else { return true };
        stored.is_some_and(|stored| Record::read(&stored).ledger.awaits_handler(query))
    }

    fn send(&self, handler: &str, text: String, delay: Duration) {
        let target = RequestTarget::object(&self.object.kind.name, self.context.key(), handler);
        let request = self.context.request::<_, ()>(target, text.into_bytes());
        drop(if delay.is_zero() { request.send() } else { request.send_after(delay) });
    }
}

fn wake_of(stored: &str) -> Option<Time> {
    Record::read(stored).ledger.wake
}
