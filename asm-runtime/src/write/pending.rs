//! Updates on their way from a rule to the state, and the clashes between them.

use alloc::format;
use alloc::string::String;
use alloc::vec::Vec;
use core::hash::Hash;

use hashbrown::HashTable;

use crate::api::failure::Fault;
use crate::api::location::{Symbol, Update};
use crate::api::value::Value;
use crate::contract::footprint::{Footprint, Symbols};
use crate::contract::mode::Mode;
use crate::contract::program::Program;
use crate::table::access::Table;

/// Up to this many updates, a scan beats a hash.
///
/// With a hash, a step whose loop makes four updates takes 679 instructions in place of 363.
const SCAN_LIMIT: usize = 8;

/// Takes its value by move, so that the address of an update does not escape from a hot loop.
#[cold]
#[inline(never)]
fn text(value: impl Value) -> String {
    text_of(&value)
}

fn text_of(value: &impl Value) -> String {
    format!("{:?}", value.shown())
}

/// The update of a symbol without arguments.
pub struct Scalar<V>(Option<(V, Fault)>);

impl<V> Scalar<V> {
    pub const NONE: Self = Self(None);
}

impl<V: Value> Scalar<V> {
    /// Adds an update that no earlier one can meet.
    #[inline(always)]
    pub fn put(&mut self, value: V, site: Fault) {
        self.0 = Some((value, site));
    }

    /// Adds an update, and says whether it clashes with an earlier one.
    #[inline(always)]
    pub fn merge<P: Program>(
        &mut self,
        value: V,
        site: Fault,
        symbol: Symbol,
        mode: &mut impl Mode<P>,
    ) -> bool {
        match &self.0 {
            None => self.put(value, site),
            Some((earlier, _)) if earlier.is_same(&value) => {}
            Some((earlier, first)) => {
                let earlier = earlier.duplicate();
                let first = *first;
                mode.clash(
                    #[inline(always)]
                    || (symbol.at(&()), [(text(earlier), first), (text(value), site)]),
                );
                return true;
            }
        }
        false
    }

    /// Takes the update out, as [`Writes::take_one`] does.
    #[inline(always)]
    pub fn take_one(&mut self, _: &V) -> Option<((), V)> {
        self.0.take().map(|(value, _)| ((), value))
    }

    /// The update, which is at first the old value.
    #[inline(always)]
    pub fn draft(&mut self, old: &V, site: Fault) -> &mut V {
        &mut self.0.get_or_insert_with(|| (old.duplicate(), site)).0
    }

    #[inline(always)]
    pub fn changes(&self, old: &V) -> bool {
        matches!(&self.0, Some((new, _)) if !new.is_same(old))
    }

    #[inline(always)]
    pub fn apply(&mut self, location: &mut V) {
        if let Some((value, _)) = self.0.take() {
            *location = value;
        }
    }

    pub fn describe(&self, _: &V, symbol: Symbol, out: &mut Vec<Update>) {
        out.extend(self.0.iter().map(|(value, _)| Update::new(symbol.at(&()), text_of(value))));
    }

    #[inline]
    pub fn trace(&self, _: &V, symbol: Symbols, changes: &mut Footprint) {
        changes.add_wholes(if self.0.is_some() { symbol } else { 0 });
    }
}

struct Cell<T: Table> {
    spot: T::Spot,
    value: T::Value,
    site: Fault,
}

impl<T: Table<Value: Value>> Cell<T> {
    /// Reports a clash if `later`, which is for the same location, has another value.
    #[inline(always)]
    fn clashes<P: Program>(
        &self,
        later: &Self,
        table: &T,
        symbol: Symbol,
        mode: &mut impl Mode<P>,
    ) -> bool {
        let clashes = !self.value.is_same(&later.value);
        if clashes {
            mode.clash(
                #[inline(always)]
                || {
                    let first = text(self.value.duplicate());
                    let second = text(later.value.duplicate());
                    (table.locate(symbol, &self.spot), [(first, self.site), (second, later.site)])
                },
            );
        }
        clashes
    }

