//! One attempt of a handler, and what a handler can ask of its host.

use std::cell::Cell;
use std::fmt::Display;
use std::future::{pending, poll_fn};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::task::Poll;

use tracing::Instrument;

use crate::backend::Hosting;
use crate::error::panic_text;
use crate::host::{Host, Shared};
use crate::key::Key;
use crate::kind::Kind;
use crate::monitor::Monitor;
use crate::pure::{Encoded, Input, News};

tokio::task_local! {
    static CALL: Call;
}

struct Call {
    key: Key,
    host: Arc<Shared>,
    exit: Cell<Option<Exit>>,
}

/// The ways in which a handler ends without returning.
enum Exit {
    Deferred,
    Failed(String),
}

#[track_caller]
fn with_call<T>(name: &str, get: impl FnOnce(&Call) -> T) -> T {
    match CALL.try_with(get) {
        Ok(value) => value,
        Err(_) => panic!("`{name}` needs the task in which a host has called a handler"),
    }
}

impl Key {
    /// The key of the query whose handler is running.
    ///
    /// # Panics
    /// Outside the task in which a host has called a handler.
    #[track_caller]
    pub fn current() -> Self {
        with_call("Key::current", |call| call.key.clone())
    }

    /// As [`current`](Self::current), for a service that also runs without a host.
    pub fn try_current() -> Option<Self> {
        CALL.try_with(|call| call.key.clone()).ok()
    }
}

impl Host {
    /// The host whose handler is running, so that one machine can start another or send it an event.
    /// This value does not keep the host from stopping.
    ///
    /// # Panics
    /// Outside the task in which a host has called a handler.
    #[track_caller]
    pub fn current() -> Self {
        with_call("Host::current", |call| Self::borrowing(Arc::clone(&call.host)))
    }
}

/// Ends a handler without a reply. The query counts as sent, and its machine sleeps until
/// [`Machines::reply`](crate::Machines::reply) is given its [`Key`].
///
/// # Panics
/// Outside the task in which a host has called a handler.
pub async fn reply_later<T>() -> T {
    with_call("reply_later", |call| call.exit.set(Some(Exit::Deferred)));
    pending().await
}

/// Ends a handler, which is called again with the same key after a backoff. A panic does the same.
///
/// # Panics
/// Outside the task in which a host has called a handler.
pub async fn retry_later<T>(why: impl Display) -> T {
    with_call("retry_later", |call| call.exit.set(Some(Exit::Failed(why.to_string()))));
    pending().await
}

impl Hosting for Shared {
    fn kinds(&self) -> &[Arc<Kind>] {
        &self.kinds
    }

    fn monitor(&self) -> &Monitor {
        &self.monitor
    }

    fn attempt(
        self: Arc<Self>,
        kind: Arc<Kind>,
        key: Key,
        query: Encoded,
    ) -> impl Future<Output = Result<Input, String>> + Send {
        attempt(self, kind, key, query)
    }
}

async fn attempt(
    host: Arc<Shared>,
    kind: Arc<Kind>,
    key: Key,
    query: Encoded,
) -> Result<Input, String> {
    let handler = kind.handler.as_ref().ok_or("this host has no service for the machine")?;
    let mut answer = handler(Arc::clone(&kind), key.ticket(), query.clone());
    let ending = poll_fn(move |context| {
        match catch_unwind(AssertUnwindSafe(|| answer.as_mut().poll(context))) {
            Ok(Poll::Ready(reply)) => Poll::Ready(Ok(reply)),
            Ok(Poll::Pending) => {
                CALL.with(|call| call.exit.take()).map_or(Poll::Pending, |it| Poll::Ready(Err(it)))
            }
            Err(panic) => Poll::Ready(Err(Exit::Failed(panic_text(&*panic)))),
        }
    });
    let call = Call { key: key.clone(), host: Arc::clone(&host), exit: Cell::new(None) };
    let span = tracing::info_span!(target: "asm_durable", "handler", %key);
    Ok(Input::now(match CALL.scope(call, ending).instrument(span).await {
        Ok(Ok(Some(reply))) => News::Reply { to: key.query, reply, is_from_outside: false },
        Ok(Ok(None)) | Err(Exit::Deferred) => News::Deferred(key.query),
        Ok(Err(error)) => News::Returned { of: key.query, query, why: error.to_string() },
        Err(Exit::Failed(why)) => {
            host.monitor.handler_failed(&key, &why);
            return Err(why);
        }
    }))
}
