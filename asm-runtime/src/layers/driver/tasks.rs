//! Spawned handlers, and their results in order of completion.
//!
//! A `JoinSet` would do, but needs an allocation and three locks more for each task, and cannot
//! say which query a task was for.

use alloc::boxed::Box;
use alloc::collections::VecDeque;
use alloc::string::String;
use alloc::sync::Arc;
use core::any::Any;
use core::sync::atomic::AtomicUsize;
use core::sync::atomic::Ordering::Relaxed;
use core::task::{Context, Poll, Waker};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Mutex, MutexGuard, PoisonError};

use hashbrown::HashMap;
use pin_project_lite::pin_project;
use rustc_hash::FxBuildHasher;
use tokio::task::JoinHandle;
use tokio::time::Instant;
use tracing::{Instrument, Span};

use super::arrival::Arrivals;
use crate::api::ticket::Ticket;

/// With this many tasks that have not begun, no more are spawned.
const MAX_UNBEGUN: usize = 512;
/// The driver is woken when only this many tasks have not begun.
const FEW_UNBEGUN: usize = 64;

pub type Panic = Box<dyn Any + Send>;
type Spawn<Query, Reply> = Box<dyn FnMut(Promise<Reply>, Query) -> Option<JoinHandle<()>> + Send>;

/// How a query in flight counts towards `max_in_flight`.
#[derive(Clone, Copy, PartialEq)]
pub enum Accounting {
    Counted,
    /// The query is counted, but it went out regardless because its step races it.
    Raced,
    Exempt,
    /// The query's reply has no use, and what becomes of its handler does not matter.
    Unwanted,
}

impl Accounting {
    pub fn is_counted(self) -> bool {
        matches!(self, Self::Counted | Self::Raced)
    }
}

pub struct Landing<Query, Reply> {
    pub ticket: Ticket,
    pub query: Query,
    pub accounting: Accounting,
    /// The error is the message of a panic.
    pub reply: Result<Reply, String>,
}

struct Task<Query> {
    query: Query,
    accounting: Accounting,
    handle: Option<JoinHandle<()>>,
}

struct Finished<Reply> {
    ticket: Ticket,
    reply: Result<Reply, Panic>,
    /// When the result came. This is noted only if the machine has timers, among which the result
    /// takes its place.
    at: Option<Instant>,
}

struct Queue<Reply> {
    finished: VecDeque<Finished<Reply>>,
    driver: Option<Waker>,
}

struct Results<Reply> {
    queue: Mutex<Queue<Reply>>,
    unbegun: AtomicUsize,
    arrivals: Arc<Arrivals>,
}

impl<Reply> Results<Reply> {
    fn lock(&self) -> MutexGuard<'_, Queue<Reply>> {
        self.queue.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn tell(&self, result: Option<(Ticket, Result<Reply, Panic>)>) {
        let mut queue = self.lock();
        let finished = |(ticket, reply)| Finished { ticket, reply, at: self.arrivals.of_result() };
        queue.finished.extend(result.map(finished));
        let driver = queue.driver.take();
        drop(queue);
        driver.into_iter().for_each(Waker::wake);
    }
}

/// Gives a task's one result, also if it is dropped unfinished.
struct Promise<Reply> {
    results: Arc<Results<Reply>>,
    ticket: Ticket,
    has_begun: bool,
    is_kept: bool,
}

impl<Reply> Promise<Reply> {
    fn begin(&mut self) {
        if !core::mem::replace(&mut self.has_begun, true)
            && self.results.unbegun.fetch_sub(1, Relaxed) == FEW_UNBEGUN
        {
            self.results.tell(None);
        }
    }

    fn keep(&mut self, reply: Result<Reply, Panic>) {
        self.begin();
        self.is_kept = true;
        self.results.tell(Some((self.ticket, reply)));
    }
}

impl<Reply> Drop for Promise<Reply> {
    fn drop(&mut self) {
        if !self.is_kept {
            self.keep(Err(Box::new("its runtime shut down")));
        }
    }
}

pin_project! {
    /// The task of one handler. An `async` block would hold the handler's future twice.
    struct Answering<F: Future> {
        #[pin]
        reply: F,
        promise: Promise<F::Output>,
    }
}

impl<F: Future> Future for Answering<F> {
    type Output = ();

    fn poll(self: core::pin::Pin<&mut Self>, context: &mut Context<'_>) -> Poll<()> {
        let this = self.project();
        this.promise.begin();
        match catch_unwind(AssertUnwindSafe(|| this.reply.poll(context))) {
            Ok(poll) => poll.map(|reply| this.promise.keep(Ok(reply))),
            Err(panic) => {
                this.promise.keep(Err(panic));
                Poll::Ready(())
            }
        }
    }
}