    #[inline(always)]
    fn changes(&self, table: &T) -> bool {
        !self.value.is_same(table.read(&self.spot))
    }

    fn describe(&self, table: &T, symbol: Symbol) -> Update {
        Update::new(table.locate(symbol, &self.spot), text_of(&self.value))
    }
}

/// The update that one rule makes to a table.
pub struct Write<T: Table>(Option<Cell<T>>);

impl<T: Table> Write<T> {
    pub const NONE: Self = Self(None);
}

impl<T: Table<Value: Value>> Write<T> {
    #[inline(always)]
    pub fn put(&mut self, spot: T::Spot, value: T::Value, site: Fault) {
        self.0 = Some(Cell { spot, value, site });
    }

    /// Takes in a `later` update of the same location, and says whether the two clash.
    #[inline(always)]
    pub fn merge<P: Program>(
        &self,
        later: &mut Self,
        table: &T,
        symbol: Symbol,
        mode: &mut impl Mode<P>,
    ) -> bool {
        let Some(first) = &self.0 else { return false };
        later.0.take_if(|later| first.spot == later.spot).is_some_and(
            #[inline(always)]
            |later| first.clashes(&later, table, symbol, mode),
        )
    }

    #[inline(always)]
    pub fn changes(&self, table: &T) -> bool {
        matches!(&self.0, Some(cell) if cell.changes(table))
    }

    #[inline(always)]
    pub fn apply_unless_new(&mut self, table: &mut T) {
        if self.0.as_ref().is_some_and(|cell| !T::is_new(&cell.spot)) {
            self.apply(table);
        }
    }

    #[inline(always)]
    pub fn apply(&mut self, table: &mut T) {
        if let Some(Cell { spot, value, .. }) = self.0.take() {
            table.write(spot, value);
        }
    }

    pub fn describe(&self, table: &T, symbol: Symbol, out: &mut Vec<Update>) {
        out.extend(self.0.iter().map(|cell| cell.describe(table, symbol)));
    }

    #[inline]
    pub fn trace(&self, table: &T, symbol: Symbols, changes: &mut Footprint)
    where
        T::OwnedKey: Hash,
    {
        self.0.iter().for_each(|cell| changes.add_cell(symbol, table.key(&cell.spot)));
    }
}

/// The updates of a table that a loop, or many rules, write.
pub struct Writes<T: Table> {
    cells: Vec<Cell<T>>,
    /// This index covers a prefix of `cells`, and is built only when a scan would be long.
    index: HashTable<usize>,
    /// The length of a prefix of `cells`, and the highest rank in it.
    ///
    /// An update beyond it needs no index. Without that, a loop that writes every other cell takes 184
    /// instructions for each in place of 100.
    highest: (usize, usize),
    /// Room for the updates that must come last.
    new: Vec<Cell<T>>,
}

impl<T: Table> Default for Writes<T> {
    fn default() -> Self {
        Self { cells: Vec::new(), index: HashTable::new(), highest: (0, 0), new: Vec::new() }
    }
}

impl<T: Table<Value: Value>> Writes<T> {
    #[inline(always)]
    pub fn clear(&mut self) {
        // Most steps of some machines write nothing here, and `apply` leaves it clear.
        if !self.cells.is_empty() || !self.new.is_empty() {
            self.cells.clear();
            self.new.clear();
            self.forget_places();
        }
    }

    #[inline(always)]
    fn forget_places(&mut self) {
        self.highest = (0, 0);
        if !self.index.is_empty() {
            self.index.clear();
        }
    }

    /// Adds an update that no earlier one can meet.
    #[inline(always)]
    pub fn put(&mut self, spot: T::Spot, value: T::Value, site: Fault) {
        self.cells.push(Cell { spot, value, site });
    }

    /// Adds an update, and says whether it clashes with an earlier one.
    #[inline]
    pub fn merge<P: Program>(
        &mut self,
        (spot, value, site): (T::Spot, T::Value, Fault),
        table: &T,
        symbol: Symbol,
        mode: &mut impl Mode<P>,
    ) -> bool {
        let later = Cell { spot, value, site };
        if let Some(first) = self.find(&later.spot) {
            return self.cells[first].clashes(&later, table, symbol, mode);
        }
        self.cells.push(later);
        false
    }

