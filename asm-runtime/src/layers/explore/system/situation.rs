//! What a property of a system sees: a point of a run, or the move between two such points.

use alloc::sync::Arc;
use alloc::vec::Vec;
use core::any::{TypeId, type_name};
use core::fmt::{self, Debug};

use super::System;
use super::body::{BodyOf, Source};
use super::link::Stage;
use super::member::Member;
use super::moves::SystemAction;
use super::space::Choices;
use crate::api::value::is_same;
use crate::contract::call::{Call, NoResult, Returns};
use crate::contract::choice::Pick;
use crate::contract::process::Reactive;
use crate::contract::program::Program;
use crate::layers::explore::action::Action;
use crate::machine::Machine;

/// A point of a [`System`]'s run. It has the machines that have started, and keeps those that have halted.
///
/// Its methods panic if they are asked about a type that the system does not have.
pub struct SystemSituation {
    /// In the order of their names.
    pub(super) members: Vec<Arc<Member>>,
    /// The fingerprint of all but which machines can step.
    pub(super) essence: u64,
    pub(super) fingerprint: u64,
    /// The types that the system allows. A property about another would hold for want of machines.
    pub(super) kinds: Arc<[TypeId]>,
}

impl SystemSituation {
    fn bodies<P: Program + 'static>(&self) -> impl Iterator<Item = (&str, &BodyOf<P>)> {
        let is_allowed = self.kinds.contains(&TypeId::of::<P>());
        assert!(
            is_allowed,
            "a property reads a `{}`, which was not given to `kind`",
            type_name::<P>()
        );
        let members = self.members.iter();
        members.filter_map(|it| Some((&*it.name.id, it.body.as_any().downcast_ref()?)))
    }

    fn body<P: Program + 'static>(&self, id: &str) -> Option<&BodyOf<P>> {
        self.bodies().find(|(other, _)| *other == id).map(|(_, body)| body)
    }

    /// The state of the machine of this type and id, once it has started.
    pub fn state<P: Program + 'static>(&self, id: &str) -> Option<&P> {
        self.machine(id).map(Machine::state)
    }

    /// The id and the state of each machine of this type, in the order of the ids.
    pub fn all<P: Program + 'static>(&self) -> impl Iterator<Item = (&str, &P)> {
        self.bodies::<P>().map(|(id, body)| (id, body.machine().state()))
    }

    /// That machine. Situations that differ only in ticket numbers are visited once, so a property
    /// must not depend on those.
    pub fn machine<P: Program + 'static>(&self, id: &str) -> Option<&Machine<P>> {
        self.body(id).map(BodyOf::machine)
    }

    /// The [result](Machine::result) of that machine's `process main`, once it has one.
    pub fn result<P: Returns + 'static>(&self, id: &str) -> Option<&P::Output> {
        self.machine::<P>(id)?.result()
    }

    /// The results that the machine has given to this call of the environment so far.
    ///
    /// # Panics
    /// If the machine has started, and the call was not passed to [`System::calls`] for it.
    #[track_caller]
    pub fn results<P: Reactive + 'static, T>(
        &self,
        id: &str,
        call: &Call<P, T>,
    ) -> Vec<Result<T, NoResult>> {
        let Some(body) = self.body::<P>(id) else { return Vec::new() };
        body.situation().results(call)
    }

    /// Whether that machine has issued this query.
    ///
    /// # Panics
    /// If the machine has started, and the query was not passed to [`System::watch`] for it.
    #[track_caller]
    pub fn was_issued<P: Program + 'static>(&self, id: &str, query: &P::Query) -> bool {
        let Some(body) = self.body::<P>(id) else { return false };
        body.situation().was_issued(query)
    }

    /// How many links have yet to arrive, and how many events wait for their first step, in all.
    /// Nothing but [`within`](System::within) keeps that small if a machine sends without end.
    pub fn backlog(&self) -> usize {
        let of_member = |member: &Arc<Member>| {
            let sent = member.links.issued.iter().filter(|it| matches!(it.stage, Stage::Sent(_)));
            sent.count() + member.body.queued_events()
        };
        self.members.iter().map(of_member).sum()
    }
}

impl Clone for SystemSituation {
    fn clone(&self) -> Self {
        Self { members: self.members.clone(), kinds: Arc::clone(&self.kinds), ..*self }
    }

    /// Most members are the same already, and to count their references would keep threads waiting
    /// for one another.
    fn clone_from(&mut self, source: &Self) {
        self.members.truncate(source.members.len());
        let (common, further) = source.members.split_at(self.members.len());
        for (own, other) in self.members.iter_mut().zip(common) {
            if !Arc::ptr_eq(own, other) {
                *own = Arc::clone(other);
            }
        }
        self.members.extend_from_slice(further);
        if !Arc::ptr_eq(&self.kinds, &source.kinds) {
            self.kinds = Arc::clone(&source.kinds);
        }
        self.essence = source.essence;
        self.fingerprint = source.fingerprint;
    }
}

