//! The contract between the generator and the runtime.

use alloc::string::String;
use alloc::vec::Vec;
use core::fmt::{Debug, Write};
use core::hash::{Hash, Hasher};
use core::time::Duration;

use crate::api::failure::{Fault, Site};
use crate::api::hashing::Strong;
use crate::api::location::{Location, Update};
use crate::contract::identity::Identity;
use crate::contract::optional::Presence;
use crate::contract::process::{Effects, Given, Point, Symbols, Waiter};
use crate::contract::program::Program;
use crate::contract::state_cell::StateCell;
use crate::contract::step::answer::Answer;
use crate::contract::step::layout::Layout;
use crate::contract::step::queries::Queries;
use crate::contract::step::wants::Want;

pub(crate) type LocationOf<P> = <<P as Program>::Code as Code<P>>::Location;
pub(crate) type UpdatesOf<P> = <<P as Program>::Code as Code<P>>::Updates;
pub(crate) type BuffersOf<P> = <<P as Program>::Code as Code<P>>::Buffers;
pub(crate) type SlotsOf<P> = <<P as Program>::Code as Code<P>>::Slots;
pub(crate) type LayoutOf<P> = <<P as Program>::Code as Code<P>>::Layout;
pub(crate) type StateCellOf<P> = <<P as Program>::Code as Code<P>>::StateCell;
pub type FrameOf<P> = <<P as Program>::Code as Code<P>>::Frame;

/// The replies of the running step, at the indices of their queries.
pub type Answers<P> = [Option<Answer<<P as Program>::Reply>>];

/// What a program leaves out has its default here, which keeps an expansion short.
pub trait Code<P: Program> {
    /// A variant for each symbol that is a reply location.
    type Location: Clone + PartialEq + Hash;
    /// The updates whose number is fixed. They live on the stack for one evaluation.
    type Updates;
    /// The updates whose number is not. The machine keeps the buffers between steps.
    type Buffers: Default;
    type Slots: Slots;
    type HasQueries: Presence;
    type Layout: Layout;
    type HasChoices: Presence;
    type HasProcesses: Presence;
    type StateCell: StateCell<P>;
    type Frame: Clone + PartialEq + Debug;

    const FILE: &'static str;
    const SITES: &'static [Site];
    const EXTERNALS: &'static [External] = &[];
    /// Whether one query can collect several reply locations.
    const SHARES_QUERIES: bool = false;
    /// How many branches are worth a loop of their own. At most 8.
    const BRANCHES: u8 = 0;
    /// Whether it is query-free and has a loop that writes a row of a table.
    const WRITES_ROWS: bool = false;
    /// How many outermost loops hold queries.
    const LOOPS: usize = 0;
    const ASKS: bool = Self::HasQueries::IS_PRESENT;
    const CHOOSES: bool = Self::HasChoices::IS_PRESENT;
    const RUNS_PROCESSES: bool = Self::HasProcesses::IS_PRESENT;
    /// Then a survey may give up though no candidate does anything.
    const CHOOSES_IN_SEQUENCE: bool = false;
    /// Whether it has `evaluate_in_place`.
    const DEFERS: bool = false;
    /// The external symbols that are `must_vary`.
    const VARYING: &'static [usize] = &[];
    const VARIES: bool = !Self::VARYING.is_empty();
    /// Whether a timing guard looks at the time of a connective or a quorum.
    const TIMES_GUARDS: bool = false;
    const HAS_TIMERS: bool = false;
    /// Only a program with processes says so.
    const HAS_INVARIANTS: bool = false;
    const HAS_RULE_MAIN: bool = true;
    const HAS_PROCESS_MAIN: bool = false;
    const POINTS: &'static [Point] = &[];
    const PAUSES: bool = false;
    /// Whether a pause has several arms, or one that is a call.
    const SELECTS: bool = false;
    /// Calls in a `select` count.
    const SPAWNS: bool = false;
    /// What the `until` conditions read.
    const WATCHED: Symbols = 0;
    const NO_UPDATES: Self::Updates;
    const IDENTITY: Identity<P>;

