//! Which processes are ready, and which are paused for what.
//!
//! A pause is a slot, which the tickets of its queries have as their reply location. Whatever comes
//! for a pause joins the end of one queue. The first to reach the front decides the `select`, and
//! the others start its `late` blocks. So the earliest result wins whenever the steps are made.

mod at_once;
mod blocks;
mod calls;
mod crowd;
mod joins;
mod nesting;
mod queue;
mod slots;
mod turn;
pub mod view;
mod watchers;

use alloc::boxed::Box;
use alloc::vec::Vec;

use crate::api::ticket::Ticket;
use crate::contract::code::Code;
use crate::contract::footprint::Footprint;
use crate::contract::process::{
    FrameOf, Outcome, ProcessCode, Sent, Stage, Symbols, Waiter, point,
};
use crate::contract::program::Program;
use crate::contract::query_code::{LocationOf, QueryCode};
use crate::engine::exchange::Exchange;
pub(crate) use calls::{Caller, Calls};
use nesting::Nesting;
use queue::Queue;
pub(crate) use queue::Turn;
use slots::{PauseId, Slots};
pub(crate) use slots::{PauseState, Slot};
use watchers::Watchers;

pub(crate) struct Scheduler<P: Program> {
    pub(crate) ready: Queue<P>,
    slots: Slots<P>,
    watchers: Watchers,
    nesting: Option<Box<Nesting<P>>>,
    pub(crate) calls: Calls<P>,
    /// The symbols that may have changed, other than by a step, since the `until` conditions were tried.
    stale: Symbols,
    /// Whether the last step was that of the first ready process, and failed.
    pub(crate) is_stalled: bool,
    /// The tickets that no process is paused for any more, for a driver that wants to know.
    pub(crate) losers: Option<Vec<Ticket>>,
    /// Room for what one step sends and spawns.
    sent: Vec<Sent<P>>,
    pub(crate) spawned: Vec<FrameOf<P>>,
}

impl<P: Program> Scheduler<P> {
    /// A scheduler in which `process main` is ready to start, if the program has one.
    pub(crate) fn new() -> Self {
        let mut scheduler = Self::empty();
        scheduler.start_main();
        scheduler
    }

    pub(crate) fn empty() -> Self {
        Self {
            ready: Queue::new(),
            slots: Slots::new(),
            watchers: Watchers::default(),
            nesting: None,
            calls: Calls::NONE,
            stale: 0,
            is_stalled: false,
            losers: None,
            sent: Vec::new(),
            spawned: Vec::new(),
        }
    }

    pub(crate) fn start_main(&mut self) {
        P::Code::main().into_iter().for_each(|main| self.ready.push(Turn::Start(main, None)));
    }

    #[inline(always)]
    pub(crate) fn is_empty(&self) -> bool {
        self.ready.is_empty() && self.slots.is_empty()
    }

    /// Gives a pause its slot. The links to it are yet to be [counted](Self::link).
    #[inline(always)]
    pub(crate) fn pause(&mut self, slot: Slot<P>) -> u32 {
        let index = P::Code::point(&slot.frame);
        let is_waiting = slot.pause_state == PauseState::Waiting;
        let pause = self.slots.insert(slot);
        if is_waiting && const { P::Code::FLAGS.watched != 0 } && P::Code::POINTS[index].has_until {
            self.watchers.add::<P>(index, pause);
        }
        if const { P::Code::FLAGS.has_blocks } && P::Code::POINTS[index].depth > 0 {
            self.note_inner(pause.slot);
        }
        if const { P::Code::FLAGS.has_joins } && P::Code::POINTS[index].stage == Stage::Part {
            self.note_part(pause.slot);
        }
        pause.slot
    }

    /// A ticket, a process or a turn now refers to the waiter's slot.
    #[inline(always)]
    pub(crate) fn link(&mut self, waiter: Waiter) {
        self.slots[waiter.slot].links += 1;
    }

    /// Drops one reference to a pause. A pause that is not decided stays even without links: it
    /// waits for good.
    #[inline(always)]
    pub(crate) fn unlink(&mut self, id: u32) {
        let slot = &mut self.slots[id];
        slot.links -= 1;
        if slot.links == 0 && slot.pause_state == PauseState::Decided {
            self.slots.remove(id);
        }
    }

    /// Whether anything would run if the waiter had its result.
    #[inline(always)]
    fn is_heeded(&self, Waiter { slot, arm }: Waiter) -> bool {
        let Slot { pause_state, frame, .. } = &self.slots[slot];
        *pause_state != PauseState::Decided
            || point::<P>(frame).arms.get(usize::from(arm)).is_some_and(|arm| arm.has_late)
    }

