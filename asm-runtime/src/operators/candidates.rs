//! The candidates of a `choose`, and the one that it takes.

use alloc::vec::{IntoIter, Vec};

use crate::contract::choice::Chooser;
use crate::contract::notes::integer;
use crate::operators::abilities::{Abilities, Prints};

/// Writes down what the choice at a place has bound to a variable, if the chooser takes notes.
#[inline(always)]
pub fn chosen<T, P: Prints<T>>(
    chooser: Option<&mut Chooser>,
    variable: (u64, &'static str),
    item: &T,
) -> Abilities<T, P> {
    if let Some(notes) = chooser.and_then(|chooser| chooser.notes.as_mut()) {
        notes.add(variable, integer(item), P::printable(item));
    }
    Abilities::unknown()
}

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

impl<I: Iterator> Iterator for Candidates<I> {
    type Item = I::Item;

    #[inline(always)]
    fn next(&mut self) -> Option<I::Item> {
        match self {
            Self::Counted(items) => items.next(),
            Self::Collected(items) => items.next(),
        }
    }

    #[inline(always)]
    fn nth(&mut self, skipped: usize) -> Option<I::Item> {
        self.after(skipped)
    }

    #[inline(always)]
    fn size_hint(&self) -> (usize, Option<usize>) {
        match self {
            Self::Counted(items) => items.size_hint(),
            Self::Collected(items) => items.size_hint(),
        }
    }
}
