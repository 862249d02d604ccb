//! A table that stores only the values that differ from its initial one.

use alloc::string::String;
use core::borrow::Borrow;
use core::fmt::{self, Debug};
use core::hash::{BuildHasher, Hash, Hasher};
use core::ops::Index;

use hashbrown::HashTable;
use hashbrown::hash_table::Entry;
use rustc_hash::FxBuildHasher;

use crate::api::hashing::hash_unordered;
use crate::api::location::{Location, Symbol};
use crate::api::value::{Likeness, Value};
use crate::table::access::Table;

/// The value of `dynamic f(k: K): V`. With several parameters `K` is a tuple.
///
/// Every key has a value, so `table[key]` and `table[&key]` never panic. Setting a key back to the initial value
/// frees its entry.
pub struct Sparse<K, V> {
    pub(crate) initial: V,
    entries: HashTable<(K, V)>,
    /// [`Value::likeness`], for the methods whose bounds do not give it.
    likeness: fn(&V, &V) -> Likeness,
}

/// A table with `initial` everywhere.
pub fn sparse<K, V>(initial: V, likeness: fn(&V, &V) -> Likeness) -> Sparse<K, V> {
    Sparse { initial, entries: HashTable::new(), likeness }
}

/// The value to store, or `None` if the initial value can stand in for it.
#[inline(always)]
fn entry_for<V: Value>(value: V, initial: &V) -> Option<V> {
    Some(value).filter(|value| value.likeness(initial) != Likeness::Identical)
}

/// Does what [`Sparse::set`] does, with the comparison inlined.
#[inline]
pub fn store<K: Eq + Hash, V: Value>(table: &mut Sparse<K, V>, key: K, value: V) {
    set_hashed(&mut table.entries, hash_key(&key), key, entry_for(value, &table.initial));
}

#[inline(always)]
fn hash_key(key: impl Hash) -> u64 {
    FxBuildHasher.hash_one(key)
}

/// The keys whose value is not the initial one, in order.
pub fn sorted_keys<K: Ord + Clone, V>(table: &Sparse<K, V>) -> alloc::vec::Vec<K> {
    let mut keys: alloc::vec::Vec<_> = table.different().map(|(key, _)| key.clone()).collect();
    keys.sort_unstable();
    keys
}

impl<K, V> Sparse<K, V> {
    /// The entries that `==` tells from the initial value.
    fn different(&self) -> impl Iterator<Item = &(K, V)> {
        self.entries
            .iter()
            .filter(|(_, value)| (self.likeness)(value, &self.initial) == Likeness::Different)
    }
}

/// Reads with a key made of references, which hashes as the owned key does.
#[inline(always)]
pub fn look_up<K, V>(table: &Sparse<K, V>, key: impl Hash, is_key: impl Fn(&K) -> bool) -> &V {
    table
        .entries
        .find(hash_key(key), |(key, _)| is_key(key))
        .map_or(&table.initial, |(_, value)| value)
}

impl<K: Eq + Hash, V> Sparse<K, V> {
    /// The value at `key`, which may be borrowed: a `&str` for a `String`.
    #[inline]
    pub fn get<Q: Eq + Hash + ?Sized>(&self, key: &Q) -> &V
    where
        K: Borrow<Q>,
    {
        look_up(self, key, |other| other.borrow() == key)
    }

    /// Changes the value at `key`.
    #[inline]
    pub fn set(&mut self, key: K, value: V)
    where
        V: PartialEq,
    {
        let value = Some(value)
            .filter(|value| (self.likeness)(value, &self.initial) != Likeness::Identical);
        set_hashed(&mut self.entries, hash_key(&key), key, value);
    }

    /// The keys whose value is not the initial one, in no particular order.
    pub fn iter(&self) -> impl ExactSizeIterator<Item = (&K, &V)> {
        self.entries.iter().map(|(key, value)| (key, value))
    }
}

#[cfg(feature = "serde")]
impl<K, V> Sparse<K, V> {
    pub(crate) fn entries(&self) -> impl Iterator<Item = &(K, V)> {
        self.entries.iter()
    }

    pub(crate) fn reserve(&mut self, additional: usize)
    where
        K: Hash,
    {
        self.entries.reserve(additional, |(key, _)| hash_key(key));
    }

    pub(crate) fn has_entry(&self, key: &K) -> bool
    where
        K: Eq + Hash,
    {
        self.entries.find(hash_key(key), |(other, _)| other == key).is_some()
    }
}

/// What a step needs to work on a copy of the whole table.
impl<K: Clone + Hash, V: Value> Sparse<K, V> {
    pub(crate) fn capacity(&self) -> usize {
        self.entries.capacity()
    }

