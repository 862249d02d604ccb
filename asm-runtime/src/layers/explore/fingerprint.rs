//! The number by which the search knows a situation. Ticket numbers are no part of it.

use alloc::vec::Vec;
use core::fmt::Debug;
use core::hash::{Hash, Hasher};

use super::numbering::Numbering;
use crate::api::hashing::{Strong, hash_unordered, strong};
use crate::api::ticket::Ticket;
use crate::contract::code::Code;
use crate::contract::identity::Identity;
use crate::contract::process::{FrameOf, ProcessCode, Waiter};
use crate::contract::program::Program;
use crate::contract::query_code::QueryCode;
use crate::machine::Machine;
use crate::machine::internals::{Locations, PauseState, Ready, SharedFrame, View};

/// Says what the tickets and the calls of a machine stand for outside it.
pub trait Labels {
    /// A number for how far the query has come, if anything is known of that.
    #[inline(always)]
    fn of_ticket(&self, _ticket: Ticket) -> Option<u64> {
        None
    }

    /// A number for whoever waits for the result of the call.
    #[inline(always)]
    fn of_call(&self, number: u64) -> u64 {
        number
    }
}

/// A machine that is alone has no labels.
impl Labels for () {}

/// Hashes a program's values, or numbers them if the machine does not derive `Hash`.
pub struct Fingerprints<P: Program> {
    states: Numbering<P>,
    queries: Numbering<P::Query>,
    replies: Numbering<P::Reply>,
    frames: Numbering<SharedFrame<P>>,
}

impl<P: Program> Fingerprints<P> {
    pub fn new() -> Self {
        Self {
            states: Numbering::new(),
            queries: Numbering::new(),
            replies: Numbering::new(),
            frames: Numbering::new(),
        }
    }

    pub fn of_query(&self, query: &P::Query) -> u64 {
        let mut hasher = strong();
        self.query(query, &mut hasher);
        hasher.finish()
    }

    pub fn of_reply(&self, reply: &P::Reply) -> u64 {
        let mut hasher = strong();
        self.reply(reply, &mut hasher);
        hasher.finish()
    }

    #[inline]
    fn query(&self, query: &P::Query, hasher: &mut Strong) {
        match P::Code::IDENTITY {
            Identity::Hashed { query: hash, .. } => hash(query, hasher),
            Identity::Compared => self.queries.feed(query, hasher),
        }
    }

    #[inline]
    fn reply(&self, reply: &P::Reply, hasher: &mut Strong) {
        match P::Code::IDENTITY {
            Identity::Hashed { reply: hash, .. } => hash(reply, hasher),
            Identity::Compared => self.replies.feed(reply, hasher),
        }
    }
}

impl<P: Program + Clone + Debug> Fingerprints<P> {
    pub fn of_state(&self, state: &P) -> u64 {
        self.state(state).finish()
    }

    #[inline]
    fn state(&self, state: &P) -> Strong {
        let mut hasher = strong();
        match P::Code::IDENTITY {
            Identity::Hashed { state: hash, .. } => hash(state, &mut hasher),
            Identity::Compared => self.states.feed_state(state, &mut hasher),
        }
        hasher
    }

    /// `extra` is what the search knows of the run besides the machine.
    #[inline]
    pub fn of_machine(&self, machine: &Machine<P>, extra: impl Hash, labels: &impl Labels) -> u64 {
        let mut hasher = self.state(machine.state());
        let has_late = machine.has_late_queries();
        let is_in_step = machine.is_in_step();
        let flags = [has_late, is_in_step, machine.failure().is_some()];
        (extra, flags.into_iter().fold(0, |bits, flag| bits << 1 | u8::from(flag)))
            .hash(&mut hasher);
        if has_late {
            hash_unordered(
                machine.late_queries(),
                |late, hasher| {
                    self.query(late.query, hasher);
                    hash_locations(&late.locations, hasher);
                    hash_label(labels, late.ticket, hasher);
                },
                &mut hasher,
            );
        }
        if is_in_step {
            self.step(machine, labels, &mut hasher);
        }
        if let Some(processes) = machine.processes() {
            self.processes(machine.state(), &processes, labels, &mut hasher);
        }
        hasher.finish()
    }

    /// Lists the outstanding queries that are `wanted`, each with a number for it and for what its
    /// reply would go to. That tells equal queries apart from one situation to the next, as their
    /// tickets cannot. Queries with one number can stand in for one another.
    pub fn of_outstanding(
        &self,
        machine: &Machine<P>,
        is_wanted: impl Fn(Ticket, &P::Query) -> bool,
        labels: &impl Labels,
        list: &mut Vec<(Ticket, u64)>,
    ) {
        let awaited = machine.processes().map(|view| self.awaited(machine.state(), &view, labels));
        let late = machine.late_queries().map(|known| (false, known));
        let running = machine.step_queries().filter(|it| !it.is_cancelled && it.answer.is_none());
        let all = late.chain(running.map(|known| (true, known)));
        list.clear();
        list.extend(all.filter(|(_, known)| is_wanted(known.ticket, known.query)).map(
            |(is_running, known)| {
                let arm = awaited.iter().flatten().find(|(ticket, _)| *ticket == known.ticket);
                let mut hasher = strong();
                (is_running, known.place, arm.map(|(_, arm)| arm)).hash(&mut hasher);
                self.query(known.query, &mut hasher);
                hash_locations(&known.locations, &mut hasher);
                hash_label(labels, known.ticket, &mut hasher);
                (known.ticket, hasher.finish())
            },
        ));
    }

