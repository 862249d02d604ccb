//! How to take back a call of a method of a standard collection, without a clone of the whole.
//!
//! Each has the name of the real one, and looks at its arguments before it is called. For a bad
//! index the call is a fault, and its inverse does nothing.

use alloc::collections::{BTreeMap, BTreeSet, VecDeque};
use alloc::string::String;
use alloc::vec::Vec;
use core::borrow::Borrow;
#[cfg(feature = "std")]
use core::hash::{BuildHasher, Hash};
#[cfg(feature = "std")]
use std::collections::{HashMap, HashSet};

use crate::operators::answer::{Type, never};
use crate::operators::probe::Else;

pub struct Inverse<C: ?Sized, A>(A, fn(&mut C, A));

impl<C: ?Sized, A> Inverse<C, A> {
    #[inline(always)]
    pub fn make(self, collection: &mut C) {
        self.1(collection, self.0);
    }
}

pub struct Unclonable<'a, C: ?Sized>(&'a C);

type Inverses<'a, C> = Else<Unclonable<'a, C>>;

/// The choices are a standard collection, a clone, and last a part that is never saved by itself.
#[inline(always)]
pub fn inverses<C: ?Sized>(collection: &C) -> Else<Inverses<'_, C>> {
    Else(Else(Unclonable(collection)))
}

macro_rules! of_other_types {
    ($($name:ident($($Argument:ident)*))*) => {
        impl<C: Clone> Inverses<'_, C> {$(
            #[inline(always)]
            pub fn $name<$($Argument),*>(&self, $(_: &$Argument),*) -> Inverse<C, C> {
                Inverse(self.0.0.clone(), |value, old| *value = old)
            }
        )*}

        impl<C: ?Sized> Unclonable<'_, C> {$(
            pub fn $name<$($Argument),*>(&self, $(_: &$Argument),*) -> Inverse<C, ()> {
                never()
            }
        )*}
    };
}

// A test of the macro compares this list with its own. `any` is for every other change.
of_other_types! {
    push(A) push_back(A) push_front(A) push_str(A) pop() pop_back() pop_front() pop_first() pop_last()
    insert(A) insert_at(A B) remove(A) swap_remove(A) swap(A B) extend(A) extend_from_slice(A)
    clear() truncate(A) entry(A) get_mut(A) any()
}

impl<'a, C: ?Sized> Unclonable<'a, C> {
    #[inline(always)]
    fn all(&self) -> &'a C {
        self.0
    }

    /// Whether the inverses of its methods are clones of the whole.
    #[inline(always)]
    pub fn are_clones(&self) -> bool {
        true
    }
}

pub struct Batch<C: ?Sized>(Type<C>);

/// Its `gathered` gives the argument of `extend` a form in which its inverse can look at it.
#[inline(always)]
pub fn batch<C: ?Sized>(collection: Type<C>) -> Else<Batch<C>> {
    Else(Batch(collection))
}

impl<C: ?Sized> Batch<C> {
    #[inline(always)]
    pub fn gathered<I>(&self, items: I) -> I {
        items
    }
}

macro_rules! are_no_clones {
    () => {
        #[inline(always)]
        pub fn are_clones(&self) -> bool {
            false
        }
    };
}

macro_rules! appends {
    ($C:ty: $($name:ident)*) => {$(
        #[inline(always)]
        pub fn $name<A>(&self, _: &A) -> Inverse<$C, usize> {
            Inverse(self.all().len(), <$C>::truncate)
        }
    )*};
}

macro_rules! lists {
    ($C:ty, $pop:ident, $push:ident) => {
        are_no_clones!();
        appends!($C: $push extend);

        #[inline(always)]
        pub fn get_mut<I>(&self, index: &I) -> Inverse<$C, Result<Option<(usize, T)>, $C>> {
            let one = castaway::cast!(index, &usize);
            let one = one.map(|index| self.all().get(*index).map(|item| (*index, item.clone())));
            Inverse(one.map_err(|_| self.all().clone()), |all, old| match old {
                Ok(Some((index, item))) => all[index] = item,
                Ok(None) => {}
                Err(whole) => *all = whole,
            })
        }

        #[inline(always)]
        pub fn $pop(&self) -> Inverse<$C, Option<T>> {
            Inverse(self.all().iter().next_back().cloned(), |all, last| all.extend(last))
        }

        #[inline(always)]
        pub fn insert_at<A>(&self, index: &usize, _: &A) -> Inverse<$C, Option<usize>> {
            let index = Some(*index).filter(|index| *index <= self.all().len());
            Inverse(index, |all, index| drop(index.map(|index| all.remove(index))))
        }

        #[inline(always)]
        pub fn remove(&self, index: &usize) -> Inverse<$C, (usize, Option<T>)> {
            Inverse((*index, self.all().get(*index).cloned()), |all, (index, item)| {
                item.into_iter().for_each(|item| all.insert(index, item));
            })
        }

        #[inline(always)]
        pub fn swap(&self, a: &usize, b: &usize) -> Inverse<$C, [usize; 2]> {
            Inverse([*a, *b], |all, [a, b]| {
                if a.max(b) < all.len() {
                    all.swap(a, b);
                }
            })
        }

        #[inline(always)]
        pub fn truncate(&self, len: &usize) -> Inverse<$C, Vec<T>> {
            Inverse(self.all().iter().skip(*len).cloned().collect(), |all, cut| all.extend(cut))
        }
    };
}

