//! A state of the search: a real machine, and what the search remembers of its run.

use core::fmt::{self, Debug};
use core::hash::{Hash, Hasher};

use super::Explorer;
use super::environment::{Action, ActionOf};
use super::recycled::Recycled;
use crate::api::status::Status;
use crate::contract::choice::Pick;
use crate::contract::code::Code;
use crate::contract::program::Program;
use crate::contract::query_code::QueryCode;
use crate::machine::Machine;

pub struct Node<P: Program + 'static> {
    pub machine: Recycled<Machine<P>>,
    pub can_step: bool,
    /// A bit for each watched query that has been issued.
    pub issued: u64,
    /// A bit for each edit that cannot be made again, and for each event that has been sent.
    pub edited: u64,
    /// The number of moves that led here. It is no part of the situation.
    pub depth: usize,
    fingerprint: u64,
}

impl<P: Program + Clone + Debug> Node<P> {
    pub fn start(explorer: &Explorer<P>) -> Self {
        let machine = Recycled::new(explorer.start.clone());
        let issued = machine.outstanding().fold(0, |bits, (_, query)| bits | mark(explorer, query));
        Self { machine, can_step: true, issued, edited: 0, depth: 0, fingerprint: 0 }
            .settled(explorer)
    }

    pub fn after(&self, action: ActionOf<P>, explorer: &Explorer<P>) -> Self {
        let mut next = Self { machine: self.machine.clone(), depth: self.depth + 1, ..*self };
        match action {
            Action::Step => next.can_step = false,
            Action::Edit(index, _) => next.edited |= explorer.environment.edits[index].mark,
            Action::Send(index, _) => next.edited |= explorer.environment.events[index].mark,
            Action::Reply(..) | Action::Lose(..) => {}
        }
        next.can_step |= explorer.environment.perform(&mut next.machine, action);
        next.settled(explorer)
    }

    /// Steps with each combination of choices, and shows those that do anything.
    pub fn each_choice(&self, explorer: &Explorer<P>, mut show: impl FnMut(&[Pick], Self)) {
        let mut picks = self.machine.picks().to_vec();
        let mut unchanged = None;
        let fixed = picks.len();
        loop {
            let mut machine = unchanged.take().unwrap_or_else(|| self.machine.clone());
            if machine.step_with(&mut picks) == Ok(Status::Idle) {
                unchanged = Some(machine);
            } else {
                let next = Self { machine, can_step: false, depth: self.depth + 1, ..*self };
                show(&picks, next.settled(explorer));
            }
            let Some(last) = picks[fixed..].iter().rposition(|pick| pick.index + 1 < pick.count)
            else {
                return;
            };
            picks.truncate(fixed + last + 1);
            picks[fixed + last].index += 1;
        }
    }

    /// For a machine that chooses, between steps.
    pub fn is_idle(&self, explorer: &Explorer<P>) -> bool {
        if !P::Code::FLAGS.chooses_in_sequence && !self.machine.has_processes() {
            return !self.machine.can_move();
        }
        let mut is_idle = true;
        self.each_choice(explorer, |_, _| is_idle = false);
        is_idle
    }

    #[inline]
    fn settled(mut self, explorer: &Explorer<P>) -> Self {
        // Whether such a machine is idle follows from its state.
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
        let extra = (self.issued, self.edited, self.can_step);
        self.fingerprint = explorer.fingerprints.of_machine(&self.machine, extra);
        self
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
}

impl<P: Program> Hash for Node<P> {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        hasher.write_u64(self.fingerprint);
    }
}

impl<P: Program> PartialEq for Node<P> {
    fn eq(&self, other: &Self) -> bool {
        self.fingerprint == other.fingerprint
    }
}

impl<P: Program + Debug> Debug for Node<P> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        Debug::fmt(&*self.machine, f)
    }
}