    /// Does what [`Table::open`] does, for a key as [`sparse_spot`] takes it.
    #[inline(always)]
    pub(crate) fn open_borrowed<Q: Hash>(
        &mut self,
        key: Q,
        is_key: impl Fn(&K, &Q) -> bool,
        to_owned: impl FnOnce(Q) -> K,
    ) -> &mut V {
        let is_key = |(other, _): &(K, V)| is_key(other, &key);
        let entry = self.entries.entry(hash_key(&key), is_key, |(key, _)| hash_key(key));
        &mut entry.or_insert_with(|| (to_owned(key), self.initial.duplicate())).into_mut().1
    }

    /// The table without the entries that have the initial value.
    pub(crate) fn tidied(mut self) -> Self {
        self.entries.retain(|(_, value)| value.likeness(&self.initial) != Likeness::Identical);
        self
    }
}

#[inline]
fn set_hashed<K: Eq + Hash, V>(
    entries: &mut HashTable<(K, V)>,
    hash: u64,
    key: K,
    value: Option<V>,
) {
    let is_key = |(other, _): &(K, V)| *other == key;
    let Some(value) = value else {
        if let Ok(entry) = entries.find_entry(hash, is_key) {
            entry.remove();
        }
        return;
    };
    match entries.entry(hash, is_key, |(key, _)| hash_key(key)) {
        Entry::Occupied(entry) => entry.into_mut().1 = value,
        Entry::Vacant(entry) => drop(entry.insert((key, value))),
    }
}

/// Looks a key up for an update, and gives its present value. The key is made only if it is new.
///
/// If the key is always made, `word count` takes 329 instructions in place of 140.
#[inline(always)]
pub fn sparse_spot<K, V, Q: Hash>(
    table: &Sparse<K, V>,
    key: Q,
    is_key: impl Fn(&K, &Q) -> bool,
    to_owned: impl FnOnce(Q) -> K,
) -> (Spot<K>, &V) {
    let hash = hash_key(&key);
    let bucket = table.entries.find_bucket_index(hash, |(other, _)| is_key(other, &key));
    match bucket.and_then(|bucket| Some((bucket, table.entries.get_bucket(bucket)?))) {
        Some((bucket, (_, value))) => (Spot::Present(bucket), value),
        None => {
            crate::hint::unlikely();
            (Spot::New(to_owned(key), hash), &table.initial)
        }
    }
}

/// As [`sparse_spot`], but copies the value as the search passes it, which saves a second look.
///
/// Without it `tally` takes up to 75 instructions in place of 63.
#[inline(always)]
pub fn sparse_spot_copied<K, V: Copy, Q: Hash>(
    table: &Sparse<K, V>,
    key: Q,
    is_key: impl Fn(&K, &Q) -> bool,
    to_owned: impl FnOnce(Q) -> K,
) -> (Spot<K>, V) {
    let hash = hash_key(&key);
    let mut last_seen = table.initial;
    let bucket = table.entries.find_bucket_index(hash, |(other, value)| {
        last_seen = *value;
        is_key(other, &key)
    });
    match bucket {
        Some(bucket) => (Spot::Present(bucket), last_seen),
        None => {
            crate::hint::unlikely();
            (Spot::New(to_owned(key), hash), table.initial)
        }
    }
}

/// The result of looking a key up, so that `f(k) := f(k) + 1` hashes and probes once.
///
/// With a second look for the old value `tally` takes 84 instructions in place of 60.
#[derive(PartialEq)]
pub enum Spot<K> {
    /// The key is in this bucket, until a key is inserted.
    Present(usize),
    /// The key is new, and has this hash.
    New(K, u64),
}

impl<K: Clone + Eq + Hash + Debug, V> Table for Sparse<K, V> {
    type Spot = Spot<K>;
    type Value = V;
    type OwnedKey = K;
    type Marks = hashbrown::HashSet<K, FxBuildHasher>;

    #[inline(always)]
    fn spot(&self, key: &K) -> Spot<K> {
        sparse_spot(self, key, |other, key| other == *key, K::clone).0
    }

    fn cell_count(&self) -> usize {
        0
    }

    #[inline(always)]
    fn open(&mut self, key: &K) -> &mut V
    where
        V: Value,
    {
        // `entry` may move the others even if the key is there.
        match self.entries.find_bucket_index(hash_key(key), |(other, _)| other == key) {
            Some(bucket) => &mut self.entries.get_bucket_mut(bucket).expect(PRESENT).1,
            None => {
                let entry = (key.clone(), self.initial.duplicate());
                &mut self
                    .entries
                    .insert_unique(hash_key(key), entry, |(key, _)| hash_key(key))
                    .into_mut()
                    .1
            }
        }
    }

    #[inline]
    fn tidy(&mut self, key: &K)
    where
        V: Value,
    {
        if let Ok(entry) = self.entries.find_entry(hash_key(key), |(other, _)| other == key) {
            if entry.get().1.likeness(&self.initial) == Likeness::Identical {
                entry.remove();
            }
        }
    }

