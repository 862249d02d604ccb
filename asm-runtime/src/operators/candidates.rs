//! The candidates of a `choose` with no guard.

use alloc::vec::{IntoIter, Vec};

pub enum Candidates<I: Iterator> {
    Counted(I),
    Collected(IntoIter<I::Item>),
}

/// They are walked only if they cannot tell how many they are.
#[inline(always)]
pub fn candidates<R: IntoIterator>(range: R) -> (usize, Candidates<R::IntoIter>) {
    let items = range.into_iter();
    match items.size_hint() {
        (least, most) if least == most.unwrap_or(usize::MAX) => (least, Candidates::Counted(items)),
        _ => {
            let items: Vec<_> = items.collect();
            (items.len(), Candidates::Collected(items.into_iter()))
        }
    }
}

impl<I: Iterator> Candidates<I> {
    #[inline(always)]
    pub fn after(&mut self, skipped: usize) -> Option<I::Item> {
        match self {
            Self::Counted(items) => items.nth(skipped),
            Self::Collected(items) => items.nth(skipped),
        }
    }
}
