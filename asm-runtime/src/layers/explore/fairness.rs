//! The duties that a situation owes, and those that each of its moves meets.

use alloc::vec::Vec;

use super::mover::Successor;
use super::space::Space;
use super::temporal::duties::{Duty, KnownSets, SetId, SharedSets};
use crate::api::ticket::Ticket;

/// One thread's account of the situation whose moves it is making.
pub struct Fairness<'e, S: Space> {
    space: S,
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

impl<'e, S: Space> Fairness<'e, S> {
    pub fn new(space: S, shared: &'e SharedSets) -> Self {
        Self {
            space,
            shared,
            known: KnownSets::default(),
            is_needed: space.properties().needs_fairness(),
            due: Vec::new(),
            left: Vec::new(),
            owed: Vec::new(),
            met: Vec::new(),
        }
    }

    pub fn begin(&mut self, node: &S::Node) {
        self.owed.clear();
        if !self.is_needed {
            return;
        }
        self.owed.extend(S::steps(node).filter_map(S::stepper).map(Duty::Step));
        if S::ASKS {
            self.space.list_due(node, &mut self.due);
            self.owed.extend(self.due.iter().map(|(_, query)| Duty::Reply(*query)));
        }
    }

    #[inline]
    pub fn met_by(&mut self, next: &Successor<'_, S>) -> SetId {
        self.met.clear();
        if self.is_needed {
            self.met.extend(S::stepper(next.action).map(Duty::Step));
            self.meet_replies(next.after);
            self.meet_demands(next);
        }
        self.known.number(&self.met, self.shared)
    }

    /// A query that loses its race is due no more, even if an equal one at once takes its place.
    /// Nor is one that goes on under another fingerprint, which happens only a few times to each.
    #[inline]
    fn meet_replies(&mut self, after: &S::Node) {
        if S::ASKS && !self.due.is_empty() {
            self.space.list_open(after, &mut self.left);
            let gone = self.due.iter().filter(|query| !self.left.contains(query));
            self.met.extend(gone.map(|(_, query)| Duty::Reply(*query)));
            self.met.sort_unstable();
            self.met.dedup();
        }
    }

    /// A situation owes a demand of the user's if one of its moves meets it.
    #[inline]
    fn meet_demands(&mut self, next: &Successor<'_, S>) {
        if !S::differ(next.after, next.before) {
            return;
        }
        let properties = self.space.properties();
        let start = self.met.len();
        for (index, is_such) in properties.weakly_fair.iter().enumerate() {
            self.met.extend(self.space.holds_of(is_such, next).then_some(Duty::Weak(index)));
        }
        for (index, is_such) in properties.strongly_fair.iter().enumerate() {
            self.met.extend(self.space.holds_of(is_such, next).then_some(Duty::Strong(index)));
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
