//! How to take back a call of a method of a standard collection, without a clone of the whole.
//!
//! Each has the name of the real one, and looks at its arguments before it is called. For a bad
//! index the call is a fault, and its inverse does nothing.
//!
//! Without them the benchmark `an order book` takes 13,794 instructions in place of 533.

use alloc::collections::{BTreeMap, BTreeSet, VecDeque};
use alloc::string::String;
use alloc::vec::Vec;
use core::borrow::Borrow;
use core::fmt::Debug;
#[cfg(feature = "std")]
use core::hash::{BuildHasher, Hash};
#[cfg(feature = "std")]
use std::collections::{HashMap, HashSet};

use super::budget::Collection;
use super::elements::{Keyed, OldElement, OldItems};
use super::old::{Appended, Inverse, Item, Nothing, OfCall, Old, OldValue, Taken, Witnessed};
use super::texts::OldText;
use crate::api::value::Value;
use crate::operators::answer::{Type, never};
use crate::operators::probe::Else;
use crate::write::draft::costs::is_cheap;

pub struct Unclonable<'a, C: ?Sized>(&'a C);

type Inverses<'a, C> = Else<Else<Unclonable<'a, C>>>;

/// The choices are a standard collection, a clone that can be compared, any clone, and last a part that
/// is never saved by itself.
#[inline(always)]
pub fn inverses<C: ?Sized>(collection: &C) -> Else<Inverses<'_, C>> {
    Else(Else(Else(Unclonable(collection))))
}

macro_rules! of_other_types {
    ($($name:ident($($Argument:ident)*))*) => {
        impl<C: Value> Inverses<'_, C> {$(
            #[inline(always)]
            pub fn $name<$($Argument),*>(&self, $(_: &$Argument),*) -> OldValue<C> {
                OldValue(self.all().duplicate())
            }
        )*}

        impl<C: Clone> Else<Unclonable<'_, C>> {$(
            #[inline(always)]
            pub fn $name<$($Argument),*>(&self, $(_: &$Argument),*) -> Old<C> {
                Old(self.all().clone())
            }
        )*}

        impl<C: ?Sized> Unclonable<'_, C> {$(
            pub fn $name<$($Argument),*>(&self, $(_: &$Argument),*) -> Nothing<C> {
                never()
            }
        )*}
    };
}

// A test of the macro compares this list with its own. `any` is for every other change, and `at_index` for
// one of an element.
of_other_types! {
    push(A) push_back(A) push_front(A) push_str(A) pop() pop_back() pop_front() pop_first() pop_last()
    insert(A) insert_at(A B) remove(A) swap_remove(A) swap(A B) extend(A) extend_from_slice(A)
    clear() truncate(A) entry(A) get_mut(A) first_mut() last_mut() front_mut() back_mut()
    first_entry() last_entry() as_mut() any() at_index(A)
}

impl<'a, C: ?Sized> Unclonable<'a, C> {
    #[inline(always)]
    fn all(&self) -> &'a C {
        self.0
    }

    #[inline(always)]
    fn call<A>(&self, saved: A, make: fn(&mut C, A)) -> OfCall<C, A>
    where
        C: Collection + Sized,
    {
        OfCall(self.0.length(), saved, make)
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
        pub fn $name<A>(&self, _: &A) -> Appended<$C> {
            Appended(self.all().len(), Type::inferred())
        }
    )*};
}

macro_rules! lists {
    ($C:ty, $push:ident) => {
        are_no_clones!();
        appends!($C: $push extend);

        #[inline(always)]
        pub fn insert_at<A>(&self, index: &usize, _: &A) -> OfCall<$C, Option<usize>> {
            let index = Some(*index).filter(|index| *index <= self.all().len());
            self.call(index, |all, index| drop(index.map(|index| all.remove(index))))
        }

        #[inline(always)]
        pub fn truncate(&self, len: &usize) -> OfCall<$C, Vec<T>> {
            self.call(self.all().iter().skip(*len).cloned().collect(), |all, cut| all.extend(cut))
        }
    };
}

