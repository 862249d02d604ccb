//! Updates of a dense table by a loop that goes along a row.
//!
//! A hasty evaluation writes them to a second table, with no check for each, so that the loop can be
//! vectorised. If they cover most of the table, the two are then swapped.
//!
//! Without rows `stencil` takes 47 instructions in place of 4.9, and `life` 1.4 times as many.

use alloc::boxed::Box;
use alloc::vec::Vec;
use core::ops::{Range, RangeInclusive};

use crate::api::location::{Symbol, Update};
use crate::api::value::Value;
use crate::contract::footprint::{Footprint, Symbols};
use crate::contract::mode::Mode;
use crate::contract::program::Program;
use crate::table::access::Table;
use crate::table::dense::Dense;
use crate::table::key::{Axis, DenseKey, Integer};
use crate::write::pending::Writes;

/// No second table is made for rows that are shorter than this part of the first.
const SMALLEST_SHARE: usize = 1 << 12;
/// A cell that is not updated is copied, which must be cheap.
const MAX_CELL_BYTES: usize = 32;

/// The values of a loop's variable.
pub trait Steps {
    type Item: Integer;
    fn axis(self) -> Axis<Self::Item>;
}

impl<I: Integer> Steps for Range<I> {
    type Item = I;

    #[inline(always)]
    fn axis(self) -> Axis<I> {
        Axis::exclusive(self.start, self.end)
    }
}

impl<I: Integer> Steps for RangeInclusive<I> {
    type Item = I;

    #[inline(always)]
    fn axis(self) -> Axis<I> {
        Axis::inclusive(*self.start(), *self.end())
    }
}

impl<I: Integer> Axis<I> {
    #[inline(always)]
    pub fn count(self) -> usize {
        self.len
    }

    #[inline(always)]
    pub fn nth(self, n: usize) -> I {
        I::at(n, &self)
    }
}

pub struct Rows<T: Table> {
    /// The updates that are made one by one.
    pub single: Writes<T>,
    /// The second table. Only what is in `written` means anything.
    next: Box<[T::Value]>,
    /// The ranges of `next` that have been written. They are in order, and none touches another.
    written: Vec<Range<usize>>,
    /// Whether a step has shown that the rules do not go along rows after all.
    is_unfit: bool,
}

impl<T: Table> Default for Rows<T> {
    fn default() -> Self {
        Self {
            single: Writes::default(),
            next: Box::default(),
            written: Vec::new(),
            is_unfit: false,
        }
    }
}

/// The cells that one run of a loop is about to write, if the evaluation is speculative.
pub struct Row<'a, V> {
    next: &'a mut [V],
    old: &'a [V],
}

/// A row, and where the updates go if the evaluation is not speculative.
type RowAndSingle<'a, K, V> = (Row<'a, V>, &'a mut Writes<Dense<K, V>>);

impl<'a, V> Row<'a, V> {
    #[inline(always)]
    pub(super) fn new(next: &'a mut [V], old: &'a [V]) -> Self {
        Self { next, old }
    }
}

impl<V: Value> Row<'_, V> {
    #[inline(always)]
    pub fn set(&mut self, n: usize, update: Option<V>) {
        self.next[n] = update.unwrap_or_else(|| self.old[n].duplicate());
    }
}

/// Adds to the update of one instance's cell, and says whether that clashes.
#[inline(always)]
pub fn merge_cell<V: Value>(update: &mut Option<V>, value: V) -> bool {
    match update {
        Some(earlier) => !earlier.is_same(&value),
        None => update.replace(value).is_some(),
    }
}

impl<K: DenseKey, V: Value> Rows<Dense<K, V>> {
    #[inline(always)]
    pub fn clear(&mut self) {
        self.single.clear();
        self.written.clear();
    }

