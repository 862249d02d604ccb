//! A table that only grows, and that threads read without a lock.
//!
//! A search reads it for each move and seldom adds to it. With a lock, the cores would spend their
//! time passing that lock's cache line back and forth.

use alloc::boxed::Box;
use alloc::vec::Vec;
use std::sync::OnceLock;

const ROOT_BITS: u32 = 12;
const BRANCH_BITS: u32 = 2;

type Link<T> = OnceLock<Box<Entry<T>>>;

/// A trie over hashes, with a value at every node.
pub struct Shelf<T>(OnceLock<Box<[Link<T>]>>);

struct Entry<T> {
    hash: u64,
    value: T,
    below: [Link<T>; 1 << BRANCH_BITS],
}

impl<T> Shelf<T> {
    pub fn new() -> Self {
        Self(OnceLock::new())
    }

    /// Finds a value, or adds it. It also says how many values with this hash were added before it.
    #[inline]
    pub fn find_or_add(
        &self,
        hash: u64,
        is_it: impl Fn(&T) -> bool,
        make: impl Fn() -> T,
    ) -> (&T, usize) {
        let root = self.0.get_or_init(|| (0..1 << ROOT_BITS).map(|_| Link::new()).collect());
        let mut link = &root[hash as usize % (1 << ROOT_BITS)];
        let mut path = hash.rotate_right(ROOT_BITS);
        let mut earlier = 0;
        loop {
            let mut is_new = false;
            let entry = link.get_or_init(|| {
                is_new = true;
                Box::new(Entry { hash, value: make(), below: Default::default() })
            });
            if is_new || entry.hash == hash && is_it(&entry.value) {
                return (&entry.value, earlier);
            }
            earlier += usize::from(entry.hash == hash);
            link = &entry.below[path as usize % (1 << BRANCH_BITS)];
            path = path.rotate_right(BRANCH_BITS);
        }
    }
}

/// Values with one hash form a chain, which may be too long to drop by recursion.
impl<T> Drop for Shelf<T> {
    fn drop(&mut self) {
        let root = self.0.take().into_iter().flatten();
        let mut entries: Vec<_> = root.filter_map(OnceLock::into_inner).collect();
        while let Some(mut entry) = entries.pop() {
            entries.extend(entry.below.iter_mut().filter_map(OnceLock::take));
        }
    }
}
