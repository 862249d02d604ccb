//! The tasks that answer queries, and the queries that wait for a place among them.

use alloc::boxed::Box;
use alloc::collections::BTreeMap;
use alloc::string::String;
use alloc::vec::Vec;
use core::any::Any;
use core::task::{Context, Poll, ready};
use std::panic::{AssertUnwindSafe, catch_unwind};

use futures_util::FutureExt;
use tokio::task::{JoinError, JoinSet};

use crate::observer::Observer;
use crate::support::Code;
use crate::{Machine, Program, Ticket};

/// With this many queries held back, or as many as the limit if that is more, no new step starts.
/// Stopping at the first would keep the machine from acting on a timer.
const MAX_BACKLOG: usize = 1024;

/// A reply, or the query and the message of a handler's panic.
type Answer<Query, Reply> = Result<Reply, (Query, String)>;
type Landed<P> = (Flight, Answer<<P as Program>::Query, <P as Program>::Reply>);
type Spawn<P> = Box<dyn FnMut(&mut JoinSet<Landed<P>>, Flight, <P as Program>::Query) + Send>;
type Filter<Query> = Box<dyn Fn(&Query) -> bool + Send>;

#[derive(Clone, Copy)]
pub struct Flight {
    ticket: Ticket,
    is_counted: bool,
}

pub struct Landing<P: Program> {
    pub ticket: Ticket,
    pub reply: Answer<P::Query, P::Reply>,
}

pub struct Flights<P: Program> {
    tasks: JoinSet<Landed<P>>,
    spawn: Spawn<P>,
    pub limit: usize,
    pub is_exempt: Option<Filter<P::Query>>,
    counted: usize,
    backlog: BTreeMap<Ticket, P::Query>,
    /// The symbols that some rule issues with no reply location: sending them is the whole point.
    message_symbols: Vec<&'static str>,
    /// Their queries, in flight or in the backlog.
    messages: BTreeMap<Ticket, P::Query>,
}

fn panic_message(payload: &(dyn Any + Send)) -> String {
    let text = payload
        .downcast_ref::<&str>()
        .copied()
        .or(payload.downcast_ref::<String>().map(String::as_str));
    text.unwrap_or("a value that is not text").into()
}

impl<P: Program<Query: Send + 'static, Reply: Send + 'static>> Flights<P> {
    pub fn new<F>(mut handler: impl FnMut(Ticket, P::Query) -> F + Send + 'static) -> Self
    where
        F: Future<Output = P::Reply> + Send + 'static,
    {
        let spawn = move |tasks: &mut JoinSet<Landed<P>>, flight: Flight, query: P::Query| {
            let started = catch_unwind(AssertUnwindSafe(|| handler(flight.ticket, query.clone())));
            let land = move |reply: std::thread::Result<P::Reply>| {
                (flight, reply.map_err(|payload| (query, panic_message(&*payload))))
            };
            // Combinators, because an `async` block would hold the handler's future twice.
            match started {
                Ok(reply) => tasks.spawn(AssertUnwindSafe(reply).catch_unwind().map(land)),
                Err(payload) => tasks.spawn(core::future::ready(land(Err(payload)))),
            };
        };
        let sent = P::OCCURRENCES
            .iter()
            .filter(|term| term.role.issued && term.reply_location().is_none());
        let mut message_symbols: Vec<_> = sent.map(|term| term.symbol()).collect();
        message_symbols.sort_unstable();
        Self {
            tasks: JoinSet::new(),
            spawn: Box::new(spawn),
            limit: usize::MAX,
            is_exempt: None,
            counted: 0,
            backlog: BTreeMap::new(),
            message_symbols,
            messages: BTreeMap::new(),
        }
    }

    /// Takes the machine's queries, and starts those that may go out.
    pub fn launch(&mut self, machine: &mut Machine<P, impl Observer<P>>, is_over: bool) {
        while let Some((ticket, query)) = machine.next_query() {
            if self.message_symbols.binary_search(&P::Code::symbol(&query)).is_ok() {
                self.messages.insert(ticket, query.clone());
            }
            let is_counted = !self.is_exempt.as_ref().is_some_and(|is_exempt| is_exempt(&query));
            if !is_counted || self.backlog.is_empty() && self.counted < self.limit {
                self.start(Flight { ticket, is_counted }, query);
            } else {
                self.backlog.insert(ticket, query);
            }
        }
        if self.backlog.is_empty() {
            return;
        }
        let awaited = machine.waiting_for();
        let mut is_under_way =
            awaited.iter().any(|awaited| !self.backlog.contains_key(&awaited.ticket));
        for awaited in awaited {
            if awaited.origins.iter().any(|origin| origin.role.raced)
                || self.counted < self.limit
                || !is_under_way
            {
                self.release(awaited.ticket);
                is_under_way = true;
            }
        }
        // After the end, the places may all be held by queries that nobody will wait for.
        if let Some(&oldest) = self.messages.keys().next().filter(|_| is_over) {
            self.release(oldest);
        }
        while let Some(&oldest) = self.backlog.keys().next().filter(|_| self.counted < self.limit) {
            self.release(oldest);
        }
    }

    fn release(&mut self, ticket: Ticket) {
        if let Some(query) = self.backlog.remove(&ticket) {
            self.start(Flight { ticket, is_counted: true }, query);
        }
    }

    fn start(&mut self, flight: Flight, query: P::Query) {
        self.counted += usize::from(flight.is_counted);
        (self.spawn)(&mut self.tasks, flight, query);
    }

    pub fn try_land(&mut self) -> Option<Landing<P>> {
        let joined = self.tasks.try_join_next()?;
        self.land(joined)
    }

    pub fn poll_land(&mut self, context: &mut Context<'_>) -> Poll<Option<Landing<P>>> {
        match ready!(self.tasks.poll_join_next(context)) {
            Some(joined) => Poll::Ready(self.land(joined)),
            None => Poll::Pending,
        }
    }

    /// A task has no result only if its runtime has shut down.
    fn land(&mut self, joined: Result<Landed<P>, JoinError>) -> Option<Landing<P>> {
        let (Flight { ticket, is_counted }, reply) = joined.ok()?;
        self.counted -= usize::from(is_counted);
        self.messages.remove(&ticket);
        Some(Landing { ticket, reply })
    }

    /// The backlog, and the messages that are not known to have arrived.
    pub fn unsent(&self) -> Vec<(Ticket, P::Query)> {
        self.backlog
            .iter()
            .chain(&self.messages)
            .map(|(ticket, query)| (*ticket, query.clone()))
            .collect()
    }

    pub fn is_empty(&self) -> bool {
        self.tasks.is_empty()
    }

    pub fn has_messages(&self) -> bool {
        !self.messages.is_empty()
    }

    pub fn is_congested(&self) -> bool {
        self.backlog.len() >= MAX_BACKLOG.max(self.limit)
    }
}
