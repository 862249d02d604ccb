//! Which parts a step changes, so that overlapping changes clash.
//!
//! The old state does not move during an evaluation, so a part is known by its address in it.

use hashbrown::HashMap;
use hashbrown::hash_map::Entry;
use rustc_hash::FxBuildHasher;

#[derive(Clone, Copy, PartialEq)]
pub enum Sort {
    Set,
    Sum,
    Call,
    /// Something inside it is changed.
    Whole,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Claim {
    First,
    /// The same part has had a change of the same sort.
    Again,
    Overlap,
}

/// A symbol, and a number for one of its locations.
type Root = (usize, u64);

/// A field may have the address of its struct, so the depth is part of the key.
#[derive(Default)]
pub struct Claims(HashMap<(Root, usize, usize), Sort, FxBuildHasher>);

#[inline(always)]
pub fn address<T: ?Sized>(part: &T) -> usize {
    core::ptr::from_ref(part).addr()
}

impl Claims {
    #[inline(always)]
    pub fn clear(&mut self) {
        if !self.0.is_empty() {
            self.0.clear();
        }
    }

    /// `path` has the address of each part on the way down from the location.
    pub fn claim(&mut self, root: Root, path: &[usize], sort: Sort) -> Claim {
        let mut claim = Claim::First;
        for (depth, address) in [&0].into_iter().chain(path).enumerate() {
            let sort = if depth == path.len() { sort } else { Sort::Whole };
            claim = match self.0.entry((root, depth, *address)) {
                Entry::Occupied(earlier) if *earlier.get() != sort => return Claim::Overlap,
                Entry::Occupied(_) => Claim::Again,
                Entry::Vacant(entry) => {
                    entry.insert(sort);
                    Claim::First
                }
            };
        }
        claim
    }
}
