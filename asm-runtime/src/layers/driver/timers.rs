//! The driver answers timers and clocks itself. They have no tasks: the machine keeps their deadlines.

use alloc::vec::Vec;
use core::time::Duration;

use tokio::time::Instant;

use super::Driver;
use super::clock::Clock;
use crate::api::ticket::Ticket;
use crate::contract::code::Code;
use crate::contract::observer::Observer;
use crate::contract::program::Program;
use crate::contract::query_code::QueryCode;

impl<P: Program<Query: Send + 'static, Reply: Send + 'static>, O: Observer<P>> Driver<P, O> {
    /// Starts the clock. That waits for the first run, since only inside its runtime is tokio's
    /// clock the right one.
    pub(super) fn start_clock(&mut self) {
        let needs_time = P::Code::FLAGS.has_timers || P::Code::FLAGS.has_clocks;
        if needs_time && self.clock.is_none() {
            self.clock = Some(Clock::not_before(self.machine.time()));
        }
    }

    /// Gives the untaken timers their deadlines, or `all` the outstanding ones.
    pub(super) fn start_timers(&mut self, all: bool) {
        let Some(now) = self.clock.map(Clock::now) else { return };
        let tickets: Vec<_> = match all {
            true => self.machine.outstanding().map(|(ticket, _)| ticket).collect(),
            false => self.machine.untaken().map(|(ticket, _)| ticket).collect(),
        };
        tickets.into_iter().for_each(|ticket| self.machine.start_timer(ticket, now));
        self.machine.note_time(now);
    }

    /// Answers the clocks among the queries from this ticket on, and says whether there were any. That
    /// is done at once, so that no other input comes between.
    #[inline]
    pub(super) fn tell_time(&mut self, first: Ticket) -> bool {
        let end = self.machine.next_ticket();
        P::Code::FLAGS.has_clocks && self.answer_clocks((first.0..end.0).map(Ticket))
    }

    /// The same for the clocks that were asked before the driver had the machine.
    pub(super) fn tell_time_to_all(&mut self) {
        if P::Code::FLAGS.has_clocks {
            let tickets: Vec<_> = self.machine.outstanding().map(|(ticket, _)| ticket).collect();
            if self.answer_clocks(tickets) {
                self.note_input();
            }
        }
    }

    fn answer_clocks(&mut self, tickets: impl IntoIterator<Item = Ticket>) -> bool {
        let Some(now) = self.clock.map(Clock::now) else { return false };
        let mut has_answered = false;
        for ticket in tickets {
            let reply =
                self.machine.open_query(ticket).and_then(|it| P::Code::clock_reply(it, now));
            has_answered |= reply.is_some_and(|reply| self.machine.reply(ticket, reply).is_ok());
        }
        // A clock that has its reply is no reason to save, or to stop stepping.
        while self.machine.untaken().next().is_some_and(|(_, query)| P::Code::is_clock(query)) {
            self.machine.next_query();
        }
        has_answered
    }

    pub(super) fn next_deadline(&self) -> Option<(Clock, Duration)> {
        self.clock.filter(|_| P::Code::FLAGS.has_timers).zip(self.machine.next_deadline())
    }

    pub(super) fn has_timer_due(&self, instant: Instant) -> bool {
        self.next_deadline().is_some_and(|(clock, due)| due <= clock.at(instant).min(clock.now()))
    }

    /// Answers a timer whose deadline came before the next result and the next request did, and says
    /// whether there was one.
    pub(super) fn fire_timer(&mut self) -> bool {
        let Some(clock) = self.clock.filter(|_| P::Code::FLAGS.has_timers) else { return false };
        let now = clock.now();
        let tasks = &mut self.flights.tasks;
        if self.machine.next_deadline().is_some_and(|deadline| deadline <= now) {
            tasks.refill(None);
            self.inbox.receive();
        }
        let request = self.inbox.next_request().and_then(|(arrival, _)| arrival.at);
        let until = tasks.next_arrival().map_or(now, |arrival| clock.at(arrival));
        let until = request.map_or(until, |arrival| until.min(clock.at(arrival)));
        let has_fired = self.machine.fire_timer(until).is_some();
        if has_fired {
            self.saver.is_due = true;
            self.note_input();
            self.flights.make_way();
        }
        has_fired
    }
}
