//! The deferred changes that loops make to one symbol.
//!
//! They wait in a list. Once a step has changed enough elements to pay for it, the symbol is copied,
//! and the rest are made on that copy at once.
//!
//! Without the copy `histogram` on a list takes 113 instructions in place of 15.5.

use alloc::boxed::Box;
use alloc::rc::Rc;
use alloc::vec::Vec;
use core::cell::RefCell;

use hashbrown::HashMap;
use hashbrown::hash_map::Entry;
use rustc_hash::FxBuildHasher;

use crate::api::value::Value;
use crate::operators::probe::Else;
use crate::write::draft::claims::address;
use crate::write::draft::costs::Price;

/// It says whether it has changed a value.
type Change<'a, V> = Box<dyn FnOnce(&mut V) -> bool + 'a>;

pub struct Listed<'a, V> {
    changes: Vec<Change<'a, V>>,
    /// How many changes of elements there have been before the copy.
    count: usize,
    pub copy: Option<V>,
}

impl<'a, V: Value> Listed<'a, V> {
    pub const EMPTY: Self = Self { changes: Vec::new(), count: 0, copy: None };

    #[inline(always)]
    pub fn add(&mut self, change: impl FnOnce(&mut V) -> bool + 'a) {
        match &mut self.copy {
            Some(copy) => _ = change(copy),
            None => self.changes.push(Box::new(change)),
        }
    }

    /// Counts a change of an element.
    #[inline(always)]
    pub fn count(&mut self, old: &V, price: Price<V>) {
        if self.copy.is_none() {
            self.count += 1;
            if self.count.is_power_of_two() && price(old, self.count) {
                self.make_copy(old.duplicate());
            }
        }
    }

    #[cold]
    #[inline(never)]
    fn make_copy(&mut self, mut copy: V) {
        self.changes.drain(..).for_each(|change| _ = change(&mut copy));
        self.copy = Some(copy);
    }

    /// Makes the changes, and says whether one has changed a value.
    #[inline(always)]
    pub fn make(self, symbol: &mut V) -> bool {
        match self.copy {
            Some(copy) => super::replace(symbol, copy),
            None => {
                self.changes.into_iter().fold(false, |changed, change| change(symbol) | changed)
            }
        }
    }
}

/// The loan of the copy to the threads of a loop.
#[cfg(feature = "rayon")]
impl<T> Listed<'_, Vec<T>>
where
    Vec<T>: Value,
{
    pub fn prepare(&mut self, old: &Vec<T>, price: Price<Vec<T>>) -> bool {
        // No number of changes pays for a clone whose cost is unknown.
        if self.copy.is_none() && price(old, u32::MAX as usize / 1024) {
            self.make_copy(old.duplicate());
        }
        self.copy.is_some()
    }

    pub fn lend(&mut self) -> Vec<T> {
        self.copy.take().unwrap_or_default()
    }

    pub fn take_back(&mut self, copy: Vec<T>) {
        self.copy = Some(copy);
    }
}

/// The value of a part after the sums so far. A listed change shares it, and writes it at the end.
pub type Total<T> = Rc<RefCell<T>>;

/// The totals of some rules that add to the same parts, by the parts' addresses in the old state.
pub struct Totals<T>(RefCell<HashMap<usize, Total<T>, FxBuildHasher>>);

impl<T> Default for Totals<T> {
    #[inline(always)]
    fn default() -> Self {
        Self(RefCell::default())
    }
}

pub struct TotalOf<'a, S, T>(&'a Totals<S>, &'a T);

/// The method `get` gives the total of a part and whether that is new, unless the totals have another type.
#[inline(always)]
pub fn total<'a, S, T>(totals: &'a Totals<S>, part: &'a T) -> Else<TotalOf<'a, S, T>> {
    Else(TotalOf(totals, part))
}

impl<T> Else<TotalOf<'_, T, T>> {
    #[inline]
    pub fn get(&self) -> Option<(Total<T>, bool)>
    where
        T: Value,
    {
        let TotalOf(totals, part) = self.0;
        Some(match totals.0.borrow_mut().entry(address(part)) {
            Entry::Occupied(entry) => (Rc::clone(entry.get()), false),
            Entry::Vacant(entry) => {
                (Rc::clone(entry.insert(Rc::new(RefCell::new(part.duplicate())))), true)
            }
        })
    }
}

impl<S, T> TotalOf<'_, S, T> {
    #[inline(always)]
    pub fn get(&self) -> Option<(Total<T>, bool)> {
        None
    }
}

/// Writes a total to its part, and says whether that has changed.
#[inline(always)]
pub fn write_total<T: Value>(part: &mut T, total: &Total<T>) -> bool {
    let mut total = total.borrow_mut();
    core::mem::swap(part, &mut total);
    !part.is_same(&total)
}
