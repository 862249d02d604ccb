//! Makes every move from a situation, one at a time and in the same memory.

use alloc::borrow::ToOwned;
use alloc::boxed::Box;
use alloc::vec::Vec;
use core::fmt::Debug;
use core::ops::ControlFlow;

use super::action::{Action, Move};
use super::node::Node;
use super::situation::{Choices, Step};
use super::{Bound, Explorer};
use crate::contract::choice::Pick;
use crate::contract::code::Code;
use crate::contract::program::Program;

/// The combinations of one step's choices that are tried even if `max_states` is lower, since many
/// may lead to one situation.
const MIN_COMBINATIONS: usize = 1 << 24;
/// How often a step is made again if it depends on an order that may not hold.
const REPEATS: usize = 32;

pub const IMPURE: &str = "one step has given two results, so a term is not pure. If it chooses from \
    a hash table, derive `Debug` for the items";

pub struct Mover<'e, P: Program + 'static> {
    explorer: &'e Explorer<P>,
    actions: Vec<Action<'e, P>>,
    picks: Vec<Pick>,
    choices: Choices<P>,
    /// Most successors turn out to be known, and the next one then reuses their buffers.
    next: Box<Node<P>>,
    current: Current<'e, P>,
}

/// How far a move has come, for when it panics.
enum Current<'e, P: Program> {
    None,
    Making(Action<'e, P>),
    Made(Action<'e, P>),
}

/// A move that has been made.
pub struct Successor<'a, 'e, P: Program + 'static> {
    pub before: &'a Node<P>,
    pub action: Action<'e, P>,
    /// Whoever wants to keep it puts another node in its place. That is not allowed if it equals
    /// `before`, since the next move may then be made on it as it is.
    pub after: &'a mut Box<Node<P>>,
    /// Whether it is a choice that does nothing.
    pub is_idle: bool,
    picks: &'a [Pick],
    choices: &'a Choices<P>,
    explorer: &'e Explorer<P>,
}

impl<'e, P: Program> Successor<'_, 'e, P> {
    #[inline]
    pub fn step(&self) -> Step<'_, P> {
        let nodes = [self.before, self.after];
        Step::new(self.explorer, nodes, self.action, self.picks, self.choices)
    }

    pub fn to_move(&self) -> Move<'e, P> {
        Move { action: self.action, picks: self.picks.to_vec() }
    }
}

impl<'e, P: Program + Clone + Debug> Mover<'e, P> {
    /// Any node will do, as room for the successors.
    pub fn new(explorer: &'e Explorer<P>, node: &Node<P>) -> Self {
        Self {
            explorer,
            actions: Vec::new(),
            picks: Vec::new(),
            choices: Choices::new(),
            next: Box::new(node.clone()),
            current: Current::None,
        }
    }

    /// Shows each successor. If it runs to its end, it gives the bound that has hidden some.
    #[inline]
    pub fn each_move<B>(
        &mut self,
        node: &Node<P>,
        mut show: impl FnMut(Successor<'_, 'e, P>) -> ControlFlow<B>,
    ) -> ControlFlow<B, Option<Bound>> {
        node.list_actions(self.explorer, &mut self.actions);
        let mut bound = None;
        for index in 0..self.actions.len() {
            match self.actions[index] {
                Action::Step => bound = self.each_step(node, &mut show)?,
                action => self.one_move(node, action, 0, &mut show)?,
            }
        }
        ControlFlow::Continue(bound)
    }

