//! The way to an element, in a form that borrows nothing from the old state.

use alloc::collections::BTreeMap;
use core::borrow::Borrow;

use crate::operators::probe::Else;

pub struct Elements<'a, C: ?Sized>(&'a C);

#[inline(always)]
pub fn elements<C: ?Sized>(collection: &C) -> Else<Elements<'_, C>> {
    Else(Elements(collection))
}

impl<C: ?Sized> Elements<'_, C> {
    #[inline(always)]
    pub fn way_to<I: Clone>(&self, index: &I) -> ByIndex<I> {
        ByIndex(index.clone())
    }
}

/// Generated code writes `way.view(collection)[way.index()]` to change an element, and
/// `collection[way.key()]` to read one.
#[derive(Clone)]
pub struct ByIndex<I>(I);

impl<I: Clone> ByIndex<I> {
    #[inline(always)]
    pub fn view<'a, C: ?Sized>(&self, collection: &'a mut C) -> &'a mut C {
        collection
    }

    #[inline(always)]
    pub fn index(&self) -> I {
        self.0.clone()
    }

    #[inline(always)]
    pub fn key(&self) -> I {
        self.0.clone()
    }
}

/// A map has no `IndexMut`, so its value is seen as a slice of one.
pub struct ByKey<K, M, V>(K, for<'a> fn(&'a mut M, &K) -> Option<&'a mut V>);

impl<K: Clone, M, V> Clone for ByKey<K, M, V> {
    fn clone(&self) -> Self {
        Self(self.0.clone(), self.1)
    }
}

const FOUND: &str = "the key was found beforehand";

impl<K, M, V> ByKey<K, M, V> {
    #[inline(always)]
    pub fn view<'a>(&self, map: &'a mut M) -> &'a mut [V] {
        core::slice::from_mut(self.1(map, &self.0).expect(FOUND))
    }

    #[inline(always)]
    pub fn index(&self) -> usize {
        0
    }

    #[inline(always)]
    pub fn key(&self) -> &K {
        &self.0
    }
}

macro_rules! maps {
    ([$($generics:tt)*] $Map:ty, [$($bounds:tt)*]) => {
        impl<K: Clone + $($bounds)*, $($generics)*> Else<Elements<'_, $Map>> {
            #[inline(always)]
            pub fn way_to<Q: ?Sized + $($bounds)*>(&self, key: &&Q) -> ByKey<K, $Map, V>
            where
                K: Borrow<Q>,
            {
                ByKey(self.0.0.get_key_value(*key).expect(FOUND).0.clone(), |map, key| map.get_mut::<K>(key))
            }
        }
    };
}

maps!([V] BTreeMap<K, V>, [Ord]);
#[cfg(feature = "std")]
maps!([V, S: core::hash::BuildHasher] std::collections::HashMap<K, V, S>, [Eq + core::hash::Hash]);
