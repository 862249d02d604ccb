//! Steps, tickets and late replies on top of the reference semantics.

use std::collections::BTreeSet;

use asm_runtime::{Delivery, FailureKind, Status};

use crate::ast::{Program, Value};
use crate::reference::{Outcome, Picks, Round, State, Tuple, View, read};

pub struct Ticket {
    pub query: Tuple,
    pub locations: BTreeSet<Tuple>,
    pub is_open: bool,
    /// Whether every origin is of a sort that the paper's proposition names.
    pub may_go_unanswered: bool,
}

pub struct Reference<'a> {
    pub program: &'a Program,
    pub state: State,
    pub tickets: Vec<Ticket>,
    /// The first ticket of the running step.
    pub first: usize,
    history: Vec<Round>,
    arrived: Round,
    held: Vec<(usize, Value)>,
    /// The choices that agree with all that the machine has done in this step.
    possible: Vec<Picks>,
    /// Whether some choice would do something.
    can_move: bool,
    /// Any of these is a right account of the failure.
    pub failures: Vec<FailureKind>,
}

impl<'a> Reference<'a> {
    pub fn new(program: &'a Program) -> Self {
        Self {
            program,
            state: State::new(),
            tickets: Vec::new(),
            first: 0,
            history: Vec::new(),
            arrived: Round::new(),
            held: Vec::new(),
            possible: vec![Picks::new()],
            can_move: false,
            failures: Vec::new(),
        }
    }

    fn view<'v>(&'v self, picks: &'v Picks) -> View<'v> {
        View { program: self.program, state: &self.state, history: &self.history, picks }
    }

    pub fn is_over(&self) -> bool {
        !self.failures.is_empty() || read(&self.state, &("halt", Vec::new())) == Value::Bool(true)
    }

    /// Closes the round and evaluates the rules. Of the outcomes, it keeps those that are `as_seen`.
    pub fn evaluate(&mut self, as_seen: impl Fn(&Outcome) -> bool) -> Outcome {
        self.history
            .extend(Some(std::mem::take(&mut self.arrived)).filter(|round| !round.is_empty()));
        let mut outcomes: Vec<_> =
            self.possible.iter().flat_map(|picks| self.view(picks).outcomes()).collect();
        self.can_move = outcomes.iter().any(|(_, outcome)| {
            let changes =
                |(location, value): &(Tuple, Value)| read(&self.state, location) != *value;
            !outcome.caused.is_empty()
                || !outcome.failures.is_empty()
                || outcome.updates.iter().any(changes)
        });
        if outcomes.iter().any(|(_, outcome)| as_seen(outcome)) {
            outcomes.retain(|(_, outcome)| as_seen(outcome));
        }
        self.possible = outcomes.iter().map(|(picks, _)| picks.clone()).collect();
        let failures = outcomes.iter().flat_map(|(_, outcome)| outcome.failures.clone()).collect();
        Outcome { failures, ..outcomes.swap_remove(0).1 }
    }

    /// `None` is a failure.
    pub fn step(&mut self, outcome: Outcome) -> Option<Status> {
        for cause in outcome.caused.iter().chain(&outcome.announced) {
            let known =
                self.tickets[self.first..].iter().position(|ticket| ticket.query == cause.query);
            let index = known.map_or(self.tickets.len(), |index| self.first + index);
            if known.is_none() {
                self.tickets.push(Ticket {
                    query: cause.query.clone(),
                    locations: BTreeSet::new(),
                    is_open: true,
                    may_go_unanswered: true,
                });
            }
            self.tickets[index].locations.extend(cause.location.clone());
            self.tickets[index].may_go_unanswered &= cause.may_go_unanswered;
        }
        if outcome.is_waiting {
            return Some(Status::Waiting);
        }
        let moved = self.first < self.tickets.len() || self.can_move;
        self.possible = vec![Picks::new()];
        self.failures = outcome.failures;
        if self.failures.is_empty() {
            self.state.extend(outcome.updates);
        }
        for (ticket, value) in std::mem::take(&mut self.held) {
            self.write(ticket, value);
        }
        for ticket in &mut self.tickets[self.first..] {
            assert!(
                !ticket.is_open || ticket.may_go_unanswered,
                "the proposition fails for {:?}",
                ticket.query
            );
            ticket.is_open &= !ticket.locations.is_empty();
        }
        (self.first, self.history) = (self.tickets.len(), Vec::new());
        if self.failures.is_empty() {
            self.failures = self.view(&Picks::new()).breach().into_iter().collect();
        }
        let status = if self.is_over() {
            Status::Halted
        } else if moved {
            Status::Stepped
        } else {
            Status::Idle
        };
        self.failures.is_empty().then_some(status)
    }

    pub fn reply(&mut self, ticket: usize, value: Value) -> Delivery {
        if !std::mem::take(&mut self.tickets[ticket].is_open) {
            return Delivery::Discarded;
        }
        if self.first < self.tickets.len() {
            self.held.push((ticket, value));
        } else {
            self.write(ticket, value);
        }
        if ticket < self.first {
            return Delivery::Late;
        }
        self.arrived.insert(self.tickets[ticket].query.clone(), value);
        Delivery::OnTime
    }

    fn write(&mut self, ticket: usize, value: Value) {
        self.state.extend(
            self.tickets[ticket].locations.iter().map(|location| (location.clone(), value)),
        );
    }
}
