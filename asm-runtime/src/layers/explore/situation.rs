//! What a property sees: a point of a run, or the move between two such points.

use alloc::borrow::ToOwned;
use alloc::boxed::Box;
use alloc::vec::Vec;
use core::cell::{Cell, RefCell};
use core::fmt::{self, Debug};

use super::Explorer;
use super::action::{Action, ActionOf};
use super::node::Node;
use crate::api::value::is_same;
use crate::contract::call::{Call, NoResult};
use crate::contract::choice::Pick;
use crate::contract::code::Code;
use crate::contract::notes::Notes;
use crate::contract::process::Reactive;
use crate::contract::program::Program;
use crate::contract::pure::history::History;
use crate::contract::query_code::QueryCode;
use crate::machine::Machine;

/// A point of a run, between steps or in the middle of one.
pub struct Situation<'a, P: Program + 'static> {
    node: &'a Node<P>,
    explorer: &'a Explorer<P>,
}

impl<'a, P: Program> Situation<'a, P> {
    #[inline]
    pub(super) fn new(node: &'a Node<P>, explorer: &'a Explorer<P>) -> Self {
        Self { node, explorer }
    }

    /// The state.
    pub fn state(&self) -> &P {
        self.machine().state()
    }

    /// The history of the running step.
    pub fn history(&self) -> History<P> {
        self.machine().history()
    }

    /// The machine. Situations that differ only in ticket numbers are visited once, so a property
    /// must not depend on those.
    pub fn machine(&self) -> &Machine<P> {
        &self.node.machine
    }

    /// Whether the run has issued this query.
    ///
    /// # Panics
    /// If the query was not passed to [`Explorer::watch`].
    #[track_caller]
    pub fn was_issued(&self, query: &P::Query) -> bool {
        match self.explorer.watched.iter().position(|watched| P::Code::same_query(watched, query)) {
            Some(bit) => self.node.issued >> bit & 1 == 1,
            None => panic!("`was_issued` needs `.watch({query:?})` on the explorer"),
        }
    }

    /// The results that the run has given to this call so far. There are several only if the call is
    /// listed several times.
    ///
    /// # Panics
    /// If the call was not passed to [`Explorer::calls`].
    #[track_caller]
    pub fn results<T>(&self, call: &Call<P, T>) -> Vec<Result<T, NoResult>>
    where
        P: Reactive,
    {
        let event = P::frame(call.event.clone());
        let listed = self.explorer.environment.events.iter();
        let numbers: Vec<_> =
            listed.filter_map(|it| it.call.filter(|_| is_same(&(it.event)(), &event))).collect();
        assert!(
            !numbers.is_empty(),
            "`results` needs `.calls([..])` with {call:?} on the explorer"
        );
        let ends = numbers.into_iter().filter_map(|number| self.machine().calls()?.end_of(number));
        ends.map(|end| end.and_then(|end| (call.unwrap)(end.clone()).ok()).ok_or(NoResult))
            .collect()
    }
}

impl<P: Program + Debug> Debug for Situation<'_, P> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        Debug::fmt(self.machine(), f)
    }
}

/// Any move from one situation to the next: the machine's, a reply, an event or an edit.
///
/// A step of the machine that waits for replies takes several moves.
pub struct Step<'a, P: Program + 'static> {
    before: Situation<'a, P>,
    after: Situation<'a, P>,
    action: ActionOf<'a, P>,
    picks: &'a [Pick],
    choices: &'a Choices<P>,
    explorer: &'a Explorer<P>,
}

impl<'a, P: Program> Step<'a, P> {
    #[inline]
    pub(super) fn new(
        explorer: &'a Explorer<P>,
        nodes: [&'a Node<P>; 2],
        action: ActionOf<'a, P>,
        picks: &'a [Pick],
        choices: &'a Choices<P>,
    ) -> Self {
        let [before, after] = nodes.map(|node| Situation::new(node, explorer));
        Self { before, after, action, picks, choices, explorer }
    }

    /// The situation in which the move is made.
    pub fn before(&self) -> &Situation<'a, P> {
        &self.before
    }

    /// The situation that it leads to.
    pub fn after(&self) -> &Situation<'a, P> {
        &self.after
    }

    /// Whether a `choose` has bound this variable to an item whose `Debug` text is that of `item`.
    /// A choice belongs to the move that makes it, and not to those in which its step goes on.
    /// An item without `Debug` never matches.
    ///
    /// # Panics
    /// If no `choose` of the machine binds the variable.
    #[inline]
    #[track_caller]
    pub fn chose(&self, variable: &str, item: &(impl Debug + ?Sized)) -> bool
    where
        P: Clone,
    {
        let bound = P::Code::FLAGS.chosen;
        assert!(
            bound.contains(&variable),
            "no `choose` of `{}` binds `{variable}`, only {bound:?}",
            P::NAME
        );
        if !self.action.is_step() {
            return false;
        }
        if !self.choices.are_noted.replace(true) {
            self.choices.note(self.before.machine(), self.picks);
        }
        self.choices.notes.borrow().as_ref().is_some_and(|notes| notes.has(variable, item))
    }

    /// Whether the move is the arrival of this reply, on time or late. A timer's firing is its reply.
    pub fn replied(&self, reply: &P::Reply) -> bool {
        matches!(self.action, Action::Reply(_, given) if is_same(given, reply))
    }

    /// Whether the move is the sending of this event.
    pub fn sent(&self, event: &P::Event) -> bool
    where
        P: Reactive,
    {
        let Action::Send(index) = self.action else { return false };
        is_same(&(self.explorer.environment.events[index].event)(), &P::frame(event.clone()))
    }

    /// Whether the move is the edit of this name.
    ///
    /// # Panics
    /// If the explorer has no such edit.
    #[track_caller]
    pub fn edited(&self, name: &str) -> bool {
        let edits = &self.explorer.environment.edits;
        assert!(edits.iter().any(|edit| edit.name == name), "the explorer has no edit {name:?}");
        matches!(self.action, Action::Edit(index) if edits[index].name == name)
    }
}

impl<P: Program + Debug> Debug for Step<'_, P> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let action = self.action.describe(self.before.machine(), self.explorer);
        let mut fields = f.debug_struct("Step");
        fields.field("before", &self.before).field("move", &action).field("after", &self.after);
        fields.finish()
    }
}

/// What a step has chosen. Few searches ask, so the step is made again for those that do.
pub struct Choices<P: Program> {
    are_noted: Cell<bool>,
    notes: RefCell<Option<Box<Notes>>>,
    /// Room for making the step again.
    spare: RefCell<Option<(Machine<P>, Vec<Pick>)>>,
}

impl<P: Program> Default for Choices<P> {
    fn default() -> Self {
        Self { are_noted: Cell::new(false), notes: RefCell::default(), spare: RefCell::default() }
    }
}

impl<P: Program + Clone> Choices<P> {
    #[inline(always)]
    pub fn forget(&mut self) {
        self.are_noted.set(false);
    }

    #[inline(never)]
    fn note(&self, before: &Machine<P>, picks: &[Pick]) {
        let mut spare = self.spare.borrow_mut();
        let (machine, own_picks) = spare.get_or_insert_with(|| (before.clone(), Vec::new()));
        machine.clone_from(before);
        picks.clone_into(own_picks);
        machine.begin_notes(self.notes.take().unwrap_or_default());
        let _ = machine.step_with(own_picks);
        self.notes.replace(machine.end_notes(before.picks()));
    }
}
