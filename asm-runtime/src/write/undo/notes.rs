//! A note of one change: where it was made, and how to take it back.

use alloc::boxed::Box;
use alloc::format;
use core::convert::Infallible;

use crate::api::location::{Symbol, Update};
use crate::api::value::Value;
use crate::contract::process::{Effects, FrameOf, Symbols};
use crate::contract::program::Program;
use crate::table::access::Table;

pub trait Note<P: Program> {
    fn undo(self, state: &mut P, frame: &mut FrameOf<P>);
    /// Tells the step's effects of the change.
    fn commit(&self, state: &mut P, effects: &mut Effects<'_, P>);
}

pub(super) trait BoxedNote<P: Program> {
    fn undo_boxed(self: Box<Self>, state: &mut P, frame: &mut FrameOf<P>);
    fn commit_boxed(&self, state: &mut P, effects: &mut Effects<'_, P>);
}

impl<P: Program, N: Note<P>> BoxedNote<P> for N {
    fn undo_boxed(self: Box<Self>, state: &mut P, frame: &mut FrameOf<P>) {
        self.undo(state, frame);
    }

    fn commit_boxed(&self, state: &mut P, effects: &mut Effects<'_, P>) {
        self.commit(state, effects);
    }
}

/// The note of a call that changes nothing.
impl<P: Program> Note<P> for Infallible {
    fn undo(self, _: &mut P, _: &mut FrameOf<P>) {}

    #[inline(always)]
    fn commit(&self, _: &mut P, _: &mut Effects<'_, P>) {}
}

/// Defines `__Note`, with a variant for each change in the text of a process.
#[doc(hidden)]
#[macro_export]
macro_rules! __notes {
    ($($Variant:ident)*) => {
        enum __Note<$($Variant),*> { $($Variant($Variant)),* }

        impl<__P: $crate::Program, $($Variant: $crate::__private::Note<__P>),*>
            $crate::__private::Note<__P> for __Note<$($Variant),*>
        {
            #[inline]
            fn undo(self, _state: &mut __P, _frame: &mut $crate::__private::FrameOf<__P>) {
                match self { $(Self::$Variant(note) => note.undo(_state, _frame)),* }
            }

            #[inline(always)]
            fn commit(&self, _state: &mut __P, _effects: &mut $crate::__private::Effects<'_, __P>) {
                match *self { $(Self::$Variant(ref note) => note.commit(_state, _effects)),* }
            }
        }
    };
}

/// The notes of a symbol without parameters. Its closures hold nothing, so they take no room.
#[derive(Clone, Copy)]
pub struct OfValue<Open, Name>(Open, Name);

#[derive(Clone, Copy)]
pub struct OfTable<Open, Name>(Open, Name);

#[derive(Clone, Copy)]
pub struct OfVariable<Open>(Open);

#[inline(always)]
pub fn of_value<P, V, Open: Fn(&mut P) -> &mut V, Name>(
    open: Open,
    name: Name,
) -> OfValue<Open, Name> {
    OfValue(open, name)
}

#[inline(always)]
pub fn of_table<P, T, Open: Fn(&mut P) -> &mut T, Name>(
    open: Open,
    name: Name,
) -> OfTable<Open, Name> {
    OfTable(open, name)
}

#[inline(always)]
pub fn of_variable<F, V, Open: Fn(&mut F) -> &mut V>(open: Open) -> OfVariable<Open> {
    OfVariable(open)
}

pub struct Change<Root, At, Undo> {
    root: Root,
    at: At,
    undo: Undo,
}

impl<Open, Name> OfValue<Open, Name> {
    #[inline(always)]
    pub fn note<P, V, Undo>(self, (): &(), undo: Undo) -> Change<Self, (), Undo>
    where
        Open: Fn(&mut P) -> &mut V,
        Undo: FnOnce(&mut V),
    {
        Change { root: self, at: (), undo }
    }
}

impl<Open, Name> OfTable<Open, Name> {
    #[inline(always)]
    pub fn note<P, T, Undo>(self, at: &T::OwnedKey, undo: Undo) -> Change<Self, T::OwnedKey, Undo>
    where
        T: Table,
        Open: Fn(&mut P) -> &mut T,
        Undo: FnOnce(&mut T::Value),
    {
        Change { root: self, at: at.clone(), undo }
    }
}

impl<Open> OfVariable<Open> {
    #[inline(always)]
    pub fn note<F, V, Undo>(self, (): &(), undo: Undo) -> Change<Self, (), Undo>
    where
        Open: Fn(&mut F) -> &mut V,
        Undo: FnOnce(&mut V),
    {
        Change { root: self, at: (), undo }
    }
}

impl<P, V, Open, Name, Undo> Note<P> for Change<OfValue<Open, Name>, (), Undo>
where
    P: Program,
    V: Value,
    Open: Fn(&mut P) -> &mut V,
    Name: Fn() -> (Symbol, Symbols),
    Undo: FnOnce(&mut V),
{
    #[inline]
    fn undo(self, state: &mut P, _: &mut FrameOf<P>) {
        (self.undo)(self.root.0(state));
    }

    #[inline(always)]
    fn commit(&self, state: &mut P, effects: &mut Effects<'_, P>) {
        let (symbol, bit) = self.root.1();
        let value = self.root.0(state);
        effects.note(bit, || Update::new(symbol.at(&()), format!("{:?}", value.shown())));
    }
}

impl<P, T, At, Open, Name, Undo> Note<P> for Change<OfTable<Open, Name>, At, Undo>
where
    P: Program,
    T: Table<Value: Value, OwnedKey = At>,
    Open: Fn(&mut P) -> &mut T,
    Name: Fn() -> (Symbol, Symbols),
    Undo: FnOnce(&mut T::Value),
{
    #[inline]
    fn undo(self, state: &mut P, _: &mut FrameOf<P>) {
        let table = self.root.0(state);
        (self.undo)(table.open(&self.at));
        table.tidy(&self.at);
    }

    #[inline(always)]
    fn commit(&self, state: &mut P, effects: &mut Effects<'_, P>) {
        let (symbol, bit) = self.root.1();
        let table = self.root.0(state);
        table.tidy(&self.at);
        effects.note(bit, || {
            let spot = table.spot(&self.at);
            Update::new(table.locate(symbol, &spot), format!("{:?}", table.read(&spot).shown()))
        });
    }
}

impl<P, V, Open, Undo> Note<P> for Change<OfVariable<Open>, (), Undo>
where
    P: Program,
    Open: Fn(&mut FrameOf<P>) -> &mut V,
    Undo: FnOnce(&mut V),
{
    #[inline]
    fn undo(self, _: &mut P, frame: &mut FrameOf<P>) {
        (self.undo)(self.root.0(frame));
    }

    #[inline(always)]
    fn commit(&self, _: &mut P, _: &mut Effects<'_, P>) {}
}
