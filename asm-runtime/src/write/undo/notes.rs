//! A note of one change: where it was made, and how to take it back.

use alloc::boxed::Box;
use alloc::format;
use core::convert::Infallible;
use core::hash::Hash;

use super::evidence::{Comparison, Look};
use super::old::Inverse;
use crate::api::location::{Symbol, Update};
use crate::api::value::Value;
use crate::contract::footprint::Extent;
use crate::contract::process::{Effects, FrameOf, Symbols};
use crate::contract::program::Program;
use crate::operators::answer::never;
use crate::table::access::Table;

pub trait Note<P: Program> {
    fn undo(self, state: &mut P, frame: Option<&mut FrameOf<P>>)
    where
        Self: Sized;

    /// Frees the entry of a sparse table that has the initial value again.
    #[inline(always)]
    fn tidy(&self, _state: &mut P) {}

    /// Tells the effects of a process's step of the change.
    #[inline(always)]
    fn report(&self, _state: &mut P, _effects: &mut Effects<'_, P>) {}

    /// Compares the part with what it was. Only the rules ask, and they have no variables.
    fn look(&self, _state: &mut P) -> Look {
        never()
    }
}

pub(super) trait BoxedNote<P: Program>: Note<P> {
    fn undo_boxed(self: Box<Self>, state: &mut P, frame: Option<&mut FrameOf<P>>);
}

impl<P: Program, N: Note<P>> BoxedNote<P> for N {
    fn undo_boxed(self: Box<Self>, state: &mut P, frame: Option<&mut FrameOf<P>>) {
        (*self).undo(state, frame);
    }
}

/// The note of a call that changes nothing.
impl<P: Program> Note<P> for Infallible {
    fn undo(self, _: &mut P, _: Option<&mut FrameOf<P>>) {}
}

/// Defines `__Note`, with a variant for each change in the text.
#[doc(hidden)]
#[macro_export]
macro_rules! __notes {
    ($($Variant:ident)*) => {
        enum __Note<$($Variant),*> { $($Variant($Variant)),* }

        impl<__P: $crate::Program, $($Variant: $crate::__private::Note<__P>),*>
            $crate::__private::Note<__P> for __Note<$($Variant),*>
        {
            #[inline]
            fn undo(self, _state: &mut __P, _frame: $crate::__private::Option<&mut $crate::__private::FrameOf<__P>>) {
                match self { $(Self::$Variant(note) => note.undo(_state, _frame)),* }
            }

            #[inline(always)]
            fn tidy(&self, _state: &mut __P) {
                match *self { $(Self::$Variant(ref note) => note.tidy(_state)),* }
            }

            #[inline(always)]
            fn report(&self, _state: &mut __P, _effects: &mut $crate::__private::Effects<'_, __P>) {
                match *self { $(Self::$Variant(ref note) => note.report(_state, _effects)),* }
            }

            #[inline(always)]
            fn look(&self, _state: &mut __P) -> $crate::__private::Look {
                match *self { $(Self::$Variant(ref note) => note.look(_state)),* }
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

/// `find` leads from the location `at` of `root` to the part, unless a later change has removed that.
pub struct Change<Root, At, Find, I> {
    root: Root,
    at: At,
    find: Find,
    inverse: I,
}

impl<Root, At, Find, I: Inverse> Change<Root, At, Find, I> {
    /// What the notes of an alias to the part begin with.
    #[inline(always)]
    pub fn into_way(self) -> (At, Find) {
        (self.at, self.find)
    }

    #[inline(always)]
    fn look_in<V>(&self, value: &mut V, symbol: Symbols) -> Look
    where
        Find: Fn(&mut V) -> Option<&mut I::Part>,
    {
        let Some(part) = (self.find)(value) else {
            return Look { symbol, comparison: Comparison::Unknown, edit: None, bytes: None };
        };
        let start = core::ptr::from_ref(part).addr();
        let end = start + size_of_val(part);
        let is_flat = !core::mem::needs_drop::<I::Part>() && start < end;
        Look {
            symbol,
            comparison: self.inverse.compare(part),
            edit: self.inverse.edit(part).map(|edit| (start, edit)),
            bytes: is_flat.then_some((start, end)),
        }
    }
}

/// The later changes have been taken back, so the part is there.
#[inline(always)]
fn take_back<I: Inverse>(inverse: I, part: Option<&mut I::Part>) {
    inverse.make(part.unwrap_or_else(|| never()));
}

impl<Open, Name> OfValue<Open, Name> {
    /// `at` is an [`Extent`] if a condition looks into the symbol by key, and otherwise `()`.
    #[inline(always)]
    pub fn note<P, V, At: Copy, I, Find>(
        self,
        at: &At,
        inverse: I,
        find: Find,
    ) -> Change<Self, At, Find, I>
    where
        Open: Fn(&mut P) -> &mut V,
        I: Inverse,
        Find: Fn(&mut V) -> Option<&mut I::Part>,
    {
        Change { root: self, at: *at, find, inverse }
    }
}

impl<Open, Name> OfTable<Open, Name> {
    #[inline(always)]
    pub fn note<P, T, I, Find>(
        self,
        at: &T::OwnedKey,
        inverse: I,
        find: Find,
    ) -> Change<Self, T::OwnedKey, Find, I>
    where
        T: Table,
        Open: Fn(&mut P) -> &mut T,
        I: Inverse,
        Find: Fn(&mut T::Value) -> Option<&mut I::Part>,
    {
        Change { root: self, at: at.clone(), find, inverse }
    }

    /// The notes of the table as one value.
    #[inline(always)]
    pub fn whole(self) -> OfValue<Open, Name> {
        OfValue(self.0, self.1)
    }
}

impl<Open> OfVariable<Open> {
    #[inline(always)]
    pub fn note<F, V, I, Find>(self, (): &(), inverse: I, find: Find) -> Change<Self, (), Find, I>
    where
        Open: Fn(&mut F) -> &mut V,
        I: Inverse,
        Find: Fn(&mut V) -> Option<&mut I::Part>,
    {
        Change { root: self, at: (), find, inverse }
    }
}

impl<P, V, At, Open, Name, Find, I> Note<P> for Change<OfValue<Open, Name>, At, Find, I>
where
    P: Program,
    V: Value,
    At: Copy + Into<Extent>,
    Open: Fn(&mut P) -> &mut V,
    Name: Fn() -> (Symbol, Symbols),
    I: Inverse,
    Find: Fn(&mut V) -> Option<&mut I::Part>,
{
    #[inline]
    fn undo(self, state: &mut P, _: Option<&mut FrameOf<P>>) {
        take_back(self.inverse, (self.find)(self.root.0(state)));
    }

    #[inline(always)]
    fn report(&self, state: &mut P, effects: &mut Effects<'_, P>) {
        let (symbol, bit) = self.root.1();
        let value = self.root.0(state);
        effects.note(bit, self.at.into(), || {
            Update::new(symbol.at(&()), format!("{:?}", value.shown()))
        });
    }

    #[inline(always)]
    fn look(&self, state: &mut P) -> Look {
        self.look_in(self.root.0(state), self.root.1().1)
    }
}

impl<P, T, At, Open, Name, Find, I> Note<P> for Change<OfTable<Open, Name>, At, Find, I>
where
    P: Program,
    T: Table<Value: Value, OwnedKey = At>,
    At: Hash,
    Open: Fn(&mut P) -> &mut T,
    Name: Fn() -> (Symbol, Symbols),
    I: Inverse,
    Find: Fn(&mut T::Value) -> Option<&mut I::Part>,
{
    #[inline]
    fn undo(self, state: &mut P, _: Option<&mut FrameOf<P>>) {
        let table = self.root.0(state);
        take_back(self.inverse, (self.find)(table.open(&self.at)));
        table.tidy(&self.at);
    }

    #[inline(always)]
    fn tidy(&self, state: &mut P) {
        self.root.0(state).tidy(&self.at);
    }

    #[inline(always)]
    fn report(&self, state: &mut P, effects: &mut Effects<'_, P>) {
        let (symbol, bit) = self.root.1();
        let table = self.root.0(state);
        effects.note_cell(bit, &self.at, || {
            let spot = table.spot(&self.at);
            Update::new(table.locate(symbol, &spot), format!("{:?}", table.read(&spot).shown()))
        });
    }

    #[inline(always)]
    fn look(&self, state: &mut P) -> Look {
        self.look_in(self.root.0(state).open(&self.at), self.root.1().1)
    }
}

impl<P, V, Open, Find, I> Note<P> for Change<OfVariable<Open>, (), Find, I>
where
    P: Program,
    Open: Fn(&mut FrameOf<P>) -> &mut V,
    I: Inverse,
    Find: Fn(&mut V) -> Option<&mut I::Part>,
{
    #[inline]
    fn undo(self, _: &mut P, frame: Option<&mut FrameOf<P>>) {
        take_back(self.inverse, frame.and_then(|frame| (self.find)(self.root.0(frame))));
    }
}
