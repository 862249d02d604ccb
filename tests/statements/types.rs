//! Users' own types and functions. Their names mislead a compiler that goes by names.

use std::collections::BTreeMap;
use std::fmt::Debug;
use std::ops::{Deref, DerefMut, Index, IndexMut};

use serde::{Deserialize, Serialize};

pub type Jobs = Vec<u32>;
pub type Slot = Option<u32>;
pub type Fallible<T> = Result<T, String>;

/// Its methods change it, and are named like those that only read a collection.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Cache {
    pub hits: u32,
    pub misses: u32,
    pub log: Vec<u32>,
    pub spare: Option<u32>,
}

impl Cache {
    pub fn new(hits: u32) -> Self {
        Self { hits, misses: 7, log: vec![1, 6, 2], spare: Some(4) }
    }

    pub fn get(&mut self, key: u32) -> u32 {
        self.hits += 1;
        self.log.push(key);
        key % 10 + self.hits
    }

    pub fn last(&mut self) -> u32 {
        self.misses += 2;
        self.misses
    }

    pub fn len(&mut self) -> usize {
        self.log.push(0);
        self.log.len()
    }

    pub fn first(&mut self) -> Option<u32> {
        self.hits += 1;
        self.log.pop()
    }

    pub fn is_ready(&mut self) -> bool {
        self.hits += 1;
        self.hits.is_multiple_of(2)
    }

    pub fn to_next(&mut self) -> u32 {
        self.hits += 3;
        self.hits
    }

    pub fn contains(&mut self, key: u32) -> bool {
        self.spare.replace(key).is_some_and(|old| old < key)
    }

    pub fn iter(&mut self) -> std::ops::Range<u32> {
        self.misses += 1;
        0..self.misses % 3
    }

    pub fn hits_mut(&mut self) -> &mut u32 {
        self.misses += 1;
        &mut self.hits
    }

    /// It changes the cache even if it gives an error.
    pub fn withdraw(&mut self, amount: u32) -> Fallible<u32> {
        self.hits += 1;
        self.misses = self.misses.checked_sub(amount % 10).ok_or("too low")?;
        Ok(self.misses)
    }

    pub fn get_x(&mut self) -> Result<u32, String> {
        checked(self.to_next())
    }

    pub fn next(&mut self) -> Fallible<u32> {
        checked(self.last())
    }

    pub fn finish(mut self) -> u32 {
        self.log.push(self.hits);
        total(self.log)
    }

    pub fn into_hits(self) -> u32 {
        self.hits
    }
}

/// Its methods only read it, and are named like those that change a collection. `grow` is apart.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct City {
    pub people: u32,
    pub name: String,
}

impl City {
    pub fn new() -> Self {
        Self { people: 8, name: "Ur".into() }
    }

    pub fn pop(&self) -> u32 {
        self.people + 1
    }

    pub fn population(&self) -> u32 {
        self.people
    }

    pub fn take(&self) -> u32 {
        self.people / 2
    }

    pub fn insert(&self, at: u32, more: u32) -> u32 {
        mix(self.people, at, more)
    }

    pub fn remove(&self, fewer: u32) -> u32 {
        self.people.abs_diff(fewer)
    }

    pub fn push(&self, more: u32) -> u32 {
        self.people + more
    }

    pub fn get_mut(&self, key: u32) -> u32 {
        self.people ^ key
    }

    pub fn clear(&self) -> u32 {
        self.name.len() as u32
    }

    pub fn find(&self, key: u32) -> Result<u32, String> {
        checked(self.people + key)
    }

    pub fn grow(&mut self, more: u32) {
        self.people += more;
    }
}

/// It counts the calls of `deref_mut`, so one too many or too few shows.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Counted<T> {
    pub inner: T,
    pub borrows: u32,
}

impl<T> Counted<T> {
    pub fn new(inner: T) -> Self {
        Self { inner, borrows: 0 }
    }
}

impl<T> Deref for Counted<T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.inner
    }
}

