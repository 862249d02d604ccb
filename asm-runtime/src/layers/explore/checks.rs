//! What can be wrong with one situation or one move.

use alloc::vec::Vec;
use core::fmt::Debug;
use core::panic::AssertUnwindSafe;
use core::sync::atomic::AtomicBool;
use core::sync::atomic::Ordering::Relaxed;
use std::panic::catch_unwind;
use std::sync::OnceLock;

use super::action::Action;
use super::mover::{Mover, Successor};
use super::node::Node;
use super::properties::When;
use super::{Bound, Conclusion, Explorer, Problem, Situation};
use crate::api::failure::Failure;
use crate::contract::code::Code;
use crate::contract::program::Program;

/// The checks of one search, and what all its threads have seen so far.
pub struct Checks<'e, P: Program + 'static> {
    pub explorer: &'e Explorer<P>,
    /// For each property of situations, whether it has held somewhere.
    has_held: Vec<AtomicBool>,
    has_ended: AtomicBool,
    has_left: AtomicBool,
    /// The first invariant that was broken by something other than a step.
    pub broken_invariant: OnceLock<Failure>,
}

impl<'e, P: Program + Clone + Debug> Checks<'e, P> {
    pub fn new(explorer: &'e Explorer<P>) -> Self {
        let properties = explorer.properties.of_situations.iter();
        Self {
            explorer,
            has_held: properties.map(|_| AtomicBool::new(false)).collect(),
            has_ended: AtomicBool::new(false),
            has_left: AtomicBool::new(false),
            broken_invariant: OnceLock::new(),
        }
    }

    /// Checks all that does not depend on what can happen next.
    #[inline]
    pub fn situation(&self, node: &Node<P>) -> Result<(), Problem> {
        let now = Situation::new(node, self.explorer);
        let properties = &self.explorer.properties;
        for (property, has_held) in properties.of_situations.iter().zip(&self.has_held) {
            if property.when == When::Sometimes && !has_held.load(Relaxed) && (property.holds)(&now)
            {
                has_held.store(true, Relaxed);
            }
        }
        if let Some(failure) = node.machine.failure() {
            return Err(Problem::Failed(failure.clone()));
        }
        if properties.has_invariants_everywhere {
            invariants(node).map_err(Problem::Invariant)?;
        }
        self.all_hold(When::Always, node).map_err(Problem::Always)
    }

    #[inline]
    fn all_hold(&self, when: When, node: &Node<P>) -> Result<(), &'static str> {
        let now = Situation::new(node, self.explorer);
        let mut properties = self.explorer.properties.of_situations.iter();
        properties.find(|it| it.when == when && !(it.holds)(&now)).map_or(Ok(()), |it| Err(it.name))
    }

    /// If nothing more need happen, checks that the run may end here.
    pub fn rest(&self, node: &Node<P>, mover: &mut Mover<'e, P>) -> Result<(), Problem> {
        if !self.is_at_rest(node, mover) {
            Ok(())
        } else if self.may_end(node) {
            self.has_ended.store(true, Relaxed);
            self.all_hold(When::AtTheEnd, node).map_err(Problem::AtTheEnd)
        } else if self.can_be_changed(node) {
            Ok(())
        } else {
            Err(Problem::Stuck)
        }
    }

    /// Whether nothing but an edit or an event can happen. Those need never come.
    pub fn is_at_rest(&self, node: &Node<P>, mover: &mut Mover<'e, P>) -> bool {
        let can_move = |(_, query)| {
            self.explorer.environment.loses_replies || !self.explorer.replies(query).is_empty()
        };
        !node.machine.outstanding().any(can_move) && (!node.can_step || mover.is_idle(node))
    }

    /// A machine without `main` does not halt by itself.
    pub fn may_end(&self, node: &Node<P>) -> bool {
        let has_main = P::Code::FLAGS.has_rule_main || P::Code::FLAGS.has_process_main;
        self.explorer.may_rest
            || node.machine.is_over()
            || !has_main && node.machine.has_no_process_left()
    }

    fn can_be_changed(&self, node: &Node<P>) -> bool {
        let identify = |state: &P| self.explorer.fingerprints.of_state(state);
        node.events(self.explorer).next().is_some()
            || node.edits(self.explorer).any(|index| {
                let mut state = node.machine.state().clone();
                (self.explorer.environment.edits[index].change)(&mut state);
                identify(&state) != identify(node.machine.state())
            })
    }

    #[inline(always)]
    pub fn step(&self, next: &Successor<'_, 'e, P>) -> Result<(), Problem> {
        if matches!(next.action, Action::Edit(_) | Action::Reply(..))
            && !next.after.machine.is_in_step()
        {
            self.note_invariants(next.after);
        }
        let properties = &self.explorer.properties.of_steps;
        // A step that fails is reported as that.
        if properties.is_empty() || next.after.machine.failure().is_some() {
            return Ok(());
        }
        let step = next.step();
        let broken = properties.iter().find(|(_, holds)| !holds(&step));
        broken.map_or(Ok(()), |(name, _)| Err(Problem::EachStep(name)))
    }

    /// Looks at the invariants in a situation that no step has led to. Nothing says that they can
    /// be evaluated there, so a panic does not count.
    pub fn note_invariants(&self, node: &Node<P>) {
        if !self.explorer.properties.has_invariants_everywhere
            && self.broken_invariant.get().is_none()
        {
            if let Ok(Err(failure)) = catch_unwind(AssertUnwindSafe(|| invariants(node))) {
                self.broken_invariant.get_or_init(|| failure);
            }
        }
    }

    /// Whether the search may follow a run that has come here.
    #[inline]
    pub fn is_inside(&self, node: &Node<P>) -> bool {
        let now = Situation::new(node, self.explorer);
        let is_inside = self.explorer.properties.within.iter().all(|is_inside| is_inside(&now));
        if !is_inside && !self.has_left() {
            self.has_left.store(true, Relaxed);
        }
        is_inside
    }

    pub fn has_left(&self) -> bool {
        self.has_left.load(Relaxed)
    }

    /// The conclusion of a search that has found no counterexample and reached no bound.
    pub fn conclusion(&self) -> Conclusion<P> {
        let properties = &self.explorer.properties;
        let mut each = properties.of_situations.iter().zip(&self.has_held);
        let unmet = each.find_map(|(property, has_held)| match property.when {
            When::Sometimes if !has_held.load(Relaxed) => {
                Some(Conclusion::NeverHeld(property.name))
            }
            When::AtTheEnd if !self.has_ended.load(Relaxed) => {
                Some(Conclusion::NoEnd(property.name))
            }
            _ => None,
        });
        if self.has_left() && (unmet.is_some() || !properties.temporal.is_empty()) {
            return Conclusion::Incomplete(Bound::Within);
        }
        unmet.unwrap_or(Conclusion::Passed)
    }
}

fn invariants<P: Program>(node: &Node<P>) -> Result<(), Failure> {
    P::Code::check_invariants(node.machine.state()).map_err(Failure::at::<P>)
}
