//! A situation as the search keeps it: a real machine, and what the search remembers of its run.

use alloc::vec::Vec;
use core::fmt::Debug;

use super::Explorer;
use super::action::{Action, ActionOf};
use super::fingerprint::Labels;
use super::space::Outcome;
use crate::api::failure::Failure;
use crate::api::status::Status;
use crate::api::ticket::Ticket;
use crate::contract::choice::Pick;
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
    pub fn list_actions<'e>(&self, explorer: &'e Explorer<P>, actions: &mut Vec<ActionOf<'e, P>>) {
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

    pub fn invariants(&self) -> Result<(), Failure> {
        P::Code::check_invariants(self.machine.state()).map_err(Failure::at::<P>)
    }

    /// Whether a reply can come, or be lost.
    pub fn expects_reply(&self, explorer: &Explorer<P>) -> bool {
        self.machine.outstanding().any(|(_, query)| {
            explorer.environment.may_lose(query) || !explorer.replies(query).is_empty()
        })
    }

    /// A machine without `main` does not halt by itself.
    pub fn has_ended(&self) -> bool {
        let has_main = P::Code::FLAGS.has_rule_main || P::Code::FLAGS.has_process_main;
        self.machine.is_over() || !has_main && self.machine.has_no_process_left()
    }

    pub fn can_be_changed(&self, explorer: &Explorer<P>) -> bool {
        let identify = |state: &P| explorer.fingerprints.of_state(state);
        self.events(explorer).next().is_some()
            || self.edits(explorer).any(|index| {
                let mut state = self.machine.state().clone();
                (explorer.environment.edits[index].change)(&mut state);
                identify(&state) != identify(self.machine.state())
            })
    }

    pub fn is_plainly_idle(&self) -> Option<bool> {
        if !P::Code::CHOOSES || self.machine.is_in_step() {
            return Some(false);
        }
        let can_tell = !P::Code::FLAGS.chooses_in_sequence && !P::Code::RUNS_PROCESSES;
        // Even a step that does nothing else checks the invariants.
        can_tell.then(|| !self.machine.can_move() && self.invariants().is_ok())
    }

    /// Makes a move of the environment. The node must then be settled.
    pub fn undergo(&mut self, action: ActionOf<'_, P>, explorer: &Explorer<P>) {
        match action {
            Action::Edit(index) => self.edited |= explorer.environment.edits[index].mark,
            Action::Send(index) => self.edited |= explorer.environment.events[index].mark,
            Action::Step | Action::Reply(..) | Action::Lose(_) => {}
        }
        self.can_step |= action.perform(&mut self.machine, explorer);
    }

    #[inline(always)]
    pub fn begin_step(&mut self, picks: &mut Vec<Pick>, seed: Option<u64>) -> Outcome {
        let outcome = match seed {
            Some(seed) => self.machine.step_at_random(picks, seed),
            None => self.machine.step_with(picks),
        };
        let (is_unsteady, is_too_deep) = self.machine.take_doubts();
        Outcome { status: outcome.ok(), is_unsteady, is_too_deep }
    }

    #[inline(always)]
    pub fn is_idle_choice(status: Option<Status>) -> bool {
        P::Code::CHOOSES && status == Some(Status::Idle)
    }

    /// Takes in a step that the machine has made. The node must then be settled.
    #[inline(always)]
    pub fn end_step(&mut self, status: Option<Status>) {
        self.can_step = status == Some(Status::Stepped);
    }

    pub fn settle(&mut self, explorer: &Explorer<P>) {
        self.take_queries(explorer, |_, _| {});
        let hash = self.identify(explorer, &());
        self.fingerprint = hash & !CAN_STEP | if self.can_step { CAN_STEP } else { 0 };
    }

    /// Finds out whether the machine can step, and shows each query that it has issued.
    #[inline(always)]
    pub fn take_queries(
        &mut self,
        explorer: &Explorer<P>,
        mut show: impl FnMut(Ticket, &P::Query),
    ) {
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
        while let Some((ticket, query)) = self.machine.next_query() {
            self.issued |= mark(explorer, &query);
            show(ticket, &query);
        }
    }

    /// A number for all but `can_step`.
    #[inline(always)]
    pub fn identify(&self, explorer: &Explorer<P>, labels: &impl Labels) -> u64 {
        explorer.fingerprints.of_machine(&self.machine, (self.issued, self.edited), labels)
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