fn is_replaced<C: Keyed<Key = usize, Element: Value>>(now: &C, old: &Item<C::Element>) -> bool {
    old.1.as_ref().zip(now.at(&old.0)).is_some_and(|(old, new)| !old.is_same(new))
}

/// The methods whose inverses keep an item, by which a later comparison may tell a change.
macro_rules! items {
    ($C:ty, $pop:ident, $first:ident, $last:ident) => {
        impl<T: Clone + PartialEq + Debug> Else<Inverses<'_, $C>> {
            #[inline(always)]
            fn taking(&self, index: usize, make: fn(&mut $C, Item<T>)) -> Taken<$C, T> {
                Taken(Witnessed(
                    self.call((index, self.all().get(index).cloned()), make),
                    is_replaced,
                ))
            }

            #[inline(always)]
            pub fn remove(&self, index: &usize) -> Taken<$C, T> {
                self.taking(*index, |all, (index, item)| {
                    item.into_iter().for_each(|item| all.insert(index, item));
                })
            }

            #[inline(always)]
            pub fn $pop(&self) -> Taken<$C, T> {
                self.remove(&self.all().len().saturating_sub(1))
            }

            #[inline(always)]
            pub fn swap(&self, a: &usize, b: &usize) -> Witnessed<$C, (Item<T>, usize)> {
                let witness = self.all().get(*a).filter(|_| is_cheap::<T>()).cloned();
                let call = self.call(((*a, witness), *b), |all, ((a, _), b)| {
                    if a.max(b) < all.len() {
                        all.swap(a, b);
                    }
                });
                Witnessed(call, |now, (old, _)| is_replaced(now, old))
            }

            #[inline(always)]
            pub fn get_mut<I>(&self, index: &I) -> OldItems<$C> {
                match castaway::cast!(index, &usize) {
                    Ok(index) => {
                        OldItems::One(OldElement::new(self.all(), index, self.all().get(*index)))
                    }
                    Err(_) => OldItems::All(OldValue(self.all().clone())),
                }
            }

            #[inline(always)]
            pub fn at_index<I>(&self, index: &&I) -> OldItems<$C> {
                self.get_mut(*index)
            }

            #[inline(always)]
            pub fn $first(&self) -> OldElement<$C> {
                OldElement::new(self.all(), &0, self.all().get(0))
            }

            #[inline(always)]
            pub fn $last(&self) -> OldElement<$C> {
                let last = self.all().len().saturating_sub(1);
                OldElement::new(self.all(), &last, self.all().get(last))
            }
        }
    };
}

items!(Vec<T>, pop, first_mut, last_mut);
items!(VecDeque<T>, pop_back, front_mut, back_mut);

impl<T: Clone + PartialEq + Debug> Else<Inverses<'_, Vec<T>>> {
    #[inline(always)]
    pub fn swap_remove(&self, index: &usize) -> Taken<Vec<T>, T> {
        self.taking(*index, |all, (index, item)| {
            if let Some(item) = item {
                all.push(item);
                let last = all.len() - 1;
                all.swap(index, last);
            }
        })
    }
}

impl<T: Clone + PartialEq + Debug> Else<Inverses<'_, VecDeque<T>>> {
    #[inline(always)]
    pub fn pop_front(&self) -> Taken<VecDeque<T>, T> {
        self.remove(&0)
    }
}

impl<T: Clone> Else<Inverses<'_, Vec<T>>> {
    lists!(Vec<T>, push);
    appends!(Vec<T>: extend_from_slice);
}

impl<T: Clone> Else<Inverses<'_, VecDeque<T>>> {
    lists!(VecDeque<T>, push_back);

    #[inline(always)]
    pub fn push_front<A>(&self, _: &A) -> OfCall<VecDeque<T>, ()> {
        self.call((), |all, ()| drop(all.pop_front()))
    }
}

impl Else<Inverses<'_, Vec<u8>>> {
    #[inline(always)]
    pub fn clear(&self) -> OldText<Vec<u8>> {
        OldText::of(self.all())
    }
}

