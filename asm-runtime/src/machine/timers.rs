//! The deadlines of a machine's timers. The caller has the clock.

use alloc::collections::{BTreeMap, BTreeSet};
use core::time::Duration;

use super::Machine;
use crate::engine::exchange::Carrier;
use crate::engine::observer::Observer;
use crate::notions::code::Code;
use crate::notions::program::Program;
use crate::notions::ticket::Ticket;

/// Fewer deadlines than this are not searched for those that have lost their use.
const FEW: usize = 16;

#[derive(Clone, Default)]
pub(crate) struct Timers {
    /// The latest time that the machine has been told.
    pub time: Duration,
    deadlines: BTreeMap<Ticket, Duration>,
    order: BTreeSet<(Duration, Ticket)>,
    /// How many were left by the last search.
    kept: usize,
}

impl Timers {
    pub fn insert(&mut self, ticket: Ticket, deadline: Duration) {
        self.order.insert((*self.deadlines.entry(ticket).or_insert(deadline), ticket));
    }

    fn remove(&mut self, ticket: Ticket) {
        if let Some(deadline) = self.deadlines.remove(&ticket) {
            self.order.remove(&(deadline, ticket));
        }
    }
}

impl<P: Program, O: Observer<P>> Machine<P, O> {
    /// How long after it goes out a timer is answered. `None` for any other query.
    pub fn delay(&self, query: &P::Query) -> Option<Duration> {
        // A query whose duration is a fault is never issued.
        P::Code::delay(self.state(), query).map(|delay| delay.unwrap_or(Duration::MAX))
    }

    /// Gives an outstanding timer the deadline that follows from `now`, unless it has one. Snapshots
    /// keep it. Times count from any fixed moment; the driver's is the Unix epoch.
    pub fn start_timer(&mut self, ticket: Ticket, now: Duration) {
        let Some(delay) = self.timer(ticket).and_then(|query| self.delay(query)) else { return };
        let mut timers = self.timers.take().unwrap_or_default();
        timers.time = timers.time.max(now);
        timers.insert(ticket, now.saturating_add(delay));
        if timers.order.len() > FEW.max(2 * timers.kept) {
            timers.deadlines.retain(|ticket, _| self.is_outstanding(*ticket));
            timers.order.retain(|(_, ticket)| self.is_outstanding(*ticket));
            timers.kept = timers.order.len();
        }
        self.timers = Some(timers);
    }

    /// The earliest deadline of a started timer whose reply would still be used.
    pub fn next_deadline(&self) -> Option<Duration> {
        self.deadlines().next().map(|(deadline, _)| deadline)
    }

    /// Answers the timer with the [next deadline](Self::next_deadline), unless that is after `now`.
    pub fn fire_timer(&mut self, now: Duration) -> Option<Ticket> {
        self.note_time(now);
        let (_, ticket) = self.deadlines().next().filter(|(deadline, _)| *deadline <= now)?;
        self.timers.as_mut()?.remove(ticket);
        let ring = P::Code::ring(self.timer(ticket)?)?;
        self.reply(ticket, ring).ok().map(|_| ticket)
    }

    /// Also lets go of the earliest deadlines, as far as they have lost their use.
    pub(crate) fn note_time(&mut self, now: Duration) {
        let Some(mut timers) = self.timers.take() else { return };
        timers.time = timers.time.max(now);
        while let Some(&(_, ticket)) = timers.order.first().filter(|it| !self.is_outstanding(it.1))
        {
            timers.remove(ticket);
        }
        self.timers = Some(timers);
    }

    /// Earliest first.
    pub(crate) fn deadlines(&self) -> impl Iterator<Item = (Duration, Ticket)> {
        let started = self.timers.iter().flat_map(|timers| &timers.order);
        started.copied().filter(|(_, ticket)| self.is_outstanding(*ticket))
    }

    fn timer(&self, ticket: Ticket) -> Option<&P::Query> {
        self.engine.exchange.get()?.open_query(ticket).filter(|query| P::Code::is_timer(query))
    }
}