    /// Marks a pause as decided, since its process has left it, and gives the parent of that
    /// process. `late` is the frame that the `late` blocks need.
    #[inline(always)]
    fn decide(
        &mut self,
        id: u32,
        (pause, winner): (usize, Option<u8>),
        late: FrameOf<P>,
        mut exchange: Option<&mut Exchange<P>>,
    ) -> Option<Waiter> {
        let slot = &mut self.slots[id];
        let point = &P::Code::POINTS[pause];
        slot.frame = late;
        let before = core::mem::replace(&mut slot.pause_state, PauseState::Decided);
        let has_loser = point.arms.len() > 1 || P::Code::FLAGS.nests() && winner != Some(0);
        if const { P::Code::FLAGS.selects } && has_loser {
            for (number, &arm) in (slot.first_ticket..).zip(point.query_arms) {
                let is_lost = Some(arm) != winner;
                let ticket = Ticket(number);
                let is_dropped = is_lost
                    && !point.arms[usize::from(arm)].has_late
                    && exchange.as_mut().is_some_and(|it| it.drop_waiter(ticket));
                slot.links -= u16::from(is_dropped);
                self.losers.iter_mut().filter(|_| is_lost).for_each(|losers| losers.push(ticket));
            }
        }
        let parent = slot.take_parent();
        if const { P::Code::FLAGS.watched != 0 } && point.has_until {
            self.watchers.remove_one(pause, before == PauseState::Woken, &self.slots);
        }
        self.end_join(id, point, exchange);
        parent
    }

    /// Ends the first turn, and those after it that would do nothing.
    #[inline(always)]
    fn pass(&mut self) {
        self.end_first();
        self.skip_useless();
    }

    #[inline(always)]
    fn end_first(&mut self) {
        if let Some(id) = self.ready.pop().filter(|_| P::Code::FLAGS.pauses) {
            self.unlink(id);
        }
    }

    /// Ends the first turns as far as they would do nothing.
    #[inline(always)]
    fn skip_useless(&mut self) {
        while !self.ready.is_empty() {
            let is_of_use = match self.ready.front() {
                Some(Turn::Batch) if const { P::Code::FLAGS.watched != 0 } => self.keeps_batch(),
                Some(turn) if const { P::Code::FLAGS.selects } => self.has_use(turn),
                _ => true,
            };
            if is_of_use {
                return;
            }
            self.end_useless();
        }
    }

    #[inline(never)]
    fn end_useless(&mut self) {
        self.end_first();
    }

    /// As `pass`, for a turn in whose place an `until` arm has run. Its result stays if a `late` block wants it.
    fn pass_unless_heeded(&mut self) {
        if !self.ready.front().is_some_and(|turn| self.has_use(turn)) {
            self.pass();
        }
    }

    /// Ends the batch of the first turn, unless it has a pause that is still open.
    #[inline(never)]
    fn keeps_batch(&mut self) -> bool {
        let Some(crowd) = &mut self.watchers.crowd else { return false };
        let has_woken = crowd.has_woken(&self.slots);
        if !has_woken {
            crowd.end_batch();
        }
        has_woken
    }

    /// Gives the first process of a batch whose condition holds a turn of its own, or else ends the batch.
    #[inline(never)]
    fn open_batch(&mut self, state: &P) {
        let Some(crowd) = &mut self.watchers.crowd else { return self.pass() };
        if let Some(pause) = crowd.take_ready(state, &self.slots) {
            self.slots[pause.slot].wake();
            self.ready.single_out(pause.slot);
        } else {
            crowd.end_batch();
            self.pass();
        }
    }

    /// Lets the process of the first turn wait again, since its conditions no longer hold.
    #[inline(never)]
    fn pass_over(&mut self, id: u32) {
        let slot = &mut self.slots[id];
        slot.pause_state = PauseState::Waiting;
        self.watchers
            .add::<P>(P::Code::point(&slot.frame), PauseId { number: slot.number, slot: id });
        self.is_stalled = false;
        self.pass();
    }

    #[inline(always)]
    fn has_use(&self, turn: &Turn<P>) -> bool {
        match turn {
            Turn::Start(..) | Turn::Batch => true,
            Turn::Reply(waiter, _) | Turn::Result(waiter, _) => self.is_heeded(*waiter),
            Turn::Until(id) | Turn::Joined(id) => {
                self.slots[*id].pause_state != PauseState::Decided
            }
        }
    }

    /// Makes ready the processes whose conditions have come to hold, in the order of their pauses.
    #[inline(always)]
    pub(crate) fn wake(&mut self, state: &P, changed: Symbols) {
        if P::Code::FLAGS.watched & changed != 0 {
            // A condition may panic.
            self.stale = Symbols::MAX;
            self.watchers.wake(state, changed, &mut self.slots, &mut self.ready);
            self.stale = 0;
        }
    }

