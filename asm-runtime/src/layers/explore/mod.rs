//! Checks a machine, or a system of linked machines, against every choice and every order in which
//! replies can arrive.
//!
//! *Needs the feature `explore`.*

mod action;
mod alone;
mod browser;
mod checks;
mod environment;
mod fairness;
mod fingerprint;
mod limits;
mod mover;
mod node;
mod numbering;
mod progress;
mod properties;
mod report;
mod run;
mod search;
mod shelf;
mod simulation;
mod situation;
mod space;
mod story;
mod system;
mod teller;
mod temporal;

use alloc::boxed::Box;
use alloc::vec::Vec;
use core::fmt::{self, Debug};

pub use report::{Bound, Conclusion, Counterexample, Problem, Progress, Report};
pub use situation::{Situation, Step};
pub use system::{Explorable, System, SystemRecord, SystemSituation, SystemStep};

use crate::contract::call::Call;
use crate::contract::process::Reactive;
use crate::contract::program::Program;
use crate::contract::route::is_event;
use crate::machine::Machine;
use alone::{Condition, StepCondition};
use environment::{Edit, Environment, Sending};
use fingerprint::Fingerprints;
use limits::{Limits, limit_methods};
use properties::{Properties, property_methods};

/// A machine, the replies that its queries may get, and what should hold.
///
/// Situations are told apart by `==`, or faster by `Hash` if the machine has
/// `#[asm(derive(Hash))]`. A hand-written `Hash` must then cover every field, as a hand-written
/// `PartialEq` must otherwise: situations that differ only in what it leaves out count as one.
///
/// *Needs the feature `explore`.*
///
/// # Example
///
/// ```
/// use asm_runtime::asm;
/// use asm_runtime::explore::Explorer;
///
/// asm! {
///     machine Quote {
///         dynamic timed_out: bool = false;
///         dynamic price: Option<u32>;
///         external fetch: u32;
///         timer timeout = std::time::Duration::from_secs(1);
///
///         rule main {
///             if before(timeout, fetch[=: price]) { timed_out := true; }
///             halt := true;
///         }
///     }
/// }
///
/// Explorer::new(Quote::new(), |_fetch| vec![QuoteReply::Fetch(42)])
///     .sometimes("the timeout wins", |now| now.state().timed_out)
///     .at_the_end("the price arrives all the same", |end| end.state().price == Some(42))
///     .check()
///     .assert_passed();
/// ```
#[must_use]
pub struct Explorer<P: Program + 'static> {
    /// There is at least one, unless the explorer only serves the machines of a system.
    starts: Vec<Machine<P>>,
    environment: Environment<P>,
    fingerprints: Fingerprints<P>,
    properties: Properties<Condition<P>, StepCondition<P>>,
    watched: Vec<P::Query>,
    limits: Limits,
}

impl<P: Program> Explorer<P> {
    /// `replies` lists what each query may be answered with. A query with none is never answered.
    /// It is not asked about timers, which can fire at any point.
    pub fn new(
        state: P,
        replies: impl Fn(&P::Query) -> Vec<P::Reply> + Send + Sync + 'static,
    ) -> Self {
        Self::from_machine(Machine::new(state), replies)
    }

    /// Explores what can follow from where `machine` is, in mid-step too. Its outstanding queries
    /// count as issued.
    pub fn from_machine(
        mut machine: Machine<P>,
        replies: impl Fn(&P::Query) -> Vec<P::Reply> + Send + Sync + 'static,
    ) -> Self {
        machine.fix_choices();
        Self { starts: alloc::vec![machine], ..Self::of(Environment::new(Box::new(replies))) }
    }

    fn of(environment: Environment<P>) -> Self {
        Self {
            starts: Vec::new(),
            environment,
            fingerprints: Fingerprints::new(),
            properties: Properties::new(),
            watched: Vec::new(),
            limits: Limits::new(alloc::format!("`{}`", P::NAME)),
        }
    }

    /// Also explores the runs from each of these states, which may differ in their statics. Equal
    /// states count once.
    pub fn also_from(mut self, states: impl IntoIterator<Item = P>) -> Self {
        self.starts.extend(states.into_iter().map(Machine::new));
        self
    }

    /// Remembers whether this query has been issued, for [`Situation::was_issued`].
    ///
    /// # Panics
    /// Beyond 64 queries.
    pub fn watch(mut self, query: P::Query) -> Self {
        assert!(self.watched.len() < 64, "at most 64 queries can be watched");
        self.watched.push(query);
        self
    }

    /// Also explores the runs in which any reply but a timer's never comes.
    pub fn replies_may_be_lost(mut self) -> Self {
        self.environment.loses_replies = true;
        self
    }

    /// Also explores the runs in which the environment makes this change between steps, at any
    /// point before the halt and any number of times.
    pub fn edit(
        mut self,
        name: &'static str,
        change: impl Fn(&mut P) + Send + Sync + 'static,
    ) -> Self {
        self.environment.edits.push(Edit { name, mark: 0, change: Box::new(change) });
        self
    }

    /// As [`edit`](Self::edit), but at most once in a run.
    ///
    /// # Panics
    /// Beyond 64 such edits.
    pub fn edit_once(
        mut self,
        name: &'static str,
        change: impl Fn(&mut P) + Send + Sync + 'static,
    ) -> Self {
        let mark = self.environment.next_mark();
        self.environment.edits.push(Edit { name, mark, change: Box::new(change) });
        self
    }

    property_methods!(Situation<'_, P>, Step<'_, P>);
    limit_methods!();

    #[inline]
    fn replies(&self, query: &P::Query) -> &[P::Reply] {
        self.environment.replies(query, self.fingerprints.of_query(query))
    }

    /// Whether the query gets a reply in every fair run.
    fn is_due(&self, query: &P::Query) -> bool {
        !self.environment.may_lose(query) && !self.replies(query).is_empty()
    }
}

impl<P: Reactive<Event: Send + Sync>> Explorer<P> {
    /// Also explores the runs in which the environment sends these events: each at most once, at
    /// any point before the halt. List an event twice to have it sent twice.
    ///
    /// # Panics
    /// Beyond 64 events and edits that are made once.
    pub fn events(mut self, events: impl IntoIterator<Item = P::Event>) -> Self {
        events.into_iter().for_each(|event| self.add_event(event, None));
        self
    }

    /// As [`events`](Self::events), and keeps their results for [`Situation::results`].
    ///
    /// # Panics
    /// As [`events`](Self::events).
    pub fn calls<T>(mut self, calls: impl IntoIterator<Item = Call<P, T>>) -> Self {
        let first = self.starts.first().and_then(Machine::calls).map_or(0, |it| it.next_number());
        for call in calls {
            let number = first + self.environment.events.len() as u64;
            self.add_event(call.event, Some(number));
        }
        self
    }

    fn add_event(&mut self, event: P::Event, call: Option<u64>) {
        let text = alloc::format!("{event:?}");
        let mark = self.environment.next_mark();
        let event = Box::new(move || P::frame(event.clone()));
        self.environment.events.push(Sending { text, mark, event, is_event: is_event::<P>, call });
    }
}

impl<P: Program + Debug> Debug for Explorer<P> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Explorer").field("start", self.starts[0].state()).finish_non_exhaustive()
    }
}