    /// Begins the row for a loop of `len` instances, whose first and last keys `ends` gives unless
    /// one is faulty.
    #[inline(always)]
    pub fn row<'a, P: Program, M: Mode<P>>(
        &'a mut self,
        table: &'a Dense<K, V>,
        len: usize,
        ends: impl FnOnce() -> Option<[K; 2]>,
    ) -> Option<RowAndSingle<'a, K, V>> {
        if !M::IS_SPECULATIVE {
            return Some((Row::new(&mut [], &[]), &mut self.single));
        }
        let offset = |key: K| Some(key.find(&table.shape, &table.cells)?.0);
        let start = match len {
            0 => 0,
            _ => {
                let ends = ends().and_then(|[first, last]| offset(first).zip(offset(last)));
                self.reserve(&table.cells, ends, len)?
            }
        };
        let next = &mut self.next[start..][..len];
        let old = &table.cells[start..][..len];
        Some((Row::new(next, old), &mut self.single))
    }

    #[inline(never)]
    fn reserve(&mut self, cells: &[V], ends: Option<(usize, usize)>, len: usize) -> Option<usize> {
        let start = ends.filter(|(first, last)| last.checked_sub(*first) == Some(len - 1));
        self.is_unfit |=
            start.is_none() || self.next.len() != cells.len() && len < cells.len() / SMALLEST_SHARE;
        let (start, _) = start?;
        (self.has_second(cells) && self.note(start..start + len)).then_some(start)
    }

    /// Makes the second table, unless the rules or the cells are unfit for one.
    #[inline]
    fn has_second(&mut self, cells: &[V]) -> bool {
        self.is_unfit |= core::mem::needs_drop::<V>() || size_of::<V>() > MAX_CELL_BYTES;
        if !self.is_unfit && self.next.len() != cells.len() {
            self.next = cells.iter().map(V::duplicate).collect();
        }
        !self.is_unfit
    }

    /// Notes that these cells of the second table are written. They must come after all earlier ones.
    #[inline]
    pub fn note(&mut self, offsets: Range<usize>) -> bool {
        match self.written.last_mut() {
            _ if offsets.is_empty() => {}
            Some(run) if run.end > offsets.start => self.is_unfit = true,
            Some(run) if run.end == offsets.start => run.end = offsets.end,
            _ => self.written.push(offsets),
        }
        !self.is_unfit
    }

    /// Whether a single update is for a cell of a row. Only a full evaluation can tell if they clash.
    #[inline]
    pub fn overlap(&mut self) -> bool {
        let overlap = self.single.spots().any(|offset| {
            let run = self.written.partition_point(|run| run.end <= *offset);
            self.written.get(run).is_some_and(|run| run.contains(offset))
        });
        self.is_unfit |= overlap;
        overlap
    }

    #[inline]
    pub fn changes(&self, table: &Dense<K, V>) -> bool {
        let mut offsets = self.written.iter().flat_map(Range::clone);
        self.single.changes(table) || offsets.any(|at| !self.next[at].is_same(&table.cells[at]))
    }

    #[inline]
    pub fn apply(&mut self, table: &mut Dense<K, V>) {
        if !self.written.is_empty() {
            self.apply_rows(&mut table.cells);
        }
        self.single.apply(table);
    }

    /// Swaps the tables if most cells are new. Without that `stencil` takes 7.6 instructions in place
    /// of 4.9.
    #[inline(always)]
    fn apply_rows(&mut self, cells: &mut Box<[V]>) {
        let is_most = self.written.iter().map(Range::len).sum::<usize>() > cells.len() / 2;
        exchange(cells, &mut self.next, &self.written, is_most);
        if is_most {
            core::mem::swap(cells, &mut self.next);
        }
    }

    pub fn describe(&self, table: &Dense<K, V>, symbol: Symbol, out: &mut Vec<Update>) {
        self.single.describe(table, symbol, out);
    }

    #[inline]
    pub fn trace(&self, table: &Dense<K, V>, symbol: Symbols, changes: &mut Footprint) {
        changes.add_wholes(if self.written.is_empty() { 0 } else { symbol });
        self.single.trace(table, symbol, changes);
    }
}

/// The loan of the second table to the threads of a loop.
#[cfg(feature = "rayon")]
impl<K: DenseKey, V: Value> Rows<Dense<K, V>> {
    pub fn prepare(&mut self, table: &Dense<K, V>) -> bool {
        self.has_second(&table.cells)
    }

    pub fn lend(&mut self) -> Box<[V]> {
        core::mem::take(&mut self.next)
    }

    pub fn take_back(&mut self, second: Box<[V]>) {
        self.next = second;
    }
}

/// Exchanges the cells of these runs, or all the others.
#[inline(never)]
fn exchange<V>(a: &mut [V], b: &mut [V], runs: &[Range<usize>], the_others: bool) {
    let mut from = 0;
    let len = a.len();
    for run in runs.iter().chain([&(len..len)]) {
        let cells = if the_others { from..run.start } else { run.clone() };
        a[cells.clone()].swap_with_slice(&mut b[cells]);
        from = run.end;
    }
}
