//! A machine of a system, with its ends of the links.
//!
//! Tickets and the numbers of calls differ from run to run, so a fingerprint knows a link by its
//! *rank*: how many earlier links between the same two machines are at the same stage. Links arrive
//! in order of issue, so both ends of an open link find the same rank on their own.

use alloc::boxed::Box;
use alloc::sync::Arc;
use alloc::vec::Vec;
use core::any::Any;
use core::hash::{Hash, Hasher};
use core::mem::discriminant;
use std::sync::OnceLock;

use super::body::Body;
use super::link::{Answer, Caller, Issued, Name, Outcome, Stage, Wish, hash_of};
use crate::api::failure::Failure;
use crate::api::hashing::{hash_unordered, strong};
use crate::api::link_error::LinkErrorKind;
use crate::api::ticket::Ticket;
use crate::layers::explore::fingerprint::Labels;

/// The environment's calls have the numbers below this.
const FIRST_CALL: u64 = 64;

#[derive(Clone)]
pub struct Member {
    pub name: Name,
    /// A change to the links alone does not copy it.
    pub body: Arc<dyn Body>,
    pub links: Links,
    /// The fault of a link's term.
    pub fault: Option<Failure>,
    /// It is there once a move has ended, and leaves out whether the machine can step.
    pub fingerprint: Option<u64>,
    due: OnceLock<Vec<(Ticket, u64)>>,
}

#[derive(Clone, Default)]
pub struct Links {
    /// In order of issue.
    pub issued: Vec<Issued>,
    /// In order of arrival.
    pub callers: Vec<Caller>,
    /// The sender whose `or_start` has started this machine, until its event has come. No other
    /// event can come before that.
    pub starter: Option<Name>,
}

impl Member {
    pub fn new(name: Name, body: Arc<dyn Body>) -> Self {
        let links = Links::default();
        Self { name, body, links, fault: None, fingerprint: None, due: OnceLock::new() }
    }

    /// Forgets what has been worked out about a member that is about to change.
    pub fn unseal(&mut self) {
        self.fingerprint = None;
        self.due = OnceLock::new();
    }

    pub fn parts_mut(&mut self) -> (&mut (dyn Body + 'static), &mut Links) {
        if Arc::get_mut(&mut self.body).is_none() {
            self.body = self.body.duplicate();
        }
        (Arc::get_mut(&mut self.body).expect("a copy is not shared"), &mut self.links)
    }

    pub fn body_mut(&mut self) -> &mut (dyn Body + 'static) {
        self.parts_mut().0
    }

    pub fn failure(&self) -> Option<&Failure> {
        self.body.failure().or(self.fault.as_ref())
    }

    /// What counts against `max_outstanding`. It includes all that can pile up.
    pub fn load(&self) -> usize {
        let unawaited = self.links.issued.iter().filter(|link| !link.is_awaited).count();
        (self.body.outstanding() + unawaited).max(self.body.queued_events())
    }

    /// Takes out the callers whose links have come to something.
    pub fn take_outcomes(&mut self) -> Vec<(Caller, Outcome)> {
        let (body, links) = self.parts_mut();
        let mut outcomes = Vec::new();
        links.callers.retain(|caller| {
            let Some(result) = result_for(caller, body) else { return true };
            outcomes.push((caller.clone(), result.ok_or(LinkErrorKind::Halted.into())));
            false
        });
        outcomes
    }

    /// Gives the member its fingerprint. An answer that its sender has no use for ends here.
    pub fn seal(&mut self) {
        let Self { body, links, .. } = self;
        links.issued.retain_mut(|link| {
            link.is_awaited = body.is_outstanding(link.ticket);
            link.is_awaited || !matches!(link.stage, Stage::Answered(_))
        });
        let mut hasher = strong();
        let starter = links.starter.as_ref().map(|it| it.fingerprint);
        (self.name.fingerprint, body.identify(links), starter, self.fault.is_some())
            .hash(&mut hasher);
        let letters = links.issued.iter().enumerate().filter_map(|(index, link)| {
            let Stage::Sent(letter) = &link.stage else { return None };
            Some((links.label_of_issued(index), letter.fingerprint))
        });
        hash_unordered(letters, |letter, hasher| letter.hash(hasher), &mut hasher);
        let callers = links.callers.iter().enumerate();
        let callers = callers.map(|(index, it)| (links.label_of_caller(index), it.call.is_some()));
        hash_unordered(callers, |caller, hasher| caller.hash(hasher), &mut hasher);
        self.fingerprint = Some(hasher.finish());
    }

    /// What a fair run must bring to this machine, and the links of its own that it must deliver next.
    pub fn due(&self) -> &[(Ticket, u64)] {
        self.due.get_or_init(|| {
            let mut due = Vec::new();
            self.body.list_due(&self.links, &mut due);
            due.extend(self.links.next_to_arrive().map(|link| (link.ticket, link.to.fingerprint)));
            due.iter_mut().for_each(|it| it.1 = hash_of((self.name.fingerprint, it.1)));
            due
        })
    }
}

/// The inner `None` says that there will be no result.
fn result_for(caller: &Caller, body: &mut dyn Body) -> Option<Option<Box<dyn Any>>> {
    match &caller.letter.wish {
        Wish::ResultOfMain(output) => {
            let result = body.output(*output);
            (result.is_some() || body.is_halted()).then_some(result)
        }
        Wish::ResultOfEvent(unwrap) => Some(body.take_end(caller.call?)?.and_then(unwrap)),
        Wish::Acceptance => None,
    }
}

impl Links {
    pub fn position(&self, ticket: Ticket) -> Option<usize> {
        self.issued.iter().position(|link| link.ticket == ticket)
    }

