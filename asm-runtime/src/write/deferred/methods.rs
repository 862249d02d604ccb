//! The methods of the standard collections that can be deferred.
//!
//! Each has the name and the arguments of the real one, after whether the collection is sure to be
//! still as it was. It gives `None` if it cannot tell that the call will succeed.
//!
//! Without these plans the part is cloned, and a push to a list of some 500 numbers takes 1,489
//! instructions in place of 19.

use alloc::boxed::Box;
use alloc::collections::{BTreeMap, BTreeSet, VecDeque, btree_map};
use alloc::string::String;
use alloc::vec::Vec;
use core::borrow::Borrow;
use core::convert::Infallible;
#[cfg(feature = "std")]
use core::hash::{BuildHasher, Hash};
#[cfg(feature = "std")]
use std::collections::{HashMap, HashSet, hash_map};

use crate::api::value::Value;
use crate::operators::answer::Type;
use crate::operators::probe::Else;

/// A call whose arguments borrow nothing.
pub struct Call<C: ?Sized, A>(A, fn(&mut C, A) -> bool);

impl<C: ?Sized, A> Call<C, A> {
    /// Says whether the collection has changed.
    #[inline(always)]
    pub fn make(self, collection: &mut C) -> bool {
        self.1(collection, self.0)
    }
}

type Deferred<C, A> = Option<Call<C, A>>;

#[inline(always)]
fn call<C: ?Sized, A>(arguments: A, make: fn(&mut C, A) -> bool) -> Deferred<C, A> {
    Some(Call(arguments, make))
}

/// Whether the method is one of a standard collection. Any other can only give `None`.
#[inline(always)]
pub fn is_planned<C: ?Sized, A>(_: Type<Deferred<C, A>>) -> bool {
    size_of::<Option<A>>() != 0
}

pub struct Methods<'a, C: ?Sized>(&'a C);

#[inline(always)]
pub fn methods<C: ?Sized>(collection: &C) -> Else<Methods<'_, C>> {
    Else(Methods(collection))
}

macro_rules! of_other_types {
    ($($name:ident($($Argument:ident)*))*) => {
        impl<C: ?Sized> Methods<'_, C> {$(
            #[inline(always)]
            pub fn $name<$($Argument),*>(&self, _: bool, $(_: $Argument),*) -> Deferred<C, Infallible> {
                None
            }
        )*}
    };
}

// A test of the macro compares this list with its own. A method with two numbers of arguments has a name for each.
of_other_types! {
    push(A) push_back(A) push_front(A) push_str(A) pop() pop_back() pop_front() pop_first() pop_last()
    insert(A) insert_at(A B) remove(A) swap_remove(A) swap(A B) extend(A) extend_from_slice(A)
    clear() truncate(A)
}

macro_rules! pushes {
    ($C:ty, $T:ty: $($name:ident)*) => {$(
        #[inline(always)]
        pub fn $name(&self, _: bool, item: $T) -> Deferred<$C, $T> {
            call(item, |all: &mut $C, item| {
                all.$name(item);
                true
            })
        }
    )*};
}

macro_rules! pops {
    ($C:ty: $($name:ident)*) => {$(
        #[inline(always)]
        pub fn $name(&self, _: bool) -> Deferred<$C, ()> {
            call((), |all: &mut $C, ()| all.$name().is_some())
        }
    )*

        #[inline(always)]
        pub fn clear(&self, _: bool) -> Deferred<$C, ()> {
            call((), |all: &mut $C, ()| (!all.is_empty(), all.clear()).0)
        }
    };
}

/// For a collection in which an item that is there stays as it is.
macro_rules! extends {
    ($C:ty) => {
        #[inline(always)]
        pub fn extend<I: IntoIterator>(&self, _: bool, items: I) -> Deferred<$C, $C>
        where
            $C: Extend<I::Item>,
        {
            let mut more = <$C>::default();
            more.extend(items);
            call(more, |all: &mut $C, more| {
                let before = all.len();
                <$C as Extend<T>>::extend(all, more);
                all.len() > before
            })
        }
    };
}

macro_rules! swaps {
    ($([$($generics:tt)*] $C:ty),*) => {$(
        impl<T: Value, $($generics)*> Else<Methods<'_, $C>> {
            #[inline(always)]
            pub fn swap(&self, is_as_it_was: bool, a: usize, b: usize) -> Deferred<$C, [usize; 2]> {
                (is_as_it_was && a.max(b) < self.0.0.len()).then_some(())?;
                call([a, b], |all: &mut $C, [a, b]| (!all[a].is_same(&all[b]), all.swap(a, b)).0)
            }
        }
    )*};
}

swaps!([] Vec<T>, [] VecDeque<T>, [] Box<[T]>, [] [T], [const N: usize] [T; N]);

macro_rules! lists {
    ($C:ty) => {
        extends!($C);

        #[inline(always)]
        pub fn insert_at(
            &self,
            is_as_it_was: bool,
            index: usize,
            item: T,
        ) -> Deferred<$C, (usize, T)> {
            (is_as_it_was && index <= self.0.0.len()).then_some(())?;
            call((index, item), |all: &mut $C, (index, item)| (all.insert(index, item), true).1)
        }

        #[inline(always)]
        pub fn truncate(&self, _: bool, len: usize) -> Deferred<$C, usize> {
            call(len, |all: &mut $C, len| (all.len() > len, all.truncate(len)).0)
        }
    };
}