    /// Takes the updates out, for the copy that a `seq` has of the table. That copy loses no entry.
    #[inline(always)]
    pub fn take_one(&mut self, table: &T) -> Option<(T::OwnedKey, T::Value)> {
        // A new key can move the others, so it comes last.
        while let Some(cell) = self.cells.pop() {
            if !T::is_new(&cell.spot) {
                return Some((table.owned_key(cell.spot), cell.value));
            }
            self.new.push(cell);
        }
        let last = self.new.pop().map(|cell| (table.owned_key(cell.spot), cell.value));
        if last.is_none() {
            self.forget_places();
        }
        last
    }

    /// A number for the location, and its update, which is at first the old value.
    #[inline]
    pub fn draft(&mut self, spot: T::Spot, table: &T, site: Fault) -> (u64, &mut T::Value) {
        self.draft_of(spot, |spot| table.read(spot), site)
    }

    #[inline(always)]
    pub(super) fn draft_of<'a>(
        &mut self,
        spot: T::Spot,
        old: impl FnOnce(&T::Spot) -> &'a T::Value,
        site: Fault,
    ) -> (u64, &mut T::Value)
    where
        T::Value: 'a,
    {
        let index = self.find(&spot).unwrap_or_else(|| {
            self.cells.push(Cell { value: old(&spot).duplicate(), spot, site });
            self.cells.len() - 1
        });
        (index as u64, &mut self.cells[index].value)
    }

    /// Takes all the updates out, in the order in which they were added.
    pub(super) fn drain(&mut self) -> impl Iterator<Item = (T::Spot, T::Value)> {
        self.forget_places();
        self.cells.drain(..).map(|cell| (cell.spot, cell.value))
    }

    #[inline]
    fn find(&mut self, spot: &T::Spot) -> Option<usize> {
        let Self { cells, index, highest: (seen, highest), .. } = self;
        if cells.len() <= SCAN_LIMIT {
            return cells.iter().position(|cell| cell.spot == *spot);
        }
        let ranks = cells[core::mem::replace(seen, cells.len())..].iter();
        *highest = ranks.map(|cell| T::rank(&cell.spot)).fold(*highest, usize::max);
        if T::rank(spot) > *highest {
            return None;
        }
        let hash_at = |at: &usize| T::hash_of(&cells[*at].spot);
        for at in index.len()..cells.len() {
            index.insert_unique(hash_at(&at), at, hash_at);
        }
        index.find(T::hash_of(spot), |at| cells[*at].spot == *spot).copied()
    }

    #[inline]
    pub fn changes(&self, table: &T) -> bool {
        self.cells.iter().any(|cell| cell.changes(table))
    }

    #[inline]
    pub fn apply(&mut self, table: &mut T) {
        if self.cells.is_empty() {
            return;
        }
        self.forget_places();
        // With no clashes left the order is free, and this loop is tighter than a drain.
        while let Some(cell) = self.cells.pop() {
            if T::is_new(&cell.spot) {
                self.new.push(cell);
            } else {
                table.write(cell.spot, cell.value);
            }
        }
        while let Some(Cell { spot, value, .. }) = self.new.pop() {
            table.write(spot, value);
        }
    }

    pub(super) fn spots(&self) -> impl Iterator<Item = &T::Spot> {
        self.cells.iter().map(|cell| &cell.spot)
    }

    pub fn describe(&self, table: &T, symbol: Symbol, out: &mut Vec<Update>) {
        out.extend(self.cells.iter().map(|cell| cell.describe(table, symbol)));
    }

    #[inline]
    pub fn trace(&self, table: &T, symbol: Symbols, changes: &mut Footprint)
    where
        T::OwnedKey: Hash,
    {
        self.spots().for_each(|spot| changes.add_cell(symbol, table.key(spot)));
    }
}

#[inline(always)]
pub fn hash_of_spot<T: Table>(_: &T, spot: &T::Spot) -> u64 {
    T::hash_of(spot)
}
