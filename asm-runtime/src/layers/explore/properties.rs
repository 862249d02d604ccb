//! What should hold of a machine's runs, and which runs count.

use alloc::boxed::Box;
use alloc::vec::Vec;

use super::{Explorer, Situation, Step};
use crate::contract::program::Program;

pub type Condition<P> = Box<dyn Fn(&Situation<'_, P>) -> bool + Send + Sync>;
pub type StepCondition<P> = Box<dyn Fn(&Step<'_, P>) -> bool + Send + Sync>;

#[derive(Clone, Copy, PartialEq)]
pub enum When {
    Always,
    Sometimes,
    AtTheEnd,
}

/// A property that is judged one situation at a time.
pub struct Property<P: Program + 'static> {
    pub when: When,
    pub name: &'static str,
    pub holds: Condition<P>,
}

/// A property that is judged on the graph of situations. Its conditions are indices into the marks.
#[derive(Clone, Copy)]
pub enum Temporal {
    AlwaysPossible { goal: usize },
    Eventually { goal: usize },
    LeadsTo { cause: usize, goal: usize },
}

pub struct Properties<P: Program + 'static> {
    pub of_situations: Vec<Property<P>>,
    pub of_steps: Vec<(&'static str, StepCondition<P>)>,
    pub temporal: Vec<(&'static str, Temporal)>,
    /// The conditions whose values the graph keeps for each situation.
    pub marks: Vec<Condition<P>>,
    pub weakly_fair: Vec<StepCondition<P>>,
    pub strongly_fair: Vec<StepCondition<P>>,
    pub within: Vec<Condition<P>>,
    pub has_invariants_everywhere: bool,
}

impl<P: Program> Properties<P> {
    pub fn new() -> Self {
        Self {
            of_situations: Vec::new(),
            of_steps: Vec::new(),
            temporal: Vec::new(),
            marks: Vec::new(),
            weakly_fair: Vec::new(),
            strongly_fair: Vec::new(),
            within: Vec::new(),
            has_invariants_everywhere: false,
        }
    }

    pub fn needs_fairness(&self) -> bool {
        self.temporal.iter().any(|(_, it)| !matches!(it, Temporal::AlwaysPossible { .. }))
    }

    fn mark(&mut self, condition: Condition<P>) -> usize {
        self.marks.push(condition);
        self.marks.len() - 1
    }
}

impl<P: Program> Explorer<P> {
    /// `holds` must be true in every situation.
    pub fn always(
        self,
        name: &'static str,
        holds: impl Fn(&Situation<'_, P>) -> bool + Send + Sync + 'static,
    ) -> Self {
        self.property(When::Always, name, Box::new(holds))
    }

    /// `holds` must be true in at least one situation.
    pub fn sometimes(
        self,
        name: &'static str,
        holds: impl Fn(&Situation<'_, P>) -> bool + Send + Sync + 'static,
    ) -> Self {
        self.property(When::Sometimes, name, Box::new(holds))
    }

    /// `holds` must be true wherever nothing more can happen. Some run must get there, but
    /// others may go on for ever, which [`eventually`](Self::eventually) rules out.
    pub fn at_the_end(
        self,
        name: &'static str,
        holds: impl Fn(&Situation<'_, P>) -> bool + Send + Sync + 'static,
    ) -> Self {
        self.property(When::AtTheEnd, name, Box::new(holds))
    }

    fn property(mut self, when: When, name: &'static str, holds: Condition<P>) -> Self {
        self.properties.of_situations.push(Property { when, name, holds });
        self
    }

    /// `holds` must be true of every move, even of one that changes nothing.
    pub fn each_step(
        mut self,
        name: &'static str,
        holds: impl Fn(&Step<'_, P>) -> bool + Send + Sync + 'static,
    ) -> Self {
        self.properties.of_steps.push((name, Box::new(holds)));
        self
    }

    /// From every situation, some run must reach one in which `goal` is true.
    pub fn always_possible(
        mut self,
        name: &'static str,
        goal: impl Fn(&Situation<'_, P>) -> bool + Send + Sync + 'static,
    ) -> Self {
        let goal = self.properties.mark(Box::new(goal));
        self.properties.temporal.push((name, Temporal::AlwaysPossible { goal }));
        self
    }

    /// Every fair run must reach a situation in which `goal` is true.
    ///
    /// In a fair run the machine steps whenever it can, a timer fires, and a query with a listed
    /// reply gets one, unless [replies may be lost](Self::replies_may_be_lost). Which reply comes,
    /// which choice is made, and whether an event or an edit comes is fair only as far as
    /// [`weakly_fair`](Self::weakly_fair) and [`strongly_fair`](Self::strongly_fair) say.
    /// A run that ends stays in its last situation.
    pub fn eventually(
        mut self,
        name: &'static str,
        goal: impl Fn(&Situation<'_, P>) -> bool + Send + Sync + 'static,
    ) -> Self {
        let goal = self.properties.mark(Box::new(goal));
        self.properties.temporal.push((name, Temporal::Eventually { goal }));
        self
    }

    /// Whenever `cause` is true in a [fair run](Self::eventually), `goal` must be true then or later.
    pub fn leads_to(
        mut self,
        name: &'static str,
        cause: impl Fn(&Situation<'_, P>) -> bool + Send + Sync + 'static,
        goal: impl Fn(&Situation<'_, P>) -> bool + Send + Sync + 'static,
    ) -> Self {
        let cause = self.properties.mark(Box::new(cause));
        let goal = self.properties.mark(Box::new(goal));
        self.properties.temporal.push((name, Temporal::LeadsTo { cause, goal }));
        self
    }

    /// A fair run makes such a move if one stays possible for good. Only a move that changes the
    /// situation counts. Each call is a demand of its own, so make one for each agent.
    pub fn weakly_fair(
        mut self,
        is_such: impl Fn(&Step<'_, P>) -> bool + Send + Sync + 'static,
    ) -> Self {
        self.properties.weakly_fair.push(Box::new(is_such));
        self
    }

    /// As [`weakly_fair`](Self::weakly_fair), if such a move is possible again and again. A choice
    /// is not possible while a step waits for replies, so a machine whose steps wait needs this.
    pub fn strongly_fair(
        mut self,
        is_such: impl Fn(&Step<'_, P>) -> bool + Send + Sync + 'static,
    ) -> Self {
        self.properties.strongly_fair.push(Box::new(is_such));
        self
    }

    /// Follows runs only while `is_inside` is true. A situation outside is checked, and so is the
    /// move to it, but it is not counted. If the search meets one, then only what is found to be
    /// false or to hold `sometimes` is certain: `always`, `each_step` and `at_the_end` can pass as
    /// far as the search goes, and the properties over time cannot.
    pub fn within(
        mut self,
        is_inside: impl Fn(&Situation<'_, P>) -> bool + Send + Sync + 'static,
    ) -> Self {
        self.properties.within.push(Box::new(is_inside));
        self
    }

    /// Checks the machine's invariants in every situation, and not only when a step ends. They
    /// must then hold in the first state, and after each edit and each late reply.
    pub fn invariants_everywhere(mut self) -> Self {
        self.properties.has_invariants_everywhere = true;
        self
    }
}
