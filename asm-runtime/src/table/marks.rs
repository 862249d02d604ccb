//! Sets of the locations of one table.

use alloc::vec::Vec;
use core::hash::Hash;

use hashbrown::HashSet;
use rustc_hash::FxBuildHasher;

pub trait Marks<OwnedKey> {
    fn none(cells: usize) -> Self;
    fn mark(&mut self, at: &OwnedKey);
    fn marked(self) -> impl Iterator<Item = OwnedKey>;
}

/// With a hash set, a `seq` that rewrites its copy of a dense table takes 293 instructions for a cell
/// in place of 128.
impl Marks<usize> for Vec<bool> {
    fn none(cells: usize) -> Self {
        alloc::vec![false; cells]
    }

    #[inline(always)]
    fn mark(&mut self, offset: &usize) {
        self[*offset] = true;
    }

    fn marked(self) -> impl Iterator<Item = usize> {
        self.into_iter().enumerate().filter(|(_, is_marked)| *is_marked).map(|(offset, _)| offset)
    }
}

impl<K: Clone + Eq + Hash> Marks<K> for HashSet<K, FxBuildHasher> {
    fn none(_: usize) -> Self {
        Self::default()
    }

    #[inline(always)]
    fn mark(&mut self, key: &K) {
        if !self.contains(key) {
            self.insert(key.clone());
        }
    }

    fn marked(self) -> impl Iterator<Item = K> {
        self.into_iter()
    }
}
