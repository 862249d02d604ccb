//! The ready processes, in the order in which they became so.

use alloc::collections::VecDeque;

use super::point;
use crate::engine::exchange::SPARE_CAPACITY;
use crate::notions::code::FrameOf;
use crate::notions::process::{Stage, Waiter};
use crate::notions::program::Program;

/// A reason for a step.
pub(crate) enum Turn<P: Program> {
    /// With the arm that waits for its result.
    Start(FrameOf<P>, Option<Waiter>),
    Reply(Waiter, P::Reply),
    Result(Waiter, FrameOf<P>),
    /// A condition of this slot has held.
    Until(u32),
}

impl<P: Program> Turn<P> {
    /// The one that it resumes.
    #[inline(always)]
    pub fn slot(&self) -> Option<u32> {
        match self {
            Self::Start(..) => None,
            Self::Reply(waiter, _) | Self::Result(waiter, _) => Some(waiter.slot),
            Self::Until(slot) => Some(*slot),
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
        }
    }
}

pub(crate) struct Queue<P: Program> {
    /// Most turns are taken before the next one comes, and so never go to the heap.
    front: Option<Turn<P>>,
    rest: VecDeque<Turn<P>>,
    events_in_rest: usize,
}

impl<P: Program> Queue<P> {
    pub fn new() -> Self {
        Self { front: None, rest: VecDeque::new(), events_in_rest: 0 }
    }

    #[inline(always)]
    pub fn front(&self) -> Option<&Turn<P>> {
        self.front.as_ref()
    }

    #[inline(always)]
    pub fn front_mut(&mut self) -> Option<&mut Turn<P>> {
        self.front.as_mut()
    }

    #[inline(always)]
    pub fn push(&mut self, turn: Turn<P>) {
        match self.front {
            None => self.front = Some(turn),
            Some(_) => self.push_behind(turn),
        }
    }

    #[inline(never)]
    fn push_behind(&mut self, turn: Turn<P>) {
        self.events_in_rest += usize::from(turn.is_event());
        self.rest.push_back(turn);
    }

    #[inline(always)]
    pub fn pop(&mut self) -> Option<Turn<P>> {
        let first = self.front.take();
        if !self.rest.is_empty() {
            self.move_up();
        }
        first
    }

    #[inline(never)]
    fn move_up(&mut self) {
        self.front = self.rest.pop_front();
        self.events_in_rest -= usize::from(self.front.as_ref().is_some_and(Turn::is_event));
        if self.rest.len().max(SPARE_CAPACITY) < self.rest.capacity() / 4 {
            self.rest.shrink_to(2 * self.rest.len());
        }
    }

    /// How many events have not begun.
    #[cfg(feature = "tokio")]
    pub fn events(&self) -> usize {
        self.events_in_rest + usize::from(self.front().is_some_and(Turn::is_event))
    }

    pub fn iter(&self) -> impl Iterator<Item = &Turn<P>> {
        self.front.iter().chain(&self.rest)
    }
}

impl<P: Program> Clone for Queue<P> {
    fn clone(&self) -> Self {
        Self { front: self.front.clone(), rest: self.rest.clone(), ..*self }
    }
}
