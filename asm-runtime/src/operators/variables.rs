//! Helpers for the variables that a process stores.

use alloc::collections::VecDeque;
use core::ops::{RangeFrom, RangeInclusive};

use crate::api::exact::Exact;
use crate::api::hashing::Strong;
use crate::operators::probe::Else;

pub struct Variable<'a, T>(&'a T);

#[inline(always)]
pub fn variable<T>(value: &T) -> Else<Variable<'_, T>> {
    Else(Variable(value))
}

impl<T: Exact> Else<Variable<'_, T>> {
    #[inline(always)]
    pub fn hash_into(&self, hasher: &mut Strong) -> bool {
        self.0.0.feed(hasher);
        true
    }
}

impl<T> Variable<'_, T> {
    /// Says whether its type is [`Exact`].
    #[inline(always)]
    pub fn hash_into(&self, _: &mut Strong) -> bool {
        false
    }
}

/// What is left of a `for` over `first..=last`. serde would lose the end of a `RangeInclusive`.
#[inline(always)]
pub fn next_inclusive<T: Clone>(rest: &mut Option<(T, T)>) -> Option<T>
where
    RangeInclusive<T>: Iterator<Item = T>,
{
    let (first, last) = rest.take()?;
    let mut range = first..=last.clone();
    let item = range.next();
    *rest = range.next().map(|second| (second, last));
    item
}

/// The same over `first..`.
#[inline(always)]
pub fn next_from<T: Clone>(first: &mut T) -> Option<T>
where
    RangeFrom<T>: Iterator<Item = T>,
{
    let mut range = first.clone()..;
    let item = range.next();
    *first = range.start;
    item
}

/// The same over anything else.
#[inline]
pub fn remaining<I: IntoIterator, T>(items: I, own: impl FnMut(I::Item) -> T) -> VecDeque<T> {
    items.into_iter().map(own).collect()
}

/// Under a name of its own, a snapshot cannot take it for a range of items.
pub type Repeats = core::ops::Range<u64>;

/// The same for a `for` that does not look at its items.
#[inline]
pub fn repeats(items: impl IntoIterator) -> Repeats {
    let items = items.into_iter();
    match items.size_hint() {
        (least, Some(most)) if least == most => 0..most as u64,
        (usize::MAX, None) => 0..u64::MAX,
        _ => 0..items.count() as u64,
    }
}
