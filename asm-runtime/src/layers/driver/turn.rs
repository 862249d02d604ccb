//! One turn of the driver: requests, replies and steps; then a save; then the queries go out.

use alloc::collections::{BTreeMap, BTreeSet};
use alloc::vec::Vec;
use core::future::poll_fn;
use core::pin::pin;
use core::task::Poll;

use super::flights::Landing;
use super::inputs::Unrest;
use super::tasks::Accounting;
use super::{Driver, DriverError, Outcome};
use crate::api::status::Status;
use crate::api::ticket::Delivery;
use crate::contract::code::Code;
use crate::contract::observer::Observer;
use crate::contract::program::Program;
use crate::machine::Awaited;

/// Steps and replies between two chances for other tasks to run.
const WORK_PER_TURN: u64 = 256;
/// The most that ready processes work before their queries are saved and sent.
const WORK_PER_SAVE: u64 = 1 << 14;
/// A hook that never waits counts as this many steps.
const WORK_OF_A_SAVE: u64 = 32;

/// When a run ends, apart from errors and being stuck.
pub enum Goal<F> {
    Halt,
    LastReply,
    State(F),
}

impl<F> Goal<F> {
    fn is_reached<P>(&mut self, state: &P) -> bool
    where
        F: FnMut(&P) -> bool,
    {
        match self {
            Self::State(condition) => condition(state),
            Self::Halt | Self::LastReply => false,
        }
    }
}

impl<P: Program<Query: Send + 'static, Reply: Send + 'static>, O: Observer<P>> Driver<P, O> {
    /// Runs the machine. It says whether the goal is a state and has been reached.
    pub(super) async fn drive(
        &mut self,
        mut goal: Goal<impl FnMut(&P) -> bool>,
    ) -> Outcome<P, bool> {
        self.watchers.iter_mut().for_each(|watchers| watchers.resume());
        self.start_clock();
        let mut work = 0;
        let mut is_reached = false;
        loop {
            // A call that was dropped may have left a save behind. It comes first.
            if !is_reached && !self.saver.is_saving() {
                is_reached = self.advance(&mut goal, &mut work)?;
            }
            self.inbox.events.release(&self.machine);
            self.inbox.answer_callers(&mut self.machine, &mut |it| self.saver.once_saved(it));
            self.drop_unwanted();
            let can_wait = self.flights.tasks.has_batch()
                && !(is_reached || self.machine.has_untaken() || self.saver.has_receipts());
            if self.saver.has_hook() && (!can_wait || self.saver.is_saving()) {
                let saved = self.save(&mut work).await;
                // What could not go out may lose its use before the next save.
                self.may_hold_unwanted |= saved.is_err();
                saved?;
            }
            self.flights.launch(&mut self.machine, self.clock);
            if is_reached && !self.machine.has_untaken() {
                return Ok(true);
            }
            if is_reached || !self.has_work() {
                if let Some(outcome) = self.conclusion(matches!(goal, Goal::LastReply)) {
                    self.inbox.close(P::Code::halted(self.machine.state()));
                    self.watchers.iter_mut().for_each(|it| it.conclude(self.machine.state()));
                    return outcome.map(|()| goal.is_reached(self.machine.state()));
                }
                self.news(&mut work).await;
            }
            work += 1;
            if work >= WORK_PER_TURN {
                work = 0;
                tokio::task::yield_now().await;
            }
        }
    }

