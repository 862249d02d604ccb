//! Hashes that stand for a whole value, where a collision would be a wrong result.

use core::hash::{BuildHasher, Hash, Hasher};

use foldhash::quality::{FixedState, FoldHasher};

/// A hasher whose collisions are rare. Fx will not do: it is linear, so two changes of sign cancel.
pub type Strong = FoldHasher<'static>;

#[inline(always)]
pub(crate) fn strong() -> Strong {
    FixedState::with_seed(0).build_hasher()
}

/// SplitMix64's output function. Runs with one seed are alike in every release, so it must not change.
#[inline(always)]
pub(crate) fn mix(mut bits: u64) -> u64 {
    bits = bits.wrapping_add(0x9e37_79b9_7f4a_7c15);
    bits = (bits ^ bits >> 30).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    bits = (bits ^ bits >> 27).wrapping_mul(0x94d0_49bb_1331_11eb);
    bits ^ bits >> 31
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
