//! A statement changes the state and its variables in place, and notes how to take each change back.
//!
//! The notes of one step stand in a [`Pad`] on the stack. Each change in the text has a type of
//! note of its own, so a note is not boxed.
//!
//! If a `seq` never worked in place, the benchmark `union-find` would take 744 instructions in place of
//! 131.

pub mod aliases;
pub mod budget;
mod elements;
pub mod evidence;
pub mod inverses;
pub mod journal;
pub mod notes;
pub mod old;
mod texts;

use alloc::vec::Vec;
use core::cell::Cell;

use crate::contract::footprint::Footprint;
use crate::contract::process::{Effects, FrameOf};
use crate::contract::program::Program;
use evidence::Finding;
use journal::{Journal, Pad};
use notes::Note;

/// Unless it is committed, dropping it takes every change back. So a panic does too.
///
/// What is rare happens in functions that take its fields by value, so that those can stay in registers.
pub struct Transaction<'a, 'n, P: Program, N: Note<P>, const SLOTS: usize> {
    state: &'a mut P,
    /// The variables, if the statements are those of a process.
    frame: Option<&'a mut FrameOf<P>>,
    pad: &'a mut Pad<'n, P, N, SLOTS>,
    /// How far the pad is in use.
    used: Cell<usize>,
}

impl<'a, 'n, P: Program, N: Note<P>, const SLOTS: usize> Transaction<'a, 'n, P, N, SLOTS> {
    #[inline(always)]
    pub fn new(
        state: &'a mut P,
        frame: Option<&'a mut FrameOf<P>>,
        pad: &'a mut Pad<'n, P, N, SLOTS>,
    ) -> Self {
        Self { state, frame, pad, used: Cell::new(0) }
    }

    #[inline(always)]
    pub fn parts(&mut self) -> (&mut P, Option<&mut FrameOf<P>>, Journal<'_, 'n, P, N, SLOTS>) {
        (self.state, self.frame.as_deref_mut(), Journal { pad: self.pad, used: &self.used })
    }

    /// Ends the step of a process.
    #[inline(always)]
    pub fn commit(&mut self, effects: &mut Effects<'_, P>) {
        let used = self.used.take();
        for note in self.pad.in_slots(used) {
            note.tidy(self.state);
            note.report(self.state, effects);
        }
        let state = &mut *self.state;
        self.pad.each_in_list(used, |note| {
            note.tidy(state);
            note.report(state, effects);
        });
        self.pad.clear(used);
    }

    /// Adds what a step of the rules has changed so far.
    #[inline]
    pub fn trace(&mut self, changes: Option<&mut Footprint>) {
        if changes.is_none() {
            return;
        }
        let sent = &mut Vec::new();
        let effects =
            &mut Effects { next: None, sent, begun: None, changed: 0, changes, updates: None };
        let used = self.used.get();
        let state = &mut *self.state;
        self.pad.in_slots(used).for_each(|note| note.report(state, effects));
        self.pad.each_in_list(used, |note| note.report(state, effects));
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
        let used = self.used.get();
        // The first note tends to settle it. Without this look, a step that only adds to an item of a list
        // takes 202 instructions in place of 58.
        let is_change = is_change
            || self.pad.in_slots(used).next().is_some_and(|it| it.look(self.state).shows_change());
        let finding = match used {
            _ if is_change => Finding::Changed,
            0 => Finding::Unchanged,
            _ => self.pad.examine(used, self.state),
        };
        self.pad.in_slots(used).for_each(|note| note.tidy(self.state));
        let state = &mut *self.state;
        self.pad.each_in_list(used, move |note| note.tidy(state));
        if let Finding::InDoubt(doubts) = finding {
            let kept = keep(self.state, doubts);
            self.pad.undo(self.used.take(), self.state, None);
            return put_back(self.state, kept);
        }
        self.pad.clear(self.used.take());
        finding == Finding::Changed
    }
}

impl<P: Program, N: Note<P>, const SLOTS: usize> Drop for Transaction<'_, '_, P, N, SLOTS> {
    #[inline(always)]
    fn drop(&mut self) {
        if self.used.get() != 0 {
            self.pad.undo(self.used.get(), self.state, self.frame.as_deref_mut());
        }
    }
}

/// The left side of an assignment, where the new value waits to replace the part.
#[inline(always)]
pub fn new_value<'a, T>(_part: &T, slot: &'a mut Option<T>) -> &'a mut Option<T> {
    slot
}