    /// Serves requests, steps and takes replies, until there is something to send or nothing to do.
    fn advance(
        &mut self,
        goal: &mut Goal<impl FnMut(&P) -> bool>,
        work: &mut u64,
    ) -> Outcome<P, bool> {
        let is_watched = self.watchers.as_mut().is_some_and(|watchers| watchers.receive());
        let sees_every_state = is_watched || matches!(goal, Goal::State(_));
        // A request that came before a result of the batch is among those that are received after it.
        self.flights.tasks.refill(None);
        self.inbox.receive();
        self.serve_requests();
        // A machine that is always busy would never come to wait for its replies.
        let mut is_busy = false;
        loop {
            if let Some(watchers) = self.watchers.as_mut().filter(|_| is_watched) {
                watchers.show(self.machine.state(), &mut |receipt| self.saver.once_saved(receipt));
            }
            if goal.is_reached(self.machine.state()) {
                self.saver.is_due = true;
                return Ok(true);
            }
            if self.may_step() && !is_busy {
                if self.inbox.has_edits() && !self.machine.is_in_step() {
                    return Ok(false);
                }
                let steps =
                    if sees_every_state || self.inbox.has_edits() { 1 } else { WORK_PER_TURN };
                is_busy = self.step(steps);
                let made = if is_busy && !self.machine.has_untaken() { steps } else { 1 };
                *work += made;
                self.unrest.steps += if is_busy { made } else { 0 };
                // The queries of all the ready processes share one save.
                let is_gathering = self.saver.has_hook()
                    && self.machine.has_untaken()
                    && self.machine.has_ready_process();
                is_busy &= !is_gathering || *work >= WORK_PER_SAVE;
                continue;
            }
            // With a hook, more replies share the save that the queries wait for.
            let must_send = self.machine.has_untaken()
                && !self.saver.has_hook()
                && self.flights.tasks.has_room();
            let enough = match is_busy {
                // The events that have come together share one save.
                _ if self.saver.has_hook() && self.inbox.has_requests() => WORK_PER_SAVE,
                true => 4 * WORK_PER_TURN,
                false => WORK_PER_TURN,
            };
            if *work >= enough && !self.machine.has_untaken()
                || must_send && !is_busy
                || self.is_settling()
            {
                return Ok(false);
            }
            if !self.deliver_next()? {
                return Ok(false);
            }
            *work += 1;
        }
    }

    fn may_step(&self) -> bool {
        let may_start = || {
            let may_gather = || self.saver.has_hook() && self.machine.has_ready_process();
            (!self.machine.has_untaken() || may_gather()) && !self.flights.is_congested()
        };
        self.can_step && !self.machine.is_over() && (self.machine.is_in_step() || may_start())
    }

    fn has_work(&self) -> bool {
        self.may_step()
            || self.flights.tasks.has_batch()
            || self.inbox.has_requests()
            || self.inbox.has_edits() && !self.machine.is_in_step()
    }

    /// Makes up to `steps` steps, and says whether the machine could go on at once with a new step.
    pub(super) fn step(&mut self, steps: u64) -> bool {
        let first_new = self.machine.next_ticket();
        let status = self.machine.run_for(steps).ok();
        let has_told_time = self.tell_time(first_new);
        self.can_step = status == Some(Status::Stepped) || has_told_time;
        if !self.can_step {
            self.unrest = Unrest::default();
        }
        self.may_have_cancelled &= self.machine.is_in_step();
        self.saver.is_due |= self.machine.has_untaken() || !self.can_step;
        self.can_step
    }

    /// Gives the machine the next timer, request or result, and says whether there was one.
    pub(super) fn deliver_next(&mut self) -> Outcome<P, bool> {
        if self.fire_timer() || self.serve_requests() {
            return Ok(true);
        }
        self.flights.land().map_or(Ok(false), |landing| self.deliver(landing).map(|()| true))
    }

    fn deliver(
        &mut self,
        Landing::<P> { ticket, query, accounting, reply }: Landing<P>,
    ) -> Outcome<P> {
        let delivery = match reply {
            Ok(reply) => self.machine.reply(ticket, reply).map_err(DriverError::Reply),
            Err(message) => Err(DriverError::Panicked { ticket, query: query.clone(), message }),
        };
        self.saver.is_due = true;
        match delivery {
            Ok(Delivery::OnTime) => self.note_input(),
            Ok(Delivery::Late) if !self.machine.is_in_step() => self.note_input(),
            Ok(Delivery::Late | Delivery::Discarded) => {}
            Err(_)
                if accounting == Accounting::Unwanted
                    || !self.flights.is_wanted(&self.machine, ticket, &query) => {}
            Err(error) => {
                // The next run tries again, if the query is still wanted by then.
                self.machine.revise_untaken(alloc::vec![(ticket, query)], |_, _, _| true);
                self.may_hold_unwanted = true;
                return Err(error);
            }
        }
        Ok(())
    }

