//! A statement changes the state and its variables in place, and notes how to take each change back.
//!
//! The notes of one step stand in a [`Journal`] on the stack. Each change in the text has a type of
//! note of its own, so a note is not boxed.

pub mod aliases;
pub mod budget;
mod elements;
pub mod evidence;
pub mod inverses;
pub mod notes;

use alloc::boxed::Box;
use alloc::vec::Vec;
use core::cell::RefCell;

use arrayvec::ArrayVec;

use crate::contract::process::{Effects, FrameOf};
use crate::contract::program::Program;
use evidence::{Finding, Look};
use notes::{BoxedNote, Note};

/// So many notes need no allocation.
const INLINE: usize = 16;

enum Entry<'n, P: Program, N> {
    Typed(N),
    Boxed(Box<dyn BoxedNote<P> + 'n>),
}

struct Entries<E> {
    first: ArrayVec<E, INLINE>,
    more: Vec<E>,
}

impl<E> Entries<E> {
    #[inline(always)]
    fn each(&self, mut visit: impl FnMut(&E)) {
        self.first.iter().for_each(&mut visit);
        if self.first.is_full() {
            crate::hint::unlikely();
            self.more.iter().for_each(visit);
        }
    }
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
        if entries.first.is_full() {
            crate::hint::unlikely();
            entries.more.push(entry);
        } else {
            entries.first.push(entry);
        }
    }
}

/// Unless it is committed, dropping it takes every change back. So a panic does too.
pub struct Transaction<'a, 'n, P: Program, N: Note<P>> {
    state: &'a mut P,
    /// The variables, if the statements are those of a process.
    frame: Option<&'a mut FrameOf<P>>,
    journal: Journal<'n, P, N>,
    is_committed: bool,
}

impl<'a, 'n, P: Program, N: Note<P>> Transaction<'a, 'n, P, N> {
    #[inline(always)]
    pub fn new(state: &'a mut P, frame: Option<&'a mut FrameOf<P>>) -> Self {
        let entries = Entries { first: ArrayVec::new(), more: Vec::new() };
        Self { state, frame, journal: Journal(RefCell::new(entries)), is_committed: false }
    }

    #[inline(always)]
    pub fn parts(&mut self) -> (&mut P, Option<&mut FrameOf<P>>, &Journal<'n, P, N>) {
        (self.state, self.frame.as_deref_mut(), &self.journal)
    }

    /// Ends the step of a process.
    #[inline(always)]
    pub fn commit(&mut self, effects: &mut Effects<'_, P>) {
        self.is_committed = true;
        self.journal.0.get_mut().each(
            #[inline(always)]
            |entry| {
                entry.tidy(self.state);
                entry.report(self.state, effects);
            },
        );
    }

    /// Ends a step of the rules, and says whether it has changed a value, which the caller may know already.
    ///
    /// Where the notes cannot tell, `keep` clones the symbols that have notes. Once the changes are taken
    /// back, `put_back` compares the state with those clones, and replaces it by them.
    #[inline(always)]
    pub fn conclude<Kept>(
        &mut self,
        is_change: bool,
        keep: impl FnOnce(&P, evidence::Doubts) -> Kept,
        put_back: impl FnOnce(&mut P, Kept) -> bool,
    ) -> bool {
        let entries = self.journal.0.get_mut();
        let is_change = is_change
            || entries.first.first().is_some_and(|first| first.look(self.state).shows_change());
        let finding = match entries.first.is_empty() {
            _ if is_change => Finding::Changed,
            true => Finding::Unchanged,
            false => Self::examine(entries, self.state),
        };
        entries.each(
            #[inline(always)]
            |entry| entry.tidy(self.state),
        );
        if let Finding::InDoubt(doubts) = finding {
            let kept = keep(self.state, doubts);
            self.undo();
            return put_back(self.state, kept);
        }
        self.is_committed = true;
        finding == Finding::Changed
    }

    #[inline(never)]
    fn examine(entries: &Entries<Entry<'n, P, N>>, state: &mut P) -> Finding {
        evidence::weigh(entries.first.iter().chain(&entries.more).map(|entry| entry.look(state)))
    }

    #[inline(always)]
    fn undo(&mut self) {
        let entries = self.journal.0.get_mut();
        while let Some(entry) = entries.more.pop().or_else(|| entries.first.pop()) {
            entry.undo(self.state, self.frame.as_deref_mut());
        }
    }
}

impl<P: Program, N: Note<P>> Entry<'_, P, N> {
    #[inline(always)]
    fn tidy(&self, state: &mut P) {
        match self {
            Self::Typed(note) => note.tidy(state),
            Self::Boxed(note) => note.tidy(state),
        }
    }

    #[inline(always)]
    fn report(&self, state: &mut P, effects: &mut Effects<'_, P>) {
        match self {
            Self::Typed(note) => note.report(state, effects),
            Self::Boxed(note) => note.report(state, effects),
        }
    }

    #[inline(always)]
    fn look(&self, state: &mut P) -> Look {
        match self {
            Self::Typed(note) => note.look(state),
            Self::Boxed(note) => note.look(state),
        }
    }

    #[cold]
    fn undo(self, state: &mut P, frame: Option<&mut FrameOf<P>>) {
        match self {
            Self::Typed(note) => note.undo(state, frame),
            Self::Boxed(note) => note.undo_boxed(state, frame),
        }
    }
}

impl<P: Program, N: Note<P>> Drop for Transaction<'_, '_, P, N> {
    #[inline(always)]
    fn drop(&mut self) {
        if !self.is_committed {
            crate::hint::unlikely();
            self.undo();
        }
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