    /// The rule `main` under one history. It reads the old state and changes none of it.
    /// There are `queries` if the program has external symbols.
    fn evaluate<M: Mode<P>>(
        state: &P,
        answers: &Answers<P>,
        queries: Option<&mut Queries<P, M::Layout>>,
        updates: &mut Self::Updates,
        buffers: &mut Self::Buffers,
        mode: &mut M,
    );
    /// As `evaluate`, but if the step succeeds it makes the changes to parts of values at once. It says
    /// whether they changed anything, or else that they need drafts, and that nothing is changed.
    fn evaluate_in_place<M: Mode<P>>(
        _state: &mut P,
        _answers: &Answers<P>,
        _queries: Option<&mut Queries<P, M::Layout>>,
        _updates: &mut Self::Updates,
        _buffers: &mut Self::Buffers,
        _mode: &mut M,
    ) -> Option<bool> {
        None
    }
    /// Makes the updates, and says whether a value changed.
    fn apply(state: &mut P, updates: &mut Self::Updates, buffers: &mut Self::Buffers) -> bool;
    fn describe(state: &P, updates: &Self::Updates, buffers: &Self::Buffers, out: &mut Vec<Update>);
    fn halted(state: &P) -> bool;

    /// For a program that chooses: drops the updates, and says whether one would have changed a value.
    fn discard(_state: &P, _updates: &mut Self::Updates, _buffers: &mut Self::Buffers) -> bool {
        false
    }

    /// Spares a hot loop from reading `halt` back from the state.
    #[inline(always)]
    fn halts(_updates: &Self::Updates) -> bool {
        false
    }

    #[inline(always)]
    fn check_invariants(_state: &P) -> Result<(), Fault> {
        Ok(())
    }

    /// `clone_from` field by field, which a derived `Clone` does not do.
    #[inline]
    fn copy_state(state: &mut P, source: &P)
    where
        P: Clone,
    {
        state.clone_from(source);
    }

    /// Runs a process from where `frame` is, by this arm, to its next pause. If it succeeds it may
    /// have emptied the frame, unless that is one of `late` blocks. Otherwise it has changed nothing.
    fn resume<M: Mode<P>>(
        _state: &mut P,
        _frame: &mut Self::Frame,
        _arm: (u8, Given<'_, P>),
        _buffers: &mut Self::Buffers,
        _effects: &mut Effects<'_, P>,
        _mode: &mut M,
    ) {
    }

    /// The first arm whose condition holds.
    fn until(_state: &P, _frame: &Self::Frame) -> Result<Option<u8>, Fault> {
        Ok(None)
    }

    /// What the `late` blocks of a pause need of it.
    fn late(frame: &Self::Frame) -> Self::Frame {
        frame.clone()
    }

    /// Its index in `POINTS`.
    fn point(_frame: &Self::Frame) -> usize {
        0
    }

    /// Says whether all its variables are `Hash`.
    fn hash_frame(_frame: &Self::Frame, _hasher: &mut Strong) -> bool {
        false
    }

    /// The start of `process main`.
    fn main() -> Option<Self::Frame> {
        None
    }

    fn halt(_state: &mut P) {}

    #[inline(always)]
    fn waiter(_location: &Self::Location) -> Option<Waiter> {
        None
    }

    fn location_of(_waiter: Waiter) -> Option<Self::Location> {
        None
    }

    /// The index of the query's symbol.
    fn asked(query: &P::Query) -> usize;
    /// The index of the reply's symbol, and its value.
    fn replied(reply: &P::Reply) -> (usize, &dyn Debug);
    fn write(state: &mut P, location: Self::Location, reply: P::Reply);
    fn locate(location: &Self::Location) -> Location;

    /// For a timer.
    fn delay(_state: &P, _query: &P::Query) -> Option<Result<Duration, Fault>> {
        None
    }

    /// The reply to a timer.
    #[inline(always)]
    fn ring(_query: &P::Query) -> Option<P::Reply> {
        None
    }

    #[inline(always)]
    fn is_timer(query: &P::Query) -> bool {
        Self::ring(query).is_some()
    }

    /// In the order of the template.
    #[inline(always)]
    fn visit_arguments(_query: &P::Query, _visitor: &mut impl Arguments) {}

    /// Whether the filled templates are equal.
    #[inline(always)]
    fn same_query(a: &P::Query, b: &P::Query) -> bool {
        a == b
    }

    /// Agrees with `same_query`.
    #[inline]
    fn hash_query(query: &P::Query, hasher: &mut impl Hasher) {
        hasher.write_usize(Self::EXTERNALS[Self::asked(query)].class);
        Self::visit_arguments(query, &mut Hashing(hasher));
    }

    fn symbol(query: &P::Query) -> &'static str {
        Self::EXTERNALS[Self::asked(query)].name
    }

