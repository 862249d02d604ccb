//! The drafts of a dense or finite table that a loop changes.
//!
//! The first few are found by their offsets' hashes. Once a step has made enough changes to pay for
//! it, the table is copied, and the rest are made in that second table.
//!
//! Without the second table `histogram` takes 99 instructions in place of 11.5.

use alloc::format;
use alloc::vec::Vec;
use core::ops::{Deref, DerefMut};

use super::costs::{is_cheap, pays_for};
use crate::api::failure::Fault;
use crate::api::location::{Symbol, Update};
use crate::api::value::Value;
use crate::contract::footprint::{Footprint, Symbols};
use crate::table::access::Cells;
use crate::write::pending::Writes;

pub struct CellDrafts<T: Cells> {
    /// These move to the second table when that is made.
    single: Writes<T>,
    changes: usize,
    /// It is empty until the step copies the table.
    second: Vec<T::Value>,
    is_listed: Vec<bool>,
    /// The changed cells of the second table, in the order of their first changes.
    listed: Vec<usize>,
}

impl<T: Cells> Default for CellDrafts<T> {
    fn default() -> Self {
        Self {
            single: Writes::default(),
            changes: 0,
            second: Vec::new(),
            is_listed: Vec::new(),
            listed: Vec::new(),
        }
    }
}

/// A `seq` that has the table to itself hands its updates to the single ones.
impl<T: Cells> Deref for CellDrafts<T> {
    type Target = Writes<T>;

    #[inline(always)]
    fn deref(&self) -> &Writes<T> {
        &self.single
    }
}

impl<T: Cells> DerefMut for CellDrafts<T> {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut Writes<T> {
        &mut self.single
    }
}

impl<T: Cells<Value: Value>> CellDrafts<T> {
    #[inline(always)]
    pub fn clear(&mut self) {
        self.single.clear();
        self.changes = 0;
        self.second.clear();
        self.listed.clear();
    }

    /// A number for the location, and its update, which is at first the old value.
    #[inline(always)]
    pub fn draft(&mut self, offset: usize, table: &T, site: Fault) -> (u64, &mut T::Value) {
        if is_cheap::<T::Value>() && offset < self.second.len() {
            self.list(offset);
        }
        self.draft_unlisted(offset, table, site)
    }

    /// The same, for updates that will be applied, and neither described nor taken out.
    #[inline(always)]
    pub fn draft_unlisted(
        &mut self,
        offset: usize,
        table: &T,
        site: Fault,
    ) -> (u64, &mut T::Value) {
        let draft = if !is_cheap::<T::Value>() {
            self.single.draft(offset, table, site).1
        } else if offset < self.second.len() {
            &mut self.second[offset]
        } else {
            self.draft_one(offset, table.cells(), site)
        };
        (offset as u64, draft)
    }

    /// The second table, if the step has made it. What is changed there is not listed.
    #[inline(always)]
    pub fn second(&mut self) -> Option<&mut [T::Value]> {
        (is_cheap::<T::Value>() && !self.second.is_empty()).then_some(&mut self.second)
    }

    #[inline(always)]
    fn list(&mut self, offset: usize) {
        if !self.is_listed[offset] {
            self.is_listed[offset] = true;
            self.listed.push(offset);
        }
    }

    /// This takes the cells, so that the address of the state does not escape from a hot loop.
    #[cold]
    #[inline(never)]
    fn draft_one(&mut self, offset: usize, cells: &[T::Value], site: Fault) -> &mut T::Value {
        self.changes += 1;
        if !pays_for(self.changes, size_of_val(cells)) {
            return self.single.draft_of(offset, |_| &cells[offset], site).1;
        }
        self.copy(cells);
        self.list(offset);
        &mut self.second[offset]
    }

    #[inline(never)]
    fn copy(&mut self, cells: &[T::Value]) {
        self.second.reserve_exact(cells.len());
        self.second.extend(cells.iter().map(Value::duplicate));
        self.is_listed.clear();
        self.is_listed.resize(cells.len(), false);
        for (offset, value) in self.single.drain() {
            self.second[offset] = value;
            self.is_listed[offset] = true;
            self.listed.push(offset);
        }
    }

    /// Takes the updates out, as [`Writes::take_one`] does.
    #[inline(always)]
    pub fn take_one(&mut self, table: &T) -> Option<(usize, T::Value)> {
        if let Some(offset) = self.listed.pop() {
            return Some((offset, self.second[offset].duplicate()));
        }
        self.second.clear();
        self.changes = 0;
        self.single.take_one(table)
    }

    #[inline]
    pub fn changes(&self, table: &T) -> bool {
        self.single.changes(table)
            || self.second.iter().zip(table.cells()).any(|(new, old)| !new.is_same(old))
    }

    #[inline]
    pub fn apply(&mut self, table: &mut T) {
        if !self.second.is_empty() {
            let new = core::mem::take(&mut self.second).into_boxed_slice();
            self.second = table.replace_cells(new).into_vec();
            self.second.clear();
        }
        self.single.apply(table);
    }

    pub fn describe(&self, table: &T, symbol: Symbol, out: &mut Vec<Update>) {
        self.single.describe(table, symbol, out);
        out.extend(self.listed.iter().map(|offset| {
            Update::new(table.locate(symbol, offset), format!("{:?}", self.second[*offset].shown()))
        }));
    }

    #[inline]
    pub fn trace(&self, table: &T, symbol: Symbols, changes: &mut Footprint) {
        changes.add_wholes(if self.second.is_empty() { 0 } else { symbol });
        self.single.trace(table, symbol, changes);
    }
}

/// The loan of the second table to the threads of a loop.
#[cfg(feature = "rayon")]
impl<T: Cells<Value: Value>> CellDrafts<T> {
    pub fn prepare(&mut self, table: &T) -> bool {
        if is_cheap::<T::Value>() && self.second.is_empty() {
            self.copy(table.cells());
        }
        is_cheap::<T::Value>()
    }

    pub fn lend(&mut self) -> Vec<T::Value> {
        core::mem::take(&mut self.second)
    }

    pub fn take_back(&mut self, second: Vec<T::Value>) {
        self.second = second;
    }
}

/// Tells the optimiser that an offset which is checked for the table is inside its copy too.
///
/// Without it `histogram` takes 13.5 instructions in place of 11.5.
#[inline(always)]
pub fn as_long_as<'a, T: Cells>(copy: &'a mut [T::Value], table: &T) -> &'a mut [T::Value] {
    &mut copy[..table.cells().len()]
}
