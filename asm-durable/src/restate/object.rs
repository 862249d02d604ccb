//! The virtual object of a machine type. It is written without the SDK's macros, which would give
//! every type the same name. Its handlers take bytes, since the SDK drops what it cannot decode.
//!
//! Restate replays a handler's journal after a crash, also on a later release: what a handler journals,
//! and in which order, is a format.

use std::sync::Arc;
use std::time::Duration;

use restate_sdk::endpoint::{self, ContextInternal};
use restate_sdk::service::macro_support::{ServiceBoxFuture, service_definition};
use restate_sdk::service::{Service, ServiceDefinition};
use serde_json::{Value, json};

use super::client::Client;
use super::invocation::{
    ALARM, ASK, ATTEMPT, BACKOFF, DRAIN, EXPIRE, FORGET, Invocation, POST, REPORT, SLEEP, WAKE,
    WATCH,
};
use super::pace::Pace;
use super::server::{INPUT, READ, RESULT, WAIT};
use crate::backend::Hosting;
use crate::checksum::checksum;
use crate::key::unescaped;
use crate::kind::Kind;
use crate::pure::lossy;

/// Restate aborts a handler that takes longer, and calls it again.
const LONGEST_HANDLER: Duration = Duration::from_secs(24 * 60 * 60);
/// The server suspends a backoff or a wait that is idle for this many milliseconds.
const IDLE_MILLIS: u32 = 1000;

/// The keys of a service's metadata: a hash of its manifest, and whether its worker has its handlers.
pub const FINGERPRINT: &str = "asm_manifest";
pub const IS_SERVED: &str = "asm_is_served";

pub fn manifest(kind: &Kind) -> Value {
    let handlers = json!([
        { "name": INPUT, "ty": "EXCLUSIVE" },
        { "name": WAKE, "ty": "EXCLUSIVE", "ingressPrivate": true },
        { "name": WATCH, "ty": "EXCLUSIVE", "ingressPrivate": true, "journalRetention": 0 },
        { "name": POST, "ty": "EXCLUSIVE", "ingressPrivate": true, "journalRetention": 0 },
        { "name": DRAIN, "ty": "EXCLUSIVE", "ingressPrivate": true, "journalRetention": 0 },
        { "name": REPORT, "ty": "EXCLUSIVE", "journalRetention": 0, "idempotencyRetention": 0 },
        { "name": EXPIRE, "ty": "EXCLUSIVE", "ingressPrivate": true, "journalRetention": 0 },
        { "name": FORGET, "ty": "EXCLUSIVE", "ingressPrivate": true, "journalRetention": 0 },
        // The server would keep all that these three have given for a day.
        { "name": RESULT, "ty": "SHARED", "journalRetention": 0, "idempotencyRetention": 0 },
        { "name": READ, "ty": "SHARED", "journalRetention": 0, "idempotencyRetention": 0 },
        { "name": WAIT, "ty": "SHARED", "journalRetention": 0, "idempotencyRetention": 0,
          "inactivityTimeout": IDLE_MILLIS },
        { "name": ALARM, "ty": "SHARED", "ingressPrivate": true, "journalRetention": 0 },
        { "name": SLEEP, "ty": "SHARED", "ingressPrivate": true },
        { "name": BACKOFF, "ty": "SHARED", "ingressPrivate": true, "journalRetention": 0,
          "inactivityTimeout": IDLE_MILLIS },
        { "name": ASK, "ty": "SHARED", "ingressPrivate": true },
        { "name": ATTEMPT, "ty": "SHARED", "ingressPrivate": true,
          "inactivityTimeout": LONGEST_HANDLER.as_millis() },
    ]);
    let mut manifest = json!({
        "name": kind.name,
        "ty": "VIRTUAL_OBJECT",
        "handlers": handlers,
        "metadata": { IS_SERVED: kind.handler.is_some().to_string() },
        // Without this, each call would carry all the idempotency keys.
        "enableLazyState": true,
        // This policy is for invocations that find no worker, or lose theirs.
        "retryPolicyInitialInterval": 200,
        "retryPolicyExponentiationFactor": 2.0,
        "retryPolicyMaxInterval": 60_000,
        // By default the server pauses an invocation for good after 70 attempts.
        "retryPolicyMaxAttempts": i32::MAX,
    });
    let fingerprint = checksum(&[manifest.to_string().as_bytes()]);
    manifest["metadata"][FINGERPRINT] = format!("{fingerprint:016x}").into();
    manifest
}

pub fn define(host: &Arc<impl Hosting>, kind: &Arc<Kind>, client: &Client) -> ServiceDefinition {
    let manifest =
        serde_json::from_value(manifest(kind)).expect("a checked name makes a valid manifest");
    let object = Object {
        host: Arc::clone(host),
        kind: Arc::clone(kind),
        client: client.clone(),
        pace: Arc::default(),
    };
    service_definition(object, manifest)
}

struct Object<H> {
    host: Arc<H>,
    kind: Arc<Kind>,
    client: Client,
    pace: Arc<Pace>,
}

impl<H: Hosting> Service for Object<H> {
    type Future = ServiceBoxFuture;

    fn handle(&self, call: ContextInternal) -> Self::Future {
        let host = Arc::clone(&self.host);
        let kind = Arc::clone(&self.kind);
        let client = self.client.clone();
        let pace = Arc::clone(&self.pace);
        Box::pin(async move {
            let (bytes, metadata) = call.input::<Vec<u8>>().await;
            let id = unescaped(&metadata.key).unwrap_or_default();
            let text = lossy(bytes);
            let context = (&call, metadata).into();
            let it =
                Invocation { host: &host, kind: &kind, client: &client, pace: &pace, id, context };
            let nothing = |()| String::new();
            let result = match call.handler_name() {
                INPUT => it.input(&text).await,
                WAKE => it.wake(&text).await.map(nothing),
                WATCH => it.watch(&text).await.map(nothing),
                POST => it.post(&text).await.map(nothing),
                DRAIN => it.drain("").await.map(nothing),
                REPORT => it.report(&text).await,
                EXPIRE => it.expire(&text).await.map(nothing),
                READ => it.record().await.map(Option::unwrap_or_default).map_err(Into::into),
                RESULT => it.result(&text).await,
                FORGET => it.forget(&text).map(nothing),
                WAIT => it.wait(&text).await,
                ALARM => it.alarm(&text).await.map(nothing),
                SLEEP => it.sleep(&text).await.map(nothing),
                BACKOFF => it.backoff(&text).await.map(nothing),
                ASK => it.ask(&text).await.map(nothing),
                ATTEMPT => it.attempt(&text).await.map(nothing),
                other => return Err(endpoint::Error::unknown_handler(call.service_name(), other)),
            };
            call.handle_handler_result(result.map(String::into_bytes));
            call.end();
            Ok(())
        })
    }
}