impl<T> Else<Methods<'_, Vec<T>>> {
    pushes!(Vec<T>, T: push);
    pops!(Vec<T>: pop);
    lists!(Vec<T>);

    #[inline(always)]
    pub fn remove(&self, is_as_it_was: bool, index: usize) -> Deferred<Vec<T>, usize> {
        (is_as_it_was && index < self.0.0.len()).then_some(())?;
        call(index, |all: &mut Vec<T>, index| (all.remove(index), true).1)
    }

    #[inline(always)]
    pub fn swap_remove(&self, is_as_it_was: bool, index: usize) -> Deferred<Vec<T>, usize> {
        (is_as_it_was && index < self.0.0.len()).then_some(())?;
        call(index, |all: &mut Vec<T>, index| (all.swap_remove(index), true).1)
    }

    #[inline(always)]
    pub fn extend_from_slice(&self, _: bool, items: &[T]) -> Deferred<Vec<T>, Vec<T>>
    where
        T: Clone,
    {
        self.extend(true, items.iter().cloned())
    }
}

impl<T> Else<Methods<'_, VecDeque<T>>> {
    pushes!(VecDeque<T>, T: push_back push_front);
    pops!(VecDeque<T>: pop_back pop_front);
    lists!(VecDeque<T>);

    #[inline(always)]
    pub fn remove(&self, _: bool, index: usize) -> Deferred<VecDeque<T>, usize> {
        call(index, |all: &mut VecDeque<T>, index| all.remove(index).is_some())
    }
}

impl Else<Methods<'_, String>> {
    pushes!(String, char: push);
    pops!(String: pop);

    #[inline(always)]
    pub fn push_str(&self, _: bool, text: &str) -> Deferred<String, String> {
        call(text.into(), |all: &mut String, text: String| {
            (all.push_str(&text), !text.is_empty()).1
        })
    }
}

macro_rules! sets {
    ($([$($generics:tt)*] $C:ty, [$($bounds:tt)*], $($pop:ident)*;)*) => {$(
        impl<T: Clone + $($bounds)*, $($generics)*> Else<Methods<'_, $C>> {
            pops!($C: $($pop)*);
            extends!($C);

            #[inline(always)]
            pub fn insert(&self, _: bool, item: T) -> Deferred<$C, T> {
                call(item, <$C>::insert)
            }

            #[inline(always)]
            pub fn remove<Q: ?Sized + $($bounds)*>(&self, is_as_it_was: bool, item: &Q) -> Deferred<$C, Option<T>>
            where
                T: Borrow<Q>,
            {
                let item = Some(self.0.0.get(item).cloned()).filter(|item| is_as_it_was || item.is_some())?;
                call(item, |all: &mut $C, item: Option<T>| item.is_some_and(|item| all.remove::<T>(&item)))
            }
        }
    )*};
}

sets!([] BTreeSet<T>, [Ord], pop_first pop_last;);
#[cfg(feature = "std")]
sets!([S: BuildHasher + Default] HashSet<T, S>, [Eq + Hash], ;);

macro_rules! maps {
    ($([$($generics:tt)*] $C:ty, $module:ident, [$($bounds:tt)*], $($pop:ident)*;)*) => {$(
        impl<K: Clone + $($bounds)*, V: Value, $($generics)*> Else<Methods<'_, $C>> {
            pops!($C: $($pop)*);

            #[inline(always)]
            fn put(all: &mut $C, (key, value): (K, V)) -> bool {
                match all.entry(key) {
                    $module::Entry::Occupied(entry) => super::replace(entry.into_mut(), value),
                    $module::Entry::Vacant(entry) => (entry.insert(value), true).1,
                }
            }

            #[inline(always)]
            pub fn insert_at(&self, _: bool, key: K, value: V) -> Deferred<$C, (K, V)> {
                call((key, value), Self::put)
            }

            #[inline(always)]
            pub fn extend<I: IntoIterator>(&self, _: bool, entries: I) -> Deferred<$C, $C>
            where
                $C: Extend<I::Item>,
            {
                let mut more = <$C>::default();
                more.extend(entries);
                call(more, |all: &mut $C, more: $C| more.into_iter().fold(false, |changed, it| Self::put(all, it) | changed))
            }

            #[inline(always)]
            pub fn remove<Q: ?Sized + $($bounds)*>(&self, is_as_it_was: bool, key: &Q) -> Deferred<$C, Option<K>>
            where
                K: Borrow<Q>,
            {
                let key = self.0.0.get_key_value(key).map(|(key, _)| key.clone());
                let key = Some(key).filter(|key| is_as_it_was || key.is_some())?;
                call(key, |all: &mut $C, key: Option<K>| key.is_some_and(|key| all.remove::<K>(&key).is_some()))
            }
        }
    )*};
}

maps!([] BTreeMap<K, V>, btree_map, [Ord], pop_first pop_last;);
#[cfg(feature = "std")]
maps!([S: BuildHasher + Default] HashMap<K, V, S>, hash_map, [Eq + Hash], ;);
