//! When notes have cost so much that a clone of the whole is the cheaper way on.
//!
//! Without that, a loop that adds to every item of a list takes 106 instructions for each in place of 38.

use alloc::boxed::Box;
use alloc::collections::{BTreeMap, BTreeSet, VecDeque};
use alloc::string::String;
use alloc::vec::Vec;
use core::cell::Cell;
use core::mem::needs_drop;

use crate::operators::probe::Else;
use crate::table::dense::Dense;
use crate::table::finite::Finite;
use crate::table::key::DenseKey;

/// A standard collection, or a table with a domain.
pub trait Collection {
    type Item;

    fn length(&self) -> usize;
}

macro_rules! collections {
    ($([$($generics:tt)*] $C:ty, $Item:ty, $all:ident => $length:expr;)*) => {$(
        impl<$($generics)*> Collection for $C {
            type Item = $Item;

            #[inline(always)]
            fn length(&self) -> usize {
                let $all = self;
                $length
            }
        }
    )*};
}

collections! {
    [T] Vec<T>, T, all => all.len();
    [T] VecDeque<T>, T, all => all.len();
    [T] [T], T, all => all.len();
    [T, const N: usize] [T; N], T, all => all.len();
    [] String, u8, all => all.len();
    [T] BTreeSet<T>, T, all => all.len();
    [K, V] BTreeMap<K, V>, (K, V), all => all.len();
    [C: Collection + ?Sized] Box<C>, C::Item, all => C::length(all);
    [K: DenseKey, V] Dense<K, V>, V, all => all.cells.len();
    [K, V] Finite<K, V>, V, all => all.iter().len();
}

#[cfg(feature = "std")]
collections! {
    [T, S] std::collections::HashSet<T, S>, T, all => all.len();
    [K, V, S] std::collections::HashMap<K, V, S>, (K, V), all => all.len();
}

#[derive(Clone, Copy)]
pub struct Size {
    length: usize,
    /// Whether the items own no memory, so that the length tells what a clone costs.
    is_flat: bool,
}

pub struct Measured<'a, C: ?Sized>(&'a C);

#[inline(always)]
pub fn measured<C: ?Sized>(value: &C) -> Else<Measured<'_, C>> {
    Else(Measured(value))
}

impl<C: Collection + ?Sized> Else<Measured<'_, C>> {
    #[inline(always)]
    pub fn size(&self) -> Option<Size> {
        Some(Size { length: self.0.0.length(), is_flat: !needs_drop::<C::Item>() })
    }
}

impl<C: ?Sized> Measured<'_, C> {
    #[inline(always)]
    pub fn size(&self) -> Option<Size> {
        None
    }
}

/// How much of a symbol, a variable or a field of one has been saved in this step.
#[derive(Default)]
pub struct Saved {
    is_whole: Cell<bool>,
    notes: Cell<usize>,
    /// The clones of parts that own memory, and so may be large.
    clones: Cell<usize>,
    /// The length of the longest collection that has been seen inside an item.
    width: Cell<usize>,
    /// The address and the size of the last such part, while nothing can have moved it.
    last_cloned: Cell<(usize, usize)>,
    /// The clones that an alias into it would make again, each time that it is lent.
    repeated_clones: Cell<usize>,
}

impl Saved {
    const FEW_NOTES: usize = 64;
    const FEW_CLONES: usize = 4;
    /// A note costs at least as much as a clone of so many numbers.
    const NUMBERS_PER_NOTE: usize = 8;
    /// What an item that owns memory is taken to weigh, in numbers.
    const LEAST_WIDTH: usize = 64;

    /// Once the whole is saved, no change to it needs a note.
    #[inline(always)]
    pub fn is_whole(&self) -> bool {
        self.is_whole.get()
    }

    #[inline(always)]
    pub fn set_whole(&self) {
        self.is_whole.set(true);
    }

    /// Counts a change in a loop, and says whether to save the whole.
    #[inline(always)]
    pub fn is_over_budget(&self, whole: Option<Size>) -> bool {
        let Some(Size { length, is_flat }) = whole else { return false };
        let notes = self.notes.get() + 1;
        self.notes.set(notes);
        if is_flat {
            return notes > Self::FEW_NOTES && notes > length / Self::NUMBERS_PER_NOTE;
        }
        let numbers = length.saturating_mul(self.width.get().max(Self::LEAST_WIDTH));
        notes > Self::FEW_NOTES.max(numbers / Self::NUMBERS_PER_NOTE)
            || self.clones.get() > length.max(Self::FEW_CLONES)
    }

    /// Learns of a collection inside an item.
    ///
    /// Without it, a step that changes 200 numbers in ten rows of 10^5 takes 20,132 instructions for each
    /// in place of 164.
    #[inline(always)]
    pub fn widen(&self, inner: Option<Size>) {
        inner.inspect(|inner| self.width.set(self.width.get().max(inner.length)));
    }

    /// Says whether the part needs a clone, which a loop may have made in its last round.
    ///
    /// Without that, a loop that calls a method on one row of 1,000 numbers takes 1,032 instructions for a
    /// call in place of 50.
    #[inline(always)]
    pub fn needs_clone<T: ?Sized>(&self, part: &T) -> bool {
        if !needs_drop::<T>() {
            self.forget_addresses();
            return true;
        }
        let cloned = (core::ptr::from_ref(part).addr(), size_of_val(part));
        let is_new = self.last_cloned.replace(cloned) != cloned;
        self.clones.set(self.clones.get() + usize::from(is_new));
        is_new
    }

    /// Whether an alias into it is likely to cost less than saving what is lent.
    ///
    /// Without this limit, a loop that lends one row of 1,000 numbers and calls a method on it takes 1,002
    /// instructions for a call in place of 88.
    #[inline(always)]
    pub fn allows_alias(&self) -> bool {
        self.repeated_clones.get() <= Self::FEW_CLONES
    }

    /// Learns that a part has been cloned through an alias.
    #[inline(always)]
    pub fn count_clone<T: ?Sized>(&self, _part: &T) {
        let clones = self.repeated_clones.get();
        self.repeated_clones.set(clones.saturating_add(needs_drop::<T>().into()));
    }

    /// Learns that a field has been saved whole. It then changes without notes, which would spoil an alias's.
    #[inline(always)]
    pub fn forbid_aliases(&self) {
        self.repeated_clones.set(usize::MAX);
    }

    /// Says that a change has a note of its own, so that a later one in the same part needs one too.
    #[inline(always)]
    pub fn forget_addresses(&self) {
        self.last_cloned.set((0, 0));
    }
}