impl Debug for SystemSituation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_map().entries(self.members.iter().map(|it| (&it.name, it.body.state()))).finish()
    }
}

/// Any move of a [`System`]: a machine's step, a reply, an event, an edit, or the arrival of a link
/// or of its answer.
pub struct SystemStep<'a> {
    pub(super) system: &'a System,
    pub(super) before: &'a SystemSituation,
    pub(super) after: &'a SystemSituation,
    pub(super) action: SystemAction,
    pub(super) picks: &'a [Pick],
    pub(super) choices: &'a Choices,
}

impl<'a> SystemStep<'a> {
    /// The situation in which the move is made.
    pub fn before(&self) -> &'a SystemSituation {
        self.before
    }

    /// The situation that it leads to.
    pub fn after(&self) -> &'a SystemSituation {
        self.after
    }

    /// The id of the machine that has stepped, or to which something has come, if its type is `P`.
    /// For a link that is its target, even if there is no such machine.
    pub fn moved<P: Program + 'static>(&self) -> Option<&'a str> {
        let name = self.before.mover(self.action);
        (self.system.kinds.at(name.kind).facts().state == TypeId::of::<P>()).then_some(&name.id)
    }

    /// As [`Step::chose`](crate::explore::Step::chose), for the machine that has moved.
    ///
    /// # Panics
    /// If no `choose` of any type of machine binds the variable.
    #[track_caller]
    pub fn chose(&self, variable: &str, item: &(impl Debug + ?Sized)) -> bool {
        let is_bound = self.system.kinds.facts().any(|it| it.chosen.contains(&variable));
        assert!(is_bound, "no `choose` of the system binds `{variable}`");
        let Some((member, Action::Step)) = self.own() else { return false };
        let notes = self.choices.get_or_init(|| member.body.choices(self.picks));
        notes.as_ref().is_some_and(|notes| notes.has(variable, item))
    }

    /// Whether the move is the arrival of this reply. A timer's firing is its reply, and so is a
    /// link's answer.
    ///
    /// # Panics
    /// If it is not of the reply type of one of the system's machines.
    #[track_caller]
    pub fn replied<R: PartialEq + Debug + 'static>(&self, reply: &R) -> bool {
        let is_reply = self.system.kinds.facts().any(|it| it.reply == TypeId::of::<R>());
        assert!(is_reply, "a `{}` is no reply of the system's machines", type_name::<R>());
        let Some((member, Action::Reply(ticket, source))) = self.own() else { return false };
        let given = member.body.reply(ticket, source, &member.links).downcast_ref();
        given.is_some_and(|given| is_same(given, reply))
    }

    /// Whether a machine accepts this event in the move, from the environment or by a link.
    ///
    /// # Panics
    /// If it is not of the event type of one of the system's machines.
    #[track_caller]
    pub fn sent<E: 'static>(&self, event: &E) -> bool {
        // A kind need not take events, so only the name can tell whose event type this is.
        let name = type_name::<E>();
        let is_event = name
            .match_indices("Event")
            .any(|(end, _)| self.system.kinds.facts().any(|it| name[..end].ends_with(it.name)));
        assert!(is_event, "a `{name}` is no event of the system's machines");
        let member = &self.before.members[self.action.position()];
        match self.action {
            SystemAction::Own(_, Action::Send(index)) => member.body.is_listed_event(index, event),
            SystemAction::Own(..) => false,
            SystemAction::Arrival(_, ticket) => {
                let link = member.links.get(ticket);
                let target = self.before.find(&link.to).map(|at| &self.before.members[at]);
                let Stage::Sent(letter) = &link.stage else { return false };
                target.is_ok_and(|target| !target.body.is_halted())
                    && letter.event.as_ref().is_some_and(|(frame, is_it)| is_it(frame.any(), event))
            }
        }
    }

    /// Whether the move is an edit of this name.
    ///
    /// # Panics
    /// If the system has no such edit.
    #[track_caller]
    pub fn edited(&self, name: &str) -> bool {
        assert!(self.system.edits.contains(&name), "the system has no edit {name:?}");
        matches!(self.own(), Some((it, Action::Edit(index))) if it.body.edit_name(index) == name)
    }

    fn own(&self) -> Option<(&Member, Action<Source>)> {
        let SystemAction::Own(at, action) = self.action else { return None };
        Some((&self.before.members[at], action))
    }
}

impl Debug for SystemStep<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut fields = f.debug_struct("SystemStep");
        fields.field("before", self.before).field("moved", self.before.mover(self.action));
        fields.field("after", self.after).finish()
    }
}
