//! An *alias* is a `&mut` into a symbol or a variable, all of whose uses the macro sees.
//!
//! What it points to is not saved when it is lent. Each change through it gets a note of its own, whose
//! way leads through the key of the element.
//!
//! Without aliases the benchmark `an order book` takes 1,973 instructions in place of 533.

use alloc::collections::{BTreeMap, VecDeque};
use alloc::vec::Vec;
use core::borrow::Borrow;
#[cfg(feature = "std")]
use core::hash::{BuildHasher, Hash};
use core::panic::RefUnwindSafe;
#[cfg(feature = "std")]
use std::collections::HashMap;

use super::elements::Keyed;
use crate::operators::answer::{No, Type, Yes, never, question};
use crate::operators::probe::Else;
use crate::write::draft::costs::is_cheap;

/// From a collection to an element.
#[derive(Clone)]
pub struct ByKey<K>(K);

impl<K> ByKey<K> {
    #[inline(always)]
    pub fn find<'a, C: Keyed<Key = K>>(&self, all: &'a mut C) -> Option<&'a mut C::Element> {
        all.at_mut(&self.0)
    }
}

/// For a `&mut` to the part itself.
#[derive(Clone)]
pub struct Whole;

impl Whole {
    #[inline(always)]
    pub fn find<'a, T: ?Sized>(&self, part: &'a mut T) -> Option<&'a mut T> {
        Some(part)
    }
}

pub struct Lender<'a, C: ?Sized, A>(&'a C, A);

/// Its methods have the names of those that lend, and give the way to an element that is worth an alias.
/// With the way comes the answer whether the types allow one. `arguments` is a tuple of references.
#[inline(always)]
pub fn lender<C: ?Sized, A>(collection: &C, arguments: A) -> Else<Else<Lender<'_, C, A>>> {
    Else(Else(Lender(collection, arguments)))
}

macro_rules! of_other_types {
    ($($name:ident())*) => {
        impl<C: ?Sized, A> Lender<'_, C, A> {$(
            #[inline(always)]
            pub fn $name(&self) -> Option<(No, Whole)> {
                None
            }
        )*}
    };
}

// A test of the macro compares this list with its own. `whole` is for `&mut place`.
of_other_types! {
    entry() get_mut() first_mut() last_mut() front_mut() back_mut() as_mut() whole()
}

type Found<K> = Option<(Yes, ByKey<K>)>;

/// Nothing notes the change of a `Cell`, so an element with one is saved whole.
pub trait Element: Clone + RefUnwindSafe {}

impl<T: Clone + RefUnwindSafe> Element for T {}

#[inline(always)]
fn found<T, K>(key: impl FnOnce() -> Option<K>) -> Found<K> {
    if is_cheap::<T>() { None } else { key().map(|key| (Yes, ByKey(key))) }
}

impl<T: Element> Else<Lender<'_, T, ()>> {
    #[inline(always)]
    pub fn whole(&self) -> Option<(Yes, Whole)> {
        (!is_cheap::<T>()).then_some((Yes, Whole))
    }
}

impl<T: Element> Else<Lender<'_, Option<T>, ()>> {
    #[inline(always)]
    pub fn as_mut(&self) -> Found<()> {
        found::<T, _>(|| Some(()))
    }
}

macro_rules! lists {
    ($C:ty, $first:ident, $last:ident) => {
        impl<T: Element> Else<Lender<'_, $C, (&usize,)>> {
            #[inline(always)]
            pub fn get_mut(&self) -> Found<usize> {
                found::<T, _>(|| Some(*self.0.1.0))
            }
        }

        impl<T: Element> Else<Lender<'_, $C, ()>> {
            #[inline(always)]
            pub fn $first(&self) -> Found<usize> {
                found::<T, _>(|| Some(0))
            }

            #[inline(always)]
            pub fn $last(&self) -> Found<usize> {
                found::<T, _>(|| self.0.0.len().checked_sub(1))
            }
        }
    };
}

lists!(Vec<T>, first_mut, last_mut);
lists!(VecDeque<T>, front_mut, back_mut);

macro_rules! maps {
    ([$($generics:tt)*] $C:ty, [$($bounds:tt)*]) => {
        impl<K: Clone + $($bounds)*, V: Element, $($generics)*> Else<Else<Lender<'_, $C, (&K,)>>> {
            /// A vacant entry has nothing to save.
            #[inline(always)]
            pub fn entry(&self) -> Found<K> {
                let Lender(map, (key,)) = self.0.0;
                found::<V, _>(|| map.contains_key(key).then(|| key.clone()))
            }
        }

        impl<K: Clone + $($bounds)*, V: Element, $($generics)*> Else<Else<Lender<'_, $C, (&&K,)>>> {
            #[inline(always)]
            pub fn get_mut(&self) -> Found<K> {
                found::<V, _>(|| Some(K::clone(self.0.0.1.0)))
            }
        }

        impl<K, Q, V: Element, $($generics)*> Else<Lender<'_, $C, (&&Q,)>>
        where
            K: Clone + Borrow<Q> + $($bounds)*,
            Q: ?Sized + $($bounds)*,
        {
            #[inline(always)]
            pub fn get_mut(&self) -> Found<K> {
                let Lender(map, (key,)) = self.0;
                found::<V, _>(|| map.get_key_value(*key).map(|(key, _)| key.clone()))
            }
        }
    };
}

maps!([] BTreeMap<K, V>, [Ord]);
#[cfg(feature = "std")]
maps!([S: BuildHasher] HashMap<K, V, S>, [Eq + Hash]);

question! {
    /// Whether Rust gives either `&mut` to one variable as it is, and coerces neither.
    are_alike, AreAlike<A, B> {
        [T: ?Sized] (T, T) => Yes;
        [A: ?Sized, B: ?Sized] (A, B) => No;
    }
}

/// For code that never runs, and learns the types that a pattern binds.
pub fn lent_like<'a, T: ?Sized>(_: &T) -> &'a mut T {
    never()
}

/// Whether the types allow the alias in this slot.
#[inline(always)]
pub fn allowed<Answer: Default, Way>(_: &Option<(Answer, Way)>) -> Answer {
    Answer::default()
}

// Under `No` a user's method may have given anything, and the code for its notes must still have types.
impl Yes {
    #[inline(always)]
    pub fn target<'a, T: ?Sized>(self, alias: &'a &mut T) -> &'a T {
        alias
    }

    #[inline(always)]
    pub fn seen_as<'a, T: ?Sized>(self, part: &'a mut T, _: &Type<T>) -> &'a mut T {
        part
    }
}

impl No {
    #[inline(always)]
    pub fn target<T: ?Sized>(self, value: &T) -> &T {
        value
    }

    pub fn seen_as<'a, T: ?Sized, Seen: ?Sized>(
        self,
        _: &'a mut T,
        _: &Type<Seen>,
    ) -> &'a mut Seen {
        never()
    }
}
