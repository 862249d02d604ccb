//! The ready processes, in the order in which they became so.

use alloc::collections::VecDeque;

use crate::contract::process::{FrameOf, Stage, Waiter, point};
use crate::contract::program::Program;
use crate::contract::step::layout::SPARE_CAPACITY;

/// A reason for a step. A tag of its own is faster to read than one that shares a frame's.
#[repr(u8)]
pub(crate) enum Turn<P: Program> {
    /// A process starts. The waiter is the arm that waits for its result.
    Start(FrameOf<P>, Option<Waiter>),
    Reply(Waiter, P::Reply),
    Result(Waiter, FrameOf<P>),
    /// A condition of this slot has held.
    Until(u32),
    /// The same for each pause in the next batch of the crowd.
    Batch,
    /// Each part of the join in this slot has its result.
    Joined(u32),
}

impl<P: Program> Turn<P> {
    /// The slot that the turn resumes.
    #[inline(always)]
    pub fn slot(&self) -> Option<u32> {
        match self {
            Self::Start(..) | Self::Batch => None,
            Self::Reply(waiter, _) | Self::Result(waiter, _) => Some(waiter.slot),
            Self::Until(slot) | Self::Joined(slot) => Some(*slot),
        }
    }

    fn is_event(&self) -> bool {
        matches!(self, Self::Start(frame, _) if point::<P>(frame).stage == Stage::Event)
    }
}

impl<P: Program> Clone for Turn<P> {
    fn clone(&self) -> Self {
        match self {
            Self::Start(frame, parent) => Self::Start(frame.clone(), *parent),
            Self::Reply(waiter, reply) => Self::Reply(*waiter, reply.clone()),
            Self::Result(waiter, frame) => Self::Result(*waiter, frame.clone()),
            Self::Until(slot) => Self::Until(*slot),
            Self::Batch => Self::Batch,
            Self::Joined(slot) => Self::Joined(*slot),
        }
    }
}

enum Latest<P: Program> {
    Turn(Turn<P>),
    None,
    /// There is none, and the machine has neither halted nor failed. The next turn overwrites this
    /// at no cost, which would not hold for a flag.
    AtRest,
}

impl<P: Program> Latest<P> {
    #[inline(always)]
    fn as_ref(&self) -> Option<&Turn<P>> {
        if let Self::Turn(turn) = self { Some(turn) } else { None }
    }

    #[inline(always)]
    fn as_mut(&mut self) -> Option<&mut Turn<P>> {
        if let Self::Turn(turn) = self { Some(turn) } else { None }
    }

    #[inline(always)]
    fn take(&mut self) -> Option<Turn<P>> {
        if let Self::Turn(turn) = core::mem::replace(self, Self::None) { Some(turn) } else { None }
    }
}

pub(crate) struct Queue<P: Program> {
    earlier: VecDeque<Turn<P>>,
    /// Most turns are taken before the next one comes, and so never go to the heap. Since the latest is
    /// always here, the optimiser can carry it from a `send` or a `reply` into the next `step`.
    ///
    /// Without it the benchmark `events` takes 93 instructions in place of 32.
    latest: Latest<P>,
    earlier_events: usize,
}

impl<P: Program> Queue<P> {
    pub fn new() -> Self {
        Self { earlier: VecDeque::new(), latest: Latest::None, earlier_events: 0 }
    }

    /// The latest turn is the last to leave.
    #[inline(always)]
    pub fn is_empty(&self) -> bool {
        self.latest.as_ref().is_none()
    }

    #[inline(always)]
    pub fn is_at_rest(&self) -> bool {
        matches!(self.latest, Latest::AtRest)
    }

    /// Notes whether the machine is known to have neither halted nor failed, if the queue is empty.
    #[inline(always)]
    pub fn set_at_rest(&mut self, is_at_rest: bool) {
        if self.is_empty() {
            self.latest = if is_at_rest { Latest::AtRest } else { Latest::None };
        }
    }

    #[inline(always)]
    pub fn is_short(&self) -> bool {
        self.earlier.is_empty()
    }

    #[inline(always)]
    pub fn front(&self) -> Option<&Turn<P>> {
        self.earlier.front().or(self.latest.as_ref())
    }

    #[inline(always)]
    pub fn front_mut(&mut self) -> Option<&mut Turn<P>> {
        self.earlier.front_mut().or(self.latest.as_mut())
    }

    #[inline(always)]
    pub fn push(&mut self, turn: Turn<P>) {
        if !self.is_empty() {
            self.make_room();
        }
        self.latest = Latest::Turn(turn);
    }

    /// Gives a pause of the first turn, which is a batch, a turn of its own before that.
    pub fn single_out(&mut self, slot: u32) {
        self.earlier.push_front(Turn::Until(slot));
    }

    #[cold]
    #[inline(never)]
    fn make_room(&mut self) {
        let Some(latest) = self.latest.take() else { return };
        self.earlier_events += usize::from(latest.is_event());
        self.earlier.push_back(latest);
    }

    /// Removes the first turn, and gives the slot that it was for.
    #[inline(always)]
    pub fn pop(&mut self) -> Option<u32> {
        if self.is_short() { self.latest.take()?.slot() } else { self.pop_earlier() }
    }

    #[inline(never)]
    fn pop_earlier(&mut self) -> Option<u32> {
        let first = self.earlier.pop_front()?;
        self.earlier_events -= usize::from(first.is_event());
        let quarter = self.earlier.capacity() / 4;
        if quarter > SPARE_CAPACITY && quarter > self.earlier.len() {
            self.earlier.shrink_to(2 * self.earlier.len());
        }
        first.slot()
    }

    /// How many events have not begun.
    #[cfg(any(feature = "tokio", feature = "explore"))]
    pub fn events(&self) -> usize {
        self.earlier_events + usize::from(self.latest.as_ref().is_some_and(Turn::is_event))
    }

    pub fn iter(&self) -> impl Iterator<Item = &Turn<P>> {
        self.earlier.iter().chain(self.latest.as_ref())
    }
}

impl<P: Program> Clone for Queue<P> {
    fn clone(&self) -> Self {
        let latest = self.latest.as_ref().cloned().map_or(Latest::None, Latest::Turn);
        Self { earlier: self.earlier.clone(), latest, ..*self }
    }
}
