//! Which element of a standard collection a look-up reads, or a change concerns.
//!
//! A process that waits for one element is tried again only when that may have changed. Any other type
//! or method concerns the whole, and either side may say so without the other.

use alloc::boxed::Box;
use alloc::collections::{BTreeMap, BTreeSet, VecDeque};
use alloc::rc::Rc;
use alloc::string::String;
use alloc::vec::Vec;
use core::borrow::Borrow;
use core::hash::Hash;
use core::panic::RefUnwindSafe;
#[cfg(feature = "std")]
use std::collections::{HashMap, HashSet};

use super::answer::Type;
use super::probe::Else;
use crate::contract::footprint::Extent;

pub struct Extents<'a, C: ?Sized, A>(Type<C>, &'a A);

/// Its methods have the names of the collection's, of which this is the first `argument`.
#[inline(always)]
pub fn extents<C: ?Sized, A>(collection: Type<C>, argument: &A) -> Else<Extents<'_, C, A>> {
    Else(Extents(collection, argument))
}

macro_rules! of_other_types {
    ($($name:ident())*) => {
        impl<C: ?Sized, A> Extents<'_, C, A> {$(
            #[inline(always)]
            pub fn $name(&self) -> Extent {
                Extent::Whole
            }
        )*}
    };
}

// A test of the macro compares this list with its own. `at_index` is for `collection[index]`.
of_other_types! {
    contains() contains_key() get() insert() insert_at() remove() entry() get_mut() push() push_back() at_index()
}

/// An element with a `Cell` can change by way of another, so each row asks for `RefUnwindSafe`.
macro_rules! by_key {
    ([$($generics:tt)*] $C:ty, $Argument:ty: $($name:ident)*) => {
        impl<$($generics)*> Else<Extents<'_, $C, $Argument>>
        where
            $C: RefUnwindSafe,
        {$(
            #[inline(always)]
            pub fn $name(&self) -> Extent {
                Extent::of(self.0.1)
            }
        )*}
    };
}

// A list's `get` counts as the whole, since it can wait for an element that is not there yet.
by_key!([T] Vec<T>, usize: at_index get_mut);
by_key!([T] VecDeque<T>, usize: at_index get_mut);
by_key!([T] Box<[T]>, usize: at_index);
by_key!([T, const N: usize] [T; N], usize: at_index);

// A condition that has looked beyond the end has had a fault, so none waits for a new element.
impl<T, A> Else<Extents<'_, Vec<T>, A>> {
    #[inline(always)]
    pub fn push(&self) -> Extent {
        Extent::Elsewhere
    }
}

impl<T, A> Else<Extents<'_, VecDeque<T>, A>> {
    #[inline(always)]
    pub fn push_back(&self) -> Extent {
        Extent::Elsewhere
    }
}

macro_rules! sets {
    ([$($generics:tt)*] $C:ty, $Key:path) => {
        by_key!([K: $Key, $($generics)*] $C, K: insert);
        by_key!([K: $Key + Borrow<Q>, Q: $Key + ?Sized, $($generics)*] $C, &Q: contains get remove);
    };
}

macro_rules! maps {
    ([$($generics:tt)*] $C:ty, $Key:path) => {
        by_key!([K: $Key, V, $($generics)*] $C, K: insert_at entry);
        by_key!(
            [K: $Key + Borrow<Q>, Q: $Key + ?Sized, V, $($generics)*] $C,
            &Q: contains_key get remove get_mut at_index
        );
    };
}

sets!([] BTreeSet<K>, StandardKey);
maps!([] BTreeMap<K, V>, StandardKey);
#[cfg(feature = "std")]
sets!([S] HashSet<K, S>, Hash);
#[cfg(feature = "std")]
maps!([S] HashMap<K, V, S>, Hash);

/// Two of these that `Ord` finds equal have one hash. A user's `Ord` may overlook what a derived `Hash` sees.
pub trait StandardKey: Hash {}

macro_rules! standard_keys {
    ($([$($T:ident)*] $Key:ty),*) => { $(impl<$($T: StandardKey),*> StandardKey for $Key {})* };
    ($($Key:ty),*) => { $(impl StandardKey for $Key {})* };
}

standard_keys!(
    u8, u16, u32, u64, u128, usize, i8, i16, i32, i64, i128, isize, bool, char, str, String
);
standard_keys!([T] [T], [T] Vec<T>, [T] Option<T>, [A B] (A, B), [A B C] (A, B, C));

impl<T: StandardKey, const N: usize> StandardKey for [T; N] {}
impl<T: StandardKey + ?Sized> StandardKey for &T {}
impl<T: StandardKey + ?Sized> StandardKey for Box<T> {}
impl<T: StandardKey + ?Sized> StandardKey for Rc<T> {}
