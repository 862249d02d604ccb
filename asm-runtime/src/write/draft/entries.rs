//! The drafts of a sparse table of numbers that a loop changes.
//!
//! A change looks its key up twice: in the table, and among the drafts. Once a step has made enough
//! changes to pay for it, the table is copied, and each of the rest looks only into the copy.
//!
//! Without the copy `histogram, hashed` takes 142 instructions in place of 55.

use core::fmt::Debug;
use core::hash::Hash;
use core::ops::{Deref, DerefMut};

use super::costs::pays_for;
use crate::api::failure::Fault;
use crate::api::value::Value;
use crate::contract::footprint::{Footprint, Symbols};
use crate::table::access::Table;
use crate::table::sparse::{Sparse, sparse_spot};
use crate::write::pending::Writes;

/// To clone, compare and tidy an entry takes about as long as to copy this many bytes.
const ENTRY_BYTES: usize = 128;
/// The same, if its key owns memory.
const OWNING_ENTRY_BYTES: usize = 1024;

pub struct EntryDrafts<T: Table> {
    single: Writes<T>,
    changes: usize,
    copy: Option<T>,
}

impl<T: Table> Default for EntryDrafts<T> {
    fn default() -> Self {
        Self { single: Writes::default(), changes: 0, copy: None }
    }
}

/// An evaluation that is not speculative makes no copy, and has only the single drafts.
impl<T: Table> Deref for EntryDrafts<T> {
    type Target = Writes<T>;

    #[inline(always)]
    fn deref(&self) -> &Writes<T> {
        &self.single
    }
}

impl<T: Table> DerefMut for EntryDrafts<T> {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut Writes<T> {
        &mut self.single
    }
}

impl<K: Clone + Eq + Hash + Debug, V: Value + Clone> EntryDrafts<Sparse<K, V>> {
    #[inline(always)]
    pub fn clear(&mut self) {
        self.single.clear();
        self.changes = 0;
        self.copy = None;
    }

    /// The update of a location, which is at first the old value. The key is as [`sparse_spot`] takes it.
    /// Only updates that will be neither described nor taken out `may_copy`.
    #[inline(always)]
    pub fn draft_at<Q: Hash>(
        &mut self,
        (table, may_copy, site): (&Sparse<K, V>, bool, Fault),
        key: Q,
        is_key: impl Fn(&K, &Q) -> bool,
        to_owned: impl FnOnce(Q) -> K,
    ) -> &mut V {
        if may_copy && self.copy.is_none() {
            self.count(table);
        }
        match &mut self.copy {
            Some(copy) if may_copy => copy.open_borrowed(key, is_key, to_owned),
            _ => self.single.draft(sparse_spot(table, key, is_key, to_owned).0, table, site).1,
        }
    }

    #[cold]
    #[inline(never)]
    fn count(&mut self, table: &Sparse<K, V>) {
        let bytes = if core::mem::needs_drop::<K>() { OWNING_ENTRY_BYTES } else { ENTRY_BYTES };
        self.changes += 1;
        if pays_for(self.changes, table.capacity().saturating_mul(bytes)) {
            let mut copy = table.clone();
            for (spot, value) in self.single.drain() {
                *copy.open(&table.owned_key(spot)) = value;
            }
            self.copy = Some(copy);
        }
    }

    #[inline]
    pub fn changes(&self, table: &Sparse<K, V>) -> bool {
        let differs =
            |copy: &Sparse<K, V>| copy.iter().any(|(at, new)| !new.is_same(table.get(at)));
        self.single.changes(table) || self.copy.as_ref().is_some_and(differs)
    }

    #[inline]
    pub fn apply(&mut self, table: &mut Sparse<K, V>) {
        if let Some(copy) = self.copy.take() {
            *table = copy.tidied();
        }
        self.single.apply(table);
    }

    #[inline]
    pub fn trace(&self, table: &Sparse<K, V>, symbol: Symbols, changes: &mut Footprint) {
        changes.add_wholes(if self.copy.is_some() { symbol } else { 0 });
        self.single.trace(table, symbol, changes);
    }
}
