//! The space of one machine.

use alloc::boxed::Box;
use alloc::vec::Vec;
use core::fmt::Debug;

use super::action::{Action, ActionOf};
use super::limits::Limits;
use super::mover::Successor;
use super::node::Node;
use super::properties::Properties;
use super::situation::Choices;
use super::space::{Outcome, Space};
use super::{Bound, Explorer, Situation, Step};
use crate::api::failure::Failure;
use crate::api::status::Status;
use crate::api::ticket::Ticket;
use crate::contract::choice::Pick;
use crate::contract::code::Code;
use crate::contract::program::Program;

pub type Condition<P> = Box<dyn Fn(&Situation<'_, P>) -> bool + Send + Sync>;
pub type StepCondition<P> = Box<dyn Fn(&Step<'_, P>) -> bool + Send + Sync>;

impl<'e, P: Program + Clone + Debug> Space for &'e Explorer<P> {
    type Node = Node<P>;
    type Action = ActionOf<'e, P>;
    type Choices = Choices<P>;
    type Condition = Condition<P>;
    type StepCondition = StepCondition<P>;

    const ASKS: bool = P::Code::ASKS;
    const IDLING_KEEPS_NODE: bool = !P::Code::RUNS_PROCESSES;

    fn properties(&self) -> &Properties<Condition<P>, StepCondition<P>> {
        &self.properties
    }

    fn limits(&self) -> &Limits {
        &self.limits
    }

    #[inline]
    fn holds(self, condition: &Condition<P>, node: &Node<P>) -> bool {
        condition(&Situation::new(node, self))
    }

    #[inline]
    fn holds_of(self, condition: &StepCondition<P>, next: &Successor<'_, Self>) -> bool {
        let nodes = [next.before, next.after];
        condition(&Step::new(self, nodes, next.action, next.picks, next.choices))
    }

    fn starts(self) -> usize {
        self.starts.len()
    }

    fn start(self, index: usize) -> Node<P> {
        Node::start(&self.starts[index], self)
    }

    fn fingerprint(node: &Node<P>) -> u64 {
        node.fingerprint
    }

    fn differ(a: &Node<P>, b: &Node<P>) -> bool {
        a.differs_from(b)
    }

    fn failure(node: &Node<P>) -> Option<&Failure> {
        node.machine.failure()
    }

    fn invariants(node: &Node<P>) -> Result<(), Failure> {
        node.invariants()
    }

    #[inline(always)]
    fn skips_invariants(action: Self::Action, after: &Node<P>) -> bool {
        matches!(action, Action::Edit(_) | Action::Reply(..)) && !after.machine.is_in_step()
    }

    #[inline]
    fn excess(self, node: &Node<P>) -> Option<Bound> {
        let outstanding = node.machine.outstanding().count();
        (outstanding > self.limits.max_outstanding).then_some(Bound::Outstanding)
    }

    fn expects_news(self, node: &Node<P>) -> bool {
        node.expects_reply(self)
    }

    fn has_ended(node: &Node<P>) -> bool {
        node.has_ended()
    }

    fn can_be_changed(self, node: &Node<P>) -> bool {
        node.can_be_changed(self)
    }

    fn list_due(self, node: &Node<P>, list: &mut Vec<(Ticket, u64)>) {
        self.fingerprints.of_outstanding(&node.machine, |_, query| self.is_due(query), &(), list);
    }

    #[inline]
    fn list_open(self, node: &Node<P>, list: &mut Vec<(Ticket, u64)>) {
        self.fingerprints.of_outstanding(&node.machine, |_, _| true, &(), list);
    }

    #[inline]
    fn list_actions(self, node: &Node<P>, actions: &mut Vec<Self::Action>) {
        node.list_actions(self, actions);
    }

    #[inline]
    fn steps(node: &Node<P>) -> impl Iterator<Item = Self::Action> {
        node.can_step.then_some(Action::Step).into_iter()
    }

    #[inline(always)]
    fn step(_: usize) -> Self::Action {
        Action::Step
    }

    #[inline(always)]
    fn stepper(action: Self::Action) -> Option<usize> {
        action.is_step().then_some(0)
    }

    fn undergo(self, node: &mut Node<P>, action: Self::Action) {
        node.undergo(action, self);
        node.settle(self);
    }

    fn is_plainly_idle(node: &Node<P>, _: Self::Action) -> Option<bool> {
        node.is_plainly_idle()
    }

    #[inline]
    fn picks(node: &Node<P>, _: Self::Action) -> &[Pick] {
        node.machine.picks()
    }

    #[inline(always)]
    fn begin_step(
        node: &mut Node<P>,
        _: Self::Action,
        picks: &mut Vec<Pick>,
        seed: Option<u64>,
    ) -> Outcome {
        node.begin_step(picks, seed)
    }

    #[inline(always)]
    fn end_step(self, node: &mut Node<P>, _: Self::Action, status: Option<Status>) -> bool {
        let is_idle = Node::<P>::is_idle_choice(status);
        // An idle turn may still pass over processes whose conditions no longer hold.
        if !(is_idle && Self::IDLING_KEEPS_NODE) {
            node.end_step(status);
            node.settle(self);
        }
        is_idle
    }

    #[inline(always)]
    fn forget(choices: &mut Choices<P>) {
        choices.forget();
    }
}
