//! A key or an argument of type `K`, given as a `V`: the value itself or a reference to it.

use core::borrow::Borrow;
use core::marker::PhantomData;

use crate::operators::probe::Else;

pub struct Key<K, V: ?Sized>(PhantomData<fn(&V) -> K>);

type Fifth<K, V> = Else<Key<K, V>>;
type Fourth<K, V> = Else<Fifth<K, V>>;
type Third<K, V> = Else<Fourth<K, V>>;
type Second<K, V> = Else<Third<K, V>>;
type First<K, V> = Else<Second<K, V>>;

#[inline(always)]
pub fn key<K, V: ?Sized>(_: &V) -> First<K, V> {
    Else(Else(Else(Else(Else(Key(PhantomData))))))
}

/// `borrowed` is for looking a key up, after a value is `coerced`.
/// `copied` and `taken` give one, from a place and from a value.
macro_rules! values {
    ($([$($generics:tt)*] $Choice:ty;)*) => {$(
        impl<$($generics)*> $Choice {
            #[inline(always)]
            pub fn borrowed<'a>(&self, key: &'a K) -> &'a K {
                key
            }

            #[inline(always)]
            pub fn copied(&self, key: &K) -> K
            where
                K: Clone,
            {
                key.clone()
            }

            #[inline(always)]
            pub fn taken(&self, key: K) -> K {
                key
            }

            #[inline(always)]
            pub fn coerced(&self, key: K) -> K {
                key
            }
        }
    )*};
}

// The last choice leaves any other type to Rust's coercions and to its error.
values! {
    [K] First<K, K>;
    [K, V: ?Sized] Key<K, V>;
}

macro_rules! references {
    ($([$($generics:tt)*] $Choice:ident, $V:ty, $Borrowed:ty, $own:expr;)*) => {$(
        impl<'r, $($generics)*> $Choice<K, $V> {
            #[inline(always)]
            pub fn borrowed<'a>(&self, key: &'a $V) -> &'a $Borrowed {
                key
            }

            #[inline(always)]
            pub fn copied(&self, key: &$V) -> K {
                $own(self.borrowed(key))
            }

            #[inline(always)]
            pub fn taken(&self, key: $V) -> K {
                self.copied(&key)
            }

            #[inline(always)]
            pub fn coerced(&self, key: $V) -> $V {
                key
            }
        }
    )*};
}

references! {
    [K: Clone] Second, &'r K, K, K::clone;
    ['s, K: Clone] Third, &'r &'s K, K, K::clone;
    [K: Borrow<Q> + for<'q> From<&'q Q>, Q: ?Sized] Fourth, &'r Q, Q, K::from;
    ['s, K: Borrow<Q> + for<'q> From<&'q Q>, Q: ?Sized] Fifth, &'r &'s Q, Q, K::from;
}

/// A part of a key that is looked up. It hashes as the stored part does.
pub trait Sought<K> {
    fn is(&self, stored: &K) -> bool;
}

impl<K: Borrow<Q>, Q: PartialEq + ?Sized> Sought<K> for &Q {
    #[inline(always)]
    fn is(&self, stored: &K) -> bool {
        stored.borrow() == *self
    }
}

#[derive(Hash)]
pub struct Owned<K>(pub K);

impl<K: PartialEq> Sought<K> for Owned<K> {
    #[inline(always)]
    fn is(&self, stored: &K) -> bool {
        self.0 == *stored
    }
}
