//! What can be wrong with one situation or one move.

use alloc::vec::Vec;
use core::panic::AssertUnwindSafe;
use core::sync::atomic::AtomicBool;
use core::sync::atomic::Ordering::Relaxed;
use std::panic::catch_unwind;
use std::sync::OnceLock;

use super::mover::{Mover, Successor};
use super::properties::When;
use super::report::Subject;
use super::space::Space;
use super::{Bound, Conclusion, Problem};
use crate::api::failure::Failure;

/// The checks of one search, and what all its threads have seen so far.
pub struct Checks<S: Space> {
    pub space: S,
    /// For each property of situations, whether it has held somewhere.
    has_held: Vec<AtomicBool>,
    has_ended: AtomicBool,
    has_left: AtomicBool,
    /// The first invariant that was broken by something other than a step.
    pub broken_invariant: OnceLock<Failure>,
}

impl<S: Space> Checks<S> {
    pub fn new(space: S) -> Self {
        let properties = space.properties().of_situations.iter();
        Self {
            space,
            has_held: properties.map(|_| AtomicBool::new(false)).collect(),
            has_ended: AtomicBool::new(false),
            has_left: AtomicBool::new(false),
            broken_invariant: OnceLock::new(),
        }
    }

    /// Checks all that does not depend on what can happen next.
    #[inline]
    pub fn situation(&self, node: &S::Node) -> Result<(), Problem> {
        let properties = self.space.properties();
        for (property, has_held) in properties.of_situations.iter().zip(&self.has_held) {
            if property.when == When::Sometimes
                && !has_held.load(Relaxed)
                && self.space.holds(&property.holds, node)
            {
                has_held.store(true, Relaxed);
            }
        }
        if let Some(failure) = S::failure(node) {
            return Err(Problem::Failed(failure.clone()));
        }
        if properties.has_invariants_everywhere {
            S::invariants(node).map_err(Problem::Invariant)?;
        }
        self.all_hold(When::Always, node).map_err(Problem::Always)
    }

    #[inline]
    fn all_hold(&self, when: When, node: &S::Node) -> Result<(), &'static str> {
        let mut properties = self.space.properties().of_situations.iter();
        properties
            .find(|it| it.when == when && !self.space.holds(&it.holds, node))
            .map_or(Ok(()), |it| Err(it.name))
    }

    /// If nothing more need happen, checks that the run may end here.
    pub fn rest(&self, node: &S::Node, mover: &mut Mover<S>) -> Result<(), Problem> {
        if !self.is_at_rest(node, mover) {
            Ok(())
        } else if self.may_end(node) {
            self.has_ended.store(true, Relaxed);
            self.all_hold(When::AtTheEnd, node).map_err(Problem::AtTheEnd)
        } else if self.space.can_be_changed(node) {
            Ok(())
        } else {
            Err(Problem::Stuck)
        }
    }

    /// Whether nothing but an edit or an event can happen. Those need never come.
    pub fn is_at_rest(&self, node: &S::Node, mover: &mut Mover<S>) -> bool {
        !self.space.expects_news(node) && S::steps(node).all(|step| mover.is_idle(node, step))
    }

    pub fn may_end(&self, node: &S::Node) -> bool {
        self.space.properties().may_rest || S::has_ended(node)
    }

    #[inline(always)]
    pub fn step(&self, next: &Successor<'_, S>) -> Result<(), Problem> {
        if S::skips_invariants(next.action, next.after) {
            self.note_invariants(next.after);
        }
        let properties = &self.space.properties().of_steps;
        // A step that fails is reported as that.
        if properties.is_empty() || S::failure(next.after).is_some() {
            return Ok(());
        }
        let broken = properties.iter().find(|(_, holds)| !self.space.holds_of(holds, next));
        broken.map_or(Ok(()), |(name, _)| Err(Problem::EachStep(name)))
    }

    /// Looks at the invariants in a situation that no step has led to. Nothing says that they can
    /// be evaluated there, so a panic does not count.
    pub fn note_invariants(&self, node: &S::Node) {
        if !self.space.properties().has_invariants_everywhere
            && self.broken_invariant.get().is_none()
        {
            if let Ok(Err(failure)) = catch_unwind(AssertUnwindSafe(|| S::invariants(node))) {
                self.broken_invariant.get_or_init(|| failure);
            }
        }
    }

    /// Whether the search may follow a run that has come here.
    #[inline]
    pub fn is_inside(&self, node: &S::Node) -> bool {
        let is_inside = self.space.properties().within.iter().all(|it| self.space.holds(it, node));
        if !is_inside && !self.has_left() {
            self.has_left.store(true, Relaxed);
        }
        is_inside
    }

    pub fn has_left(&self) -> bool {
        self.has_left.load(Relaxed)
    }

    /// The conclusion of a search that has found no counterexample and reached no bound.
    pub fn conclusion<P: Subject>(&self) -> Conclusion<P> {
        let properties = self.space.properties();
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
