//! A range that is a location. A list gives clones of its items as they are needed, and anything
//! else is cloned whole.
//!
//! Without that, a choice among 100 strings takes 39,018 instructions in place of 664.

use alloc::vec::Vec;

use crate::operators::probe::Else;

pub struct Items<'a, T>(&'a T);

#[inline(always)]
pub fn items<T>(range: &T) -> Else<Items<'_, T>> {
    Else(Items(range))
}

impl<'a, T: Clone> Else<Items<'a, Vec<T>>> {
    #[inline(always)]
    pub fn cloned(&self) -> Clones<'a, T> {
        Clones(self.0.0.iter())
    }
}

impl<T> Items<'_, T> {
    #[inline(always)]
    pub fn cloned(&self) -> T
    where
        T: Clone,
    {
        self.0.clone()
    }
}

/// Unlike `Cloned`, it does not clone what it skips.
pub struct Clones<'a, T>(core::slice::Iter<'a, T>);

impl<T: Clone> Iterator for Clones<'_, T> {
    type Item = T;

    #[inline(always)]
    fn next(&mut self) -> Option<T> {
        self.0.next().cloned()
    }

    #[inline(always)]
    fn nth(&mut self, n: usize) -> Option<T> {
        self.0.nth(n).cloned()
    }

    #[inline(always)]
    fn size_hint(&self) -> (usize, Option<usize>) {
        self.0.size_hint()
    }
}
