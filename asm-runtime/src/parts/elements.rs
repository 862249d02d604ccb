//! The way to an element, in a form that borrows nothing from the old state.

use alloc::collections::BTreeMap;
use core::borrow::Borrow;
use core::ops::{Index, IndexMut};

use crate::support::probe::Else;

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

/// Generated code writes `way.view(collection)[way.index()]`.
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
}

/// A map has no `IndexMut`, so it is seen through one that has.
pub struct ByKey<K>(K);
pub struct Map<'a, M>(&'a mut M);

impl<K> ByKey<K> {
    #[inline(always)]
    pub fn view<'a, M>(&self, map: &'a mut M) -> Map<'a, M> {
        Map(map)
    }

    #[inline(always)]
    pub fn index(&self) -> &K {
        &self.0
    }
}

const FOUND: &str = "the key was found in the old state";

macro_rules! maps {
    ($([$($generics:tt)*] $Map:ty, [$($bounds:tt)*];)*) => {$(
        impl<K: Clone + $($bounds)*, $($generics)*> Else<Elements<'_, $Map>> {
            #[inline(always)]
            pub fn way_to<Q: ?Sized + $($bounds)*>(&self, key: &&Q) -> ByKey<K>
            where
                K: Borrow<Q>,
            {
                ByKey(self.0.0.get_key_value(*key).expect(FOUND).0.clone())
            }
        }

        impl<K: $($bounds)*, $($generics)*> Index<&K> for Map<'_, $Map> {
            type Output = V;

            fn index(&self, key: &K) -> &V {
                &self.0[key]
            }
        }

        impl<K: $($bounds)*, $($generics)*> IndexMut<&K> for Map<'_, $Map> {
            #[inline(always)]
            fn index_mut(&mut self, key: &K) -> &mut V {
                self.0.get_mut(key).expect(FOUND)
            }
        }
    )*};
}

maps!([V] BTreeMap<K, V>, [Ord];);
#[cfg(feature = "std")]
maps!([V, S: core::hash::BuildHasher] std::collections::HashMap<K, V, S>, [Eq + core::hash::Hash];);