    pub(super) fn drop_unwanted(&mut self) {
        self.flights.abandon_losers(&mut self.machine);
        if self.may_hold_unwanted {
            self.start_timers(true);
            self.tell_time_to_all();
            self.flights.abandon_unwanted(&self.machine);
            let is_wanted =
                |machine: &_, ticket, query: &_| self.flights.is_wanted(machine, ticket, query);
            self.machine.revise_untaken(Vec::new(), is_wanted);
            self.may_hold_unwanted = false;
        }
    }

    async fn save(&mut self, work: &mut u64) -> Outcome<P> {
        self.saver.finish().await.map_err(DriverError::Persist)?;
        if self.saver.is_due {
            self.start_timers(false);
            // The machine forgets a message once it is taken, but a crash must not lose it.
            let unsent = self.flights.unsent();
            let tickets: BTreeSet<_> = unsent.iter().map(|(ticket, _)| *ticket).collect();
            self.machine.revise_untaken(unsent, |_, _, _| true);
            let begun = self.saver.begin(&self.machine);
            self.machine.revise_untaken(Vec::new(), |_, ticket, _| !tickets.contains(&ticket));
            begun.map_err(DriverError::Persist)?;
            *work += WORK_OF_A_SAVE;
            self.saver.finish().await.map_err(DriverError::Persist)?;
        }
        Ok(())
    }

    /// Waits for a result, a deadline, a request, or room for more tasks.
    async fn news(&mut self, work: &mut u64) {
        let is_paced = self.machine.has_untaken() || self.flights.is_paced();
        let deadline = self.next_deadline().and_then(|(clock, deadline)| clock.instant(deadline));
        let mut alarm = pin!(deadline.map(tokio::time::sleep_until));
        let Self { flights, inbox, watchers, .. } = self;
        poll_fn(|context| {
            flights.tasks.refill(Some(context));
            if flights.tasks.has_batch()
                || alarm.as_mut().as_pin_mut().is_some_and(|it| it.poll(context).is_ready())
                || is_paced && flights.tasks.has_room()
                || watchers.as_mut().is_some_and(|it| it.poll_activity(context).is_ready())
                || inbox.poll_activity(context).is_ready()
            {
                return Poll::Ready(());
            }
            *work = 0;
            Poll::Pending
        })
        .await;
    }

    /// The result of the run, unless there is something to wait for.
    fn conclusion(&self, awaits_open_queries: bool) -> Option<Outcome<P>> {
        let is_over = self.machine.is_over();
        let is_in_step = self.machine.is_in_step();
        let needs_reply = !is_over || awaits_open_queries;
        let is_under_way = || self.flights.has_messages() || needs_reply && self.expects_reply();
        if self.machine.has_untaken()
            || (!self.flights.is_empty() || self.next_deadline().is_some()) && is_under_way()
            || !is_over && !is_in_step && self.inbox.is_open()
        {
            return None;
        }
        let open = || {
            let mut awaited: BTreeMap<_, _> =
                self.machine.waiting_for().into_iter().map(|it| (it.ticket, it)).collect();
            self.machine.outstanding().map(move |(ticket, query)| {
                let unawaited =
                    || Awaited { ticket, query: query.clone(), origins: Vec::new(), process: None };
                awaited.remove(&ticket).unwrap_or_else(unawaited)
            })
        };
        Some(match self.machine.failure() {
            Some(failure) => Err(DriverError::Failed(failure.clone())),
            None if is_in_step => Err(DriverError::Stuck(self.machine.waiting_for())),
            None if is_over && (!needs_reply || open().next().is_none()) => Ok(()),
            None => Err(DriverError::Stuck(open().collect())),
        })
    }

    /// Whether a query that is in flight or held back can still move the machine. A hung loser
    /// whose ticket is forgotten cannot.
    fn expects_reply(&self) -> bool {
        let is_in_step = self.machine.is_in_step();
        if self.stranded.is_empty() && !(is_in_step && self.may_have_cancelled) {
            return is_in_step || self.machine.has_late_queries();
        }
        let is_expected =
            |ticket| self.machine.is_outstanding(ticket) && !self.stranded.contains(&ticket);
        if is_in_step {
            self.machine.waiting_for().iter().any(|awaited| is_expected(awaited.ticket))
        } else {
            self.machine.outstanding().any(|(ticket, _)| is_expected(ticket))
        }
    }
}
