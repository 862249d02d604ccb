//! What a layer sees of a machine beyond its public calls. No layer sees the engine.

// Each layer uses only some of this, and any layer may be turned off.
#![cfg_attr(not(all(feature = "tokio", feature = "serde", feature = "explore")), allow(dead_code))]

use alloc::vec::Vec;

use super::Machine;
use crate::api::ticket::Ticket;
use crate::contract::choice::Chooser;
use crate::contract::code::Code;
use crate::contract::observer::Observer;
use crate::contract::process::FrameOf;
use crate::contract::program::Program;
use crate::contract::query_code::{LocationOf, QueryCode};
use crate::contract::step::answer::Answer;
use crate::engine::exchange::Exchange;
use crate::engine::processes::Scheduler;

// These are read-only descriptions of the processes, which hold no part of the scheduler.
pub(crate) use crate::engine::processes::view::View;
#[cfg(any(feature = "serde", feature = "explore"))]
pub(crate) use crate::engine::processes::{PauseState, view::Ready};

/// A query that the machine still knows of.
pub(crate) struct Known<'a, P: Program> {
    pub ticket: Ticket,
    pub query: &'a P::Query,
    pub locations: Locations<'a, P>,
    pub is_cancelled: bool,
    /// What tells a `must_vary` query of the running step from the equal ones.
    pub place: u64,
    pub answer: Option<&'a Answer<P::Reply>>,
}

/// A late reply that waits for the running step to end.
pub(crate) struct Waiting<'a, P: Program> {
    /// How many of that step's replies came before it.
    pub after: u32,
    pub ticket: Ticket,
    pub reply: &'a P::Reply,
    pub locations: Locations<'a, P>,
}

/// The reply locations of one ticket that are in the state.
pub(crate) struct Locations<'a, P: Program>(&'a Exchange<P>, Ticket, Option<&'a LocationOf<P>>);

impl<'a, P: Program> Locations<'a, P> {
    #[inline]
    pub fn first(&self) -> Option<&'a LocationOf<P>> {
        if P::Code::FLAGS.pauses { self.iter().next() } else { self.2 }
    }

    #[inline]
    pub fn are_several(&self) -> bool {
        self.0.queries.has_further_locations() && self.iter().nth(1).is_some()
    }

    pub fn iter(&self) -> impl Iterator<Item = &'a LocationOf<P>> + use<'a, P> {
        let Self(exchange, ticket, first) = *self;
        let further = exchange.queries.has_further_locations();
        first.into_iter().chain(
            further.then(|| exchange.queries.further_locations(ticket)).into_iter().flatten(),
        )
    }
}

/// A frame that can be shared between threads whenever a `Machine<P>` can.
///
/// The explorer's public bounds say that of `Machine<P>`, and cannot name the frame's type. `rustc`
/// does not infer from the whole to its parts, so the frame has to travel inside a machine.
pub(crate) struct SharedFrame<P: Program>(Machine<P>);

impl<P: Program> SharedFrame<P> {
    /// Any state will do, since the machine never runs.
    pub fn new(state: P, frame: FrameOf<P>) -> Self {
        let mut machine = Machine::new(state);
        if let Some(scheduler) = machine.engine.scheduler.get_mut() {
            scheduler.spawned.push(frame);
        }
        Self(machine)
    }

    pub fn get(&self) -> Option<&FrameOf<P>> {
        self.0.engine.scheduler.get()?.spawned.first()
    }
}

impl<P: Program> Machine<P> {
    pub(crate) fn observed_by<O>(self, observer: O) -> Machine<P, O> {
        Machine { state: self.state, engine: self.engine, observer }
    }
}

impl<P: Program, O: Observer<P>> Machine<P, O> {
    #[inline]
    fn exchange(&self) -> Option<&Exchange<P>> {
        self.engine.exchange.get()
    }

    pub(crate) fn observer(&self) -> &O {
        &self.observer
    }

    pub(crate) fn chooser(&self) -> Option<&Chooser> {
        self.engine.chooser.get()
    }

