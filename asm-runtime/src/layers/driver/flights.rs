//! Which queries are in flight, and which wait for a place.

use alloc::boxed::Box;
use alloc::collections::{BTreeMap, BTreeSet, VecDeque};
use alloc::sync::Arc;
use alloc::vec::Vec;

use super::arrival::Arrivals;
use super::clock::Clock;
use super::symbols::Symbols;
use super::tasks::{self, Accounting, Tasks};
use crate::api::ticket::Ticket;
use crate::contract::code::Code;
use crate::contract::observer::Observer;
use crate::contract::program::Program;
use crate::contract::query_code::QueryCode;
use crate::machine::Machine;

/// A machine that has this many queries held back, or as many as the limit, is slowed down.
const LONG_BACKLOG: usize = 1024;
/// Up to this backlog, what the step waits for is worked out anew after every reply.
const SHORT_BACKLOG: usize = 32;

type Filter<Query> = Box<dyn Fn(&Query) -> bool + Send>;
pub type Landing<P> = tasks::Landing<<P as Program>::Query, <P as Program>::Reply>;

struct Message<Query> {
    query: Query,
    /// A message with a reply location is wanted only while it is outstanding.
    has_location: bool,
}

pub struct Flights<P: Program> {
    pub tasks: Tasks<P::Query, P::Reply>,
    pub limit: usize,
    pub is_exempt: Option<Filter<P::Query>>,
    pub aborts_unwanted: bool,
    symbols: Symbols,
    counted: usize,
    backlog: BTreeMap<Ticket, P::Query>,
    /// No step starts with a backlog this long. It is set while the backlog is long.
    ceiling: Option<usize>,
    /// The messages that are in flight or in the backlog.
    messages: BTreeMap<Ticket, Message<P::Query>>,
    /// The tickets that may lose their use when their step ends, if anything depends on that.
    possible_losers: VecDeque<Ticket>,
    /// The blocking queries of the running step, in the backlog and in flight.
    awaited: VecDeque<Ticket>,
    awaited_in_flight: BTreeSet<Ticket>,
    /// The latest query to be accepted.
    latest: Option<Ticket>,
    /// Maps a query in the backlog to the next of the same `select`. They go out together.
    rivals: BTreeMap<Ticket, Ticket>,
    /// The query that has the one place beyond the limit.
    reserve: Option<Ticket>,
}

impl<P: Program<Query: Send + 'static, Reply: Send + 'static>> Flights<P> {
    pub fn new<F>(
        handler: impl FnMut(Ticket, P::Query) -> F + Send + 'static,
        arrivals: Arc<Arrivals>,
    ) -> Self
    where
        F: Future<Output = P::Reply> + Send + 'static,
    {
        Self {
            tasks: Tasks::new(handler, arrivals),
            limit: usize::MAX,
            is_exempt: None,
            aborts_unwanted: false,
            symbols: Symbols::of::<P>(),
            counted: 0,
            backlog: BTreeMap::new(),
            ceiling: None,
            messages: BTreeMap::new(),
            possible_losers: VecDeque::new(),
            awaited: VecDeque::new(),
            awaited_in_flight: BTreeSet::new(),
            latest: None,
            rivals: BTreeMap::new(),
            reserve: None,
        }
    }

    /// Takes the machine's queries, and starts those that may go out.
    pub fn launch(&mut self, machine: &mut Machine<P, impl Observer<P>>, clock: Option<Clock>) {
        let mut has_issued = false;
        while self.tasks.has_room() {
            let Some((ticket, query)) = machine.next_query() else { break };
            if let Some(clock) = clock.filter(|_| P::Code::is_timer(&query)) {
                machine.start_timer(ticket, clock.now());
            } else if !self.has(ticket) && !P::Code::is_clock(&query) {
                has_issued = true;
                self.accept(machine, ticket, query);
            }
        }
        if !self.backlog.is_empty() {
            self.fill_places(machine, has_issued);
        }
        // The step that made the backlog long may have been the only one to issue.
        let length = self.backlog.len();
        self.ceiling = (length >= self.long_backlog()).then(|| self.ceiling.unwrap_or(length + 1));
    }

