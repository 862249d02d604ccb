//! What should hold of the runs, and which runs count.

use alloc::vec::Vec;

#[derive(Clone, Copy, PartialEq)]
pub enum When {
    Always,
    Sometimes,
    AtTheEnd,
}

/// A property that is judged one situation at a time.
pub struct Property<Condition> {
    pub when: When,
    pub name: &'static str,
    pub holds: Condition,
}

/// A property that is judged on the graph of situations. Its conditions are indices into the marks.
#[derive(Clone, Copy)]
pub enum Temporal {
    AlwaysPossible { goal: usize },
    Eventually { goal: usize },
    LeadsTo { cause: usize, goal: usize },
}

pub struct Properties<Condition, StepCondition> {
    pub of_situations: Vec<Property<Condition>>,
    pub of_steps: Vec<(&'static str, StepCondition)>,
    pub temporal: Vec<(&'static str, Temporal)>,
    /// The conditions whose values the graph keeps for each situation.
    pub marks: Vec<Condition>,
    pub weakly_fair: Vec<StepCondition>,
    pub strongly_fair: Vec<StepCondition>,
    pub within: Vec<Condition>,
    pub has_invariants_everywhere: bool,
    pub may_rest: bool,
}

impl<Condition, StepCondition> Properties<Condition, StepCondition> {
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
            may_rest: false,
        }
    }

    pub fn needs_fairness(&self) -> bool {
        self.temporal.iter().any(|(_, it)| !matches!(it, Temporal::AlwaysPossible { .. }))
    }

    pub fn always(&mut self, name: &'static str, holds: Condition) {
        self.of_situations.push(Property { when: When::Always, name, holds });
    }

    pub fn sometimes(&mut self, name: &'static str, holds: Condition) {
        self.of_situations.push(Property { when: When::Sometimes, name, holds });
    }

    pub fn at_the_end(&mut self, name: &'static str, holds: Condition) {
        self.of_situations.push(Property { when: When::AtTheEnd, name, holds });
    }

    pub fn always_possible(&mut self, name: &'static str, goal: Condition) {
        let goal = self.mark(goal);
        self.temporal.push((name, Temporal::AlwaysPossible { goal }));
    }

    pub fn eventually(&mut self, name: &'static str, goal: Condition) {
        let goal = self.mark(goal);
        self.temporal.push((name, Temporal::Eventually { goal }));
    }

    pub fn leads_to(&mut self, name: &'static str, cause: Condition, goal: Condition) {
        let cause = self.mark(cause);
        let goal = self.mark(goal);
        self.temporal.push((name, Temporal::LeadsTo { cause, goal }));
    }

    fn mark(&mut self, condition: Condition) -> usize {
        self.marks.push(condition);
        self.marks.len() - 1
    }
}

/// The methods of a builder that add to its `properties`, which see these two types.
macro_rules! property_methods {
    ($situation:ty, $step:ty) => {
        /// `holds` must be true in every situation.
        pub fn always(
            mut self,
            name: &'static str,
            holds: impl Fn(&$situation) -> bool + Send + Sync + 'static,
        ) -> Self {
            self.properties.always(name, Box::new(holds));
            self
        }

        /// `holds` must be true in at least one situation.
        pub fn sometimes(
            mut self,
            name: &'static str,
            holds: impl Fn(&$situation) -> bool + Send + Sync + 'static,
        ) -> Self {
            self.properties.sometimes(name, Box::new(holds));
            self
        }

        /// `holds` must be true wherever nothing more can happen. Some run must get there, but
        /// others may go on for ever, which [`eventually`](Self::eventually) rules out.
        pub fn at_the_end(
            mut self,
            name: &'static str,
            holds: impl Fn(&$situation) -> bool + Send + Sync + 'static,
        ) -> Self {
            self.properties.at_the_end(name, Box::new(holds));
            self
        }

        /// `holds` must be true of every move, even of one that changes nothing.
        pub fn each_step(
            mut self,
            name: &'static str,
            holds: impl Fn(&$step) -> bool + Send + Sync + 'static,
        ) -> Self {
            self.properties.of_steps.push((name, Box::new(holds)));
            self
        }

        /// From every situation, some run must reach one in which `goal` is true.
        pub fn always_possible(
            mut self,
            name: &'static str,
            goal: impl Fn(&$situation) -> bool + Send + Sync + 'static,
        ) -> Self {
            self.properties.always_possible(name, Box::new(goal));
            self
        }

        /// Every fair run must reach a situation in which `goal` is true.
        ///
        /// In a fair run a machine steps whenever it can, a timer fires, and a query with a listed
        /// reply gets one, unless [replies may be lost](Self::replies_may_be_lost). Which reply comes,
        /// which choice is made, and whether an event or an edit comes is fair only as far as
        /// [`weakly_fair`](Self::weakly_fair) and [`strongly_fair`](Self::strongly_fair) say.
        /// A run that ends stays in its last situation.
        pub fn eventually(
            mut self,
            name: &'static str,
            goal: impl Fn(&$situation) -> bool + Send + Sync + 'static,
        ) -> Self {
            self.properties.eventually(name, Box::new(goal));
            self
        }

        /// Whenever `cause` is true in a [fair run](Self::eventually), `goal` must be true then or later.
        pub fn leads_to(
            mut self,
            name: &'static str,
            cause: impl Fn(&$situation) -> bool + Send + Sync + 'static,
            goal: impl Fn(&$situation) -> bool + Send + Sync + 'static,
        ) -> Self {
            self.properties.leads_to(name, Box::new(cause), Box::new(goal));
            self
        }

        /// A fair run makes such a move if one stays possible for good. Only a move that changes the
        /// situation counts. Each call is a demand of its own, so make one for each agent.
        pub fn weakly_fair(
            mut self,
            is_such: impl Fn(&$step) -> bool + Send + Sync + 'static,
        ) -> Self {
            self.properties.weakly_fair.push(Box::new(is_such));
            self
        }

        /// As [`weakly_fair`](Self::weakly_fair), if such a move is possible again and again. A choice
        /// is not possible while a step waits for replies, so a machine whose steps wait needs this.
        pub fn strongly_fair(
            mut self,
            is_such: impl Fn(&$step) -> bool + Send + Sync + 'static,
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
            is_inside: impl Fn(&$situation) -> bool + Send + Sync + 'static,
        ) -> Self {
            self.properties.within.push(Box::new(is_inside));
            self
        }

        /// Checks a machine's invariants in every situation, and not only when a step ends. They
        /// must then hold in the first state, and after each edit and each late reply.
        pub fn invariants_everywhere(mut self) -> Self {
            self.properties.has_invariants_everywhere = true;
            self
        }

        /// A machine that comes to rest without halting has reached an end, and is not stuck.
        pub fn may_rest(mut self) -> Self {
            self.properties.may_rest = true;
            self
        }
    };
}
pub(super) use property_methods;