    pub fn get(&self, ticket: Ticket) -> &Issued {
        &self.issued[self.position(ticket).expect("a link is kept until it has acted")]
    }

    pub fn set_stage(&mut self, ticket: Ticket, stage: Option<Stage>) {
        match (self.position(ticket), stage) {
            (Some(index), Some(stage)) => self.issued[index].stage = stage,
            (Some(index), None) => drop(self.issued.remove(index)),
            (None, _) => {}
        }
    }

    pub fn answer(&self, ticket: Ticket) -> Option<&Answer> {
        match &self.issued[self.position(ticket)?].stage {
            Stage::Answered(answer) => Some(answer),
            Stage::Sent(_) | Stage::Open => None,
        }
    }

    /// The oldest link to each target that has yet to arrive.
    pub fn next_to_arrive(&self) -> impl Iterator<Item = &Issued> {
        let is_next = |(index, link): &(usize, &Issued)| {
            matches!(link.stage, Stage::Sent(_)) && self.rank(*index) == 0
        };
        self.issued.iter().enumerate().filter(is_next).map(|(_, link)| link)
    }

    /// The number for a new call.
    pub fn free_call(&self) -> u64 {
        let last = self.callers.iter().filter_map(|caller| caller.call).max();
        last.map_or(FIRST_CALL, |last| last + 1)
    }

    fn rank(&self, index: usize) -> usize {
        let Issued { to, stage, .. } = &self.issued[index];
        let is_alike =
            |it: &&Issued| it.to == *to && discriminant(&it.stage) == discriminant(stage);
        self.issued[..index].iter().filter(is_alike).count()
    }

    fn label_of_issued(&self, index: usize) -> u64 {
        let Issued { to, stage, .. } = &self.issued[index];
        match stage {
            Stage::Answered(answer) => hash_of((discriminant(stage), answer.fingerprint)),
            _ => hash_of((discriminant(stage), to.fingerprint, self.rank(index))),
        }
    }

    fn label_of_caller(&self, index: usize) -> u64 {
        let from = &self.callers[index].from;
        let rank = self.callers[..index].iter().filter(|it| it.from == *from).count();
        hash_of((from.fingerprint, rank))
    }
}

impl Labels for Links {
    fn of_ticket(&self, ticket: Ticket) -> Option<u64> {
        self.position(ticket).map(|index| self.label_of_issued(index))
    }

    fn of_call(&self, number: u64) -> u64 {
        let index = self.callers.iter().position(|caller| caller.call == Some(number));
        index.map_or(number, |index| self.label_of_caller(index))
    }
}
