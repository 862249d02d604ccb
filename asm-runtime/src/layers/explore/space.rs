//! What the search, the checks and the simulation ask of the thing that they explore.

use alloc::vec::Vec;

use super::Bound;
use super::limits::Limits;
use super::mover::Successor;
use super::properties::Properties;
use crate::api::failure::Failure;
use crate::api::status::Status;
use crate::api::ticket::Ticket;
use crate::contract::choice::Pick;

/// Situations, and the moves between them. It is a reference to an explorer or to a system.
pub trait Space: Copy {
    /// A situation as the search keeps it.
    type Node: Clone;
    /// A move, without the choices that it makes.
    type Action: Copy;
    /// Room for what a step has chosen.
    type Choices: Default;
    type Condition;
    type StepCondition;

    /// Whether any query can be due a reply.
    const ASKS: bool;
    /// Whether an idle choice leaves its node exactly as it was.
    const IDLING_KEEPS_NODE: bool;

    fn properties(&self) -> &Properties<Self::Condition, Self::StepCondition>;
    fn limits(&self) -> &Limits;
    fn holds(self, condition: &Self::Condition, node: &Self::Node) -> bool;
    fn holds_of(self, condition: &Self::StepCondition, next: &Successor<'_, Self>) -> bool;

    /// How many first situations there are. There is at least one.
    fn starts(self) -> usize;
    fn start(self, index: usize) -> Self::Node;

    fn fingerprint(node: &Self::Node) -> u64;
    /// Whether the two differ in more than that a machine has yet to find out that its step is idle.
    fn differ(a: &Self::Node, b: &Self::Node) -> bool;
    fn failure(node: &Self::Node) -> Option<&Failure>;
    fn invariants(node: &Self::Node) -> Result<(), Failure>;
    /// Whether the move may have left a state whose invariants no step has checked.
    fn skips_invariants(action: Self::Action, after: &Self::Node) -> bool;
    /// The bound on its size that the situation exceeds.
    fn excess(self, node: &Self::Node) -> Option<Bound>;

    /// Whether a reply or a link can come, or a reply can be lost.
    fn expects_news(self, node: &Self::Node) -> bool;
    /// Whether a run that is at rest here has ended, even without `may_rest`.
    fn has_ended(node: &Self::Node) -> bool;
    /// Whether an event can be sent, or an edit would change something.
    fn can_be_changed(self, node: &Self::Node) -> bool;

    /// Lists what a fair run must answer or deliver, each with a number that is the same from one
    /// situation to the next.
    fn list_due(self, node: &Self::Node, list: &mut Vec<(Ticket, u64)>);
    /// Lists at least what [`list_due`](Self::list_due) does.
    fn list_open(self, node: &Self::Node, list: &mut Vec<(Ticket, u64)>) {
        self.list_due(node, list);
    }

    /// Puts what can happen next into `actions`.
    fn list_actions(self, node: &Self::Node, actions: &mut Vec<Self::Action>);
    /// The actions that are steps of a machine.
    fn steps(node: &Self::Node) -> impl Iterator<Item = Self::Action>;
    /// The step of the machine at this position.
    fn step(position: usize) -> Self::Action;
    /// If the action is a step, the position of its machine.
    fn stepper(action: Self::Action) -> Option<usize>;
    #[inline(always)]
    fn is_step(action: Self::Action) -> bool {
        Self::stepper(action).is_some()
    }

    /// Makes a move that is no step.
    fn undergo(self, node: &mut Self::Node, action: Self::Action);
    /// Whether the step's machine chooses and no choice would move it, if that is known without
    /// trying each.
    fn is_plainly_idle(node: &Self::Node, step: Self::Action) -> Option<bool>;
    /// The choices that the action's machine has made in its running step.
    fn picks(node: &Self::Node, action: Self::Action) -> &[Pick];
    /// Makes a step with these choices, and adds any others to them. Those are drawn from the seed,
    /// or else take their first candidates.
    fn begin_step(
        node: &mut Self::Node,
        step: Self::Action,
        picks: &mut Vec<Pick>,
        seed: Option<u64>,
    ) -> Outcome;
    /// Takes in the step that has been made, and says whether it was an idle choice.
    fn end_step(self, node: &mut Self::Node, step: Self::Action, status: Option<Status>) -> bool;
    fn forget(choices: &mut Self::Choices);

    /// The bound that a run has reached if it is here after `depth` moves.
    #[inline]
    fn bound(self, node: &Self::Node, depth: usize) -> Option<Bound> {
        self.excess(node).or((depth >= self.limits().max_depth).then_some(Bound::Depth))
    }
}

/// A space that several threads can search.
pub trait Shared: Space<Node: Send + Sync, Action: Send, Choices: Send> + Send + Sync {}

impl<S: Space<Node: Send + Sync, Action: Send, Choices: Send> + Send + Sync> Shared for S {}

/// An action, with all the choices of its step so far.
pub struct Move<A> {
    pub action: A,
    pub picks: Vec<Pick>,
}

/// What a machine says of a step.
pub struct Outcome {
    /// A step that fails has none.
    pub status: Option<Status>,
    /// Whether it has depended on an order that may not hold.
    pub is_unsteady: bool,
    /// Whether it has made more choices than it has picked.
    pub is_too_deep: bool,
}
