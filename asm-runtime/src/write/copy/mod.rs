//! The copies of tables on which a `seq` works, and which of their locations it has changed.

pub mod overlay;

use alloc::format;
use core::ops::{Deref, DerefMut};

use crate::api::failure::Fault;
use crate::api::location::{Symbol, Update};
use crate::api::value::Value;
use crate::contract::footprint::Extent;
use crate::contract::process::{Effects, Symbols};
use crate::contract::program::Program;
use crate::table::access::Table;
use crate::table::marks::Marks;
use crate::write::pending::{Scalar, Writes};

pub struct TableCopy<T: Table> {
    pub value: T,
    marks: T::Marks,
}

impl<T: Table<Value: Value> + Value> TableCopy<T> {
    #[inline]
    pub fn of(table: &T) -> Self {
        Self { value: table.duplicate(), marks: Marks::none(table.cell_count()) }
    }

    #[inline(always)]
    pub fn open(&mut self, at: &T::OwnedKey) -> &mut T::Value {
        self.marks.mark(at);
        self.value.open(at)
    }

    fn changed(self) -> impl Iterator<Item = (T::OwnedKey, T::Value)> {
        let Self { mut value, marks } = self;
        marks.marked().map(move |at| {
            let new = value.open(&at).duplicate();
            (at, new)
        })
    }

    /// For a table that no other rule updates in this step.
    #[inline]
    pub fn hand_to(self, writes: &mut Writes<T>, old: &T, site: Fault) {
        self.changed().for_each(|(at, value)| writes.put(old.spot(&at), value, site));
    }
}

/// The same for a symbol without parameters.
pub struct ValueCopy<V> {
    pub value: V,
    pub is_changed: bool,
}

impl<V: Value> ValueCopy<V> {
    #[inline(always)]
    pub fn of(value: &V) -> Self {
        Self { value: value.duplicate(), is_changed: false }
    }

    /// The copy that an earlier `seq` has restored, or else a new one.
    ///
    /// With a new one each time, a `seq` for each of 10^4 items of a list takes 43,830 instructions in
    /// place of 4,291.
    #[inline(always)]
    pub fn reuse(spare: &mut Option<Self>, value: &V) -> Self {
        spare.take().unwrap_or_else(|| Self::of(value))
    }

    #[inline(always)]
    pub fn open(&mut self, (): &()) -> &mut V {
        self.is_changed = true;
        &mut self.value
    }

    /// At the end of a step of a process.
    #[inline(always)]
    pub fn write_to<P: Program>(
        self,
        location: &mut V,
        (symbol, bit): (Symbol, Symbols),
        effects: &mut Effects<'_, P>,
    ) {
        if self.is_changed {
            effects.note(bit, Extent::Whole, || {
                Update::new(symbol.at(&()), format!("{:?}", self.value.shown()))
            });
            *location = self.value;
        }
    }

    #[inline(always)]
    pub fn hand_to(self, update: &mut Scalar<V>, _: &V, site: Fault) {
        if self.is_changed {
            update.put(self.value, site);
        }
    }
}

/// A copy that is made at the first change, for a symbol which a `seq` may well only read.
///
/// Without it, a `seq` in a `forall` that calls a `&self` method of a list of 100 strings takes 247
/// instructions in place of 182.
pub struct LazyCopy<'a, V, C> {
    old: &'a V,
    pub copy: Option<C>,
}

impl<'a, V, C> LazyCopy<'a, V, C> {
    #[inline(always)]
    pub fn of(old: &'a V) -> Self {
        Self { old, copy: None }
    }
}

impl<V: Value> LazyCopy<'_, V, ValueCopy<V>> {
    #[inline(always)]
    pub fn open(&mut self, (): &()) -> &mut V {
        self.copy.get_or_insert_with(|| ValueCopy::of(self.old)).open(&())
    }
}

impl<T: Table<Value: Value> + Value> LazyCopy<'_, T, TableCopy<T>> {
    #[inline(always)]
    pub fn open(&mut self, at: &T::OwnedKey) -> &mut T::Value {
        self.copy.get_or_insert_with(|| TableCopy::of(self.old)).open(at)
    }
}

impl<V> Deref for LazyCopy<'_, V, ValueCopy<V>> {
    type Target = V;

    #[inline(always)]
    fn deref(&self) -> &V {
        self.copy.as_ref().map_or(self.old, |copy| &copy.value)
    }
}

impl<V: Value> DerefMut for LazyCopy<'_, V, ValueCopy<V>> {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut V {
        self.open(&())
    }
}

impl<T: Table> Deref for LazyCopy<'_, T, TableCopy<T>> {
    type Target = T;

    #[inline(always)]
    fn deref(&self) -> &T {
        self.copy.as_ref().map_or(self.old, |copy| &copy.value)
    }
}
