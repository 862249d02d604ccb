//! A table with a cell for every key of a list.

use alloc::boxed::Box;
#[cfg(not(target_has_atomic = "ptr"))]
use alloc::rc::Rc as Shared;
#[cfg(target_has_atomic = "ptr")]
use alloc::sync::Arc as Shared;
use alloc::vec::Vec;
use core::borrow::Borrow;
use core::fmt::{self, Debug};
use core::hash::{BuildHasher, Hash, Hasher};
use core::ops::Index;

use hashbrown::HashTable;
use hashbrown::hash_table::Entry;
use rustc_hash::FxBuildHasher;

use super::dense::outside;
use super::offsets::cells_by_offset;
use crate::api::location::{Location, Symbol};
use crate::table::access::{Cells, Table};

/// The value of `dynamic f(k: K in items): V`. With several parameters `K` is a tuple.
///
/// `table[key]`, `table[&key]` and [`set`](Self::set) panic if the key is not one of the items.
pub struct Finite<K, V> {
    keys: Shared<Keys<K>>,
    cells: Box<[V]>,
}

struct Keys<K> {
    list: Vec<K>,
    offsets: HashTable<usize>,
}

/// A table with these entries. Of equal keys, the first stays.
pub fn finite<K: Eq + Hash, V>(entries: Vec<(K, V)>) -> Finite<K, V> {
    let mut list = Vec::new();
    let mut offsets = HashTable::new();
    let mut cells = Vec::new();
    for (key, value) in entries {
        let hash_at = |at: &usize| FxBuildHasher.hash_one(&list[*at]);
        let entry = offsets.entry(FxBuildHasher.hash_one(&key), |at| list[*at] == key, hash_at);
        if let Entry::Vacant(entry) = entry {
            entry.insert(list.len());
            list.push(key);
            cells.push(value);
        }
    }
    Finite { keys: Shared::new(Keys { list, offsets }), cells: cells.into() }
}

/// The offset and the value of a key that is made of references.
#[inline(always)]
pub fn finite_spot<K, V>(
    table: &Finite<K, V>,
    key: impl Hash,
    is_key: impl Fn(&K) -> bool,
) -> Option<(usize, &V)> {
    let Keys { list, offsets } = &*table.keys;
    let offset = *offsets.find(FxBuildHasher.hash_one(key), |at| is_key(&list[*at]))?;
    Some((offset, &table.cells[offset]))
}

impl<K, V> Finite<K, V> {
    /// The value at `key`, which may be borrowed, if that is one of the items.
    #[inline]
    pub fn get<Q: Eq + Hash + ?Sized>(&self, key: &Q) -> Option<&V>
    where
        K: Borrow<Q>,
    {
        finite_spot(self, key, |other| other.borrow() == key).map(|(_, value)| value)
    }

    /// Changes the value at `key`.
    #[inline]
    #[track_caller]
    pub fn set(&mut self, key: K, value: V)
    where
        K: Eq + Hash + Debug,
    {
        match finite_spot(self, &key, |other| *other == key) {
            Some((offset, _)) => self.cells[offset] = value,
            None => outside(key),
        }
    }

    /// Every key and value, in the order of the items; the last parameter varies fastest.
    pub fn iter(&self) -> impl ExactSizeIterator<Item = (&K, &V)> {
        self.keys.list.iter().zip(&self.cells)
    }
}

impl<K: Eq + Hash + Debug, V> Index<&K> for Finite<K, V> {
    type Output = V;

    #[inline]
    #[track_caller]
    fn index(&self, key: &K) -> &V {
        match self.get(key) {
            Some(value) => value,
            None => outside(key),
        }
    }
}

impl<K: Eq + Hash + Debug, V> Index<K> for Finite<K, V> {
    type Output = V;

    #[inline]
    #[track_caller]
    fn index(&self, key: K) -> &V {
        &self[&key]
    }
}

impl<V> Index<&str> for Finite<alloc::string::String, V> {
    type Output = V;

    #[inline]
    #[track_caller]
    fn index(&self, key: &str) -> &V {
        match self.get(key) {
            Some(value) => value,
            None => outside(key),
        }
    }
}

impl<K: Debug, V> Cells for Finite<K, V> {
    #[inline(always)]
    fn cells(&self) -> &[V] {
        &self.cells
    }

    #[inline(always)]
    fn replace_cells(&mut self, cells: Box<[V]>) -> Box<[V]> {
        core::mem::replace(&mut self.cells, cells)
    }
}

impl<K: Debug, V> Table for Finite<K, V> {
    cells_by_offset!(V);

    #[inline(always)]
    fn write(&mut self, offset: usize, value: V) {
        self.cells[offset] = value;
    }

    fn locate(&self, symbol: Symbol, offset: &usize) -> Location {
        symbol.at(&self.keys.list[*offset])
    }
}

impl<K, V: Clone> Clone for Finite<K, V> {
    fn clone(&self) -> Self {
        Self { keys: Shared::clone(&self.keys), cells: self.cells.clone() }
    }

    fn clone_from(&mut self, source: &Self) {
        if !Shared::ptr_eq(&self.keys, &source.keys) {
            self.keys = Shared::clone(&source.keys);
        }
        self.cells.clone_from(&source.cells);
    }
}

/// The order of the items does not matter.
impl<K: Eq + Hash, V: PartialEq> PartialEq for Finite<K, V> {
    fn eq(&self, other: &Self) -> bool {
        if Shared::ptr_eq(&self.keys, &other.keys) {
            return self.cells == other.cells;
        }
        self.cells.len() == other.cells.len()
            && self.iter().all(|(key, value)| other.get(key) == Some(value))
    }
}

impl<K: Eq + Hash, V: Eq> Eq for Finite<K, V> {}

impl<K: Hash, V: Hash> Hash for Finite<K, V> {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        crate::api::hashing::hash_unordered(self.iter(), |entry, own| entry.hash(own), hasher);
    }
}

impl<K: Debug, V: Debug> Debug for Finite<K, V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_map().entries(self.iter()).finish()
    }
}
