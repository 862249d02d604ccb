//! The driver answers timers itself. They have no tasks: the machine keeps their deadlines.

use alloc::vec::Vec;
use core::time::Duration;

use super::Driver;
use super::clock::Clock;
use crate::contract::code::Code;
use crate::contract::observer::Observer;
use crate::contract::program::Program;

impl<P: Program<Query: Send + 'static, Reply: Send + 'static>, O: Observer<P>> Driver<P, O> {
    /// Not before the first run, since only inside its runtime is tokio's clock the right one.
    pub(super) fn wind_clock(&mut self) {
        if P::Code::FLAGS.has_timers && self.clock.is_none() {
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

    pub(super) fn next_deadline(&self) -> Option<(Clock, Duration)> {
        self.clock.filter(|_| P::Code::FLAGS.has_timers).zip(self.machine.next_deadline())
    }

    /// Answers a timer whose deadline came before the next result did, and says whether there was one.
    pub(super) fn fire_timer(&mut self) -> bool {
        let Some(clock) = self.clock.filter(|_| P::Code::FLAGS.has_timers) else { return false };
        let now = clock.now();
        let tasks = &mut self.flights.tasks;
        if self.machine.next_deadline().is_some_and(|deadline| deadline <= now) {
            tasks.refill(None);
        }
        let until = tasks.next_arrival().map_or(now, |arrival| clock.at(arrival));
        let has_fired = self.machine.fire_timer(until).is_some();
        if has_fired {
            self.saver.is_due = true;
            self.can_step = true;
            self.flights.make_way();
        }
        has_fired
    }
}
