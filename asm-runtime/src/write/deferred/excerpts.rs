//! A change that begins with `entry` or `get_mut` can reach one entry of a standard map. So it is tried on
//! a map that has only that one.

use alloc::collections::BTreeMap;
use core::borrow::Borrow;
#[cfg(feature = "std")]
use core::hash::{BuildHasher, Hash};
#[cfg(feature = "std")]
use std::collections::HashMap;

use crate::api::value::Value;
use crate::operators::probe::Else;

pub struct Excerpts<'a, C>(&'a C);

/// Its methods have the names and the arguments of the real ones.
#[inline(always)]
pub fn excerpts<C>(collection: &C) -> Else<Excerpts<'_, C>> {
    Else(Excerpts(collection))
}

pub struct Excerpt<C, Key> {
    pub value: C,
    key: Key,
}

/// The key of an excerpt that is a clone of the whole.
pub struct All;

impl<C: Value> Excerpts<'_, C> {
    #[inline(always)]
    pub fn entry<A>(&self, _: &A) -> Excerpt<C, All> {
        Excerpt { value: self.0.duplicate(), key: All }
    }

    #[inline(always)]
    pub fn get_mut<A>(&self, key: &A) -> Excerpt<C, All> {
        self.entry(key)
    }
}

impl<C: Value> Excerpt<C, All> {
    /// Says whether the collection has changed.
    #[inline(always)]
    pub fn write_to(self, collection: &mut C) -> bool {
        super::replace(collection, self.value)
    }
}

macro_rules! maps {
    ([$($generics:tt)*] $C:ty, [$($bounds:tt)*]) => {
        impl<K: Clone + $($bounds)*, V: Value, $($generics)*> Else<Excerpts<'_, $C>> {
            #[inline]
            pub fn entry(&self, key: &K) -> Excerpt<$C, Option<K>> {
                Excerpt { key: Some(key.clone()), ..self.get_mut(&key) }
            }

            #[inline]
            pub fn get_mut<Q: ?Sized + $($bounds)*>(&self, key: &&Q) -> Excerpt<$C, Option<K>>
            where
                K: Borrow<Q>,
            {
                let entry = self.0.0.get_key_value(*key);
                let value = entry.into_iter().map(|(key, value)| (key.clone(), value.duplicate()));
                Excerpt { value: value.collect(), key: entry.map(|(key, _)| key.clone()) }
            }
        }

        impl<K: $($bounds)*, V: Value, $($generics)*> Excerpt<$C, Option<K>> {
            #[inline]
            pub fn write_to(mut self, map: &mut $C) -> bool {
                let Some(key) = self.key else { return false };
                match (self.value.remove(&key), map.get_mut(&key)) {
                    (Some(new), Some(old)) => super::replace(old, new),
                    (Some(new), None) => map.insert(key, new).is_none(),
                    (None, _) => map.remove(&key).is_some(),
                }
            }
        }
    };
}

maps!([] BTreeMap<K, V>, [Ord]);
#[cfg(feature = "std")]
maps!([S: BuildHasher + Default] HashMap<K, V, S>, [Eq + Hash]);
