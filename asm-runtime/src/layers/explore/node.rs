//! A situation as the search keeps it: a real machine, and what the search remembers of its run.

use alloc::vec::Vec;
use core::fmt::Debug;

use super::action::Action;
use super::{Bound, Explorer};
use crate::api::failure::Failure;
use crate::api::status::Status;
use crate::contract::code::Code;
use crate::contract::program::Program;
use crate::contract::query_code::QueryCode;
use crate::machine::Machine;

/// The bit of a fingerprint that holds `can_step`. A table takes its hash from the two ends.
const CAN_STEP: u64 = 1 << 40;

pub struct Node<P: Program> {
    pub machine: Machine<P>,
    pub can_step: bool,
    /// A bit for each watched query that has been issued.
    pub issued: u64,
    /// A bit for each edit that cannot be made again, and for each event that has been sent.
    edited: u64,
    pub fingerprint: u64,
}

impl<P: Program + Clone + Debug> Node<P> {
    pub fn start(machine: &Machine<P>, explorer: &Explorer<P>) -> Self {
        let issued = machine.outstanding().fold(0, |bits, (_, query)| bits | mark(explorer, query));
        let machine = machine.clone();
        let mut node = Self { machine, can_step: true, issued, edited: 0, fingerprint: 0 };
        node.settle(explorer);
        node
    }

    /// Whether the two differ in more than that one has yet to find out that its step is idle.
    pub fn differs_from(&self, other: &Self) -> bool {
        (self.fingerprint ^ other.fingerprint) & !CAN_STEP != 0
    }

    /// Puts what can happen next into `actions`.
    #[inline]
    pub fn list_actions<'e>(&self, explorer: &'e Explorer<P>, actions: &mut Vec<Action<'e, P>>) {
        actions.clear();
        actions.extend(self.can_step.then_some(Action::Step));
        for (ticket, query) in self.machine.outstanding() {
            actions
                .extend(explorer.replies(query).iter().map(|reply| Action::Reply(ticket, reply)));
            actions.extend(explorer.environment.may_lose(query).then_some(Action::Lose(ticket)));
        }
        actions.extend(self.edits(explorer).map(Action::Edit));
        actions.extend(self.events(explorer).map(Action::Send));
    }

    /// The indices of the edits that can be made.
    #[inline]
    pub fn edits(&self, explorer: &Explorer<P>) -> impl Iterator<Item = usize> {
        let edits = &explorer.environment.edits;
        (0..edits.len()).filter(|index| {
            self.edited & edits[*index].mark == 0
                && !self.machine.is_over()
                && !self.machine.is_in_step()
        })
    }

    /// The indices of the events that can be sent.
    #[inline]
    pub fn events(&self, explorer: &Explorer<P>) -> impl Iterator<Item = usize> {
        let events = &explorer.environment.events;
        (0..events.len())
            .filter(|index| self.edited & events[*index].mark == 0 && !self.machine.is_over())
    }

    /// The bound that a run has reached if it is here after `depth` moves.
    #[inline]
    pub fn bound(&self, depth: usize, explorer: &Explorer<P>) -> Option<Bound> {
        if self.machine.outstanding().count() > explorer.max_outstanding {
            return Some(Bound::Outstanding);
        }
        (depth >= explorer.max_depth).then_some(Bound::Depth)
    }

    /// Makes a move of the environment.
    pub fn undergo(&mut self, action: Action<'_, P>, explorer: &Explorer<P>) {
        match action {
            Action::Edit(index) => self.edited |= explorer.environment.edits[index].mark,
            Action::Send(index) => self.edited |= explorer.environment.events[index].mark,
            Action::Step | Action::Reply(..) | Action::Lose(_) => {}
        }
        self.can_step |= action.perform(&mut self.machine, explorer);
        self.settle(explorer);
    }

    /// Takes in a step that the machine has made, and says whether it was an idle choice.
    #[inline(always)]
    pub fn end_step(&mut self, outcome: Result<Status, Failure>, explorer: &Explorer<P>) -> bool {
        let status = outcome.ok();
        let is_idle = P::Code::CHOOSES && status == Some(Status::Idle);
        // An idle turn may still pass over processes whose conditions no longer hold.
        if !is_idle || P::Code::RUNS_PROCESSES {
            self.can_step = status == Some(Status::Stepped);
            self.settle(explorer);
        }
        is_idle
    }

    fn settle(&mut self, explorer: &Explorer<P>) {
        // A machine that chooses may always try a step; whether it is idle follows from its state.
        self.can_step |= P::Code::CHOOSES && !self.machine.is_in_step();
        self.can_step &= !self.machine.is_over();
        self.machine.settle();
        if !P::Code::FLAGS.has_rule_main {
            let ends = P::Code::FLAGS.has_process_main && self.machine.has_no_process_left();
            // An idle step would only check the invariants.
            self.can_step &=
                self.machine.has_ready_process() || ends || P::Code::FLAGS.has_invariants;
        }
        while let Some((_, query)) = self.machine.next_query() {
            self.issued |= mark(explorer, &query);
        }
        let hash = explorer.fingerprints.of_machine(&self.machine, (self.issued, self.edited));
        self.fingerprint = hash & !CAN_STEP | if self.can_step { CAN_STEP } else { 0 };
    }
}

#[inline]
fn mark<P: Program>(explorer: &Explorer<P>, query: &P::Query) -> u64 {
    let bit = explorer.watched.iter().position(|watched| P::Code::same_query(watched, query));
    bit.map_or(0, |bit| 1 << bit)
}

impl<P: Program + Clone> Clone for Node<P> {
    fn clone(&self) -> Self {
        Self { machine: self.machine.clone(), ..*self }
    }

    #[inline]
    fn clone_from(&mut self, source: &Self) {
        self.machine.clone_from(&source.machine);
        self.can_step = source.can_step;
        self.issued = source.issued;
        self.edited = source.edited;
        self.fingerprint = source.fingerprint;
    }
}
