//! Makes every move from a situation, one at a time and in the same memory.

use alloc::borrow::ToOwned;
use alloc::boxed::Box;
use alloc::vec::Vec;
use core::ops::ControlFlow;

use super::Bound;
use super::space::{Move, Outcome, Space};
use crate::contract::choice::Pick;

/// The combinations of one step's choices that are tried even if `max_states` is lower, since many
/// may lead to one situation.
const MIN_COMBINATIONS: usize = 1 << 24;
/// How often a step is made again if it depends on an order that may not hold.
const REPEATS: usize = 32;

pub const IMPURE: &str = "one step has given two results, so a term is not pure. If it chooses from \
    a hash table, derive `Debug` for the items";

pub struct Mover<S: Space> {
    space: S,
    actions: Vec<S::Action>,
    picks: Vec<Pick>,
    choices: S::Choices,
    /// Most successors turn out to be known, and the next one then reuses their buffers.
    next: Box<S::Node>,
    current: Current<S::Action>,
}

/// How far a move has come, for when it panics.
enum Current<A> {
    None,
    Making(A),
    Made(A),
}

/// A move that has been made.
pub struct Successor<'a, S: Space> {
    pub before: &'a S::Node,
    pub action: S::Action,
    /// Whoever wants to keep it puts another node in its place. That is not allowed if it equals
    /// `before`, since the next move may then be made on it as it is.
    pub after: &'a mut Box<S::Node>,
    /// Whether it is a choice that does nothing.
    pub is_idle: bool,
    pub picks: &'a [Pick],
    pub choices: &'a S::Choices,
}

impl<S: Space> Successor<'_, S> {
    pub fn to_move(&self) -> Move<S::Action> {
        Move { action: self.action, picks: self.picks.to_vec() }
    }
}

impl<S: Space> Mover<S> {
    /// Any node will do, as room for the successors.
    pub fn new(space: S, node: &S::Node) -> Self {
        Self {
            space,
            actions: Vec::new(),
            picks: Vec::new(),
            choices: S::Choices::default(),
            next: Box::new(node.clone()),
            current: Current::None,
        }
    }

    /// Shows each successor. If it runs to its end, it gives the bound that has hidden some.
    #[inline]
    pub fn each_move<B>(
        &mut self,
        node: &S::Node,
        mut show: impl FnMut(Successor<'_, S>) -> ControlFlow<B>,
    ) -> ControlFlow<B, Option<Bound>> {
        self.space.list_actions(node, &mut self.actions);
        let mut bound = None;
        for index in 0..self.actions.len() {
            let action = self.actions[index];
            match S::stepper(action) {
                Some(position) => bound = bound.or(self.each_step(node, position, &mut show)?),
                None => self.one_move(node, action, 0, &mut show)?,
            }
        }
        ControlFlow::Continue(bound)
    }

    /// Steps the machine at this position with each combination of choices.
    #[inline]
    fn each_step<B>(
        &mut self,
        node: &S::Node,
        position: usize,
        mut show: impl FnMut(Successor<'_, S>) -> ControlFlow<B>,
    ) -> ControlFlow<B, Option<Bound>> {
        // For one machine this is a constant, which the loop needs to be fast.
        let step = S::step(position);
        S::picks(node, step).clone_into(&mut self.picks);
        let fixed = self.picks.len();
        let mut bound = None;
        let mut is_unchanged = false;
        for _ in 0..self.space.limits().max_states.max(MIN_COMBINATIONS) {
            if !is_unchanged {
                S::Node::clone_from(&mut self.next, node);
            }
            self.current = Current::Making(step);
            let Outcome { status, is_unsteady, is_too_deep } =
                S::begin_step(&mut self.next, step, &mut self.picks, None);
            self.current = Current::Made(step);
            let is_idle = self.space.end_step(&mut self.next, step, status);
            is_unchanged = is_idle && S::IDLING_KEEPS_NODE;
            if is_too_deep {
                bound = Some(Bound::Depth);
                self.current = Current::None;
            } else {
                if is_unsteady {
                    self.repeat_step(node, step);
                }
                self.show(node, step, is_idle, &mut show)?;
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
        node: &S::Node,
        action: S::Action,
        seed: u64,
        show: impl FnOnce(Successor<'_, S>) -> T,
    ) -> T {
        S::Node::clone_from(&mut self.next, node);
        S::picks(node, action).clone_into(&mut self.picks);
        self.current = Current::Making(action);
        let mut is_idle = false;
        if S::is_step(action) {
            let outcome = S::begin_step(&mut self.next, action, &mut self.picks, Some(seed));
            self.current = Current::Made(action);
            is_idle = self.space.end_step(&mut self.next, action, outcome.status);
        } else {
            self.space.undergo(&mut self.next, action);
        }
        self.show(node, action, is_idle, show)
    }

    #[inline(always)]
    fn show<T>(
        &mut self,
        before: &S::Node,
        action: S::Action,
        is_idle: bool,
        show: impl FnOnce(Successor<'_, S>) -> T,
    ) -> T {
        S::forget(&mut self.choices);
        let Self { picks, choices, next, .. } = self;
        let shown = show(Successor { before, action, after: next, is_idle, picks, choices });
        self.current = Current::None;
        shown
    }

    /// If the order of the candidates varied, some of them might never be taken.
    #[cold]
    fn repeat_step(&self, node: &S::Node, step: S::Action) {
        for _ in 0..REPEATS {
            let mut again = node.clone();
            let outcome = S::begin_step(&mut again, step, &mut self.picks.clone(), None);
            self.space.end_step(&mut again, step, outcome.status);
            assert!(S::fingerprint(&again) == S::fingerprint(&self.next), "{IMPURE}");
        }
    }

    /// Whether the action is a step of a machine that chooses and is between steps, and no choice
    /// would move that machine.
    pub fn is_idle(&mut self, node: &S::Node, action: S::Action) -> bool {
        let is_idle = |next: Successor<'_, S>| match next.is_idle {
            true => ControlFlow::Continue(()),
            false => ControlFlow::Break(()),
        };
        let Some(position) = S::stepper(action) else { return false };
        S::is_plainly_idle(node, action).unwrap_or_else(|| {
            self.each_step(node, position, is_idle) == ControlFlow::Continue(None)
        })
    }

    /// The move that a panic has cut short, with the choices that it had made.
    pub fn interrupted(&self) -> Option<Move<S::Action>> {
        match self.current {
            Current::Making(action) if S::is_step(action) => {
                Some(Move { action, picks: S::picks(&self.next, action).to_vec() })
            }
            Current::Making(action) | Current::Made(action) => {
                Some(Move { action, picks: self.picks.clone() })
            }
            Current::None => None,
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
