//! The way to an element, in a form that borrows nothing from the old state.

use alloc::collections::BTreeMap;
use core::borrow::Borrow;
use core::cell::Cell;

use crate::operators::answer::Type;
use crate::operators::probe::Else;

pub struct Elements<'a, C: ?Sized, I>(&'a C, Type<I>);

type Indexed<'a, C, I> = Else<Elements<'a, C, I>>;

#[inline(always)]
pub fn elements<'a, C: ?Sized, I>(collection: &'a C, _index: &I) -> Else<Indexed<'a, C, I>> {
    Else(Else(Elements(collection, Type::inferred())))
}

impl<C: ?Sized, I: Clone> Indexed<'_, C, I> {
    #[inline(always)]
    pub fn way_to(&self, index: I) -> ByIndex<I> {
        ByIndex(index)
    }
}

impl<C: ?Sized, I> Elements<'_, C, I> {
    #[inline(always)]
    pub fn way_to(&self, index: I) -> Once<I> {
        Once(Cell::new(Some(index)))
    }
}

/// An index that is not `Clone`. It serves the change itself, and a process never goes its way again.
pub struct Once<I>(Cell<Option<I>>);

impl<I> Clone for Once<I> {
    fn clone(&self) -> Self {
        Self(Cell::new(None))
    }
}

impl<I> Once<I> {
    pub fn is_clone(&self)
    where
        I: Clone,
    {
    }

    #[inline(always)]
    pub fn view<'a, C: ?Sized>(&self, collection: &'a mut C) -> &'a mut C {
        collection
    }

    #[inline(always)]
    pub fn index(&self) -> I {
        self.0.take().expect("an index must be `Clone` where parallel rules change its collection")
    }

    #[inline(always)]
    pub fn key(&self) -> I {
        self.index()
    }
}

/// Generated code writes `way.view(collection)[way.index()]` to change an element, and
/// `collection[way.key()]` to read one.
#[derive(Clone)]
pub struct ByIndex<I>(I);

impl<I: Clone> ByIndex<I> {
    /// A parallel change calls this, since it goes its way more than once.
    #[inline(always)]
    pub fn is_clone(&self) {}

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
    pub fn is_clone(&self) {}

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
        impl<K, Q, $($generics)*> Else<Indexed<'_, $Map, &Q>>
        where
            K: Clone + Borrow<Q> + $($bounds)*,
            Q: ?Sized + $($bounds)*,
        {
            #[inline(always)]
            pub fn way_to(&self, key: &Q) -> ByKey<K, $Map, V> {
                let (stored, _) = self.0.0.0.get_key_value(key).expect(FOUND);
                ByKey(stored.clone(), |map, key| map.get_mut::<K>(key))
            }
        }
    };
}

maps!([V] BTreeMap<K, V>, [Ord]);
#[cfg(feature = "std")]
maps!([V, S: core::hash::BuildHasher] std::collections::HashMap<K, V, S>, [Eq + core::hash::Hash]);
