//! The moves of a system, which are where the rules for links stand.

use alloc::boxed::Box;
use alloc::string::String;
use alloc::sync::Arc;
use alloc::vec::Vec;
use core::hash::{Hash, Hasher};

use super::body::{Routed, Source};
use super::link::{Caller, Erased, Issued, Letter, Name, Outcome, Stage, Wish, hash_of};
use super::member::Member;
use super::{System, SystemSituation};
use crate::api::failure::Failure;
use crate::api::hashing::strong;
use crate::api::link_error::{LinkError, LinkErrorKind};
use crate::api::status::Status;
use crate::api::ticket::Ticket;
use crate::layers::explore::action::Action;

/// A move, by the position of a machine in the situation before it.
#[derive(Clone, Copy)]
pub enum SystemAction {
    /// The machine steps, or gets a reply, an answer, an event or an edit.
    Own(usize, Action<Source>),
    /// A link that the machine has issued comes to its target.
    Arrival(usize, Ticket),
}

impl SystemAction {
    pub fn position(self) -> usize {
        let (Self::Own(position, _) | Self::Arrival(position, _)) = self;
        position
    }
}

/// Something that a move does with a link.
pub enum Note {
    Issued {
        ticket: Ticket,
        query: String,
        to: Name,
    },
    Faulted(Failure),
    Started(Erased),
    Accepted(Erased),
    /// The reply is there unless the sender has no use for it.
    Answered {
        sender: Name,
        ticket: Ticket,
        error: Option<LinkError>,
        reply: Option<Erased>,
    },
}

/// Changes a situation by one move.
pub struct Change<'a> {
    pub system: &'a System,
    pub now: &'a mut SystemSituation,
    /// They are taken only for a run that is told.
    pub notes: Option<&'a mut Vec<Note>>,
}

impl SystemSituation {
    pub(super) fn find(&self, name: &Name) -> Result<usize, usize> {
        self.members.binary_search_by(|member| member.name.cmp(name))
    }

    /// The machine that steps, or to which something comes.
    pub(super) fn mover(&self, action: SystemAction) -> &Name {
        match action {
            SystemAction::Own(at, _) => &self.members[at].name,
            SystemAction::Arrival(at, ticket) => &self.members[at].links.get(ticket).to,
        }
    }

    pub(super) fn member_mut(&mut self, position: usize) -> &mut Member {
        let member = Arc::make_mut(&mut self.members[position]);
        member.unseal();
        member
    }

    pub(super) fn list_actions(&self, actions: &mut Vec<SystemAction>) {
        actions.clear();
        for (at, member) in self.members.iter().enumerate() {
            let Member { name, body, links, .. } = &**member;
            body.each_action(&mut |action| {
                if links.starter.is_none() || !matches!(action, Action::Send(_)) {
                    actions.push(SystemAction::Own(at, action));
                }
            });
            let answered = links.issued.iter().filter(|it| matches!(it.stage, Stage::Answered(_)));
            actions.extend(
                answered.map(|it| SystemAction::Own(at, Action::Reply(it.ticket, Source::Link))),
            );
            let can_arrive = |link: &&Issued| {
                let target = self.find(&link.to).ok().map(|at| &self.members[at]);
                target.and_then(|it| it.links.starter.as_ref()).is_none_or(|it| it == name)
            };
            let arrivals = links.next_to_arrive().filter(can_arrive);
            actions.extend(arrivals.map(|link| SystemAction::Arrival(at, link.ticket)));
        }
    }

    /// Gives the fingerprints to the members that have changed, and to the whole.
    pub(super) fn seal(&mut self) {
        let mut hasher = strong();
        let mut steppers = strong();
        for member in &mut self.members {
            if member.fingerprint.is_none() {
                Arc::make_mut(member).seal();
            }
            member.fingerprint.hash(&mut hasher);
            member.body.can_step().hash(&mut steppers);
        }
        self.essence = hasher.finish();
        self.fingerprint = hash_of((self.essence, steppers.finish()));
    }
}