    fn accept(&mut self, machine: &Machine<P, impl Observer<P>>, ticket: Ticket, query: P::Query) {
        let usage = self.symbols.usage::<P>(&query);
        if usage.is_message {
            let has_location = machine.has_location(ticket);
            self.messages.insert(ticket, Message { query: query.clone(), has_location });
        } else if self.limit < usize::MAX || self.aborts_unwanted {
            self.possible_losers.push_back(ticket);
        }
        if usage.is_only_raced || self.is_exempt.as_ref().is_some_and(|is_exempt| is_exempt(&query))
        {
            return self.start(ticket, query, Accounting::Exempt);
        }
        let rival =
            self.latest.replace(ticket).filter(|latest| machine.are_rivals(*latest, ticket));
        if let Some(rival) = rival.filter(|rival| self.backlog.contains_key(rival)) {
            self.rivals.insert(rival, ticket);
            self.backlog.insert(ticket, query);
        } else if rival.is_some() {
            self.start(ticket, query, Accounting::Raced);
        } else if self.backlog.is_empty() && self.counted < self.limit {
            self.start(ticket, query, Accounting::Counted);
        } else {
            self.backlog.insert(ticket, query);
        }
    }

    fn fill_places(&mut self, machine: &Machine<P, impl Observer<P>>, has_issued: bool) {
        if has_issued
            || self.backlog.len() <= SHORT_BACKLOG
            || self.awaited.is_empty() && self.awaited_in_flight.is_empty()
        {
            self.classify(machine);
        }
        while self.has_place() || self.awaited_in_flight.is_empty() {
            let Some(ticket) = self.awaited.pop_front() else { break };
            if self.backlog.contains_key(&ticket) {
                self.awaited_in_flight.insert(ticket);
                self.release(ticket, Accounting::Counted);
            }
        }
        while let Some(&oldest) = self.backlog.keys().next().filter(|_| self.has_place()) {
            self.release(oldest, Accounting::Counted);
        }
        if self.reserve.is_none() {
            self.reserve = self.most_urgent(machine);
            self.reserve.inspect(|ticket| self.release(*ticket, Accounting::Counted));
        }
    }

    fn has_place(&self) -> bool {
        self.counted < self.limit && self.tasks.has_room()
    }

