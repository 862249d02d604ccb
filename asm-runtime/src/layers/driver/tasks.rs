//! Spawned handlers, and their results in order of completion.
//!
//! A `JoinSet` would do, but needs an allocation and three locks more for each task, and cannot
//! say which query a task was for.

use alloc::boxed::Box;
use alloc::collections::VecDeque;
use alloc::string::String;
use alloc::sync::Arc;
use core::any::Any;
use core::task::{Context, Poll, Waker};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Mutex, MutexGuard, PoisonError};

use futures_util::FutureExt;
use hashbrown::HashMap;
use rustc_hash::FxBuildHasher;
use tokio::task::JoinHandle;

use crate::notions::ticket::Ticket;

type Panic = Box<dyn Any + Send>;
type Spawn<Query, Reply> = Box<dyn FnMut(Promise<Reply>, Query) -> Option<JoinHandle<()>> + Send>;

pub struct Landing<Query, Reply> {
    pub ticket: Ticket,
    pub query: Query,
    pub is_counted: bool,
    /// The error is the message of a panic.
    pub reply: Result<Reply, String>,
}

struct Task<Query> {
    query: Query,
    is_counted: bool,
    handle: Option<JoinHandle<()>>,
}

struct Queue<Reply> {
    finished: VecDeque<(Ticket, Result<Reply, Panic>)>,
    driver: Option<Waker>,
}

struct Results<Reply>(Mutex<Queue<Reply>>);

impl<Reply> Results<Reply> {
    fn lock(&self) -> MutexGuard<'_, Queue<Reply>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn push(&self, ticket: Ticket, reply: Result<Reply, Panic>) {
        let mut queue = self.lock();
        queue.finished.push_back((ticket, reply));
        let driver = queue.driver.take();
        drop(queue);
        driver.into_iter().for_each(Waker::wake);
    }
}

/// Gives a task's one result, also if its runtime drops it unfinished.
struct Promise<Reply> {
    results: Option<Arc<Results<Reply>>>,
    ticket: Ticket,
}

impl<Reply> Promise<Reply> {
    fn keep(mut self, reply: Result<Reply, Panic>) {
        if let Some(results) = self.results.take() {
            results.push(self.ticket, reply);
        }
    }
}

impl<Reply> Drop for Promise<Reply> {
    fn drop(&mut self) {
        if let Some(results) = self.results.take() {
            results.push(self.ticket, Err(Box::new("its runtime shut down")));
        }
    }
}

/// Dropping it aborts the tasks.
pub struct Tasks<Query, Reply> {
    spawn: Spawn<Query, Reply>,
    running: HashMap<Ticket, Task<Query>, FxBuildHasher>,
    results: Arc<Results<Reply>>,
    /// Results that have been taken from the shared queue together.
    taken: VecDeque<(Ticket, Result<Reply, Panic>)>,
}

impl<Query: Clone, Reply: Send + 'static> Tasks<Query, Reply> {
    pub fn new<F>(mut handler: impl FnMut(Ticket, Query) -> F + Send + 'static) -> Self
    where
        F: Future<Output = Reply> + Send + 'static,
    {
        let spawn = move |promise: Promise<Reply>, query| {
            match catch_unwind(AssertUnwindSafe(|| handler(promise.ticket, query))) {
                // Combinators, because an `async` block would hold the handler's future twice.
                Ok(reply) => Some(tokio::spawn(
                    AssertUnwindSafe(reply).catch_unwind().map(|reply| promise.keep(reply)),
                )),
                Err(panic) => {
                    promise.keep(Err(panic));
                    None
                }
            }
        };
        let results =
            Arc::new(Results(Mutex::new(Queue { finished: VecDeque::new(), driver: None })));
        Self {
            spawn: Box::new(spawn),
            running: HashMap::default(),
            results,
            taken: VecDeque::new(),
        }
    }

    /// The ticket is not running.
    pub fn start(&mut self, ticket: Ticket, query: Query, is_counted: bool) {
        let handle = (self.spawn)(
            Promise { results: Some(Arc::clone(&self.results)), ticket },
            query.clone(),
        );
        self.running.insert(ticket, Task { query, is_counted, handle });
    }

    pub fn is_running(&self, ticket: Ticket) -> bool {
        self.running.contains_key(&ticket)
    }

    pub fn is_empty(&self) -> bool {
        self.running.is_empty()
    }

    /// The next result. If there is none yet, the context is woken for it.
    pub fn poll(&mut self, context: Option<&Context<'_>>) -> Poll<Landing<Query, Reply>> {
        if self.taken.is_empty() {
            let mut queue = self.results.lock();
            core::mem::swap(&mut queue.finished, &mut self.taken);
            if let Some(context) = context.filter(|_| self.taken.is_empty()) {
                queue.driver = Some(context.waker().clone());
            }
        }
        let Some((ticket, reply)) = self.taken.pop_front() else { return Poll::Pending };
        let Task { query, is_counted, .. } =
            self.running.remove(&ticket).expect("each task has one result");
        Poll::Ready(Landing {
            ticket,
            query,
            is_counted,
            reply: reply.map_err(|panic| message(&*panic)),
        })
    }
}

impl<Query, Reply> Drop for Tasks<Query, Reply> {
    fn drop(&mut self) {
        self.running.values().filter_map(|task| task.handle.as_ref()).for_each(JoinHandle::abort);
    }
}

fn message(panic: &(dyn Any + Send)) -> String {
    let text = panic
        .downcast_ref::<&str>()
        .copied()
        .or(panic.downcast_ref::<String>().map(String::as_str));
    text.unwrap_or("a value that is not text").into()
}
