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
    /// Something inside it is changed, by this `seq` alone if by one.
    Whole(Option<Owner>),
    /// It is changed by this `seq`.
    Taken(Owner),
}

#[derive(Clone, Copy, PartialEq)]
pub enum Claim {
    First,
    /// The same part has had a change of the same sort.
    Again,
    Overlap,
}

/// One run of a `seq`.
pub type Owner = u32;

/// A symbol, and a number for one of its locations.
type Root = (usize, u64);

/// A field may have the address of its struct, so the depth is part of the key.
#[derive(Default)]
pub struct Claims(HashMap<(Root, usize, usize), Sort, FxBuildHasher>, Owner);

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

    pub fn new_owner(&mut self) -> Owner {
        self.1 = self.1.wrapping_add(1);
        self.1
    }

    /// Gives a part to a `seq`, and says whether nothing else has a claim on it.
    pub fn take(&mut self, root: Root, path: &[usize], owner: Owner) -> bool {
        for (depth, address) in [&0].into_iter().chain(path).enumerate() {
            let known = self.0.entry((root, depth, *address)).or_insert(Sort::Whole(Some(owner)));
            match (*known, depth == path.len()) {
                (Sort::Taken(taker), _) => return taker == owner,
                (Sort::Whole(inside), true) if inside == Some(owner) => *known = Sort::Taken(owner),
                (Sort::Whole(inside), false) => {
                    *known = Sort::Whole(inside.filter(|it| *it == owner))
                }
                _ => return false,
            }
        }
        true
    }

    /// `path` has the address of each part on the way down from the location.
    pub fn claim(&mut self, root: Root, path: &[usize], sort: Sort) -> Claim {
        let mut claim = Claim::First;
        for (depth, address) in [&0].into_iter().chain(path).enumerate() {
            let sort = if depth == path.len() { sort } else { Sort::Whole(None) };
            claim = match self.0.entry((root, depth, *address)) {
                Entry::Occupied(mut earlier)
                    if matches!((earlier.get(), sort), (Sort::Whole(_), Sort::Whole(_))) =>
                {
                    earlier.insert(sort);
                    Claim::Again
                }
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
