//! The range of a loop, in a form that can be cut into parts.

use alloc::sync::Arc;
use alloc::vec::Vec;
use core::iter::{Once, once};
use core::ops::Range;

use crate::operators::answer::Type;
use crate::operators::probe::Else;
use crate::table::key::{Axis, Integer};
use crate::write::rows::Steps;

/// Any range but one of integers is read so many items at a time.
const BATCH: usize = 1 << 16;

pub trait Items: ExactSizeIterator + Sync {
    /// The items at these positions.
    fn part(&self, positions: Range<usize>) -> Self;
}

/// Consecutive integers.
pub struct Integers<I> {
    axis: Axis<I>,
    positions: Range<usize>,
}

impl<I: Integer> Iterator for Integers<I> {
    type Item = I;

    #[inline(always)]
    fn next(&mut self) -> Option<I> {
        self.positions.next().map(|position| self.axis.nth(position))
    }

    #[inline(always)]
    fn size_hint(&self) -> (usize, Option<usize>) {
        self.positions.size_hint()
    }
}

impl<I: Integer> ExactSizeIterator for Integers<I> {}

impl<I: Integer + Sync> Items for Integers<I> {
    fn part(&self, positions: Range<usize>) -> Self {
        Self { axis: self.axis, positions }
    }
}

impl<I: Integer> Steps for Integers<I> {
    type Item = I;

    #[inline(always)]
    fn axis(self) -> Axis<I> {
        Axis { start: self.axis.nth(self.positions.start), len: self.positions.len() }
    }
}

/// An instance gets a clone of its item, since it may have to be evaluated again.
pub struct Batch<T> {
    items: Arc<Vec<T>>,
    positions: Range<usize>,
}

impl<T: Clone> Iterator for Batch<T> {
    type Item = T;

    #[inline(always)]
    fn next(&mut self) -> Option<T> {
        self.positions.next().map(|position| self.items[position].clone())
    }

    #[inline(always)]
    fn size_hint(&self) -> (usize, Option<usize>) {
        self.positions.size_hint()
    }
}

impl<T: Clone> ExactSizeIterator for Batch<T> {}

impl<T: Clone + Send + Sync> Items for Batch<T> {
    fn part(&self, positions: Range<usize>) -> Self {
        Self { items: Arc::clone(&self.items), positions }
    }
}

pub struct Cutter<R>(Type<R>);

/// The method `batches` cuts up an iterator of this type.
#[inline(always)]
pub fn cutter<R>(range: Type<R>) -> Else<Cutter<R>> {
    Else(Cutter(range))
}

impl<R: Steps> Else<Cutter<R>> {
    #[inline(always)]
    pub fn batches(&self, range: R) -> Once<Integers<R::Item>> {
        let axis = range.axis();
        once(Integers { axis, positions: 0..axis.count() })
    }
}

impl<R: Iterator> Cutter<R> {
    #[inline(always)]
    pub fn batches(&self, range: R) -> Batches<R> {
        Batches(Some(range))
    }
}

/// The iterator is `None` once it has ended.
pub struct Batches<R>(Option<R>);

impl<R: Iterator> Iterator for Batches<R> {
    type Item = Batch<R::Item>;

    fn next(&mut self) -> Option<Self::Item> {
        let items: Vec<_> = self.0.as_mut()?.take(BATCH).collect();
        if items.len() < BATCH {
            self.0 = None;
        }
        Some(Batch { positions: 0..items.len(), items: Arc::new(items) })
    }
}
