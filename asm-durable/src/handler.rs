//! One attempt of a handler, and what a handler can ask of its host.

use std::cell::Cell;
use std::fmt::Display;
use std::future::{pending, poll_fn};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::pin::Pin;
use std::sync::Arc;
use std::task::Poll;
use std::time::Duration;

use tracing::Instrument;

use crate::backend::{Ending, Hosting};
use crate::error::panic_text;
use crate::host::{Host, Shared};
use crate::key::Key;
use crate::kind::Kind;
use crate::monitor::Monitor;
use crate::pure::{Errand, Failure, News, shortened};

tokio::task_local! {
    static CALL: Call;
}

struct Call {
    key: Key,
    attempt: u32,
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

/// The number of the running attempt of a query. The first is 1. An attempt that a crash has cut
/// short in its first moments may go uncounted, so 1 does not prove that there was none before.
///
/// # Panics
/// Outside the task in which a host has called a handler.
#[track_caller]
pub fn attempt() -> u32 {
    with_call("attempt", |call| call.attempt)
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

/// Ends a handler, which is called again with the same key as its [`Retry`](crate::Retry) says. A panic does the same.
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

    async fn attempt(
        self: Arc<Self>,
        kind: Arc<Kind>,
        id: String,
        Errand { id: query_id, query, attempts, failures }: Errand,
        ousted: impl Future<Output = ()> + Send,
    ) -> Ending {
        // `shutdown` waits until this is dropped, which is after the handler is.
        let mut is_stopped = self.is_stopped.subscribe();
        let Some(handler) = kind.handler.as_ref().filter(|_| !*is_stopped.borrow()) else {
            return Ending::Stopped;
        };
        let key = Key { kind: kind.name.clone(), id, query: query_id };
        let attempt = attempts.saturating_add(1);
        let policy = kind.policy(&query);
        let failures = failures.saturating_add(1);
        let is_last = policy.max_attempts.is_some_and(|limit| failures >= limit);
        let answer = handler(Arc::clone(&kind), key.ticket(), query.clone());
        let call =
            Call { key: key.clone(), attempt, host: Arc::clone(&self), exit: Cell::new(None) };
        let span = tracing::info_span!(target: "asm_durable", "handler", %key, attempt);
        let answer = CALL.scope(call, until_exit(answer, policy.time_limit)).instrument(span);
        let ended = tokio::select! {
            biased;
            ended = answer => ended,
            _ = is_stopped.wait_for(|is_stopped| *is_stopped) => return Ending::Stopped,
            // To seem to hang is a guess, which must not set a machine aside.
            () = ousted, if policy.time_limit.is_none() && !is_last => {
                Err(Exit::Failed("it seemed to hang, and other queries needed its place".into()))
            }
        };
        let returned =
            |why, error| News::Returned { of: query_id, query, why, attempts: attempt, error };
        Ending::Done(match ended {
            Ok(Ok(Some(reply))) => News::Reply { to: query_id, reply, is_from_outside: false },
            Ok(Ok(None)) | Err(Exit::Deferred) => News::Deferred(query_id),
            Ok(Err(error)) => returned(error.to_string(), None),
            Err(Exit::Failed(why)) => {
                self.monitor.handler_failed(&key, attempt, &why);
                let why = shortened(&why);
                if !is_last {
                    return Ending::Failed(Failure { attempt, why }, policy.wait_after(failures));
                }
                returned(format!("attempt {attempt} was its last, and failed: {why}"), Some(why))
            }
        })
    }
}

/// Runs a handler until it returns, ends in another way, or is out of time.
async fn until_exit<T>(
    mut answer: impl Future<Output = T> + Unpin,
    time_limit: Option<Duration>,
) -> Result<T, Exit> {
    let ending = poll_fn(move |context| {
        match catch_unwind(AssertUnwindSafe(|| Pin::new(&mut answer).poll(context))) {
            Ok(Poll::Ready(reply)) => Poll::Ready(Ok(reply)),
            Ok(Poll::Pending) => {
                CALL.with(|call| call.exit.take()).map_or(Poll::Pending, |it| Poll::Ready(Err(it)))
            }
            Err(panic) => Poll::Ready(Err(Exit::Failed(panic_text(&*panic)))),
        }
    });
    let Some(limit) = time_limit else { return ending.await };
    let too_long = |_| Err(Exit::Failed(format!("it took over {limit:?}")));
    tokio::time::timeout(limit, ending).await.unwrap_or_else(too_long)
}
