//! A change that begins with `entry` or `get_mut` can reach one entry of a standard map. So it is tried on
//! a map that has only that one.

use alloc::collections::BTreeMap;
use alloc::vec::Vec;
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

pub struct SharedExcerpts<'a, C>(&'a C);

/// The same for several changes of one map. Each method gives the excerpt for its key, and `made` keeps that.
#[inline(always)]
pub fn shared_excerpts<C>(collection: &C) -> Else<SharedExcerpts<'_, C>> {
    Else(SharedExcerpts(collection))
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

impl<C: Value> SharedExcerpts<'_, C> {
    #[inline]
    pub fn entry<'m, A>(&self, made: &'m mut Vec<Excerpt<C, All>>, key: &A) -> &'m mut C {
        found_or_added(made, |_| true, || Excerpts(self.0).entry(key))
    }

    #[inline]
    pub fn get_mut<'m, A>(&self, made: &'m mut Vec<Excerpt<C, All>>, key: &A) -> &'m mut C {
        self.entry(made, key)
    }
}

#[inline]
fn found_or_added<C, Key>(
    made: &mut Vec<Excerpt<C, Key>>,
    is_sought: impl Fn(&Key) -> bool,
    make: impl FnOnce() -> Excerpt<C, Key>,
) -> &mut C {
    let at = made.iter().position(|excerpt| is_sought(&excerpt.key)).unwrap_or_else(|| {
        made.push(make());
        made.len() - 1
    });
    &mut made[at].value
}

impl<C: Value> Excerpt<C, All> {
    /// Says whether the collection has changed.
    #[inline(always)]
    pub fn write_to(self, collection: &mut C) -> bool {
        super::replace(collection, self.value)
    }
}

macro_rules! maps {
    ([$($generics:tt)*] $C:ty, [$($bounds:tt)*], $is_same_key:expr) => {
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

        impl<K: Clone + $($bounds)*, V: Value, $($generics)*> Else<SharedExcerpts<'_, $C>> {
            #[inline]
            pub fn entry<'m>(&self, made: &'m mut Vec<Excerpt<$C, Option<K>>>, key: &K) -> &'m mut $C {
                found_or_added(made, |other| Self::is_for(other, key), || excerpts(self.0.0).entry(key))
            }

            #[inline]
            pub fn get_mut<'m, Q: ?Sized + $($bounds)*>(
                &self,
                made: &'m mut Vec<Excerpt<$C, Option<K>>>,
                key: &&Q,
            ) -> &'m mut $C
            where
                K: Borrow<Q>,
            {
                found_or_added(made, |other| Self::is_for(other, *key), || excerpts(self.0.0).get_mut(key))
            }

            fn is_for<Q: ?Sized + $($bounds)*>(key: &Option<K>, sought: &Q) -> bool
            where
                K: Borrow<Q>,
            {
                key.as_ref().is_some_and(|key| $is_same_key(key.borrow(), sought))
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

maps!([] BTreeMap<K, V>, [Ord], |a: &Q, b| a.cmp(b).is_eq());
#[cfg(feature = "std")]
maps!([S: BuildHasher + Default] HashMap<K, V, S>, [Eq + Hash], Q::eq);
