//! What the generator says of a program's processes, and what a step of one leaves behind.

use alloc::vec::Vec;
use core::fmt::Debug;
use core::hash::Hash;

use crate::api::failure::Fault;
use crate::api::hashing::Strong;
use crate::api::location::Update;
use crate::api::occurrence::{Position, at};
use crate::contract::code::Code;
pub use crate::contract::footprint::Symbols;
use crate::contract::footprint::{Extent, Footprint, Reader};
use crate::contract::mode::Mode;
use crate::contract::program::Program;
use crate::contract::query_code::LocationOf;

/// A program with `on` declarations. Only [`asm!`](crate::asm) implements it.
#[diagnostic::on_unimplemented(
    message = "`{Self}` takes no events",
    note = "declare one with `on name(..) {{ .. }}`"
)]
pub trait Reactive: Program {
    /// A variant per `on` declaration, with its arguments.
    type Event: Clone + PartialEq + Debug;

    #[doc(hidden)]
    fn frame(event: Self::Event) -> FrameOf<Self>;
}

pub type FrameOf<P> = <<P as Program>::Code as ProcessCode<P>>::Frame;

/// A program's processes. The defaults are those of a program that has none.
pub trait ProcessCode<P: Program>: Code<P> {
    /// A [`Point`] and its variables: all that there is to a process between two steps.
    type Frame: Clone + PartialEq + Debug;

    const POINTS: &'static [Point] = &[];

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

    /// The first arm of a pause whose condition holds. In an `async` block, the arms of each `select`
    /// around it are numbered on from its own, outwards, and the outermost are tried first.
    fn until(_state: &P, _frame: &Self::Frame, _reader: &impl Reader) -> Result<Option<u8>, Fault> {
        Ok(None)
    }

    /// The same for the arms from `first` on, which are those of a `select` around the pause.
    fn interruption(_state: &P, _frame: &Self::Frame, _first: u8) -> Result<Option<u8>, Fault> {
        Ok(None)
    }

    /// Adds the values of those `changed` symbols that a condition tests for [equality](Reader::equality).
    #[inline(always)]
    fn add_values(_state: &P, _changed: Symbols, _changes: &mut Footprint) {}

    /// Hashes the variables of a pause's conditions, and says whether equal ones can stand for them.
    fn hash_condition(_frame: &Self::Frame, _hasher: &mut Strong) -> bool {
        true
    }

    /// Whether two frames are at one pause, and nothing tells apart the variables of its conditions.
    fn same_condition(a: &Self::Frame, b: &Self::Frame) -> bool {
        Self::point(a) == Self::point(b)
    }

    /// The frame that the `late` blocks of a pause need.
    fn late(frame: &Self::Frame) -> Self::Frame {
        frame.clone()
    }

    /// The index of the frame's point in `POINTS`.
    fn point(_frame: &Self::Frame) -> usize {
        0
    }

    /// Hashes the frame's variables, and says whether the hash covers all of them.
    fn hash_frame(_frame: &Self::Frame, _hasher: &mut Strong) -> bool {
        false
    }

    /// The start of `process main`.
    fn main() -> Option<Self::Frame> {
        None
    }

    /// Sets `halt`, as the end of the last process does in a program with `process main`.
    fn halt(_state: &mut P) {}
}

#[derive(Clone, Copy, PartialEq)]
pub enum Stage {
    /// What is left of a frame whose variables have moved on.
    Gone,
    Start,
    Event,
    Pause,
    /// A `select` that is decided, with the variables of its `late` blocks.
    Late,
    /// The end of a process whose result may be wanted: by a `select`, a join or a caller.
    Result,
    /// One source of a join. The points of a join's parts follow its own, and have no variables.
    Part,
}