    /// Steps with each combination of choices.
    #[inline]
    pub fn each_step<B>(
        &mut self,
        node: &Node<P>,
        mut show: impl FnMut(Successor<'_, 'e, P>) -> ControlFlow<B>,
    ) -> ControlFlow<B, Option<Bound>> {
        node.machine.picks().clone_into(&mut self.picks);
        let fixed = self.picks.len();
        let mut bound = None;
        let mut is_unchanged = false;
        for _ in 0..self.explorer.max_states.max(MIN_COMBINATIONS) {
            if !is_unchanged {
                Node::clone_from(&mut self.next, node);
            }
            self.current = Current::Making(Action::Step);
            let outcome = self.next.machine.step_with(&mut self.picks);
            self.current = Current::Made(Action::Step);
            let (is_unsteady, is_too_deep) = self.next.machine.take_doubts();
            let is_idle = self.next.end_step(outcome, self.explorer);
            is_unchanged = is_idle && !P::Code::RUNS_PROCESSES;
            if is_too_deep {
                bound = Some(Bound::Depth);
                self.current = Current::None;
            } else {
                if is_unsteady {
                    self.repeat_step(node);
                }
                self.show(node, Action::Step, is_idle, &mut show)?;
            }
            if !next_combination(&mut self.picks, fixed) {
                return ControlFlow::Continue(bound);
            }
        }
        ControlFlow::Continue(Some(Bound::States))
    }

    /// Makes one move. If it is a step, its choices are drawn from the seed.
    pub fn one_move<T>(
        &mut self,
        node: &Node<P>,
        action: Action<'e, P>,
        seed: u64,
        show: impl FnOnce(Successor<'_, 'e, P>) -> T,
    ) -> T {
        Node::clone_from(&mut self.next, node);
        node.machine.picks().clone_into(&mut self.picks);
        self.current = Current::Making(action);
        let mut is_idle = false;
        if action.is_step() {
            let outcome = self.next.machine.step_at_random(&mut self.picks, seed);
            self.current = Current::Made(action);
            is_idle = self.next.end_step(outcome, self.explorer);
        } else {
            self.next.undergo(action, self.explorer);
        }
        self.show(node, action, is_idle, show)
    }

    #[inline(always)]
    fn show<T>(
        &mut self,
        before: &Node<P>,
        action: Action<'e, P>,
        is_idle: bool,
        show: impl FnOnce(Successor<'_, 'e, P>) -> T,
    ) -> T {
        self.choices.forget();
        let Self { explorer, picks, choices, next, .. } = self;
        let shown =
            show(Successor { before, action, after: next, is_idle, picks, choices, explorer });
        self.current = Current::None;
        shown
    }

    /// If the order of the candidates varied, some of them might never be taken.
    #[cold]
    fn repeat_step(&self, node: &Node<P>) {
        for _ in 0..REPEATS {
            let mut again = node.clone();
            let outcome = again.machine.step_with(&mut self.picks.clone());
            again.end_step(outcome, self.explorer);
            assert!(again.fingerprint == self.next.fingerprint, "{IMPURE}");
        }
    }

    /// Whether the machine chooses and is between steps, and no choice would move it.
    pub fn is_idle(&mut self, node: &Node<P>) -> bool {
        if !P::Code::CHOOSES || node.machine.is_in_step() {
            return false;
        }
        if !P::Code::FLAGS.chooses_in_sequence && !P::Code::RUNS_PROCESSES {
            // Even a step that does nothing else checks the invariants.
            return !node.machine.can_move()
                && P::Code::check_invariants(node.machine.state()).is_ok();
        }
        let is_idle = |next: Successor<'_, 'e, P>| match next.is_idle {
            true => ControlFlow::Continue(()),
            false => ControlFlow::Break(()),
        };
        self.each_step(node, is_idle) == ControlFlow::Continue(None)
    }

    /// The move that a panic has cut short, with the choices that it had made.
    pub fn interrupted(&self) -> Option<Move<'e, P>> {
        match self.current {
            Current::None => None,
            Current::Making(action) => {
                Some(Move { action, picks: self.next.machine.picks().to_vec() })
            }
            Current::Made(action) => Some(Move { action, picks: self.picks.clone() }),
        }
    }
}

/// Advances the last choice that has a candidate left, and drops those after it.
#[inline(always)]
fn next_combination(picks: &mut Vec<Pick>, fixed: usize) -> bool {
    while let Some(last) = picks[fixed..].last_mut() {
        if last.index + 1 < last.count {
            last.index += 1;
            return true;
        }
        picks.pop();
    }
    false
}
