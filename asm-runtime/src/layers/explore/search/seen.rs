//! The number of each situation, by its fingerprint.

use hashbrown::HashTable;
use hashbrown::hash_table::Entry as Slot;

use crate::layers::explore::temporal::graph::Id;

/// It takes 12 bytes, where a pair would take 16.
#[derive(Clone, Copy)]
#[repr(Rust, packed(4))]
struct Entry {
    fingerprint: u64,
    id: Id,
}

#[derive(Default)]
pub struct Seen(HashTable<Entry>);

impl Seen {
    #[inline]
    pub fn get(&self, fingerprint: u64) -> Option<Id> {
        self.0.find(fingerprint, |entry| entry.fingerprint == fingerprint).map(|entry| entry.id)
    }

    /// Gives the number that the situation has, which is `id` if it had none.
    #[inline]
    pub fn add(&mut self, fingerprint: u64, id: Id) -> Id {
        let is_it = |entry: &Entry| entry.fingerprint == fingerprint;
        match self.0.entry(fingerprint, is_it, |entry| entry.fingerprint) {
            Slot::Occupied(slot) => slot.get().id,
            Slot::Vacant(slot) => slot.insert(Entry { fingerprint, id }).get().id,
        }
    }

    pub fn clear(&mut self) {
        self.0.clear();
    }
}
