//! Which queries are in flight, and which wait for a place.

use alloc::boxed::Box;
use alloc::collections::{BTreeMap, BTreeSet, VecDeque};
use alloc::vec::Vec;
use core::task::{Context, Poll};

use super::tasks::{self, Tasks};
use crate::engine::exchange::Carrier;
use crate::engine::observer::Observer;
use crate::machine::Machine;
use crate::notions::code::Code;
use crate::notions::program::{Occurrence, Program};
use crate::notions::ticket::Ticket;

/// With this many queries held back, or as many as the limit if that is more, no new step starts.
/// Stopping at the first would keep the machine from acting on a timer.
const MAX_BACKLOG: usize = 1024;
/// Up to this backlog, what the step waits for is worked out anew after every reply.
const SHORT_BACKLOG: usize = 32;

type Filter<Query> = Box<dyn Fn(&Query) -> bool + Send>;
pub type Landing<P> = tasks::Landing<<P as Program>::Query, <P as Program>::Reply>;

pub struct Flights<P: Program> {
    tasks: Tasks<P::Query, P::Reply>,
    pub limit: usize,
    pub is_exempt: Option<Filter<P::Query>>,
    counted: usize,
    backlog: BTreeMap<Ticket, P::Query>,
    /// The symbols that some rule issues with no reply location: sending them is the whole point.
    message_symbols: Vec<&'static str>,
    /// Their queries, in flight or in the backlog.
    messages: BTreeMap<Ticket, P::Query>,
    /// The symbols that are only ever raced, with no reply location. They never wait for a place,
    /// and as forgotten losers they must not hold one.
    racing_symbols: Vec<&'static str>,
    /// The blocking queries of the running step, in the backlog and in flight.
    awaited: VecDeque<Ticket>,
    awaited_in_flight: BTreeSet<Ticket>,
    /// The query that has the one place beyond the limit.
    reserve: Option<Ticket>,
}

impl<P: Program<Query: Send + 'static, Reply: Send + 'static>> Flights<P> {
    pub fn new<F>(handler: impl FnMut(Ticket, P::Query) -> F + Send + 'static) -> Self
    where
        F: Future<Output = P::Reply> + Send + 'static,
    {
        let sent = P::OCCURRENCES
            .iter()
            .filter(|term| term.role.issued && term.reply_location().is_none());
        let mut message_symbols: Vec<_> = sent.map(|term| term.symbol()).collect();
        message_symbols.sort_unstable();
        let is_only_raced = |term: &Occurrence| {
            term.role.raced && !term.role.issued && term.reply_location().is_none()
        };
        let symbols = |raced| {
            P::OCCURRENCES
                .iter()
                .filter(move |term| is_only_raced(term) == raced)
                .map(Occurrence::symbol)
        };
        let [racing, others] = [true, false].map(|raced| symbols(raced).collect::<BTreeSet<_>>());
        let racing_symbols = racing.difference(&others).copied().collect();
        Self {
            tasks: Tasks::new(handler),
            limit: usize::MAX,
            is_exempt: None,
            counted: 0,
            backlog: BTreeMap::new(),
            message_symbols,
            messages: BTreeMap::new(),
            racing_symbols,
            awaited: VecDeque::new(),
            awaited_in_flight: BTreeSet::new(),
            reserve: None,
        }
    }

    /// Takes the machine's queries, and starts those that may go out.
    pub fn launch(&mut self, machine: &mut Machine<P, impl Observer<P>>) {
        let mut has_issued = false;
        while let Some((ticket, query)) = machine.next_query() {
            if self.tasks.is_running(ticket) || self.backlog.contains_key(&ticket) {
                continue;
            }
            has_issued = true;
            let symbol = P::Code::symbol(&query);
            if self.message_symbols.binary_search(&symbol).is_ok() {
                self.messages.insert(ticket, query.clone());
            }
            let is_counted = self.racing_symbols.binary_search(&symbol).is_err()
                && !self.is_exempt.as_ref().is_some_and(|is_exempt| is_exempt(&query));
            if !is_counted || self.backlog.is_empty() && self.counted < self.limit {
                self.start(ticket, query, is_counted);
            } else {
                self.backlog.insert(ticket, query);
            }
        }
        if self.backlog.is_empty() {
            return;
        }
        if has_issued
            || self.backlog.len() <= SHORT_BACKLOG
            || self.awaited.is_empty() && self.awaited_in_flight.is_empty()
        {
            self.classify(machine);
        }
        while self.counted < self.limit || self.awaited_in_flight.is_empty() {
            let Some(ticket) = self.awaited.pop_front() else { break };
            if self.backlog.contains_key(&ticket) {
                self.awaited_in_flight.insert(ticket);
                self.release(ticket);
            }
        }
        while let Some(&oldest) = self.backlog.keys().next().filter(|_| self.counted < self.limit) {
            self.release(oldest);
        }
        if self.reserve.is_none() {
            self.reserve = self.most_urgent(machine).inspect(|ticket| self.release(*ticket));
        }
    }

    /// Starts the queries that the running step races, and lines up the others that it waits for.
    fn classify(&mut self, machine: &Machine<P, impl Observer<P>>) {
        self.awaited.clear();
        self.awaited_in_flight.clear();
        for awaited in machine.waiting_for() {
            if awaited.origins.iter().any(|origin| origin.role.raced) {
                self.release(awaited.ticket);
            }
            if self.backlog.contains_key(&awaited.ticket) {
                self.awaited.push_back(awaited.ticket);
            } else {
                self.awaited_in_flight.insert(awaited.ticket);
            }
        }
    }

    /// What must go out even if hung queries hold every place: a message after the end, or a query
    /// that a waiting step has issued, since the awaited reply may depend on it.
    fn most_urgent(&self, machine: &Machine<P, impl Observer<P>>) -> Option<Ticket> {
        if machine.is_over() {
            return self.messages.keys().copied().find(|ticket| self.backlog.contains_key(ticket));
        }
        let first = machine.engine.exchange.get()?.queries.ticket(0);
        let mut of_this_step = self.backlog.range(first..).map(|(ticket, _)| *ticket);
        of_this_step.find(|ticket| self.awaited.binary_search(ticket).is_err())
    }

    pub fn withdraw(&mut self, ticket: Ticket) {
        self.backlog.remove(&ticket);
        self.messages.remove(&ticket);
        self.awaited_in_flight.remove(&ticket);
    }

    fn release(&mut self, ticket: Ticket) {
        if let Some(query) = self.backlog.remove(&ticket) {
            self.start(ticket, query, true);
        }
    }

    fn start(&mut self, ticket: Ticket, query: P::Query, is_counted: bool) {
        self.counted += usize::from(is_counted);
        self.tasks.start(ticket, query, is_counted);
    }

    pub fn try_land(&mut self) -> Option<Landing<P>> {
        match self.poll_land(None) {
            Poll::Ready(landing) => Some(landing),
            Poll::Pending => None,
        }
    }

    pub fn poll_land(&mut self, context: Option<&Context<'_>>) -> Poll<Landing<P>> {
        self.tasks.poll(context).map(|landing| {
            self.counted -= usize::from(landing.is_counted);
            self.messages.remove(&landing.ticket);
            self.awaited_in_flight.remove(&landing.ticket);
            self.reserve.take_if(|reserve| *reserve == landing.ticket);
            landing
        })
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
