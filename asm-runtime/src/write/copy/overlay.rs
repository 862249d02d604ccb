//! A `seq`'s view of a table that it cannot change in place: the old table, and the locations that it has changed.
//!
//! With a copy of the table instead, the benchmark `a seq for each cell` takes 62,464 instructions in place
//! of 71.

use alloc::boxed::Box;

use hashbrown::HashTable;

use super::TableCopy;
use crate::api::failure::Fault;
use crate::api::value::Value;
use crate::table::access::Table;
use crate::write::pending::Writes;

/// A change of one more location costs about as much as a copy of so many cells.
///
/// If it never came to a copy, a `seq` that changes each of 4,096 cells would take 199 instructions for
/// each in place of 78.
const CELLS_PER_CHANGE: usize = 32;

type Cell<T> = (<T as Table>::Spot, <T as Table>::Value);

/// With `IS_SINGLE` the `seq` changes one location at most.
///
/// Without that hint `a seq for each cell` takes 238 instructions in place of 71.
pub struct Overlay<'a, T: Table, const IS_SINGLE: bool> {
    old: &'a T,
    /// Most often it is the only one, and then stays in registers.
    ///
    /// Without it `a seq for each cell` takes 1,582 instructions in place of 71.
    first: Option<Cell<T>>,
    rest: Option<Box<Rest<T>>>,
}

/// The locations after the first.
enum Rest<T: Table> {
    Few(HashTable<Cell<T>>),
    /// Only a table with a domain comes to this, since a spot is valid in its copy too.
    Many(TableCopy<T>),
}

impl<'a, T: Table<Value: Value> + Value, const IS_SINGLE: bool> Overlay<'a, T, IS_SINGLE> {
    #[inline(always)]
    pub fn of(old: &'a T) -> Self {
        Self { old, first: None, rest: None }
    }

    /// The value of a spot of the old table.
    #[inline(always)]
    pub fn read(&self, spot: &T::Spot) -> &T::Value {
        match (&self.first, &self.rest) {
            (Some((first, value)), _) if first == spot => value,
            (_, None) => self.old.read(spot),
            (_, Some(rest)) => rest.get(spot).unwrap_or_else(|| self.old.read(spot)),
        }
    }

    #[inline(always)]
    pub fn open(&mut self, at: &T::OwnedKey) -> &mut T::Value {
        let Self { old, first, rest } = self;
        let spot = old.spot(at);
        if first.as_ref().is_some_and(|(first, _)| *first != spot) {
            assert!(!IS_SINGLE, "the keys of its changes are spelled alike");
            let none = || Box::new(Rest::Few(HashTable::new()));
            return rest.get_or_insert_with(none).open(old, at, spot);
        }
        &mut first.get_or_insert_with(|| duplicate(*old, spot)).1
    }

    /// For a table whose changed locations no other rule updates in this step.
    #[inline(always)]
    pub fn hand_to(self, writes: &mut Writes<T>, _: &T, site: Fault) {
        if let Some((spot, value)) = self.first {
            writes.put(spot, value, site);
        }
        if let Some(rest) = self.rest {
            rest.hand_to(writes, self.old, site);
        }
    }
}

#[inline(always)]
fn duplicate<T: Table<Value: Value>>(table: &T, spot: T::Spot) -> Cell<T> {
    let value = table.read(&spot).duplicate();
    (spot, value)
}

impl<T: Table<Value: Value> + Value> Rest<T> {
    #[inline]
    fn get(&self, spot: &T::Spot) -> Option<&T::Value> {
        match self {
            Self::Few(cells) => cells.find(T::hash_of(spot), |it| it.0 == *spot).map(|it| &it.1),
            Self::Many(copy) => Some(copy.value.read(spot)),
        }
    }

    #[inline]
    fn open(&mut self, old: &T, at: &T::OwnedKey, spot: T::Spot) -> &mut T::Value {
        let count = old.cell_count();
        if matches!(self, Self::Few(cells) if count > 0 && cells.len() >= count / CELLS_PER_CHANGE)
        {
            self.copy_all(old);
        }
        match self {
            Self::Few(cells) => {
                let cell =
                    cells.entry(T::hash_of(&spot), |it| it.0 == spot, |it| T::hash_of(&it.0));
                &mut cell.or_insert_with(|| duplicate(old, spot)).into_mut().1
            }
            Self::Many(copy) => copy.open(at),
        }
    }

    fn hand_to(self, writes: &mut Writes<T>, old: &T, site: Fault) {
        match self {
            Self::Few(cells) => {
                cells.into_iter().for_each(|(spot, value)| writes.put(spot, value, site));
            }
            Self::Many(copy) => copy.hand_to(writes, old, site),
        }
    }

    #[cold]
    fn copy_all(&mut self, old: &T) {
        let mut copy = TableCopy::of(old);
        if let Self::Few(cells) = self {
            cells.drain().for_each(|(spot, value)| *copy.open(&old.owned_key(spot)) = value);
        }
        *self = Self::Many(copy);
    }
}