/// The running handlers. Dropping this aborts them.
pub struct Tasks<Query, Reply> {
    spawn: Spawn<Query, Reply>,
    running: HashMap<Ticket, Task<Query>, FxBuildHasher>,
    results: Arc<Results<Reply>>,
    /// Results that have been taken from the shared queue together.
    batch: VecDeque<Finished<Reply>>,
    landed: u64,
}

impl<Query: Clone, Reply: Send + 'static> Tasks<Query, Reply> {
    pub fn new<F>(
        mut handler: impl FnMut(Ticket, Query) -> F + Send + 'static,
        arrivals: Arc<Arrivals>,
    ) -> Self
    where
        F: Future<Output = Reply> + Send + 'static,
    {
        let spawn = move |mut promise: Promise<Reply>, query| {
            let reply = catch_unwind(AssertUnwindSafe(|| handler(promise.ticket, query)));
            let reply = reply.map_err(|panic| promise.keep(Err(panic))).ok()?;
            let task = Answering { reply, promise };
            let span = Span::current();
            Some(if span.is_none() {
                tokio::spawn(task)
            } else {
                tokio::spawn(task.instrument(span))
            })
        };
        let queue = Mutex::new(Queue { finished: VecDeque::new(), driver: None });
        Self {
            spawn: Box::new(spawn),
            running: HashMap::default(),
            results: Arc::new(Results { queue, unbegun: AtomicUsize::new(0), arrivals }),
            batch: VecDeque::new(),
            landed: 0,
        }
    }

    /// Spawns the handler of a ticket that has none running.
    pub fn start(&mut self, ticket: Ticket, query: Query, accounting: Accounting) {
        self.results.unbegun.fetch_add(1, Relaxed);
        let results = Arc::clone(&self.results);
        let promise = Promise { results, ticket, has_begun: false, is_kept: false };
        let handle = (self.spawn)(promise, query.clone());
        self.running.insert(ticket, Task { query, accounting, handle });
    }

    /// Whether the runtime keeps up with the tasks that it has been given.
    pub fn has_room(&self) -> bool {
        self.results.unbegun.load(Relaxed) < MAX_UNBEGUN
    }

    /// Marks a task as unwanted, and gives its old accounting if there is such a task.
    pub fn abandon(&mut self, ticket: Ticket, aborts: bool) -> Option<Accounting> {
        let task = self.running.get_mut(&ticket)?;
        task.handle.iter().filter(|_| aborts).for_each(JoinHandle::abort);
        Some(core::mem::replace(&mut task.accounting, Accounting::Unwanted))
    }

    /// Stops counting a task, and gives its old accounting if it was counted.
    pub fn exempt(&mut self, ticket: Ticket) -> Option<Accounting> {
        let task = self.running.get_mut(&ticket).filter(|task| task.accounting.is_counted())?;
        Some(core::mem::replace(&mut task.accounting, Accounting::Exempt))
    }

    pub fn tickets(&self) -> impl Iterator<Item = Ticket> {
        self.running.keys().copied()
    }

    pub fn is_running(&self, ticket: Ticket) -> bool {
        self.running.contains_key(&ticket)
    }

    pub fn is_empty(&self) -> bool {
        self.running.is_empty()
    }

    pub fn has_batch(&self) -> bool {
        !self.batch.is_empty()
    }

    /// Takes what has finished as the next batch, unless there is one. If nothing has, the context
    /// is woken for the next result, and when the tasks have begun.
    pub fn refill(&mut self, context: Option<&Context<'_>>) {
        if self.batch.is_empty() {
            let mut queue = self.results.lock();
            core::mem::swap(&mut queue.finished, &mut self.batch);
            if let Some(context) = context.filter(|_| self.batch.is_empty()) {
                queue.driver = Some(context.waker().clone());
            }
        }
    }

    /// When the next result of the batch came.
    pub fn next_arrival(&self) -> Option<Instant> {
        self.batch.front()?.at
    }

    /// How many results have been handed on.
    pub fn landed(&self) -> u64 {
        self.landed
    }

    /// The next result of the batch.
    pub fn land(&mut self) -> Option<Landing<Query, Reply>> {
        let Finished { ticket, reply, .. } = self.batch.pop_front()?;
        self.landed += 1;
        let Task { query, accounting, .. } =
            self.running.remove(&ticket).expect("each task has one result");
        Some(Landing { ticket, query, accounting, reply: reply.map_err(|panic| message(&panic)) })
    }
}

impl<Query, Reply> Drop for Tasks<Query, Reply> {
    fn drop(&mut self) {
        self.running.values().filter_map(|task| task.handle.as_ref()).for_each(JoinHandle::abort);
    }
}

pub fn message(panic: &Panic) -> String {
    let text = panic
        .downcast_ref::<&str>()
        .copied()
        .or(panic.downcast_ref::<String>().map(String::as_str));
    text.unwrap_or("a value that is not text").into()
}
