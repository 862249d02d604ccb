//! Whether `base[index]` would panic.
//!
//! Method lookup tries three types in turn: a known collection, anything that dereferences to one,
//! and at last any type, whose `Index` counts as a user's function.

use alloc::boxed::Box;
use alloc::collections::{BTreeMap, VecDeque};
use alloc::string::String;
use alloc::vec::Vec;
use core::borrow::Borrow;
use core::ops::Deref;
use core::slice::SliceIndex;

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
    [C: Collection<I> + ?Sized, I] &C: I, |collection, index| C::has(collection, index);
    [C: Collection<I> + ?Sized, I] Box<C>: I, |collection, index| C::has(collection, index);
}

#[cfg(feature = "std")]
collections! {
    ['k, K: Borrow<Q> + Eq + core::hash::Hash, Q: Eq + core::hash::Hash + ?Sized, V, S: core::hash::BuildHasher]
    std::collections::HashMap<K, V, S>: &'k Q, |map, key| map.contains_key(*key);
}

pub struct Known<'a, C: ?Sized, I>(Behind<'a, C, I>);
pub struct Behind<'a, C: ?Sized, I>(Unknown<'a, C, I>);
pub struct Unknown<'a, C: ?Sized, I>(&'a C, &'a I);

#[inline(always)]
pub fn indexed<'a, C: ?Sized, I>(base: &'a C, index: &'a I) -> Known<'a, C, I> {
    Known(Behind(Unknown(base, index)))
}

impl<C: Collection<I> + ?Sized, I> Known<'_, C, I> {
    #[inline(always)]
    pub fn is_outside(&self) -> bool {
        let Unknown(base, index) = self.0.0;
        !base.has(index)
    }
}

impl<C: Deref<Target: Collection<I>> + ?Sized, I> Behind<'_, C, I> {
    #[inline(always)]
    pub fn is_outside(&self) -> bool {
        let Unknown(base, index) = self.0;
        !C::deref(base).has(index)
    }
}

impl<C: ?Sized, I> Unknown<'_, C, I> {
    #[inline(always)]
    pub fn is_outside(&self) -> bool {
        false
    }
}

impl<'a, C: ?Sized, I> Deref for Known<'a, C, I> {
    type Target = Behind<'a, C, I>;

    #[inline(always)]
    fn deref(&self) -> &Self::Target {
        &self.0
    }
}

impl<'a, C: ?Sized, I> Deref for Behind<'a, C, I> {
    type Target = Unknown<'a, C, I>;

    #[inline(always)]
    fn deref(&self) -> &Self::Target {
        &self.0
    }
}