impl Else<Inverses<'_, String>> {
    are_no_clones!();
    appends!(String: push push_str extend);

    #[inline(always)]
    pub fn clear(&self) -> OldText<String> {
        OldText::of(self.all().as_bytes())
    }

    #[inline(always)]
    pub fn pop(&self) -> OfCall<String, Option<char>> {
        self.call(self.all().chars().next_back(), |all, last| all.extend(last))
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
            pub fn insert(&self, item: &T) -> Witnessed<$C, Option<T>> {
                let new = (!self.all().contains(item)).then(|| item.clone());
                let call = self.call(new, |all, new| _ = new.map(|item| all.remove(&item)));
                Witnessed(call, |now, new| new.as_ref().is_some_and(|item| now.contains(item)))
            }

            #[inline(always)]
            fn restoring(&self, item: Option<&T>) -> Witnessed<$C, Option<T>> {
                let call = self.call(item.cloned(), |all, old| all.extend(old));
                Witnessed(call, |now, old| old.as_ref().is_some_and(|item| !now.contains(item)))
            }

            pub fn extend(&self, items: &$C) -> OfCall<$C, Vec<T>> {
                let new = items.iter().filter(|item| !self.all().contains(*item)).cloned().collect();
                self.call(new, |all, new: Vec<T>| new.iter().for_each(|item| _ = all.remove(item)))
            }

            #[inline(always)]
            pub fn remove<Q: ?Sized + $($bounds)*>(&self, item: &&Q) -> Witnessed<$C, Option<T>>
            where
                T: Borrow<Q>,
            {
                self.restoring(self.all().get(*item))
            }

            $(#[inline(always)]
            pub fn $pop(&self) -> Witnessed<$C, Option<T>> {
                self.restoring(self.all().$end())
            })*
        }
    };
}

sets!([] BTreeSet<T>, [Ord], pop_first first pop_last last);
#[cfg(feature = "std")]
sets!([S: BuildHasher + Default] HashSet<T, S>, [Eq + Hash],);

macro_rules! maps {
    ([$($generics:tt)*] $C:ty, [$($bounds:tt)*], $($name:ident $end:ident)*) => {
        gathers!([K: Clone + $($bounds)*, V: Clone, $($generics)*] $C);

        impl<K: Clone + $($bounds)*, V: Value, $($generics)*> Else<Inverses<'_, $C>> {
            are_no_clones!();

            #[inline(always)]
            pub fn entry(&self, key: &K) -> OldElement<$C> {
                match self.all().get_key_value(key) {
                    Some((key, value)) => OldElement::new(self.all(), key, Some(value)),
                    None => OldElement::new(self.all(), key, None),
                }
            }

            #[inline(always)]
            pub fn insert_at<A>(&self, key: &K, _: &A) -> OldElement<$C> {
                self.entry(key)
            }

            pub fn extend(&self, entries: &$C) -> OfCall<$C, Vec<OldElement<$C>>> {
                let each: Vec<_> = entries.keys().map(|key| self.entry(key)).collect();
                self.call(each, |all, each| each.into_iter().for_each(|one| one.make(all)))
            }

            #[inline(always)]
            pub fn remove<Q: ?Sized + $($bounds)*>(&self, key: &&Q) -> OldElement<$C>
            where
                K: Borrow<Q>,
            {
                OldElement::of(self.all(), self.all().get_key_value(*key))
            }

            #[inline(always)]
            pub fn get_mut<Q: ?Sized + $($bounds)*>(&self, key: &&Q) -> OldElement<$C>
            where
                K: Borrow<Q>,
            {
                self.remove(key)
            }

            $(#[inline(always)]
            pub fn $name(&self) -> OldElement<$C> {
                OldElement::of(self.all(), self.all().$end())
            })*
        }
    };
}

maps!(
    [] BTreeMap<K, V>, [Ord],
    pop_first first_key_value first_entry first_key_value pop_last last_key_value last_entry last_key_value
);
#[cfg(feature = "std")]
maps!([S: BuildHasher + Default] HashMap<K, V, S>, [Eq + Hash],);