    /// Each query that a process awaits, with a number for that arm and the pauses above it.
    fn awaited(
        &self,
        state: &P,
        view: &View<'_, P>,
        labels: &impl Labels,
    ) -> Vec<(Ticket, (u64, u8))> {
        let mut numbers: Vec<u64> = Vec::new();
        let mut awaited = Vec::new();
        for (index, pause) in view.pauses.iter().enumerate() {
            let mut hasher = strong();
            pause.place_in_join(index).into_iter().for_each(|place| place.hash(&mut hasher));
            self.frame(state, pause.frame, &mut hasher);
            pause.parent.map(|it| (numbers.get(it.slot as usize), it.arm)).hash(&mut hasher);
            pause.call.into_iter().for_each(|call| labels.of_call(call).hash(&mut hasher));
            let number = hasher.finish();
            numbers.push(number);
            awaited.extend(pause.queries.iter().map(|(arm, ticket, _)| (*ticket, (number, *arm))));
        }
        awaited
    }

    fn frame(&self, state: &P, frame: &FrameOf<P>, hasher: &mut Strong) {
        P::Code::point(frame).hash(hasher);
        if !P::Code::hash_frame(frame, hasher) {
            let keep = || SharedFrame::new(state.clone(), frame.clone());
            self.frames.feed_inside(frame, SharedFrame::get, keep, hasher);
        }
    }

    /// A pause is hashed together with all that it waits for, so the order of the pauses counts
    /// only among those that conditions may wake at once.
    fn processes(&self, state: &P, view: &View<'_, P>, labels: &impl Labels, hasher: &mut Strong) {
        let mut linked = alloc::vec![0_u64; view.pauses.len()];
        let add = |linked: &mut [u64], to: Waiter, what: u64| {
            let mut own = strong();
            (to.arm, what).hash(&mut own);
            linked[to.slot as usize] = linked[to.slot as usize].wrapping_add(own.finish());
        };
        (view.ready.len(), view.is_stalled).hash(hasher);
        for (position, ready) in (0..).zip(&view.ready) {
            core::mem::discriminant(ready).hash(hasher);
            let to = match ready {
                Ready::Start(frame, to) => {
                    self.frame(state, frame, hasher);
                    *to
                }
                Ready::Call(frame, number) => {
                    self.frame(state, frame, hasher);
                    labels.of_call(*number).hash(hasher);
                    None
                }
                Ready::Result(to, frame) => {
                    self.frame(state, frame, hasher);
                    Some(*to)
                }
                Ready::Reply(to, reply) => {
                    self.reply(reply, hasher);
                    Some(*to)
                }
                Ready::Until(slot) => Some(Waiter { slot: *slot, arm: u8::MAX }),
            };
            to.into_iter().for_each(|to| add(&mut linked, to, position));
        }
        let mut roots = 0_u64;
        let mut watchers = 0_usize;
        for (index, pause) in view.pauses.iter().enumerate().rev() {
            let mut own = strong();
            self.frame(state, pause.frame, &mut own);
            pause.place_in_join(index).into_iter().for_each(|place| place.hash(&mut own));
            let watches = pause.point.has_until && pause.pause_state != PauseState::Decided;
            watchers += usize::from(watches);
            (pause.pause_state, linked[index], watches.then_some(watchers)).hash(&mut own);
            for (arm, ticket, query) in &pause.queries {
                arm.hash(&mut own);
                self.query(query, &mut own);
                view.location(*ticket).hash(&mut own);
                hash_label(labels, *ticket, &mut own);
            }
            pause.call.into_iter().for_each(|call| labels.of_call(call).hash(&mut own));
            match pause.parent {
                Some(parent) => add(&mut linked, parent, own.finish()),
                None => roots = roots.wrapping_add(own.finish()),
            }
        }
        roots.hash(hasher);
        let Some(calls) = view.calls else { return };
        for (number, end) in calls.results() {
            (number, end.is_some()).hash(hasher);
            end.into_iter().for_each(|end| self.frame(state, end, hasher));
        }
        calls.end_of_main().into_iter().for_each(|end| self.frame(state, end, hasher));
    }

    fn step(&self, machine: &Machine<P>, labels: &impl Labels, hasher: &mut Strong) {
        machine.replies().hash(hasher);
        if P::Code::CHOOSES {
            hash_unordered(machine.picks().iter(), Hash::hash, hasher);
        }
        // The order within a round matters only where replies are written, but a later round can
        // still announce a location for any of them.
        let is_ordered = P::OCCURRENCES.iter().any(|term| term.reply_location().is_some());
        for known in machine.step_queries() {
            hasher
                .write_u8(1 + u8::from(known.is_cancelled) + 2 * u8::from(known.answer.is_some()));
            self.query(known.query, hasher);
            if P::Code::VARIES {
                hasher.write_u64(known.place);
            }
            if let Some(answer) = known.answer {
                (answer.round, if is_ordered { answer.position } else { 0 }).hash(hasher);
                self.reply(&answer.reply, hasher);
            }
            hash_locations(&known.locations, hasher);
            hash_label(labels, known.ticket, hasher);
        }
        for waiting in machine.waiting_replies() {
            (0_u8, waiting.after).hash(hasher);
            self.reply(waiting.reply, hasher);
            hash_locations(&waiting.locations, hasher);
        }
    }
}

#[inline(always)]
fn hash_label(labels: &impl Labels, ticket: Ticket, hasher: &mut Strong) {
    labels.of_ticket(ticket).into_iter().for_each(|label| label.hash(hasher));
}

#[inline]
fn hash_locations<P: Program>(locations: &Locations<'_, P>, hasher: &mut Strong) {
    if locations.are_several() {
        hasher.write_u8(2);
        hash_unordered(locations.iter(), Hash::hash, hasher);
    } else {
        hasher.write_u8(locations.first().is_some().into());
        locations.first().into_iter().for_each(|location| location.hash(hasher));
    }
}