/// A place where a process can be between two steps.
pub struct Point {
    pub stage: Stage,
    /// The process that was started, and those that it has called.
    pub processes: &'static [&'static str],
    pub position: Position,
    /// Snapshots know it by this: a line for it, after a `>`, and for each pause that can come before it.
    pub signature: &'static str,
    /// The branches that lead to it, which tell it from a twin with the same signature.
    pub branches: &'static str,
    /// The same with guards and loops, which the first release with processes did not save.
    pub exact_branches: &'static str,
    /// The branches that it does not take, one to a line.
    pub rivals: &'static str,
    /// The exact branches of the other pauses with its text.
    pub lookalikes: &'static [&'static str],
    pub has_twin: bool,
    /// The name and the type of each.
    pub variables: &'static [(&'static str, &'static str)],
    /// For each variable without a name in the text, the texts that it comes from, one to a line.
    pub origins: &'static [&'static str],
    pub arms: &'static [Arm],
    /// The arms that are queries. This and the next two spare a step the search of `arms`.
    pub query_arms: &'static [u8],
    pub has_until: bool,
    pub has_calls: bool,
    /// The `async` arm of a `select`. Such a one keeps only the variables of its `late` blocks, and its
    /// conditions belong to the pauses in the block.
    pub block_arm: Option<u8>,
    /// For a pause in an `async` block, the index of the nearest `select` around it, and how many there are.
    pub enclosing: Option<usize>,
    pub depth: u8,
    /// What its `until` conditions read.
    pub reads: Symbols,
    /// Whether those conditions use no variable.
    pub is_uniform: bool,
    /// Whether they tell a [`Reader`] of single cells or values.
    pub reads_cells: bool,
}

impl Point {
    pub const GONE: Self = Self {
        stage: Stage::Gone,
        processes: &[],
        position: at("", 0, 0),
        signature: "",
        branches: "",
        exact_branches: "",
        rivals: "",
        lookalikes: &[],
        origins: &[],
        has_twin: false,
        variables: &[],
        arms: &[],
        query_arms: &[],
        has_until: false,
        has_calls: false,
        block_arm: None,
        enclosing: None,
        depth: 0,
        reads: 0,
        is_uniform: true,
        reads_cells: false,
    };

    pub(crate) fn process(&self) -> &'static str {
        self.processes.last().copied().unwrap_or_default()
    }

    #[inline(always)]
    pub(crate) fn has_block(&self) -> bool {
        self.block_arm.is_some()
    }

    #[inline(always)]
    pub(crate) fn is_join(&self) -> bool {
        matches!(self.arms, [Arm { source: Source::Join(_) | Source::JoinAll, .. }])
    }

    /// The arms that are queries, each with its occurrence. Their tickets follow one another.
    #[inline(always)]
    pub(crate) fn queries(&self) -> impl Iterator<Item = (u8, usize)> + use<> {
        self.sources().filter_map(|(arm, source)| match source {
            Source::Query(occurrence) => Some((arm, occurrence)),
            _ => None,
        })
    }

    #[inline(always)]
    pub(crate) fn sources(&self) -> impl Iterator<Item = (u8, Source)> + use<> {
        self.arms.iter().enumerate().map(|(index, arm)| (index as u8, arm.source))
    }
}

/// The point at which a frame is.
#[inline(always)]
pub(crate) fn point<P: Program>(frame: &FrameOf<P>) -> &'static Point {
    &P::Code::POINTS[P::Code::point(frame)]
}