    pub(crate) fn processes(&self) -> Option<View<'_, P>> {
        self.engine.scheduler.get().map(|scheduler| scheduler.view(self.exchange()))
    }

    /// A copy that nothing watches.
    pub(crate) fn unobserved(&self) -> Machine<P>
    where
        P: Clone,
    {
        self.copy_with(())
    }

    #[inline]
    pub(crate) fn has_processes(&self) -> bool {
        self.engine.scheduler.get().is_some()
    }

    #[inline]
    pub(crate) fn has_ready_process(&self) -> bool {
        self.engine.scheduler.get().is_some_and(|scheduler| scheduler.ready.front().is_some())
    }

    /// Whether no process is ready or paused.
    pub(crate) fn has_no_process_left(&self) -> bool {
        self.engine.scheduler.get().is_none_or(Scheduler::is_empty)
    }

    #[cfg(any(feature = "tokio", feature = "explore"))]
    pub(crate) fn queued_events(&self) -> usize {
        self.engine.scheduler.get().map_or(0, |scheduler| scheduler.ready.events())
    }

    /// The tickets for which processes have stopped waiting since the last call.
    pub(crate) fn take_losers(&mut self) -> Vec<Ticket> {
        self.engine
            .scheduler
            .get_mut()
            .and_then(|it| it.losers.replace(Vec::new()))
            .unwrap_or_default()
    }

    /// Whether the two tickets are arms of one `select`.
    #[inline]
    pub(crate) fn are_rivals(&self, a: Ticket, b: Ticket) -> bool {
        let slot = |ticket| Some(self.exchange()?.waiter(ticket)?.slot);
        P::Code::FLAGS.selects && slot(a).is_some_and(|first| slot(b) == Some(first))
    }

    pub(crate) fn stop_noting_losers(&mut self) {
        self.engine.scheduler.get_mut().into_iter().for_each(|scheduler| scheduler.losers = None);
    }

    /// Whether the machine has halted or failed.
    #[inline]
    pub(crate) fn is_over(&self) -> bool {
        self.failure().is_some() || P::Code::halted(self.state())
    }

    #[inline]
    pub(crate) fn is_in_step(&self) -> bool {
        self.engine.is_in_step()
    }

    /// The ticket of the running step's first query, or else the next that will be issued.
    #[inline]
    pub(crate) fn first_ticket(&self) -> Ticket {
        self.exchange().map_or(Ticket(0), |exchange| exchange.queries.ticket(0))
    }

    /// The ticket that the next query will get.
    #[inline]
    pub(crate) fn next_ticket(&self) -> Ticket {
        self.exchange().map_or(Ticket(0), |exchange| exchange.queries.ticket(exchange.queries.len))
    }

    /// How many of the running step's replies the rules have seen, and how many have come.
    #[inline]
    pub(crate) fn replies(&self) -> (u32, u32) {
        self.exchange().map_or((0, 0), |exchange| (exchange.seen, exchange.answered))
    }

    #[inline]
    pub(crate) fn is_outstanding(&self, ticket: Ticket) -> bool {
        self.open_query(ticket).is_some()
    }

    #[inline]
    pub(crate) fn open_query(&self, ticket: Ticket) -> Option<&P::Query> {
        self.exchange()?.open_query(ticket)
    }

    pub(crate) fn has_location(&self, ticket: Ticket) -> bool {
        self.exchange().is_some_and(|exchange| exchange.has_location(ticket))
    }

    #[inline]
    pub(crate) fn has_late_queries(&self) -> bool {
        self.exchange().is_some_and(Exchange::has_late_queries)
    }

    /// The outstanding queries of earlier steps, oldest first.
    #[inline]
    pub(crate) fn late_queries(&self) -> impl Iterator<Item = Known<'_, P>> {
        self.exchange().into_iter().flat_map(|exchange| {
            exchange.late_queries().map(move |(ticket, query, location)| Known {
                ticket,
                query,
                locations: Locations(
                    exchange,
                    ticket,
                    location.filter(|it| P::Code::waiter(it).is_none()),
                ),
                is_cancelled: false,
                place: 0,
                answer: None,
            })
        })
    }

    /// Every query of the running step, in order of issue.
    #[inline]
    pub(crate) fn step_queries(&self) -> impl Iterator<Item = Known<'_, P>> {
        self.exchange().into_iter().flat_map(|exchange| {
            exchange.queries.iter().enumerate().map(move |(index, entry)| {
                let ticket = exchange.queries.ticket(index);
                let locations = Locations(exchange, ticket, entry.location.as_ref());
                let query = &entry.query;
                let is_cancelled = entry.is_cancelled;
                Known {
                    ticket,
                    query,
                    locations,
                    is_cancelled,
                    place: exchange.queries.place(index),
                    answer: exchange.answer(index),
                }
            })
        })
    }

    #[inline]
    pub(crate) fn waiting_replies(&self) -> impl Iterator<Item = Waiting<'_, P>> {
        self.exchange().into_iter().flat_map(|exchange| {
            exchange.held.iter().map(move |held| {
                let locations = Locations(exchange, held.ticket, Some(&held.location));
                Waiting { after: held.after, ticket: held.ticket, reply: &held.reply, locations }
            })
        })
    }

    #[inline]
    pub(crate) fn has_untaken(&self) -> bool {
        self.engine.has_untaken()
    }

    pub(crate) fn untaken(&self) -> impl Iterator<Item = (Ticket, &P::Query)> {
        self.exchange().into_iter().flat_map(Exchange::untaken)
    }

    /// Makes the `added` queries untaken again, and then leaves untaken only those that it `keeps`.
    pub(crate) fn revise_untaken(
        &mut self,
        mut added: Vec<(Ticket, P::Query)>,
        mut keeps: impl FnMut(&Self, Ticket, &P::Query) -> bool,
    ) {
        added.extend(core::iter::from_fn(|| self.next_query()));
        added.sort_by_key(|(ticket, _)| *ticket);
        added.dedup_by_key(|(ticket, _)| *ticket);
        added.retain(|(ticket, query)| keeps(self, *ticket, query));
        if let Some(exchange) = self.engine.exchange.get_mut() {
            exchange.outbox.extend(added);
        }
    }
}
