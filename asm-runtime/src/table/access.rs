//! The one interface through which updates reach a table of any sort.

use alloc::boxed::Box;

use crate::api::location::{Location, Symbol};
use crate::api::value::Value;
use crate::table::marks::Marks;

pub trait Table {
    /// A location that is known to exist.
    type Spot: PartialEq;
    type Value;
    /// A location, in a form that outlasts writes to the table.
    type OwnedKey: Clone;
    type Marks: Marks<Self::OwnedKey>;

    /// Reads a location. A spot is valid only until the first `write` of the step.
    fn read(&self, spot: &Self::Spot) -> &Self::Value;
    fn write(&mut self, spot: Self::Spot, value: Self::Value)
    where
        Self::Value: Value;
    fn owned_key(&self, spot: Self::Spot) -> Self::OwnedKey;
    fn key<'a>(&'a self, spot: &'a Self::Spot) -> &'a Self::OwnedKey;
    fn spot(&self, at: &Self::OwnedKey) -> Self::Spot;
    /// How many cells there are, if they are numbered.
    fn cell_count(&self) -> usize;
    /// Lends a value to be changed in place. The table may then keep an entry that has the initial
    /// value.
    fn open(&mut self, at: &Self::OwnedKey) -> &mut Self::Value
    where
        Self::Value: Value;
    /// Frees an entry that `open` has left with the initial value.
    #[inline(always)]
    fn tidy(&mut self, _at: &Self::OwnedKey)
    where
        Self::Value: Value,
    {
    }
    /// Changes a value in place, and gives what `change` gives.
    fn change(&mut self, at: Self::OwnedKey, change: impl FnOnce(&mut Self::Value) -> bool) -> bool
    where
        Self::Value: Value;
    fn hash_of(spot: &Self::Spot) -> u64;
    /// Equal spots have equal ranks, and loops tend to go from lower ranks to higher ones.
    fn rank(spot: &Self::Spot) -> usize;
    /// Whether writing there can move other locations, so that it must come after their writes.
    fn is_new(spot: &Self::Spot) -> bool;
    fn locate(&self, symbol: Symbol, spot: &Self::Spot) -> Location;
}

/// A table whose locations are offsets into its cells.
pub trait Cells: Table<Spot = usize, OwnedKey = usize> {
    fn cells(&self) -> &[Self::Value];
    /// Gives the old cells for as many new ones.
    fn replace_cells(&mut self, cells: Box<[Self::Value]>) -> Box<[Self::Value]>;
}
