//! Hashes that stand for a whole value, where a collision would be a wrong result.

use core::hash::{BuildHasher, Hash, Hasher};

use foldhash::quality::{FixedState, FoldHasher};

/// Fx will not do: it is linear, so two changes of sign cancel.
pub type Strong = FoldHasher<'static>;

#[inline(always)]
pub(crate) fn strong() -> Strong {
    FixedState::with_seed(0).build_hasher()
}

/// Hashes a multiset.
#[inline]
pub(crate) fn hash_unordered<T>(
    items: impl Iterator<Item = T>,
    hash: impl Fn(T, &mut Strong),
    hasher: &mut impl Hasher,
) {
    let mut count = 0_usize;
    let mut sum = 0_u64;
    for item in items {
        let mut own = strong();
        hash(item, &mut own);
        count += 1;
        sum = sum.wrapping_add(own.finish());
    }
    (count, sum).hash(hasher);
}