pub struct Arm {
    pub source: Source,
    /// The arm's source as it is written.
    pub text: &'static str,
    pub has_late: bool,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Source {
    /// A query, with the index of its occurrence.
    Query(usize),
    Call(&'static str),
    Until,
    /// An `async` block.
    Block,
    /// `join!`, with the number of its parts.
    Join(usize),
    /// `join_all`, whose one part is started for each item.
    JoinAll,
}

/// An arm of a paused process. It is the reply location of that arm's query.
#[derive(Clone, Copy, Debug, PartialEq, Hash)]
pub struct Waiter {
    pub(crate) slot: u32,
    pub(crate) arm: u8,
}

impl Waiter {
    /// No pause has an arm with this number.
    const CALLER: u8 = u8::MAX;

    /// Stands for whoever has called an event, as the parent of its process.
    #[inline(always)]
    pub(crate) fn of_caller(key: u32) -> Self {
        Self { slot: key, arm: Self::CALLER }
    }

    /// The key of the call, if it stands for a caller.
    #[inline(always)]
    pub(crate) fn caller<P: Program>(self) -> Option<u32> {
        (P::Code::FLAGS.has_calls && self.arm == Self::CALLER).then_some(self.slot)
    }
}

/// What a process goes on with.
pub enum Given<'a, P: Program> {
    Nothing,
    Reply(&'a P::Reply),
    Result(&'a FrameOf<P>),
    /// The results of a join.
    Parts(&'a Parts<P>),
}

impl<'a, P: Program> Given<'a, P> {
    /// The result of each part of a join, in their order. A join of no items is given nothing.
    pub fn parts(&self) -> impl ExactSizeIterator<Item = Self> + use<'a, P> {
        let parts = if let Self::Parts(parts) = self { &parts.0[..] } else { &[] };
        parts.iter().map(|part| match &part.outcome {
            None => Self::Nothing,
            Some(Outcome::Reply(reply)) => Self::Reply(reply),
            Some(Outcome::Result(result)) => Self::Result(result),
        })
    }

    pub fn part(&self, index: usize) -> Self {
        self.parts().nth(index).unwrap_or(Self::Nothing)
    }
}

pub struct Parts<P: Program>(pub(crate) Vec<Part<P>>);

pub(crate) struct Part<P: Program> {
    pub slot: u32,
    pub outcome: Option<Outcome<P>>,
}

/// What a query or a call has come to.
pub(crate) enum Outcome<P: Program> {
    Reply(P::Reply),
    Result(FrameOf<P>),
}

impl<P: Program> Clone for Part<P> {
    fn clone(&self) -> Self {
        let outcome = self.outcome.as_ref().map(|outcome| match outcome {
            Outcome::Reply(reply) => Outcome::Reply(reply.clone()),
            Outcome::Result(result) => Outcome::Result(result.clone()),
        });
        Self { slot: self.slot, outcome }
    }
}

/// A query that a process sends, and its reply location in the state.
pub(crate) type Sent<P> = (<P as Program>::Query, Option<LocationOf<P>>);

/// A pause whose sources a step has started, and past which it has gone on.
pub(crate) struct Begun<P: Program> {
    pub frame: FrameOf<P>,
    /// How much the step had sent and spawned by then, the last of it for this pause.
    pub sent: usize,
    pub spawned: usize,
}

/// What a step of a process does, apart from changing the state. It counts only if the step succeeds.
pub struct Effects<'a, P: Program> {
    /// The process's next pause, or its result.
    pub next: Option<FrameOf<P>>,
    /// The queries to send. Those of the next pause come last.
    pub(crate) sent: &'a mut Vec<Sent<P>>,
    pub(crate) begun: Option<&'a mut Vec<Begun<P>>>,
    pub(crate) changed: Symbols,
    /// The same in detail, if many processes wait for conditions.
    pub(crate) changes: Option<&'a mut Footprint>,
    /// The updates in printable form, if an observer wants them.
    pub(crate) updates: Option<&'a mut Vec<Update>>,
}

impl<P: Program> Effects<'_, P> {
    #[inline(always)]
    pub fn send(&mut self, query: P::Query, location: Option<LocationOf<P>>) {
        self.sent.push((query, location));
    }

    /// Notes a pause whose sources have just been started, though the step goes on.
    #[inline(always)]
    pub fn begin(&mut self, frame: FrameOf<P>, spawned: usize) {
        if let Some(begun) = &mut self.begun {
            begun.push(Begun { frame, sent: self.sent.len(), spawned });
        }
    }

    /// Whether the step has begun a part of a join.
    #[inline(always)]
    pub fn has_parts(&self) -> bool {
        let last = self.begun.as_ref().and_then(|begun| begun.last());
        last.is_some_and(|last| point::<P>(&last.frame).stage == Stage::Part)
    }

    #[inline(always)]
    pub(crate) fn note(
        &mut self,
        symbol: Symbols,
        extent: Extent,
        describe: impl FnOnce() -> Update,
    ) {
        if let Some(changes) = self.changes_of(symbol) {
            changes.add(symbol, extent);
        }
        self.report(symbol, describe);
    }

    /// Notes a change to one cell. Its key is the one that [`Footprint::add_cell`] asks for.
    #[inline(always)]
    pub(crate) fn note_cell(
        &mut self,
        table: Symbols,
        key: &impl Hash,
        describe: impl FnOnce() -> Update,
    ) {
        if let Some(changes) = self.changes_of(table) {
            changes.add_cell(table, key);
        }
        self.report(table, describe);
    }

    #[inline(always)]
    fn changes_of(&mut self, symbol: Symbols) -> Option<&mut Footprint> {
        self.changes.as_deref_mut().filter(|_| P::Code::FLAGS.watched & symbol != 0)
    }

    #[inline(always)]
    fn report(&mut self, symbol: Symbols, describe: impl FnOnce() -> Update) {
        self.changed |= symbol;
        if let Some(updates) = &mut self.updates {
            updates.push(describe());
        }
    }
}
