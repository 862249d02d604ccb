//! The deadlines of a machine's timers. The caller has the clock.

use core::time::Duration;

use super::Machine;
use crate::api::ticket::Ticket;
use crate::contract::code::Code;
use crate::contract::observer::Observer;
use crate::contract::program::Program;
use crate::contract::query_code::QueryCode;

impl<P: Program, O: Observer<P>> Machine<P, O> {
    /// How long after it goes out a timer is answered. `None` for any other query.
    pub fn delay(&self, query: &P::Query) -> Option<Duration> {
        // A query whose duration is a fault is never issued.
        P::Code::delay(self.state(), query).map(|delay| delay.unwrap_or(Duration::MAX))
    }

    /// Gives an outstanding timer the deadline that follows from `now`, unless it has one. Snapshots
    /// keep it. Times count from any fixed moment; the driver's is the Unix epoch.
    #[inline]
    pub fn start_timer(&mut self, ticket: Ticket, now: Duration) {
        let Some(delay) = self.timer(ticket).and_then(|query| self.delay(query)) else { return };
        if let Some(exchange) = self.engine.exchange.get_mut() {
            exchange.set_deadline(ticket, now, now.saturating_add(delay));
        }
    }

    /// The earliest deadline of a started timer whose reply would still be used.
    pub fn next_deadline(&self) -> Option<Duration> {
        self.engine.exchange.get()?.next_deadline().map(|(deadline, _)| deadline)
    }

    /// Answers the timer with the [next deadline](Self::next_deadline), unless that is after `now`.
    #[inline]
    pub fn fire_timer(&mut self, now: Duration) -> Option<Ticket> {
        let ticket = self.note_time(now)?;
        self.answer_timer(ticket)
    }

    #[inline(never)]
    fn answer_timer(&mut self, ticket: Ticket) -> Option<Ticket> {
        let reply = P::Code::timer_reply(self.timer(ticket)?)?;
        self.reply(ticket, reply).ok().map(|_| ticket)
    }

    /// Notes the time, and gives the timer with the next deadline if that is due.
    #[inline(always)]
    pub(crate) fn note_time(&mut self, now: Duration) -> Option<Ticket> {
        self.engine.exchange.get_mut()?.note_time(now)
    }

    /// The latest time that its timers have been told.
    #[cfg(any(feature = "tokio", feature = "serde"))]
    pub(crate) fn time(&self) -> Duration {
        self.engine.exchange.get().map_or(Duration::ZERO, |exchange| exchange.time())
    }

    /// The deadlines of the outstanding timers, earliest first.
    #[cfg(feature = "serde")]
    pub(crate) fn deadlines(&self) -> impl Iterator<Item = (Duration, Ticket)> {
        self.engine.exchange.get().into_iter().flat_map(|exchange| exchange.deadlines())
    }

    fn timer(&self, ticket: Ticket) -> Option<&P::Query> {
        self.open_query(ticket).filter(|query| P::Code::is_timer(query))
    }
}
