//! A table with a cell for every key in its ranges.

use alloc::boxed::Box;
use core::fmt::{self, Debug};
use core::hash::{Hash, Hasher};
use core::ops::Index;

use super::key::DenseKey;
use super::offsets::cells_by_offset;
use crate::api::location::{Location, Symbol};
use crate::table::access::{Cells, Table};

/// The value of `dynamic a(k: K in start..end): V`. With several parameters `K` is a tuple.
///
/// `table[key]` and [`set`](Self::set) panic if the key is outside the ranges. The ranges belong to
/// the declaration: change a table's cells, and do not swap it for one with other ranges.
pub struct Dense<K: DenseKey, V> {
    pub(crate) shape: K::Shape,
    pub(crate) cells: Box<[V]>,
}

/// A table with `init(key)` at every key.
#[track_caller]
pub fn dense<K: DenseKey, V>(shape: K::Shape, mut init: impl FnMut(K) -> V) -> Dense<K, V> {
    let cells = K::cells(&shape).expect("the ranges of a dense table are too large to allocate");
    // Counting spares each cell the divisions that would find its key from its offset.
    // With two parameters a cell then takes 15 instructions, and otherwise 47.
    let mut next = K::at(0, &shape);
    let cell = move |_| {
        let key = next;
        next.count_up(&shape);
        init(key)
    };
    Dense { shape, cells: (0..cells).map(cell).collect() }
}

impl<K: DenseKey, V> Dense<K, V> {
    /// The value at `key`, if that is inside the ranges.
    #[inline(always)]
    pub fn get(&self, key: K) -> Option<&V> {
        key.find(&self.shape, &self.cells).map(|(_, value)| value)
    }

    /// Changes the value at `key`.
    #[inline]
    #[track_caller]
    pub fn set(&mut self, key: K, value: V) {
        match key.find(&self.shape, &self.cells) {
            Some((offset, _)) => self.cells[offset] = value,
            None => outside(key),
        }
    }

    /// Every key and value; the last parameter varies fastest.
    pub fn iter(&self) -> impl ExactSizeIterator<Item = (K, &V)> {
        self.cells.iter().enumerate().map(|(offset, value)| (K::at(offset, &self.shape), value))
    }
}

/// The offset and the value of a key. The compiler says if the declared ranges all start at 0.
///
/// Without that hint `sieve` takes 21 instructions in place of 15, and `stencil` 6.1 in place of 4.9.
#[doc(hidden)]
#[inline(always)]
pub fn dense_spot<K: DenseKey, V>(
    table: &Dense<K, V>,
    key: K,
    is_zero_based: bool,
) -> Option<(usize, &V)> {
    key.find(&if is_zero_based { K::zero_based(table.shape) } else { table.shape }, &table.cells)
}

/// The same, for a loop that goes from row to row.
///
/// Without it `matrix product` takes 18.2 instructions in place of 16.2.
#[doc(hidden)]
#[inline(always)]
pub fn dense_spot_across<K: DenseKey, V>(
    table: &Dense<K, V>,
    key: K,
    is_zero_based: bool,
) -> Option<(usize, &V)> {
    let shape = if is_zero_based { K::zero_based(table.shape) } else { table.shape };
    key.find_across(&shape, &table.cells)
}

#[cold]
#[track_caller]
pub(super) fn outside(key: impl Debug) -> ! {
    panic!("the key {key:?} is outside the table's ranges")
}

impl<K: DenseKey, V> Index<K> for Dense<K, V> {
    type Output = V;

    #[inline]
    #[track_caller]
    fn index(&self, key: K) -> &V {
        match self.get(key) {
            Some(value) => value,
            None => outside(key),
        }
    }
}

impl<K: DenseKey, V> Cells for Dense<K, V> {
    #[inline(always)]
    fn cells(&self) -> &[V] {
        &self.cells
    }

    #[inline(always)]
    fn replace_cells(&mut self, cells: Box<[V]>) -> Box<[V]> {
        core::mem::replace(&mut self.cells, cells)
    }
}

impl<K: DenseKey, V> Table for Dense<K, V> {
    cells_by_offset!(V);

    #[inline(always)]
    fn write(&mut self, offset: usize, value: V) {
        // The offset was checked when the update was made; this spares the loop a panic path.
        // With that path `bubble sort` takes 16.5 instructions in place of 12.5.
        if let Some(cell) = self.cells.get_mut(offset) {
            *cell = value;
        }
    }

    #[inline(always)]
    fn locate(&self, symbol: Symbol, offset: &usize) -> Location {
        // The shape is copied, so that the address of the state does not escape from a hot loop.
        let shape = self.shape;
        symbol.at(&K::at(*offset, &shape))
    }
}

impl<K: DenseKey, V: Clone> Clone for Dense<K, V> {
    fn clone(&self) -> Self {
        Self { shape: self.shape, cells: self.cells.clone() }
    }

    fn clone_from(&mut self, source: &Self) {
        self.shape = source.shape;
        self.cells.clone_from(&source.cells);
    }
}

impl<K: DenseKey, V: PartialEq> PartialEq for Dense<K, V> {
    fn eq(&self, other: &Self) -> bool {
        self.shape == other.shape && self.cells == other.cells
    }
}

impl<K: DenseKey, V: Eq> Eq for Dense<K, V> {}

impl<K: DenseKey, V: Hash> Hash for Dense<K, V> {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        self.cells.hash(hasher);
    }
}

impl<K: DenseKey, V: Debug> Debug for Dense<K, V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_map().entries(self.iter()).finish()
    }
}
