//! Where the notes of one step stand.

use alloc::boxed::Box;
use alloc::vec::Vec;
use core::cell::Cell;
use core::mem::{ManuallyDrop, forget, needs_drop};

use super::evidence::{self, Finding, Look};
use super::notes::{BoxedNote, Note};
use crate::contract::process::{Effects, FrameOf};
use crate::contract::program::Program;

/// The first notes have slots, and need no allocation. Its owner counts how many are `used`: more than
/// `SLOTS` means that there is a list too. It has no destructor, and must be cleared or undone.
///
/// Without the slots the benchmark `union-find` takes 573 instructions in place of 131, and `a parser` 458
/// in place of 68.
pub struct Pad<'n, P: Program, N, const SLOTS: usize> {
    slots: ManuallyDrop<[Cell<Option<N>>; SLOTS]>,
    list: ManuallyDrop<Cell<Option<List<'n, P, N>>>>,
}

type List<'n, P, N> = Vec<Entry<'n, P, N>>;

pub(super) enum Entry<'n, P: Program, N> {
    Typed(N),
    Boxed(Box<dyn BoxedNote<P> + 'n>),
}

impl<'n, P: Program, N: Note<P>, const SLOTS: usize> Pad<'n, P, N, SLOTS> {
    #[inline(always)]
    pub fn empty() -> Self {
        Self {
            slots: ManuallyDrop::new(core::array::from_fn(|_| Cell::new(None))),
            list: ManuallyDrop::new(Cell::new(None)),
        }
    }

    #[inline(always)]
    pub(super) fn in_slots(&mut self, used: usize) -> impl Iterator<Item = &N> {
        // With a constant bound the optimiser can unroll a loop over them, and then knows each note.
        let slots = self.slots.iter_mut().enumerate().take_while(move |(at, _)| *at < used);
        slots.filter_map(|(_, slot)| slot.get_mut().as_ref())
    }

    #[inline(always)]
    pub(super) fn each_in_list(&mut self, used: usize, visit: impl FnMut(&Entry<'n, P, N>)) {
        if used > SLOTS {
            crate::hint::unlikely();
            self.list.get_mut().iter().flatten().for_each(visit);
        }
    }

    #[inline(always)]
    pub(super) fn clear(&mut self, used: usize) {
        if needs_drop::<N>() {
            for at in 0..SLOTS {
                if at >= used {
                    break;
                }
                self.slots[at].set(None);
            }
        }
        if used > SLOTS {
            self.drop_list();
        }
    }

    #[cold]
    #[inline(never)]
    fn drop_list(&self) {
        self.list.set(None);
    }

    #[inline(never)]
    fn add_to_list(&self, entry: Entry<'n, P, N>) {
        let mut list = self.list.take().unwrap_or_else(|| Vec::with_capacity(2 * SLOTS));
        list.push(entry);
        self.list.set(Some(list));
    }

    #[inline(never)]
    pub(super) fn examine(&mut self, used: usize, state: &mut P) -> Finding {
        let slots = self.slots[..used.min(SLOTS)].iter_mut();
        let in_slots = slots.filter_map(|slot| Some(slot.get_mut().as_ref()? as &dyn Note<P>));
        let in_list = self.list.get_mut().iter().flatten().map(|entry| entry as &dyn Note<P>);
        evidence::weigh(in_slots.chain(in_list).map(|note| note.look(state)))
    }

    #[cold]
    #[inline(never)]
    pub(super) fn undo(&mut self, used: usize, state: &mut P, mut frame: Option<&mut FrameOf<P>>) {
        let in_slots =
            self.slots[..used.min(SLOTS)].iter().filter_map(Cell::take).map(Entry::Typed);
        for entry in in_slots.chain(self.list.take().into_iter().flatten()).rev() {
            entry.undo(state, frame.as_deref_mut());
        }
    }
}

/// It is shared, so that several closures of one statement can make changes.
pub struct Journal<'a, 'n, P: Program, N, const SLOTS: usize> {
    pub(super) pad: &'a Pad<'n, P, N, SLOTS>,
    pub(super) used: &'a Cell<usize>,
}

impl<P: Program, N, const SLOTS: usize> Clone for Journal<'_, '_, P, N, SLOTS> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<P: Program, N, const SLOTS: usize> Copy for Journal<'_, '_, P, N, SLOTS> {}

impl<'n, P: Program, N: Note<P>, const SLOTS: usize> Journal<'_, 'n, P, N, SLOTS> {
    #[inline(always)]
    pub fn note(self, note: N) {
        let used = self.used.get();
        let Some(slot) = self.pad.slots.get(used) else {
            crate::hint::unlikely();
            return self.add_to_list(Entry::Typed(note));
        };
        // The slot was empty.
        forget(slot.replace(Some(note)));
        self.used.set(used + 1);
    }

    /// For a note that is rare or large, or whose code a macro may repeat.
    #[inline(always)]
    pub fn note_boxed(self, note: impl Note<P> + 'n) {
        self.add_to_list(Entry::Boxed(Box::new(note)));
    }

    #[inline(always)]
    fn add_to_list(self, entry: Entry<'n, P, N>) {
        self.used.set(SLOTS + 1);
        self.pad.add_to_list(entry);
    }
}

impl<P: Program, N: Note<P>> Note<P> for Entry<'_, P, N> {
    fn undo(self, state: &mut P, frame: Option<&mut FrameOf<P>>) {
        match self {
            Self::Typed(note) => note.undo(state, frame),
            Self::Boxed(note) => note.undo_boxed(state, frame),
        }
    }

    #[inline]
    fn tidy(&self, state: &mut P) {
        match self {
            Self::Typed(note) => note.tidy(state),
            Self::Boxed(note) => note.tidy(state),
        }
    }

    #[inline]
    fn report(&self, state: &mut P, effects: &mut Effects<'_, P>) {
        match self {
            Self::Typed(note) => note.report(state, effects),
            Self::Boxed(note) => note.report(state, effects),
        }
    }

    fn look(&self, state: &mut P) -> Look {
        match self {
            Self::Typed(note) => note.look(state),
            Self::Boxed(note) => note.look(state),
        }
    }
}