    /// Anything in the state may be about to change.
    #[inline(always)]
    pub(crate) fn note_edit(&mut self) {
        self.ready.set_at_rest(false);
        self.stale = Symbols::MAX;
    }

    /// Where `rule main` puts what it spawns, and notes which keys it changes if anything has a use for that.
    #[inline(always)]
    pub(crate) fn outputs_of_rules(&mut self) -> (&mut Vec<FrameOf<P>>, Option<&mut Footprint>) {
        let changes = self.watchers.changes::<P>().filter(|_| P::Code::FLAGS.ruled != 0);
        (&mut self.spawned, changes)
    }

    /// A reply is about to be written to this location.
    #[inline(always)]
    pub(crate) fn note_written(&mut self, state: &P, location: &LocationOf<P>) {
        self.stale |= P::Code::trace(state, location, self.watchers.changes::<P>());
    }

    /// Catches up with a change that no step has made.
    #[inline(always)]
    pub(crate) fn settle(&mut self, state: &P, exchange: Option<&mut Exchange<P>>) {
        self.follow(state, self.stale, exchange);
    }

    #[inline(always)]
    pub(crate) fn follow(
        &mut self,
        state: &P,
        changed: Symbols,
        exchange: Option<&mut Exchange<P>>,
    ) {
        if P::Code::halted(state) {
            self.drop_all(exchange);
        } else {
            self.wake(state, changed);
        }
    }

    #[cold]
    fn drop_all(&mut self, mut exchange: Option<&mut Exchange<P>>) {
        let mut losers = self.losers.take();
        for (_, slot) in self.slots.iter() {
            let tickets = (slot.first_ticket..).zip(point::<P>(&slot.frame).queries());
            for ticket in tickets.map(|(number, _)| Ticket(number)) {
                if exchange.as_mut().is_some_and(|exchange| exchange.drop_waiter(ticket)) {
                    losers.iter_mut().for_each(|losers| losers.push(ticket));
                }
            }
        }
        let mut calls = core::mem::replace(&mut self.calls, Calls::NONE);
        // An open call has a process, so a machine that has long halted skips the search.
        if calls.is_used() && !self.is_empty() {
            calls.end_all();
        }
        *self = Self { losers, calls, ..Self::empty() };
    }

    /// Hands the frame with which a process has ended, if there is one, to whoever waits for it.
    #[inline(always)]
    fn end_process(&mut self, end: Option<FrameOf<P>>, parent: Option<Waiter>) {
        if let Some(key) = parent.and_then(Waiter::caller::<P>) {
            return self.calls.end(key, end);
        }
        match (parent.filter(|_| P::Code::FLAGS.selects), end) {
            (Some(parent), Some(end)) if self.is_heeded(parent) => {
                self.deliver(parent, Outcome::Result(end));
            }
            (Some(parent), _) => self.unlink(parent.slot),
            (None, Some(end)) if P::Code::FLAGS.end_of_main == Some(P::Code::point(&end)) => {
                self.calls.end_main(end);
            }
            (None, _) => {}
        }
    }

    /// Gives up the process whose step has failed. The `late` blocks of its losers will still run.
    pub(crate) fn drop_stalled(
        &mut self,
        state: &P,
        mut exchange: Option<&mut Exchange<P>>,
    ) -> bool {
        if !core::mem::take(&mut self.is_stalled) {
            return false;
        }
        let is_interrupted = self.interruption(state) != Ok(None);
        let parent = match self.ready.front().map(|turn| (turn, turn.slot())) {
            Some((Turn::Start(_, parent), _)) => *parent,
            Some((_, Some(id))) if self.slots[id].pause_state != PauseState::Decided => {
                let innermost = self.innermost(Waiter { slot: id, arm: 0 });
                self.give_up(innermost.slot, exchange.as_deref_mut())
            }
            _ => None,
        };
        let parent = self.leave_blocks(0, parent, exchange);
        self.end_process(None, parent);
        if is_interrupted {
            self.pass_unless_heeded();
        } else {
            self.pass();
        }
        true
    }
}

impl<P: Program> Clone for Scheduler<P> {
    fn clone(&self) -> Self {
        Self {
            ready: self.ready.clone(),
            slots: self.slots.clone(),
            watchers: self.watchers.clone(),
            nesting: self.nesting.clone(),
            calls: self.calls.clone(),
            stale: self.stale,
            is_stalled: self.is_stalled,
            ..Self::empty()
        }
    }
}