impl Change<'_> {
    /// Makes a move that is no step.
    pub fn undergo(mut self, action: SystemAction) {
        match action {
            SystemAction::Own(at, action) => {
                let (body, links) = self.now.member_mut(at).parts_mut();
                body.undergo(action, links);
                self.settle(at);
            }
            SystemAction::Arrival(at, ticket) => self.arrive(at, ticket),
        }
        self.now.seal();
    }

    /// Takes in a step of the machine at this position, and says whether it was an idle choice.
    pub fn end_step(mut self, at: usize, status: Option<Status>) -> bool {
        let is_idle = self.now.member_mut(at).body_mut().end_step(status);
        self.settle(at);
        self.now.seal();
        is_idle
    }

    fn note(&mut self, note: impl FnOnce() -> Note) {
        if let Some(notes) = &mut self.notes {
            notes.push(note());
        }
    }

    /// Sends the links that a machine has just issued, and answers those that it has a result for.
    fn settle(&mut self, at: usize) {
        for routed in self.now.member_mut(at).body_mut().take_links(self.notes.is_some()) {
            self.issue(at, routed);
        }
        for (Caller { from, ticket, .. }, outcome) in self.now.member_mut(at).take_outcomes() {
            self.answer(&from, ticket, outcome);
        }
    }

    fn issue(&mut self, at: usize, Routed { ticket, symbol, text, link }: Routed) {
        let sender = self.now.members[at].name.clone();
        let link = match link {
            Ok(link) => link,
            Err(failure) => {
                self.note(|| Note::Faulted(failure.clone()));
                self.now.member_mut(at).fault.get_or_insert(failure);
                return;
            }
        };
        let target = link.type_name;
        let Some(kind) = self.system.kinds.position(link.target) else {
            panic!(
                "the link `{symbol}` of {sender} goes to a `{target}`, so the system needs \
                 `.kind::<{target}>(..)`"
            )
        };
        let to = Name::new(kind, target, &link.id);
        self.note(|| Note::Issued { ticket, query: text.unwrap_or_default(), to: to.clone() });
        let is_valid = to.is_valid();
        let stage = Stage::Sent(Arc::new(self.system.kinds.at(kind).letter(link)));
        self.now.member_mut(at).links.issued.push(Issued { ticket, to, stage, is_awaited: true });
        if !is_valid {
            self.refuse(&sender, ticket, LinkErrorKind::Invalid);
        }
    }

    fn arrive(&mut self, at: usize, ticket: Ticket) {
        let from = self.now.members[at].name.clone();
        let Issued { to, stage, .. } = self.now.members[at].links.get(ticket).clone();
        let Stage::Sent(letter) = stage else { unreachable!("a link arrives once") };
        let caller = Caller { from, ticket, letter: Arc::clone(&letter), call: None };
        let Letter { start, event, .. } = &*letter;
        match (self.now.find(&to), start, event) {
            (Ok(target), _, Some((event, _))) => self.bring(target, event, caller),
            (Ok(_), _, None) => self.refuse(&caller.from, ticket, LinkErrorKind::Taken),
            (Err(_), None, _) => self.refuse(&caller.from, ticket, LinkErrorKind::Missing),
            (Err(target), Some(state), _) => {
                self.note(|| Note::Started(state.clone()));
                self.now.members.insert(target, Arc::new(self.system.new_member(&to, state)));
                match event {
                    // The event comes in a move of its own, since the machine may run before it.
                    Some(_) => self.now.member_mut(target).links.starter = Some(caller.from),
                    None => self.open(target, caller),
                }
                self.settle(target);
            }
        }
    }

    fn bring(&mut self, target: usize, event: &Erased, mut caller: Caller) {
        let member = self.now.member_mut(target);
        member.links.starter = None;
        if member.body.is_halted() {
            return self.refuse(&caller.from, caller.ticket, LinkErrorKind::Halted);
        }
        let is_call = matches!(caller.letter.wish, Wish::ResultOfEvent(_));
        caller.call = is_call.then(|| member.links.free_call());
        member.body_mut().admit(event, caller.call);
        self.note(|| Note::Accepted(event.clone()));
        match is_call {
            true => self.open(target, caller),
            false => self.answer(&caller.from, caller.ticket, Ok(Box::new(()))),
        }
        self.settle(target);
    }

    fn open(&mut self, target: usize, caller: Caller) {
        self.sender(&caller.from).links.set_stage(caller.ticket, Some(Stage::Open));
        self.now.member_mut(target).links.callers.push(caller);
    }

    fn refuse(&mut self, sender: &Name, ticket: Ticket, why: LinkErrorKind) {
        self.answer(sender, ticket, Err(why.into()));
    }

    fn answer(&mut self, sender: &Name, ticket: Ticket, outcome: Outcome) {
        let error = outcome.as_ref().err().cloned();
        let member = self.sender(sender);
        let answer = member.body.answer(ticket, outcome);
        let reply = answer.as_ref().map(|it| it.reply.clone());
        member.links.set_stage(ticket, answer.map(Stage::Answered));
        self.note(|| Note::Answered { sender: sender.clone(), ticket, error, reply });
    }

    fn sender(&mut self, name: &Name) -> &mut Member {
        let at = self.now.find(name).expect("a machine never leaves a system");
        self.now.member_mut(at)
    }
}
