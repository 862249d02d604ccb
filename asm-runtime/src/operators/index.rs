//! Whether `base[index]` would panic.
//!
//! Rust indexes the first type with an `Index` that it finds by dereferencing. If that is a known
//! collection, it is asked. Any other `Index` counts as a user's function.

use alloc::collections::{BTreeMap, VecDeque};
use alloc::string::String;
use alloc::vec::Vec;
use core::borrow::Borrow;
use core::ops::{Deref, Index};
use core::slice::SliceIndex;

use crate::operators::probe::Else;
use crate::table::dense::Dense;
use crate::table::key::DenseKey;

pub trait Collection<I> {
    fn has(&self, index: &I) -> bool;
}

macro_rules! collections {
    ($([$($generics:tt)*] $Type:ty: $Index:ty, |$this:ident, $index:ident| $has:expr;)*) => {$(
        impl<$($generics)*> Collection<$Index> for $Type {
            #[inline(always)]
            fn has(&self, $index: &$Index) -> bool {
                let $this = self;
                $has
            }
        }
    )*};
}

collections! {
    [T, I: SliceIndex<[T]> + Clone] [T]: I, |slice, index| slice.get(index.clone()).is_some();
    [T, I: SliceIndex<[T]> + Clone, const N: usize] [T; N]: I, |array, index| array[..].has(index);
    [T, I: SliceIndex<[T]> + Clone] Vec<T>: I, |vec, index| vec[..].has(index);
    [I: SliceIndex<str> + Clone] str: I, |text, index| text.get(index.clone()).is_some();
    [I: SliceIndex<str> + Clone] String: I, |text, index| text.as_str().has(index);
    [T] VecDeque<T>: usize, |deque, index| *index < deque.len();
    ['k, K: Borrow<Q> + Ord, Q: Ord + ?Sized, V] BTreeMap<K, V>: &'k Q, |map, key| map.contains_key(*key);
    [K: DenseKey, V] Dense<K, V>: K, |table, key| table.get(*key).is_some();
}

#[cfg(feature = "std")]
collections! {
    ['k, K: Borrow<Q> + Eq + core::hash::Hash, Q: Eq + core::hash::Hash + ?Sized, V, S: core::hash::BuildHasher]
    std::collections::HashMap<K, V, S>: &'k Q, |map, key| map.contains_key(*key);
}

pub struct Indexed<'a, C: ?Sized, I>(&'a C, &'a I);

impl<C: ?Sized, I> Indexed<'_, C, I> {
    #[inline(always)]
    pub fn is_outside(&self) -> bool {
        false
    }
}

/// What `N` dereferences lead to.
pub trait Behind<const N: usize> {
    type Target: ?Sized;
    fn behind(&self) -> &Self::Target;
}

impl<C: ?Sized> Behind<0> for C {
    type Target = C;

    #[inline(always)]
    fn behind(&self) -> &C {
        self
    }
}

/// Two choices for each number of dereferences, from the most to the fewest.
macro_rules! choices {
    ($Rest:ty, $rest:expr, $indexed:ident;) => {
        #[inline(always)]
        pub fn indexed<'a, C: ?Sized, I>(base: &'a C, index: &'a I) -> $Rest {
            let $indexed = Indexed(base, index);
            $rest
        }
    };
    ($Rest:ty, $rest:expr, $indexed:ident; $depth:literal $($fewer:literal)*) => {
        impl<'a, C: Behind<$depth, Target: Index<I>> + ?Sized, I> Else<$Rest> {
            #[inline(always)]
            pub fn is_outside(&self) -> bool {
                false
            }
        }

        impl<'a, C: Behind<$depth, Target: Collection<I>> + ?Sized, I> Else<Else<$Rest>> {
            #[inline(always)]
            pub fn is_outside(&self) -> bool {
                let Indexed(base, index): &Indexed<'a, C, I> = self;
                !C::behind(base).has(index)
            }
        }

        choices!(Else<Else<$Rest>>, Else(Else($rest)), $indexed; $($fewer)*);
    };
}

choices!(Indexed<'a, C, I>, indexed, indexed; 5 4 3 2 1 0);

macro_rules! depths {
    ($($depth:literal after $less:literal),*) => {$(
        impl<C: Deref<Target: Behind<$less>> + ?Sized> Behind<$depth> for C {
            type Target = <C::Target as Behind<$less>>::Target;

            #[inline(always)]
            fn behind(&self) -> &Self::Target {
                <C::Target as Behind<$less>>::behind(self)
            }
        }
    )*};
}

depths!(1 after 0, 2 after 1, 3 after 2, 4 after 3, 5 after 4);
