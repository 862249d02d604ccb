//! Tells values apart by `==`, for types that are not `Hash`.

use alloc::vec::Vec;
use core::fmt::Debug;
use std::collections::HashMap;
use std::sync::{Mutex, PoisonError};

use crate::api::outline::Outline;

/// Keeps a copy of each distinct value, under a hash of how it prints.
pub struct Numbering<T>(Mutex<HashMap<u64, Vec<T>>>);

impl<T> Numbering<T> {
    pub fn new() -> Self {
        Self(Mutex::default())
    }

    /// Values get one number if they are equal, or hold a NaN, and print alike.
    pub fn number(&self, value: &T, equal: fn(&T, &T) -> bool) -> (u64, usize)
    where
        T: Clone + Debug,
    {
        self.number_inside(value, equal, |kept| Some(kept), || value.clone())
    }

    /// Does what `number` does, for a value that is kept inside another.
    pub fn number_inside<V: Debug>(
        &self,
        value: &V,
        equal: fn(&V, &V) -> bool,
        inside: fn(&T) -> Option<&V>,
        keep: impl FnOnce() -> T,
    ) -> (u64, usize) {
        let outline = Outline::of(value);
        let mut known = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let alike = known.entry(outline).or_insert_with(|| Vec::with_capacity(1));
        let is_it = |other: &V| equal(other, value) || !equal(other, other) && !equal(value, value);
        let index =
            alike.iter().position(|kept| inside(kept).is_some_and(is_it)).unwrap_or_else(|| {
                alike.push(keep());
                alike.len() - 1
            });
        (outline, index)
    }
}
