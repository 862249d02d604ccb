//! The locations that an `until` condition reads, or that a step changes.

use alloc::vec::Vec;
use core::cell::RefCell;
use core::hash::{BuildHasher, Hash};

use castaway::cast;
use rustc_hash::FxBuildHasher;

/// A set of symbols, with the 64th bit for all that come after the first 63.
pub type Symbols = u64;

/// A hash of a table and a key, or of a symbol and a value. Two cells that share one only cause a condition to be tried in vain.
pub(crate) type CellHash = u64;

/// How much of a symbol without parameters a look-up reads, or a change concerns.
#[derive(Clone, Copy)]
pub enum Extent {
    Whole,
    /// The element of a collection whose key has this hash.
    Element(u64),
    /// Nothing that a condition looks up by key.
    Elsewhere,
}

impl Extent {
    #[inline(always)]
    pub(crate) fn of(key: &(impl Hash + ?Sized)) -> Self {
        Self::Element(FxBuildHasher.hash_one(key))
    }
}

impl From<()> for Extent {
    #[inline(always)]
    fn from((): ()) -> Self {
        Self::Whole
    }
}

#[derive(Clone, Default)]
pub struct Footprint {
    pub(crate) wholes: Symbols,
    /// The tables of the `cells`.
    pub(crate) tables: Symbols,
    /// The other symbols that have elements among them.
    pub(crate) collections: Symbols,
    pub(crate) cells: Vec<CellHash>,
}

impl Footprint {
    #[inline(always)]
    pub fn add_wholes(&mut self, symbols: Symbols) {
        self.wholes |= symbols;
    }

    /// A table with a domain has its offsets as keys.
    #[inline]
    pub fn add_cell(&mut self, table: Symbols, key: impl Hash) {
        self.tables |= table;
        self.cells.push(FxBuildHasher.hash_one((table, key)));
    }

    #[inline]
    pub fn add(&mut self, symbol: Symbols, extent: Extent) {
        match extent {
            Extent::Whole => self.add_wholes(symbol),
            Extent::Element(key) => {
                self.collections |= symbol;
                self.cells.push(FxBuildHasher.hash_one((symbol, key)));
            }
            Extent::Elsewhere => {}
        }
    }

    /// Stands for the symbol coming to have this value, if that is an integer. Says whether it is.
    #[inline]
    pub fn add_value<T>(&mut self, symbol: Symbols, value: &T) -> bool {
        let hash = integer(value).map(|value| FxBuildHasher.hash_one((symbol, value)));
        self.cells.extend(hash);
        hash.is_some()
    }

    #[inline]
    pub(crate) fn clear(&mut self) {
        self.wholes = 0;
        self.tables = 0;
        self.collections = 0;
        self.cells.clear();
    }
}

#[inline(always)]
fn integer<T>(value: &T) -> Option<u64> {
    macro_rules! first_of {
        ($($Integer:ty),*) => { None$(.or(cast!(value, &$Integer).ok().map(|it| *it as u64)))* };
    }
    first_of!(u8, u16, u32, u64, usize, i8, i16, i32, i64, isize)
}

/// Is told what a condition reads. `()` does not care.
pub trait Reader {
    #[inline(always)]
    fn wholes(&self, _symbols: Symbols) {}

    #[inline(always)]
    fn cell(&self, _table: Symbols, _key: impl Hash) {}

    #[inline(always)]
    fn part(&self, _symbol: Symbols, _extent: impl FnOnce() -> Extent) {}

    /// All that it reads of the symbol is whether its `value` is the `other`.
    #[inline(always)]
    fn equality<T, U>(&self, _symbol: Symbols, _value: &T, _other: &U) {}
}

impl Reader for () {}

impl Reader for RefCell<&mut Footprint> {
    #[inline]
    fn wholes(&self, symbols: Symbols) {
        self.borrow_mut().add_wholes(symbols);
    }

    #[inline]
    fn cell(&self, table: Symbols, key: impl Hash) {
        self.borrow_mut().add_cell(table, key);
    }

    #[inline]
    fn part(&self, symbol: Symbols, extent: impl FnOnce() -> Extent) {
        self.borrow_mut().add(symbol, extent());
    }

    #[inline]
    fn equality<T, U>(&self, symbol: Symbols, value: &T, other: &U) {
        let mut read = self.borrow_mut();
        let differs = integer(value).is_some_and(|value| Some(value) != integer(other));
        if !(differs && read.add_value(symbol, other)) {
            read.add_wholes(symbol);
        }
    }
}
