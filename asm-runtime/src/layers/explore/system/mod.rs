//! Explores machines that are joined by links.
//!
//! A situation is a list of `member`s, which it shares with the situations around it. A member is a
//! machine, with the links that it has issued and those that wait for it. The machine itself is
//! behind a `body`, which hides its type, and a `kind` makes the bodies of one type.

mod body;
mod kind;
mod link;
mod member;
mod moves;
mod situation;
mod space;
mod teller;

use alloc::boxed::Box;
use alloc::string::String;
use alloc::vec::Vec;
use core::fmt::{self, Debug, Display};

pub use kind::Explorable;
pub use situation::{SystemSituation, SystemStep};
pub use teller::SystemRecord;

use super::limits::{Limits, limit_methods};
use super::properties::{Properties, property_methods};
use super::{Explorer, Progress, Report, run};
use crate::contract::call::Call;
use crate::contract::process::Reactive;
use kind::Kinds;
use link::Name;
use member::Member;
use teller::SystemTeller;

type Condition = Box<dyn Fn(&SystemSituation) -> bool + Send + Sync>;
type StepCondition = Box<dyn Fn(&SystemStep<'_>) -> bool + Send + Sync>;

/// Machines that are joined by links, the replies that their other queries may get, and what
/// should hold.
///
/// A link acts exactly once, and those from one machine to one target arrive in order of issue.
/// All else can be delayed in any way. In a fair run, every link and every answer arrives.
///
/// *Needs the feature `explore`.*
///
/// # Example
///
/// ```
/// use asm_runtime::explore::System;
/// use asm_runtime::{LinkError, Route, asm};
///
/// asm! {
///     machine Desk {
///         dynamic free: u32 = 1;
///         on book: bool { if free == 0 { return false; } free -= 1; true }
///     }
/// }
///
/// asm! {
///     machine Guest {
///         link book: Result<bool, LinkError> = Route::call("desk", DeskEvent::book());
///         process main: bool { book.await == Ok(true) }
///     }
/// }
///
/// System::new()
///     .kind::<Desk>(|_| vec![])
///     .kind::<Guest>(|_| vec![])
///     .start("desk", Desk::new())
///     .start("ada", Guest::new())
///     .start("bob", Guest::new())
///     .at_the_end("one gets the room", |end| end.result::<Guest>("ada") != end.result::<Guest>("bob"))
///     .eventually("both are told", |now| now.all::<Guest>().all(|(_, guest)| guest.halt))
///     .check()
///     .assert_passed();
/// ```
#[must_use]
pub struct System {
    kinds: Kinds,
    /// The machines of the first situation, each with its state.
    starts: Vec<(Name, link::Erased)>,
    /// The names of the edits.
    edits: Vec<&'static str>,
    loses_replies: bool,
    max_machines: usize,
    properties: Properties<Condition, StepCondition>,
    limits: Limits,
}

impl System {
    /// A system that has no machines yet.
    pub fn new() -> Self {
        Self {
            kinds: Kinds::default(),
            starts: Vec::new(),
            edits: Vec::new(),
            loses_replies: false,
            max_machines: 16,
            properties: Properties::new(),
            limits: Limits::new("a system".into()),
        }
    }

    /// Lets the system have machines of the type `P`. `replies` lists what each of their queries
    /// may be answered with, as for [`Explorer::new`]. It is not asked about links or timers.
    ///
    /// # Panics
    /// If the type has been given before.
    #[track_caller]
    pub fn kind<P: Explorable>(
        mut self,
        replies: impl Fn(&P::Query) -> Vec<P::Reply> + Send + Sync + 'static,
    ) -> Self {
        self.kinds.of_mut::<P>().set_replies(Box::new(replies));
        self
    }

    /// Adds a machine that is there from the beginning. Its type and its id name it.
    ///
    /// # Panics
    /// If the id is taken, is empty or has more than 255 bytes.
    #[track_caller]
    pub fn start<P: Explorable>(mut self, id: impl Display, state: P) -> Self {
        let name = self.kinds.name::<P>(&id);
        assert!(self.starts.iter().all(|(other, _)| *other != name), "{name} is started twice");
        self.starts.push((name, link::Erased::new(state)));
        self
    }

    /// Also explores the runs in which the environment sends these events to that machine: each at
    /// most once, at any point between its start and its halt. Some run must start it.
    ///
    /// # Panics
    /// Beyond 64 events and edits that are made once, for one machine.
    #[track_caller]
    pub fn events<P: Explorable + Reactive<Event: Send + Sync>>(
        self,
        id: impl Display,
        events: impl IntoIterator<Item = P::Event>,
    ) -> Self {
        self.set_up::<P>(&id, |it| it.events(events))
    }

    /// As [`events`](Self::events), and keeps their results for [`SystemSituation::results`].
    ///
    /// # Panics
    /// As [`events`](Self::events).
    #[track_caller]
    pub fn calls<P: Explorable + Reactive<Event: Send + Sync>>(
        self,
        id: impl Display,
        calls: impl IntoIterator<Item = Call<P, impl Sized>>,
    ) -> Self {
        self.set_up::<P>(&id, |it| it.calls(calls))
    }

    /// As [`Explorer::edit`], for that machine. Some run must start it.
    #[track_caller]
    pub fn edit<P: Explorable>(
        mut self,
        id: impl Display,
        name: &'static str,
        change: impl Fn(&mut P) + Send + Sync + 'static,
    ) -> Self {
        self.edits.push(name);
        self.set_up::<P>(&id, |it| it.edit(name, change))
    }

    /// As [`edit`](Self::edit), but at most once in a run.
    ///
    /// # Panics
    /// As [`events`](Self::events).
    #[track_caller]
    pub fn edit_once<P: Explorable>(
        mut self,
        id: impl Display,
        name: &'static str,
        change: impl Fn(&mut P) + Send + Sync + 'static,
    ) -> Self {
        self.edits.push(name);
        self.set_up::<P>(&id, |it| it.edit_once(name, change))
    }

    /// Remembers whether that machine has issued this query, for [`SystemSituation::was_issued`].
    /// Some run must start it.
    ///
    /// # Panics
    /// Beyond 64 queries for one machine.
    #[track_caller]
    pub fn watch<P: Explorable>(self, id: impl Display, query: P::Query) -> Self {
        self.set_up::<P>(&id, |it| it.watch(query))
    }

    #[track_caller]
    fn set_up<P: Explorable>(
        mut self,
        id: &dyn Display,
        change: impl FnOnce(Explorer<P>) -> Explorer<P>,
    ) -> Self {
        let name = self.kinds.name::<P>(id);
        self.kinds.of_mut::<P>().set_up(&name.id, change);
        // With a misspelt id the search would pass without having sent anything.
        self.sometimes("the machine that an event, a call, an edit or a watch is for exists", {
            move |now| now.find(&name).is_ok()
        })
    }

    /// Also explores the runs in which any reply but a timer's or a link's never comes.
    pub fn replies_may_be_lost(self) -> Self {
        Self { loses_replies: true, ..self }
    }

    /// Follows no run that has more machines than this, those that have halted included. The default is 16.
    pub fn max_machines(self, max_machines: usize) -> Self {
        Self { max_machines, ..self }
    }

    property_methods!(SystemSituation, SystemStep<'_>);
    limit_methods!();

    /// Visits every situation, nearest first, until it finds a problem or reaches a bound. It then
    /// decides the properties over time.
    ///
    /// # Panics
    /// If no machine is started, or a type is used that was not given to [`kind`](Self::kind). Also
    /// as [`Explorer::check`].
    #[track_caller]
    pub fn check(mut self) -> Report<Self> {
        self.finish();
        run::check(&self, |_| SystemTeller::new(&self))
    }

    /// As [`Explorer::simulate`].
    ///
    /// # Panics
    /// As [`check`](Self::check).
    #[track_caller]
    pub fn simulate(mut self, seed: u64) -> Report<Self> {
        self.finish();
        run::simulate(&self, seed, |_| SystemTeller::new(&self))
    }

    #[track_caller]
    fn finish(&mut self) {
        assert!(!self.starts.is_empty(), "the system has no machine: add one with `start`");
        self.kinds.finish(self.loses_replies);
        self.starts.sort_by(|a, b| a.0.cmp(&b.0));
    }

    fn new_member(&self, name: &Name, state: &link::Erased) -> Member {
        Member::new(name.clone(), self.kinds.at(name.kind).start(&name.id, state))
    }
}

impl Default for System {
    fn default() -> Self {
        Self::new()
    }
}

impl Debug for System {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("System").field("starts", &self.starts).finish_non_exhaustive()
    }
}

impl super::report::Subject for System {
    type Record = SystemRecord;
    type Paused = String;
    type State = SystemSituation;
}
