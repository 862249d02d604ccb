//! A process changes the state and its variables in place, and notes how to take each change back.
//!
//! The notes of one step stand in a [`Journal`] on the stack. Each change in the text has a type of
//! note of its own, so a note is not boxed, and the optimiser drops it where nothing after it can fail.

pub mod inverses;
pub mod notes;

use alloc::boxed::Box;
use alloc::vec::Vec;
use core::cell::{Cell, RefCell};

use crate::contract::process::{Effects, FrameOf};
use crate::contract::program::Program;
use notes::{BoxedNote, Note};

/// So many notes need no allocation.
const INLINE: usize = 4;

enum Entry<'n, P: Program, N> {
    Typed(N),
    Boxed(Box<dyn BoxedNote<P> + 'n>),
}

struct Entries<E> {
    first: [Option<E>; INLINE],
    count: usize,
    more: Vec<E>,
}

/// It is shared, so that several closures of one statement can make changes.
pub struct Journal<'n, P: Program, N>(RefCell<Entries<Entry<'n, P, N>>>);

impl<'n, P: Program, N> Journal<'n, P, N> {
    #[inline(always)]
    pub fn note(&self, note: N) {
        self.push(Entry::Typed(note));
    }

    /// For a note that is rare or large, or whose code a macro may repeat.
    #[inline]
    pub fn note_boxed(&self, note: impl Note<P> + 'n) {
        self.push(Entry::Boxed(Box::new(note)));
    }

    #[inline(always)]
    fn push(&self, entry: Entry<'n, P, N>) {
        let entries = &mut *self.0.borrow_mut();
        match entries.first.get_mut(entries.count) {
            // The place is empty, which the optimiser cannot see in a loop.
            Some(place) => core::mem::forget(place.replace(entry)),
            None => entries.more.push(entry),
        }
        entries.count += 1;
    }
}

/// Unless it is committed, dropping it takes every change back. So a panic does too.
pub struct Transaction<'a, 'n, P: Program, N: Note<P>> {
    state: &'a mut P,
    frame: &'a mut FrameOf<P>,
    journal: Journal<'n, P, N>,
}

impl<'a, 'n, P: Program, N: Note<P>> Transaction<'a, 'n, P, N> {
    #[inline(always)]
    pub fn new(state: &'a mut P, frame: &'a mut FrameOf<P>) -> Self {
        let entries = Entries { first: [const { None }; INLINE], count: 0, more: Vec::new() };
        Self { state, frame, journal: Journal(RefCell::new(entries)) }
    }

    #[inline(always)]
    pub fn parts(&mut self) -> (&mut P, &mut FrameOf<P>, &Journal<'n, P, N>) {
        (self.state, self.frame, &self.journal)
    }

    #[inline(always)]
    pub fn commit(&mut self, effects: &mut Effects<'_, P>) {
        let entries = self.journal.0.get_mut();
        let count = core::mem::take(&mut entries.count);
        for entry in entries.first.iter().flatten() {
            entry.commit(self.state, effects);
        }
        if count > INLINE {
            entries.more.iter().for_each(|entry| entry.commit(self.state, effects));
        }
    }
}

impl<P: Program, N: Note<P>> Entry<'_, P, N> {
    #[inline(always)]
    fn commit(&self, state: &mut P, effects: &mut Effects<'_, P>) {
        match self {
            Self::Typed(note) => note.commit(state, effects),
            Self::Boxed(note) => note.commit_boxed(state, effects),
        }
    }

    #[cold]
    fn undo(self, state: &mut P, frame: &mut FrameOf<P>) {
        match self {
            Self::Typed(note) => note.undo(state, frame),
            Self::Boxed(note) => note.undo_boxed(state, frame),
        }
    }
}

impl<P: Program, N: Note<P>> Drop for Transaction<'_, '_, P, N> {
    #[inline(always)]
    fn drop(&mut self) {
        let entries = self.journal.0.get_mut();
        if entries.count == 0 {
            return;
        }
        crate::hint::unlikely();
        while let Some(entry) = entries.more.pop() {
            entry.undo(self.state, self.frame);
        }
        for index in (0..INLINE).rev() {
            if let Some(entry) = entries.first[index].take() {
                entry.undo(self.state, self.frame);
            }
        }
    }
}

/// How much of a symbol, a variable or a field of one has been saved in this step.
#[derive(Default)]
pub struct Saved {
    is_whole: Cell<bool>,
    elements: Cell<usize>,
    /// The elements that own memory, and so may be large.
    owners: Cell<usize>,
}

impl Saved {
    const MOST_OWNERS: usize = 4;
    const FEW_ELEMENTS: usize = 64;

    /// Once the whole is saved, no change to it needs a note.
    #[inline(always)]
    pub fn is_whole(&self) -> bool {
        self.is_whole.get()
    }

    #[inline(always)]
    pub fn set_whole(&self) {
        self.is_whole.set(true);
    }

    /// Whether a loop has saved so many elements that a clone of the collection is the cheaper way on.
    #[inline(always)]
    pub fn is_over_budget(&self, length: usize) -> bool {
        self.owners.get() >= Self::MOST_OWNERS
            || self.elements.get() > length.max(Self::FEW_ELEMENTS)
    }

    /// Counts an element that was replaced.
    #[inline(always)]
    pub fn count(&self) {
        self.elements.set(self.elements.get() + 1);
    }

    /// Counts an element that was cloned.
    #[inline(always)]
    pub fn count_clone<T: ?Sized>(&self, _element: &T) {
        let count = if core::mem::needs_drop::<T>() { &self.owners } else { &self.elements };
        count.set(count.get() + 1);
    }
}

/// The left side of an assignment. Dropping it makes the change, and hands `note` the old value.
pub struct Assignment<'a, T, F: FnOnce(T)> {
    pub value: Option<T>,
    part: &'a mut T,
    note: Option<F>,
}

#[inline(always)]
pub fn assignment<T, F: FnOnce(T)>(part: &mut T, note: F) -> Assignment<'_, T, F> {
    Assignment { value: None, part, note: Some(note) }
}

impl<T, F: FnOnce(T)> Drop for Assignment<'_, T, F> {
    #[inline(always)]
    fn drop(&mut self) {
        if let (Some(value), Some(note)) = (self.value.take(), self.note.take()) {
            note(core::mem::replace(self.part, value));
        }
    }
}