    #[inline(always)]
    fn owned_key(&self, spot: Spot<K>) -> K {
        match spot {
            Spot::Present(bucket) => self.entries.get_bucket(bucket).expect(PRESENT).0.clone(),
            Spot::New(key, _) => key,
        }
    }

    #[inline]
    fn change(&mut self, key: K, change: impl FnOnce(&mut V) -> bool) -> bool
    where
        V: Value,
    {
        let entry = self.entries.entry(
            hash_key(&key),
            |(other, _)| *other == key,
            |(key, _)| hash_key(key),
        );
        let mut entry = entry.or_insert_with(|| (key, self.initial.duplicate()));
        let changed = change(&mut entry.get_mut().1);
        if entry.get().1.likeness(&self.initial) == Likeness::Identical {
            entry.remove();
        }
        changed
    }

    #[inline(always)]
    fn read(&self, spot: &Spot<K>) -> &V {
        let Spot::Present(bucket) = spot else { return &self.initial };
        self.entries.get_bucket(*bucket).map_or(&self.initial, |(_, value)| value)
    }

    #[inline(always)]
    fn write(&mut self, spot: Spot<K>, value: V)
    where
        V: Value,
    {
        match (spot, entry_for(value, &self.initial)) {
            (Spot::Present(bucket), Some(value)) => {
                self.entries.get_bucket_mut(bucket).expect(PRESENT).1 = value;
            }
            (Spot::Present(bucket), None) => {
                crate::hint::unlikely();
                drop(self.entries.get_bucket_entry(bucket).map(|entry| entry.remove().0));
            }
            (Spot::New(key, hash), Some(value)) => {
                self.entries.insert_unique(hash, (key, value), |(key, _)| hash_key(key));
            }
            (Spot::New(..), None) => {}
        }
    }

    #[inline(always)]
    fn hash_of(spot: &Spot<K>) -> u64 {
        match spot {
            Spot::Present(bucket) => hash_key(bucket),
            Spot::New(_, hash) => *hash,
        }
    }

    #[inline(always)]
    fn rank(_: &Spot<K>) -> usize {
        0
    }

    #[inline(always)]
    fn is_new(spot: &Spot<K>) -> bool {
        matches!(spot, Spot::New(..))
    }

    #[inline]
    fn key<'a>(&'a self, spot: &'a Spot<K>) -> &'a K {
        match spot {
            Spot::Present(bucket) => &self.entries.get_bucket(*bucket).expect(PRESENT).0,
            Spot::New(key, _) => key,
        }
    }

    #[inline(always)]
    fn locate(&self, symbol: Symbol, spot: &Spot<K>) -> Location {
        match spot {
            Spot::Present(_) => symbol.at(self.key(spot)),
            Spot::New(key, _) => symbol.at(&key.clone()),
        }
    }
}

const PRESENT: &str = "entries stay in their buckets until the new keys of a step are inserted";

impl<K: Eq + Hash, V> Index<K> for Sparse<K, V> {
    type Output = V;

    #[inline]
    fn index(&self, key: K) -> &V {
        self.get(&key)
    }
}

impl<K: Eq + Hash, V> Index<&K> for Sparse<K, V> {
    type Output = V;

    #[inline]
    fn index(&self, key: &K) -> &V {
        self.get(key)
    }
}

impl<V> Index<&str> for Sparse<String, V> {
    type Output = V;

    #[inline]
    fn index(&self, key: &str) -> &V {
        self.get(key)
    }
}

impl<K: Clone, V: Clone> Clone for Sparse<K, V> {
    fn clone(&self) -> Self {
        Self { initial: self.initial.clone(), entries: self.entries.clone(), ..*self }
    }

    fn clone_from(&mut self, source: &Self) {
        self.initial.clone_from(&source.initial);
        self.entries.clone_from(&source.entries);
    }
}

impl<K: Eq + Hash, V: PartialEq> PartialEq for Sparse<K, V> {
    fn eq(&self, other: &Self) -> bool {
        let agrees = |a: &Self, b: &Self| a.iter().all(|(key, value)| b.get(key) == value);
        self.initial == other.initial && agrees(self, other) && agrees(other, self)
    }
}

impl<K: Eq + Hash, V: Eq> Eq for Sparse<K, V> {}

impl<K: Eq + Hash, V: Hash> Hash for Sparse<K, V> {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        self.initial.hash(hasher);
        hash_unordered(self.different(), Hash::hash, hasher);
    }
}

impl<K: Debug, V: Debug> Debug for Sparse<K, V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let entries = self.entries.iter().map(|(key, value)| (key, value));
        f.debug_map().entries(entries).entry(&format_args!("_"), &self.initial).finish()
    }
}
