//! What a note keeps of a part as it was, and how that takes a change back.

use alloc::collections::VecDeque;
use alloc::string::String;
use alloc::vec::Vec;

use super::budget::Collection;
use super::evidence::{Comparison, Edit};
use crate::api::value::Value;
use crate::operators::answer::{Type, never};
use crate::operators::probe::Else;

/// Takes back one change of a part.
pub trait Inverse {
    type Part: ?Sized;

    fn make(self, part: &mut Self::Part);

    #[inline(always)]
    fn compare(&self, _now: &Self::Part) -> Comparison {
        Comparison::Unknown
    }

    #[inline(always)]
    fn edit(&self, _now: &Self::Part) -> Option<Edit> {
        None
    }
}

/// The inverse of a call, with the length that the collection had before it.
pub struct OfCall<C, A>(pub(super) usize, pub(super) A, pub(super) fn(&mut C, A));

impl<C: Collection, A> Inverse for OfCall<C, A> {
    type Part = C;

    #[inline(always)]
    fn make(self, collection: &mut C) {
        self.2(collection, self.1);
    }

    #[inline(always)]
    fn compare(&self, now: &C) -> Comparison {
        if now.length() == self.0 { Comparison::Unknown } else { Comparison::Differs }
    }
}

/// The same, with a test whether what it has saved shows a change where the length does not.
///
/// Without the test, a step that only swaps two of 1,000 numbers takes 1,129 instructions in place of 76.
pub struct Witnessed<C, A>(pub(super) OfCall<C, A>, pub(super) fn(&C, &A) -> bool);

impl<C: Collection, A> Inverse for Witnessed<C, A> {
    type Part = C;

    #[inline(always)]
    fn make(self, collection: &mut C) {
        self.0.make(collection);
    }

    #[inline(always)]
    fn compare(&self, now: &C) -> Comparison {
        match self.0.compare(now) {
            Comparison::Unknown if self.1(now, &self.0.1) => Comparison::Differs,
            by_length => by_length,
        }
    }
}

/// An index, and the item that was there.
pub(super) type Item<T> = (usize, Option<T>);

/// The same for a call that takes an item out of a list.
pub struct Taken<C, T>(pub(super) Witnessed<C, Item<T>>);

impl<C: Collection, T> Inverse for Taken<C, T> {
    type Part = C;

    #[inline(always)]
    fn make(self, list: &mut C) {
        self.0.make(list);
    }

    #[inline(always)]
    fn compare(&self, now: &C) -> Comparison {
        self.0.compare(now)
    }

    #[inline(always)]
    fn edit(&self, now: &C) -> Option<Edit> {
        let Witnessed(OfCall(_, item, _), is_replaced) = &self.0;
        Some(Edit::Took { index: item.0, is_replaced: is_replaced(now, item) })
    }
}

/// The length of a list before a call that only appends.
pub struct Appended<C>(pub(super) usize, pub(super) Type<C>);

macro_rules! appended {
    ($([$($generics:tt)*] $C:ty),*) => {$(
        impl<$($generics)*> Inverse for Appended<$C> {
            type Part = $C;

            #[inline(always)]
            fn make(self, list: &mut $C) {
                list.truncate(self.0);
            }

            #[inline(always)]
            fn compare(&self, now: &$C) -> Comparison {
                if now.len() == self.0 { Comparison::Unknown } else { Comparison::Differs }
            }

            #[inline(always)]
            fn edit(&self, _: &$C) -> Option<Edit> {
                Some(Edit::Appended(self.0))
            }
        }
    )*};
}

appended!([T] Vec<T>, [T] VecDeque<T>, [] String);

/// A part as it was.
pub struct Old<C>(pub(super) C);

impl<C> Inverse for Old<C> {
    type Part = C;

    #[inline(always)]
    fn make(self, part: &mut C) {
        *part = self.0;
    }
}

/// The same for a part that can be compared.
pub struct OldValue<C>(pub(super) C);

impl<C: Value> Inverse for OldValue<C> {
    type Part = C;

    #[inline(always)]
    fn make(self, part: &mut C) {
        *part = self.0;
    }

    #[inline(always)]
    fn compare(&self, now: &C) -> Comparison {
        if self.0.is_same(now) { Comparison::Same } else { Comparison::Differs }
    }
}

macro_rules! new_values {
    ($($Old:ident)*) => {$(
        // A change that waits keeps the new value here, until it takes the place of the old one.
        impl<C> $Old<C> {
            #[inline(always)]
            pub fn value(&mut self) -> &mut C {
                &mut self.0
            }

            #[inline(always)]
            pub fn exchange(self, part: &mut C) -> Self {
                Self(core::mem::replace(part, self.0))
            }
        }
    )*};
}

new_values!(Old OldValue);

impl<C: ?Sized> Nothing<C> {
    pub fn value(&mut self) -> &mut C {
        never()
    }

    pub fn exchange(self, _: &mut C) -> Self {
        never()
    }
}

/// For a route that has changed nothing.
pub struct Nothing<C: ?Sized>(Type<C>);

#[inline(always)]
pub fn nothing<C: ?Sized>() -> Nothing<C> {
    Nothing(Type::inferred())
}

impl<C: ?Sized> Inverse for Nothing<C> {
    type Part = C;

    fn make(self, _: &mut C) {}
}

pub struct Replaced<C>(Type<C>);

/// Its `inverse` is that of an assignment, given the value that it has replaced.
#[inline(always)]
pub fn replaced<C>(_: &C) -> Else<Replaced<C>> {
    Else(Replaced(Type::inferred()))
}

impl<C: Value> Else<Replaced<C>> {
    #[inline(always)]
    pub fn inverse(&self, old: C) -> OldValue<C> {
        OldValue(old)
    }
}

impl<C> Replaced<C> {
    #[inline(always)]
    pub fn inverse(&self, old: C) -> Old<C> {
        Old(old)
    }
}
