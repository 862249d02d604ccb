//! The hash behind checksums and the marks of queries. Its values are stored, so it is a format.

use twox_hash::XxHash3_64;

/// For each part in turn, the XXH3 of its XXH3, seeded with the result so far.
pub fn checksum(parts: &[&[u8]]) -> u64 {
    parts.iter().fold(0, |seed, part| {
        let digest = XxHash3_64::oneshot(part);
        XxHash3_64::oneshot_with_seed(seed, &digest.to_le_bytes())
    })
}
