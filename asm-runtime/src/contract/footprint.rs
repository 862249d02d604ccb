//! The locations that an `until` condition reads, or that a step changes.

use alloc::vec::Vec;
use core::cell::RefCell;
use core::hash::{BuildHasher, Hash};

use rustc_hash::FxBuildHasher;

/// A set of symbols, with the 64th bit for all that come after the first 63.
pub type Symbols = u64;

/// A hash of a table and a key. Two cells that share one only cause a condition to be tried in vain.
pub(crate) type CellHash = u64;

#[derive(Clone, Default)]
pub struct Footprint {
    pub(crate) wholes: Symbols,
    /// The tables of the `cells`.
    pub(crate) tables: Symbols,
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
    pub(crate) fn clear(&mut self) {
        self.wholes = 0;
        self.tables = 0;
        self.cells.clear();
    }
}

/// Is told what a condition reads. `()` does not care.
pub trait Reader {
    #[inline(always)]
    fn wholes(&self, _symbols: Symbols) {}

    #[inline(always)]
    fn cell(&self, _table: Symbols, _key: impl Hash) {}
}

impl Reader for () {}

impl Reader for RefCell<Footprint> {
    #[inline]
    fn wholes(&self, symbols: Symbols) {
        self.borrow_mut().add_wholes(symbols);
    }

    #[inline]
    fn cell(&self, table: Symbols, key: impl Hash) {
        self.borrow_mut().add_cell(table, key);
    }
}
