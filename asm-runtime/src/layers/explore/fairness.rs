//! The duties that a machine's situation owes, and those that each of its moves meets.

use alloc::vec::Vec;
use core::fmt::Debug;

use super::Explorer;
use super::mover::Successor;
use super::node::Node;
use super::temporal::duties::{Duty, KnownSets, SetId, SharedSets};
use crate::api::ticket::Ticket;
use crate::contract::code::Code;
use crate::contract::program::Program;

/// One thread's account of the situation whose moves it is making.
pub struct Fairness<'e, P: Program + 'static> {
    explorer: &'e Explorer<P>,
    shared: &'e SharedSets,
    known: KnownSets,
    /// Without `eventually` or `leads_to`, nothing is owed.
    is_needed: bool,
    /// The queries that are due a reply, each with its fingerprint.
    due: Vec<(Ticket, u64)>,
    /// The same of every outstanding query after a move.
    left: Vec<(Ticket, u64)>,
    owed: Vec<Duty>,
    met: Vec<Duty>,
}

impl<'e, P: Program + Clone + Debug> Fairness<'e, P> {
    pub fn new(explorer: &'e Explorer<P>, shared: &'e SharedSets) -> Self {
        Self {
            explorer,
            shared,
            known: KnownSets::default(),
            is_needed: explorer.properties.needs_fairness(),
            due: Vec::new(),
            left: Vec::new(),
            owed: Vec::new(),
            met: Vec::new(),
        }
    }

    pub fn begin(&mut self, node: &Node<P>) {
        self.owed.clear();
        self.owed.extend((self.is_needed && node.can_step).then_some(Duty::Step));
        if P::Code::ASKS && self.is_needed {
            let explorer = self.explorer;
            let is_due = |query: &P::Query| {
                !explorer.environment.may_lose(query) && !explorer.replies(query).is_empty()
            };
            explorer.fingerprints.of_outstanding(&node.machine, is_due, &mut self.due);
            self.owed.extend(self.due.iter().map(|(_, query)| Duty::Reply(*query)));
        }
    }

    #[inline]
    pub fn met_by(&mut self, next: &Successor<'_, '_, P>) -> SetId {
        self.met.clear();
        if self.is_needed {
            self.met.extend(next.action.is_step().then_some(Duty::Step));
            self.meet_replies(next.after);
            self.meet_demands(next);
        }
        self.known.number(&self.met, self.shared)
    }

    /// A query that loses its race is due no more, even if an equal one at once takes its place.
    /// Nor is one that goes on under another fingerprint, which happens only a few times to each.
    #[inline]
    fn meet_replies(&mut self, after: &Node<P>) {
        if P::Code::ASKS && !self.due.is_empty() {
            self.explorer.fingerprints.of_outstanding(&after.machine, |_| true, &mut self.left);
            let gone = self.due.iter().filter(|query| !self.left.contains(query));
            self.met.extend(gone.map(|(_, query)| Duty::Reply(*query)));
            self.met.sort_unstable();
            self.met.dedup();
        }
    }

    /// A situation owes a demand of the user's if one of its moves meets it.
    #[inline]
    fn meet_demands(&mut self, next: &Successor<'_, '_, P>) {
        if !next.after.differs_from(next.before) {
            return;
        }
        let properties = &self.explorer.properties;
        let step = next.step();
        let start = self.met.len();
        for (index, is_such) in properties.weakly_fair.iter().enumerate() {
            self.met.extend(is_such(&step).then_some(Duty::Weak(index)));
        }
        for (index, is_such) in properties.strongly_fair.iter().enumerate() {
            self.met.extend(is_such(&step).then_some(Duty::Strong(index)));
        }
        self.owed.extend(&self.met[start..]);
    }

    /// What the situation owes. That is known only if every one of its moves has been seen.
    pub fn end(&mut self, has_seen_all: bool) -> SetId {
        self.owed.sort_unstable();
        self.owed.dedup();
        self.known.number(if has_seen_all { &self.owed } else { &[Duty::Unknown] }, self.shared)
    }
}
