//! Counts in a sparse table.

use std::hint::black_box;

use asm_runtime::asm;
use rustc_hash::FxHashMap;

use crate::harness::Harness;
use crate::spellings::{each, run_to_halt};

macro_rules! counter {
    ($Name:ident, $Key:ty, $($rules:tt)*) => {
        asm! {
            machine $Name<'a> {
                static keys: &'a [$Key];
                dynamic i: usize = 0;
                dynamic seen(k: $Key): u64 = 0;
                $($rules)*
            }
        }
    };
}

macro_rules! counters {
    ($Key:ty: $First:ident, $Second:ident, $Third:ident) => {
        counter! { $First, $Key,
            rule main {
                if i < keys.len() {
                    let k = keys[i];
                    seen(k) := seen(k) + 1;
                    i := i + 1;
                } else {
                    halt := true;
                }
            }
        }

        counter! { $Second, $Key,
            rule main {
                match keys.get(i) {
                    None => halt := true,
                    Some(k) => { i := i + 1; seen(k) := seen(k) + 1; }
                }
            }
        }

        counter! { $Third, $Key,
            rule main {
                seen(keys[i]) := 1 + seen(keys[i]);
                i := i + 1;
                halt := i + 1 == keys.len();
            }
        }
    };
}

counters!(u32: Tally1, Tally2, Tally3);
counters!(String: Words1, Words2, Words3);

#[inline(never)]
fn tally(keys: &[u32]) -> Option<FxHashMap<u32, u64>> {
    let mut seen = FxHashMap::default();
    for &key in keys {
        let count = seen.entry(key).or_insert(0_u64);
        *count = count.checked_add(1)?;
    }
    Some(seen)
}

#[inline(never)]
fn count_words(words: &[String]) -> Option<FxHashMap<String, u64>> {
    let mut seen = FxHashMap::<String, u64>::default();
    for word in words {
        match seen.get_mut(word) {
            Some(count) => *count = count.checked_add(1)?,
            None => drop(seen.insert(word.clone(), 1)),
        }
    }
    Some(seen)
}

pub fn compare(harness: &mut Harness) {
    let mut random = fastrand::Rng::with_seed(1);
    let keys: Vec<u32> = (0..1_000_000).map(|_| random.u32(..10_000)).collect();
    let digest = |(key, count): (&u32, &u64)| u64::from(*key) * count * count;
    harness.compare_spellings(
        ("tally", 1.5),
        (keys.len() as u64, "step"),
        each!(Tally1, Tally2, Tally3 => run_to_halt(M::new(&keys)).seen.iter().map(digest).sum::<u64>()),
        || tally(black_box(&keys)).unwrap().iter().map(digest).sum(),
    );

    let words: Vec<_> = keys[..200_000].iter().map(|key| format!("word{}", key % 5_000)).collect();
    let digest = |(word, count): (&String, &u64)| word.len() as u64 * count * count;
    harness.compare_spellings(
        ("word count", 1.25),
        (words.len() as u64, "word"),
        each!(Words1, Words2, Words3 => run_to_halt(M::new(&words)).seen.iter().map(digest).sum::<u64>()),
        || count_words(black_box(&words)).unwrap().iter().map(digest).sum(),
    );
}