impl<T: Clone> Else<Inverses<'_, Vec<T>>> {
    lists!(Vec<T>, pop, push);
    appends!(Vec<T>: extend_from_slice);

    #[inline(always)]
    pub fn swap_remove(&self, index: &usize) -> Inverse<Vec<T>, (usize, Option<T>)> {
        Inverse((*index, self.all().get(*index).cloned()), |all, (index, item)| {
            if let Some(item) = item {
                all.push(item);
                let last = all.len() - 1;
                all.swap(index, last);
            }
        })
    }
}

impl<T: Clone> Else<Inverses<'_, VecDeque<T>>> {
    lists!(VecDeque<T>, pop_back, push_back);

    #[inline(always)]
    pub fn push_front<A>(&self, _: &A) -> Inverse<VecDeque<T>, ()> {
        Inverse((), |all, ()| drop(all.pop_front()))
    }

    #[inline(always)]
    pub fn pop_front(&self) -> Inverse<VecDeque<T>, (usize, Option<T>)> {
        self.remove(&0)
    }
}

impl Else<Inverses<'_, String>> {
    are_no_clones!();
    appends!(String: push push_str extend);

    #[inline(always)]
    pub fn pop(&self) -> Inverse<String, Option<char>> {
        Inverse(self.all().chars().next_back(), |all, last| all.extend(last))
    }
}

macro_rules! gathers {
    ([$($generics:tt)*] $C:ty) => {
        impl<$($generics)*> Else<Batch<$C>> {
            #[inline(always)]
            pub fn gathered<I: IntoIterator>(&self, items: I) -> $C
            where
                $C: Extend<I::Item>,
            {
                let mut more = <$C>::default();
                more.extend(items);
                more
            }
        }
    };
}

macro_rules! sets {
    ([$($generics:tt)*] $C:ty, [$($bounds:tt)*], $($pop:ident $end:ident)*) => {
        gathers!([T: Clone + $($bounds)*, $($generics)*] $C);

        impl<T: Clone + $($bounds)*, $($generics)*> Else<Inverses<'_, $C>> {
            are_no_clones!();

            #[inline(always)]
            pub fn insert(&self, item: &T) -> Inverse<$C, Option<T>> {
                let new = (!self.all().contains(item)).then(|| item.clone());
                Inverse(new, |all, new| _ = new.map(|item| all.remove(&item)))
            }

            pub fn extend(&self, items: &$C) -> Inverse<$C, Vec<T>> {
                let new = items.iter().filter(|item| !self.all().contains(*item)).cloned().collect();
                Inverse(new, |all, new: Vec<T>| new.iter().for_each(|item| _ = all.remove(item)))
            }

            #[inline(always)]
            pub fn remove<Q: ?Sized + $($bounds)*>(&self, item: &&Q) -> Inverse<$C, Option<T>>
            where
                T: Borrow<Q>,
            {
                Inverse(self.all().get(*item).cloned(), |all, old| all.extend(old))
            }

            $(#[inline(always)]
            pub fn $pop(&self) -> Inverse<$C, Option<T>> {
                Inverse(self.all().$end().cloned(), |all, old| all.extend(old))
            })*
        }
    };
}

sets!([] BTreeSet<T>, [Ord], pop_first first pop_last last);
#[cfg(feature = "std")]
sets!([S: BuildHasher + Default] HashSet<T, S>, [Eq + Hash],);

macro_rules! maps {
    ([$($generics:tt)*] $C:ty, [$($bounds:tt)*], $($pop:ident $end:ident)*) => {
        gathers!([K: Clone + $($bounds)*, V: Clone, $($generics)*] $C);

        impl<K: Clone + $($bounds)*, V: Clone, $($generics)*> Else<Inverses<'_, $C>> {
            are_no_clones!();

            #[inline(always)]
            pub fn entry(&self, key: &K) -> Inverse<$C, (K, Option<V>)> {
                let (key, value) = self.all().get_key_value(key).map_or((key, None), |it| (it.0, Some(it.1)));
                Inverse((key.clone(), value.cloned()), |all, (key, value)| match value {
                    Some(value) => drop(all.insert(key, value)),
                    None => drop(all.remove(&key)),
                })
            }

            #[inline(always)]
            pub fn insert_at<A>(&self, key: &K, _: &A) -> Inverse<$C, (K, Option<V>)> {
                self.entry(key)
            }

            pub fn extend(&self, entries: &$C) -> Inverse<$C, Vec<Inverse<$C, (K, Option<V>)>>> {
                let each: Vec<_> = entries.keys().map(|key| self.entry(key)).collect();
                Inverse(each, |all, each| each.into_iter().for_each(|one| one.make(all)))
            }

            #[inline(always)]
            pub fn remove<Q: ?Sized + $($bounds)*>(&self, key: &&Q) -> Inverse<$C, Option<(K, V)>>
            where
                K: Borrow<Q>,
            {
                Self::restoring(self.all().get_key_value(*key))
            }

            #[inline(always)]
            pub fn get_mut<Q: ?Sized + $($bounds)*>(&self, key: &&Q) -> Inverse<$C, Option<(K, V)>>
            where
                K: Borrow<Q>,
            {
                self.remove(key)
            }

            $(#[inline(always)]
            pub fn $pop(&self) -> Inverse<$C, Option<(K, V)>> {
                Self::restoring(self.all().$end())
            })*

            #[inline(always)]
            fn restoring(entry: Option<(&K, &V)>) -> Inverse<$C, Option<(K, V)>> {
                Inverse(entry.map(|(key, value)| (key.clone(), value.clone())), |all, old| all.extend(old))
            }
        }
    };
}

maps!([] BTreeMap<K, V>, [Ord], pop_first first_key_value pop_last last_key_value);
#[cfg(feature = "std")]
maps!([S: BuildHasher + Default] HashMap<K, V, S>, [Eq + Hash],);