    /// The filled template, without brackets.
    fn spell(query: &P::Query) -> String {
        let mut arguments = Spelling(Vec::new());
        Self::visit_arguments(query, &mut arguments);
        let (mut arguments, mut text) = (arguments.0.iter(), String::new());
        for (index, label) in Self::EXTERNALS[Self::asked(query)].template.iter().enumerate() {
            let element = label.or_else(|| arguments.next().map(String::as_str));
            let _ = write!(text, "{}{}", if index > 0 { ", " } else { "" }, element.unwrap_or(""));
        }
        text
    }

    #[inline(always)]
    fn answers(query: &P::Query, reply: &P::Reply) -> bool {
        let (asked, (replied, _)) = (Self::asked(query), Self::replied(reply));
        asked == replied || Self::EXTERNALS[asked].class == Self::EXTERNALS[replied].class
    }
}

pub struct External {
    pub(crate) name: &'static str,
    /// The index of the first symbol that can ask the same queries.
    pub(crate) class: usize,
    /// The labels, with `None` where an argument stands.
    template: &'static [Option<&'static str>],
}

pub const fn external(
    name: &'static str,
    class: usize,
    template: &'static [Option<&'static str>],
) -> External {
    External { name, class, template }
}

/// An array with an element for each occurrence.
pub trait Slots: AsRef<[u64]> + AsMut<[u64]> + Clone {
    const NONE: Self;
}

impl<const N: usize> Slots for [u64; N] {
    const NONE: Self = [u64::MAX; N];
}

/// Is shown the arguments of a query.
pub trait Arguments {
    fn argument(&mut self, shown: &dyn Debug, hashed: &impl Hash);
}

struct Hashing<'a, H>(&'a mut H);

impl<H: Hasher> Arguments for Hashing<'_, H> {
    #[inline(always)]
    fn argument(&mut self, _: &dyn Debug, hashed: &impl Hash) {
        hashed.hash(self.0);
    }
}

struct Spelling(Vec<String>);

impl Arguments for Spelling {
    fn argument(&mut self, shown: &dyn Debug, _: &impl Hash) {
        self.0.push(alloc::format!("{shown:?}"));
    }
}

/// One of the rules that the guards of `main` choose between.
#[derive(Clone, Copy)]
pub struct Branch(pub u8);

impl Branch {
    pub const ANY: Self = Self(u8::MAX);
    /// One that has no loop of its own, or several at once.
    pub const OTHER: Self = Self(u8::MAX - 1);

    pub const fn excludes(self, other: Self) -> bool {
        self.0 != Self::ANY.0 && self.0 != other.0
    }

    #[inline(always)]
    pub(crate) fn and(self, next: Self) -> Self {
        if self.0 == Self::ANY.0 { next } else { Self::OTHER }
    }
}

/// What an evaluation is for: to make a step, or to explain a history.
pub trait Mode<P: Program>: Sized {
    type Layout: Layout;
    /// Whether the history is known to be empty.
    const FRESH: bool;
    const EXPLAINS: bool;
    /// Whether it looks for every query that an initial segment of the history may have caused.
    const CHECKS: bool = false;
    /// Whether nothing after the first failure matters.
    const STOPS: bool;
    /// Whether it keeps the progress of loops, and has no use for updates.
    const TRACKS: bool = false;
    /// Whether it tries every candidate of a choice, and gives up at one that does anything.
    const SURVEYS: bool = false;
    /// Whether it may give up.
    const IS_HASTY: bool = false;
    /// The one that it may enter.
    const BRANCH: Branch = Branch::ANY;

    /// Some rule is not final.
    fn wait(&mut self);
    fn fail(&mut self, fault: Fault);
    fn clash(&mut self, describe: impl FnOnce() -> (Location, [(String, Fault); 2]));
    fn failed(&self) -> bool;
    /// A number that changes whenever a rule waits or fails.
    fn setbacks(&self) -> usize;
    /// The index of one of `count` candidates.
    fn pick(&mut self, place: u64, count: usize) -> usize;

    #[inline(always)]
    fn spawn(&mut self, _start: FrameOf<P>) {}

    /// Only for a mode that evaluates in place.
    #[inline(always)]
    fn waits(&self) -> bool {
        false
    }

    #[inline(always)]
    fn give_up(&mut self) {}

    #[inline(always)]
    fn enter(&mut self, _: Branch) {}

    /// Only for a mode that tracks.
    #[inline(always)]
    fn replace_waiting(&mut self, _: bool) -> bool {
        false
    }

    /// Takes the place of issuing the query, if the mode explains.
    fn explain(&mut self, _want: Want<P>, _answered: bool, _awaited: bool) {}
}
