//! A process changes the state and its variables in place, and notes how to take each change back.
//!
//! Each change in its text has a [`Log`] of its own, in a local. So the notes are not boxed, and the
//! optimiser drops them where nothing after them can fail.

pub mod inverses;

use alloc::format;
use alloc::vec::Vec;

use crate::api::location::{Symbol, Update};
use crate::api::value::Value;
use crate::contract::process::{Effects, FrameOf, Symbols};
use crate::contract::program::Program;
use crate::table::access::Table;

/// What holds the locations that a log is about.
pub trait Root<P: Program> {
    type At;
    type Value;

    fn open<'a>(
        &self,
        state: &'a mut P,
        frame: &'a mut FrameOf<P>,
        at: &Self::At,
    ) -> &'a mut Self::Value
    where
        Self: 'a;

    /// The step has failed, or with `effects` has succeeded.
    fn close(&self, state: &mut P, at: &Self::At, effects: Option<&mut Effects<'_, P>>);
}

pub struct OfValue<P, V>(pub fn(&mut P) -> &mut V, pub Symbol, pub Symbols);
pub struct OfTable<P, T>(pub fn(&mut P) -> &mut T, pub Symbol, pub Symbols);
pub struct OfVariable<F, V>(pub fn(&mut F) -> &mut V);

impl<P: Program, V: Value> Root<P> for OfValue<P, V> {
    type At = ();
    type Value = V;

    fn open<'a>(&self, state: &'a mut P, _: &'a mut FrameOf<P>, (): &()) -> &'a mut V
    where
        Self: 'a,
    {
        self.0(state)
    }

    #[inline(always)]
    fn close(&self, state: &mut P, (): &(), effects: Option<&mut Effects<'_, P>>) {
        if let Some(effects) = effects {
            effects.note(self.2, || {
                Update::new(self.1.at(&()), format!("{:?}", self.0(state).shown()))
            });
        }
    }
}

impl<P: Program, T: Table<Value: Value>> Root<P> for OfTable<P, T> {
    type At = T::Lasting;
    type Value = T::Value;

    fn open<'a>(&self, state: &'a mut P, _: &'a mut FrameOf<P>, at: &T::Lasting) -> &'a mut T::Value
    where
        Self: 'a,
    {
        self.0(state).open(at)
    }

    #[inline(always)]
    fn close(&self, state: &mut P, at: &T::Lasting, effects: Option<&mut Effects<'_, P>>) {
        let table = self.0(state);
        table.tidy(at);
        if let Some(effects) = effects {
            effects.note(self.2, || {
                let spot = table.spot(at);
                Update::new(table.locate(self.1, &spot), format!("{:?}", table.read(&spot).shown()))
            });
        }
    }
}

impl<P: Program, V> Root<P> for OfVariable<FrameOf<P>, V> {
    type At = ();
    type Value = V;

    fn open<'a>(&self, _: &'a mut P, frame: &'a mut FrameOf<P>, (): &()) -> &'a mut V
    where
        Self: 'a,
    {
        self.0(frame)
    }

    #[inline(always)]
    fn close(&self, _: &mut P, (): &(), _: Option<&mut Effects<'_, P>>) {}
}

/// The notes of one change in the text, each with its place among all those of the step.
pub struct Log<P: Program, R: Root<P>, F> {
    root: R,
    first: Option<(usize, R::At, F)>,
    more: Vec<(usize, R::At, F)>,
}

impl<P: Program, R: Root<P>, F: FnOnce(&mut R::Value)> Log<P, R, F> {
    #[inline(always)]
    pub fn new(root: R) -> Self {
        Self { root, first: None, more: Vec::new() }
    }

    #[inline(always)]
    pub fn note(&mut self, count: &mut usize, at: R::At, undo: F) {
        *count += 1;
        match self.first {
            None => self.first = Some((*count, at, undo)),
            Some(_) => self.more.push((*count, at, undo)),
        }
    }

    #[inline(always)]
    pub fn is_used(&self) -> bool {
        self.first.is_some()
    }
}

/// A tree of pairs of logs.
pub trait Logs<P: Program> {
    fn undo(&mut self, nth: usize, state: &mut P, frame: &mut FrameOf<P>);
    fn commit(&self, state: &mut P, effects: &mut Effects<'_, P>);
}

impl<P: Program> Logs<P> for () {
    fn undo(&mut self, _: usize, _: &mut P, _: &mut FrameOf<P>) {}

    #[inline(always)]
    fn commit(&self, _: &mut P, _: &mut Effects<'_, P>) {}
}

impl<P: Program, A: Logs<P>, B: Logs<P>> Logs<P> for (A, B) {
    #[inline]
    fn undo(&mut self, nth: usize, state: &mut P, frame: &mut FrameOf<P>) {
        self.0.undo(nth, state, frame);
        self.1.undo(nth, state, frame);
    }

    #[inline(always)]
    fn commit(&self, state: &mut P, effects: &mut Effects<'_, P>) {
        self.0.commit(state, effects);
        self.1.commit(state, effects);
    }
}

impl<P: Program, R: Root<P>, F: FnOnce(&mut R::Value)> Logs<P> for Log<P, R, F> {
    #[inline]
    fn undo(&mut self, nth: usize, state: &mut P, frame: &mut FrameOf<P>) {
        let is_last = self.more.last().is_some_and(|note| note.0 == nth);
        let note = if is_last { self.more.pop() } else { self.first.take_if(|note| note.0 == nth) };
        if let Some((_, at, undo)) = note {
            undo(self.root.open(state, frame, &at));
            self.root.close(state, &at, None);
        }
    }

    #[inline(always)]
    fn commit(&self, state: &mut P, effects: &mut Effects<'_, P>) {
        if let Some((_, at, _)) = &self.first {
            self.root.close(state, at, Some(effects));
            self.more.iter().for_each(|(_, at, _)| self.root.close(state, at, Some(effects)));
        }
    }
}

/// Unless it is committed, dropping it takes every change back. So a panic does too.
pub struct Transaction<'a, P: Program, L: Logs<P>> {
    state: &'a mut P,
    frame: &'a mut FrameOf<P>,
    count: usize,
    logs: L,
}

impl<'a, P: Program, L: Logs<P>> Transaction<'a, P, L> {
    #[inline(always)]
    pub fn new(state: &'a mut P, frame: &'a mut FrameOf<P>, logs: L) -> Self {
        Self { state, frame, count: 0, logs }
    }

    #[inline(always)]
    pub fn parts(&mut self) -> (&mut P, &mut FrameOf<P>, &mut usize, &mut L) {
        (self.state, self.frame, &mut self.count, &mut self.logs)
    }

    #[inline(always)]
    pub fn commit(mut self, effects: &mut Effects<'_, P>) {
        self.count = 0;
        self.logs.commit(self.state, effects);
    }
}

impl<P: Program, L: Logs<P>> Drop for Transaction<'_, P, L> {
    #[inline(always)]
    fn drop(&mut self) {
        for nth in (1..=self.count).rev() {
            crate::hint::unlikely();
            self.logs.undo(nth, self.state, self.frame);
        }
    }
}