    /// Starts the queries that the running step races, and lines up the others that it waits for.
    fn classify(&mut self, machine: &Machine<P, impl Observer<P>>) {
        self.awaited.clear();
        self.awaited_in_flight.clear();
        if !machine.is_in_step() {
            return;
        }
        for awaited in machine.waiting_for() {
            if awaited.origins.iter().any(|origin| origin.role.raced) {
                self.release(awaited.ticket, Accounting::Raced);
            }
            if self.backlog.contains_key(&awaited.ticket) {
                self.awaited.push_back(awaited.ticket);
            } else if self.tasks.is_running(awaited.ticket)
                && machine.is_outstanding(awaited.ticket)
            {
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
        let mut of_this_step =
            self.backlog.range(machine.first_ticket()..).map(|(ticket, _)| *ticket);
        of_this_step.find(|ticket| self.awaited.binary_search(ticket).is_err())
    }

    fn release(&mut self, ticket: Ticket, accounting: Accounting) {
        if let Some(query) = self.backlog.remove(&ticket) {
            self.start(ticket, query, accounting);
        }
        if let Some(rival) = self.rivals.remove(&ticket) {
            self.release(rival, Accounting::Raced);
        }
    }

    fn start(&mut self, ticket: Ticket, query: P::Query, accounting: Accounting) {
        self.counted += usize::from(accounting.is_counted());
        self.tasks.start(ticket, query, accounting);
    }

    /// Whether a query should still be sent. It has been taken from the machine, or could be.
    pub fn is_wanted(
        &self,
        machine: &Machine<P, impl Observer<P>>,
        ticket: Ticket,
        query: &P::Query,
    ) -> bool {
        machine.is_outstanding(ticket)
            || self.symbols.usage::<P>(query).is_message && !P::Code::is_timer(query)
    }

    /// Lets go of the losers of the steps that have ended, and of the `select`s that are decided.
    #[inline]
    pub fn abandon_losers(&mut self, machine: &mut Machine<P, impl Observer<P>>) {
        if const { P::Code::FLAGS.pauses } && (self.limit < usize::MAX || self.aborts_unwanted) {
            for ticket in machine.take_losers() {
                if !machine.is_outstanding(ticket) {
                    self.abandon(ticket);
                } else if let Some(accounting) = self.tasks.exempt(ticket) {
                    // Otherwise a hung loser would keep its own retry from going out.
                    self.vacate(ticket, accounting);
                }
            }
        }
        while let Some(&ticket) =
            self.possible_losers.front().filter(|it| **it < machine.first_ticket())
        {
            self.possible_losers.pop_front();
            if !machine.is_outstanding(ticket) {
                self.abandon(ticket);
            }
        }
    }

    /// Lets go of every query that the machine has no use for, whatever the reason.
    pub fn abandon_unwanted(&mut self, machine: &Machine<P, impl Observer<P>>) {
        let is_message = |ticket| self.messages.get(&ticket).is_some_and(|it| !it.has_location);
        let tickets = self.tasks.tickets().chain(self.backlog.keys().copied());
        let unwanted =
            tickets.filter(|ticket| !machine.is_outstanding(*ticket) && !is_message(*ticket));
        unwanted.collect::<Vec<_>>().into_iter().for_each(|ticket| self.abandon(ticket));
    }

    pub fn abandon(&mut self, ticket: Ticket) {
        self.backlog.remove(&ticket);
        self.rivals.remove(&ticket);
        let accounting = self.tasks.abandon(ticket, self.aborts_unwanted);
        self.vacate(ticket, accounting.unwrap_or(Accounting::Unwanted));
    }

    fn vacate(&mut self, ticket: Ticket, accounting: Accounting) {
        self.counted -= usize::from(accounting.is_counted());
        self.messages.remove(&ticket);
        self.awaited_in_flight.remove(&ticket);
        self.reserve.take_if(|reserve| *reserve == ticket);
    }

    pub fn land(&mut self) -> Option<Landing<P>> {
        let landing = self.tasks.land()?;
        self.vacate(landing.ticket, landing.accounting);
        if matches!(landing.accounting, Accounting::Raced | Accounting::Exempt) {
            self.make_way();
        }
        Some(landing)
    }

    /// Lets the machine act on news, which may be a deadline, however long the backlog is.
    pub fn make_way(&mut self) {
        if let Some(ceiling) = &mut self.ceiling {
            *ceiling = (*ceiling).max(self.backlog.len() + LONG_BACKLOG);
        }
    }

    /// The backlog, and the messages that are not known to have arrived.
    pub fn unsent(&self) -> Vec<(Ticket, P::Query)> {
        let messages = self.messages.iter().map(|(ticket, message)| (ticket, &message.query));
        self.backlog
            .iter()
            .chain(messages)
            .map(|(ticket, query)| (*ticket, query.clone()))
            .collect()
    }

    pub fn has(&self, ticket: Ticket) -> bool {
        self.tasks.is_running(ticket) || self.backlog.contains_key(&ticket)
    }

    pub fn is_empty(&self) -> bool {
        self.tasks.is_empty() && self.backlog.is_empty()
    }

    pub fn has_messages(&self) -> bool {
        !self.messages.is_empty()
    }

    /// Whether something waits only for the runtime to catch up.
    pub fn is_paced(&self) -> bool {
        !self.backlog.is_empty() && self.counted < self.limit
    }

    fn long_backlog(&self) -> usize {
        LONG_BACKLOG.max(self.limit)
    }

    pub fn is_congested(&self) -> bool {
        self.ceiling.is_some_and(|ceiling| self.backlog.len() >= ceiling)
    }
}
