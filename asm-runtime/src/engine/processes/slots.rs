//! The paused processes.

use alloc::vec::Vec;
use core::ops::{Index, IndexMut};

use crate::contract::process::{FrameOf, Waiter};
use crate::contract::program::Program;
use crate::contract::step::layout::SPARE_CAPACITY;

const NONE: u32 = u32::MAX;
const LINKED: &str = "a slot stays as long as anything links to it";

#[derive(Clone, Copy, PartialEq, Hash)]
pub(crate) enum PauseState {
    Waiting,
    /// The process has a turn of its own in which to try its conditions again.
    Woken,
    /// The process has gone on, and losers are still to come.
    Decided,
}

/// Names a pause even after its slot has gone to another. Older pauses sort first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct PauseId {
    pub number: u64,
    pub slot: u32,
}

pub(crate) struct Slot<P: Program> {
    pub frame: FrameOf<P>,
    /// A later pause has a higher number.
    pub(super) number: u64,
    /// The ticket of its first arm that is a query.
    pub first_ticket: u64,
    /// The two halves of a waiter, which pack better apart.
    parent: u32,
    parent_arm: u8,
    pub(super) links: u16,
    pub pause_state: PauseState,
}

impl<P: Program> Slot<P> {
    #[inline(always)]
    pub fn new(frame: FrameOf<P>, first_ticket: u64, parent: Option<Waiter>) -> Self {
        let (parent, parent_arm) = parent.map_or((NONE, 0), |parent| (parent.slot, parent.arm));
        Self {
            frame,
            number: 0,
            first_ticket,
            parent,
            parent_arm,
            links: 0,
            pause_state: PauseState::Waiting,
        }
    }

    /// Links the pause to the turn that it is about to get.
    #[inline(always)]
    pub(super) fn wake(&mut self) {
        self.pause_state = PauseState::Woken;
        self.links += 1;
    }

    /// The arm that waits for the result of this process.
    #[inline(always)]
    pub(super) fn parent(&self) -> Option<Waiter> {
        (self.parent != NONE).then_some(Waiter { slot: self.parent, arm: self.parent_arm })
    }

    #[inline(always)]
    pub(super) fn take_parent(&mut self) -> Option<Waiter> {
        let parent = self.parent();
        self.parent = NONE;
        parent
    }
}

enum Entry<P: Program> {
    /// A free entry, with the index of the next free one.
    Free(u32),
    Used(Slot<P>),
}

impl<P: Program> Clone for Entry<P> {
    fn clone(&self) -> Self {
        match self {
            Self::Free(next) => Self::Free(*next),
            Self::Used(slot) => Self::Used(Slot { frame: slot.frame.clone(), ..*slot }),
        }
    }
}

/// The pauses, by index. `slab` would do, but it doubles its memory, and its free list takes a word
/// more than a slot has spare.
pub(super) struct Slots<P: Program> {
    entries: Vec<Entry<P>>,
    free: u32,
    len: u32,
    pauses: u64,
}

impl<P: Program> Slots<P> {
    pub fn new() -> Self {
        Self { entries: Vec::new(), free: NONE, len: 0, pauses: 0 }
    }

    #[inline(always)]
    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    #[inline(always)]
    pub fn insert(&mut self, slot: Slot<P>) -> PauseId {
        if self.free == NONE {
            self.grow();
        }
        self.len += 1;
        self.pauses += 1;
        let id = self.free;
        let entry = &mut self.entries[id as usize];
        let Entry::Free(next) = *entry else { unreachable!("the list has only free entries") };
        self.free = next;
        *entry = Entry::Used(Slot { number: self.pauses, ..slot });
        PauseId { number: self.pauses, slot: id }
    }

    /// Makes room at once for so many more pauses, if that is more than one growth would give.
    pub fn reserve(&mut self, more: usize) {
        let missing = (self.len as usize + more).saturating_sub(self.entries.len());
        if missing > self.entries.len() / 8 {
            self.entries.reserve_exact(missing);
        }
    }

    #[inline(never)]
    fn grow(&mut self) {
        let len = self.entries.len();
        self.free = u32::try_from(len).ok().filter(|id| *id != NONE).expect("too many processes");
        if len == self.entries.capacity() {
            self.entries.reserve_exact(len / 8 + 4);
        }
        self.entries.push(Entry::Free(NONE));
    }

    #[inline(always)]
    pub fn remove(&mut self, id: u32) {
        self.entries[id as usize] = Entry::Free(core::mem::replace(&mut self.free, id));
        self.len -= 1;
        if self.len == 0 && self.entries.len() > SPARE_CAPACITY {
            self.entries = Vec::new();
            self.free = NONE;
        }
    }

    /// The slot, if that pause is still in it and is not decided.
    #[inline]
    pub fn open(&self, PauseId { number, slot: id }: PauseId) -> Option<&Slot<P>> {
        let Entry::Used(slot) = self.entries.get(id as usize)? else { return None };
        (slot.number == number && slot.pause_state != PauseState::Decided).then_some(slot)
    }

    pub fn iter(&self) -> impl Iterator<Item = (u32, &Slot<P>)> {
        (0..).zip(&self.entries).filter_map(|(id, entry)| match entry {
            Entry::Used(slot) => Some((id, slot)),
            Entry::Free(_) => None,
        })
    }

    /// A number above every index.
    pub fn bound(&self) -> usize {
        self.entries.len()
    }
}

impl<P: Program> Index<u32> for Slots<P> {
    type Output = Slot<P>;

    #[inline(always)]
    fn index(&self, id: u32) -> &Slot<P> {
        let Entry::Used(slot) = &self.entries[id as usize] else { unreachable!("{LINKED}") };
        slot
    }
}

impl<P: Program> IndexMut<u32> for Slots<P> {
    #[inline(always)]
    fn index_mut(&mut self, id: u32) -> &mut Slot<P> {
        let Entry::Used(slot) = &mut self.entries[id as usize] else { unreachable!("{LINKED}") };
        slot
    }
}

impl<P: Program> Clone for Slots<P> {
    fn clone(&self) -> Self {
        Self { entries: self.entries.clone(), ..*self }
    }
}