impl<T> DerefMut for Counted<T> {
    fn deref_mut(&mut self) -> &mut T {
        self.borrows += 1;
        &mut self.inner
    }
}

/// Its methods shadow those of its target, and the target's inverses do not undo them.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Stack(pub Vec<u32>);

impl Stack {
    pub fn push(&mut self, item: u32) {
        self.0.insert(0, item);
    }

    pub fn pop(&mut self) -> Option<u32> {
        self.0.reverse();
        self.0.pop()
    }

    pub fn insert(&mut self, times: usize, item: u32) {
        self.0.extend(std::iter::repeat_n(item, times));
    }

    pub fn truncate(&mut self, most: u32) {
        self.0.iter_mut().for_each(|item| *item = most.min(*item));
    }

    pub fn last(&mut self) -> u32 {
        self.0.push(1);
        self.0[0]
    }

    pub fn swap_remove(&self, at: usize) -> u32 {
        self.0.get(at).copied().unwrap_or(0)
    }
}

impl Deref for Stack {
    type Target = Vec<u32>;

    fn deref(&self) -> &Vec<u32> {
        &self.0
    }
}

impl DerefMut for Stack {
    fn deref_mut(&mut self) -> &mut Vec<u32> {
        &mut self.0
    }
}

/// Several indices, and an element of its field, name one cell.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Grid {
    pub cells: Vec<u32>,
}

impl Grid {
    pub fn new() -> Self {
        Self { cells: vec![1, 2, 3, 4] }
    }
}

impl Index<(usize, usize)> for Grid {
    type Output = u32;

    fn index(&self, (row, column): (usize, usize)) -> &u32 {
        &self.cells[(2 * row + column) % 4]
    }
}

impl IndexMut<(usize, usize)> for Grid {
    fn index_mut(&mut self, (row, column): (usize, usize)) -> &mut u32 {
        &mut self.cells[(2 * row + column) % 4]
    }
}

/// All absent keys share one address, and `index_mut` inserts.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Tally(pub BTreeMap<u32, u32>);

impl Index<u32> for Tally {
    type Output = u32;

    fn index(&self, key: u32) -> &u32 {
        self.0.get(&key).unwrap_or(&0)
    }
}

impl IndexMut<u32> for Tally {
    fn index_mut(&mut self, key: u32) -> &mut u32 {
        self.0.entry(key).or_default()
    }
}

pub fn small_map() -> BTreeMap<u32, u32> {
    BTreeMap::from([(0, 4), (1, 9)])
}

pub fn small_rows() -> Vec<Vec<u32>> {
    vec![vec![1, 2, 3], vec![6, 5, 4], vec![7, 8, 9, 2]]
}

pub fn small_groups() -> BTreeMap<u32, Vec<u32>> {
    BTreeMap::from([(0, vec![1, 2, 3]), (1, vec![5, 4, 8]), (2, vec![6, 6, 7])])
}

pub fn small_directory() -> BTreeMap<u32, Cache> {
    (0..3).map(|key| (key, Cache::new(key))).collect()
}

/// The order of its arguments matters.
pub fn mix(first: u32, second: u32, third: u32) -> u32 {
    (first + 3 * second + 7 * third) % 101
}

pub fn checked(value: u32) -> Fallible<u32> {
    if value.is_multiple_of(5) { Err(format!("{value} is round")) } else { Ok(value) }
}

pub fn double(value: &mut u32) {
    *value = (2 * *value + 1) % 101;
}

pub fn bump(value: &mut u32) -> u32 {
    *value += 1;
    *value
}

pub fn append(list: &mut Vec<u32>, item: u32) {
    list.push(item);
}

pub fn total(list: Vec<u32>) -> u32 {
    list.into_iter().sum()
}

pub fn digits(value: u32) -> String {
    value.to_string()
}

pub fn digest(value: &dyn Debug) -> u32 {
    format!("{value:?}").bytes().fold(0, |sum, byte| sum.wrapping_mul(31).wrapping_add(byte.into()))
}

pub fn ignore(_: u32) {}

pub fn nothing() {}
