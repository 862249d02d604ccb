//! The elements of standard collections that a method can lend, and how each is found again.

use alloc::collections::{BTreeMap, VecDeque};
use alloc::vec::Vec;
#[cfg(feature = "std")]
use core::hash::{BuildHasher, Hash};
#[cfg(feature = "std")]
use std::collections::HashMap;

use super::budget::Collection;
use super::evidence::Comparison;
use super::old::{Inverse, OldValue};
use crate::api::value::Value;

pub trait Keyed {
    type Key;
    type Element;

    fn at(&self, key: &Self::Key) -> Option<&Self::Element>;
    fn at_mut(&mut self, key: &Self::Key) -> Option<&mut Self::Element>;

    /// Only a map can have gained or lost the element.
    #[inline]
    fn restore(&mut self, key: Self::Key, old: Option<Self::Element>) {
        if let (Some(element), Some(old)) = (self.at_mut(&key), old) {
            *element = old;
        }
    }
}

macro_rules! keyed {
    ([$($generics:tt)*] $C:ty, $Key:ty, $Element:ty, $key:ident => $index:expr $(, $restore:item)?) => {
        impl<$($generics)*> Keyed for $C {
            type Key = $Key;
            type Element = $Element;

            #[inline(always)]
            fn at(&self, $key: &$Key) -> Option<&$Element> {
                self.get($index)
            }

            #[inline(always)]
            fn at_mut(&mut self, $key: &$Key) -> Option<&mut $Element> {
                self.get_mut($index)
            }

            $($restore)?
        }
    };
}

macro_rules! keyed_map {
    ([$($generics:tt)*] $C:ty) => {
        keyed!([$($generics)*] $C, K, V, key => key, fn restore(&mut self, key: K, old: Option<V>) {
            match old {
                Some(value) => drop(self.insert(key, value)),
                None => drop(self.remove(&key)),
            }
        });
    };
}

keyed!([T] Vec<T>, usize, T, index => *index);
keyed!([T] VecDeque<T>, usize, T, index => *index);
keyed_map!([K: Ord, V] BTreeMap<K, V>);
#[cfg(feature = "std")]
keyed_map!([K: Eq + Hash, V, S: BuildHasher] HashMap<K, V, S>);

impl<T> Keyed for Option<T> {
    type Key = ();
    type Element = T;

    #[inline(always)]
    fn at(&self, (): &()) -> Option<&T> {
        self.as_ref()
    }

    #[inline(always)]
    fn at_mut(&mut self, (): &()) -> Option<&mut T> {
        self.as_mut()
    }
}

/// An element as it was, if it was there.
pub struct OldElement<C: Keyed> {
    length: usize,
    /// There is no key if the call could reach none.
    entry: Option<(C::Key, Option<C::Element>)>,
}

impl<C: Keyed<Key: Clone, Element: Value> + Collection> OldElement<C> {
    #[inline(always)]
    pub(super) fn new(all: &C, key: &C::Key, element: Option<&C::Element>) -> Self {
        Self { length: all.length(), entry: Some((key.clone(), element.map(Value::duplicate))) }
    }

    #[inline(always)]
    pub(super) fn of(all: &C, entry: Option<(&C::Key, &C::Element)>) -> Self {
        let none = Self { length: all.length(), entry: None };
        entry.map_or(none, |(key, element)| Self::new(all, key, Some(element)))
    }
}

impl<C: Keyed<Element: Value> + Collection> Inverse for OldElement<C> {
    type Part = C;

    #[inline(always)]
    fn make(self, collection: &mut C) {
        self.entry.into_iter().for_each(|(key, old)| collection.restore(key, old));
    }

    #[inline(always)]
    fn compare(&self, now: &C) -> Comparison {
        let is_same = |(key, old): &(_, Option<C::Element>)| match (old, now.at(key)) {
            (Some(old), Some(new)) => old.is_same(new),
            (old, new) => old.is_none() && new.is_none(),
        };
        match now.length() == self.length && self.entry.as_ref().is_none_or(is_same) {
            true => Comparison::Unknown,
            false => Comparison::Differs,
        }
    }
}

/// The inverse of `get_mut` on a list, whose index may be a range.
pub enum OldItems<C: Keyed> {
    One(OldElement<C>),
    All(OldValue<C>),
}

impl<C: Keyed<Element: Value> + Collection + Value> Inverse for OldItems<C> {
    type Part = C;

    #[inline(always)]
    fn make(self, list: &mut C) {
        match self {
            Self::One(old) => old.make(list),
            Self::All(old) => old.make(list),
        }
    }

    #[inline(always)]
    fn compare(&self, now: &C) -> Comparison {
        match self {
            Self::One(old) => old.compare(now),
            Self::All(old) => old.compare(now),
        }
    }
}
