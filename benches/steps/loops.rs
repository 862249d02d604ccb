//! Query-free algorithms, one small step at a time.

use std::hint::black_box;

use asm_runtime::{Machine, Program, Status, asm};
use rustc_hash::FxHashMap;

use crate::harness::Harness;

pub fn run_to_halt<P: Program>(state: P) -> P {
    let mut machine = Machine::new(black_box(state));
    assert_eq!(machine.run(), Ok(Status::Halted));
    machine.into_state()
}

asm! {
    machine Fib {
        static n: u64;
        static m: u64;
        dynamic a: u64 = 0;
        dynamic b: u64 = 1;
        dynamic i: u64 = 0;

        rule main {
            if i < n { a := b; b := (a + b) % m; i := i + 1; } else { halt := true; }
        }
    }
}

#[inline(never)]
fn fib(n: u64, m: u64) -> Option<u64> {
    let (mut a, mut b) = (0_u64, 1_u64);
    for _ in 0..n {
        (a, b) = (b, a.checked_add(b)?.checked_rem(m)?);
    }
    Some(a)
}

asm! {
    machine Sieve {
        static n: usize;
        dynamic p: usize = 2;
        dynamic multiple: usize = 4;
        dynamic composite(k: usize in 0..n): bool = false;

        rule main {
            let next = p + 1;
            if multiple < n {
                composite(multiple) := true;
                multiple := multiple + p;
            } else if next * next < n {
                p := next;
                if !composite(next) { multiple := next * next; }
            } else {
                halt := true;
            }
        }
    }
}

#[inline(never)]
fn sieve(n: usize) -> Option<Vec<bool>> {
    let mut composite = vec![false; n];
    let mut p = 2_usize;
    while p.checked_mul(p)? < n {
        if !composite[p] {
            let mut multiple = p.checked_mul(p)?;
            while multiple < n {
                composite[multiple] = true;
                multiple = multiple.checked_add(p)?;
            }
        }
        p = p.checked_add(1)?;
    }
    Some(composite)
}

asm! {
    machine BubbleSort<'a> {
        static input: &'a [u32];
        dynamic a(k: usize in 0..input.len()): u32 = input[k];
        dynamic last: usize = input.len() - 1;
        dynamic j: usize = 0;

        rule main {
            if j < last {
                if a(j) > a(j + 1) { a(j) := a(j + 1); a(j + 1) := a(j); }
                j := j + 1;
            } else if last > 1 {
                last := last - 1;
                j := 0;
            } else {
                halt := true;
            }
        }
    }
}

#[inline(never)]
fn bubble_sort(input: &[u32]) -> Vec<u32> {
    let mut a = input.to_vec();
    for last in (1..a.len()).rev() {
        for j in 0..last {
            if a[j] > a[j + 1] {
                a.swap(j, j + 1);
            }
        }
    }
    a
}

asm! {
    machine Tally<'a> {
        static keys: &'a [u32];
        dynamic i: usize = 0;
        dynamic seen(k: u32): u64 = 0;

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
}

#[inline(never)]
fn tally(keys: &[u32]) -> Option<FxHashMap<u32, u64>> {
    let mut seen = FxHashMap::default();
    for &key in keys {
        let count = seen.entry(key).or_insert(0_u64);
        *count = count.checked_add(1)?;
    }
    Some(seen)
}

pub fn compare(harness: &mut Harness) {
    let (n, m) = (1_000_000, 1_000_000_007);
    harness.compare(
        ("fib", 1.1),
        (n, "step"),
        || run_to_halt(Fib::new(n, m)).a,
        || fib(black_box(n), black_box(m)).unwrap(),
    );

    // Looking at every cell would take a good part of the time, so the full check is made once.
    let n = 1_000_000;
    assert!(
        run_to_halt(Sieve::new(n)).composite.iter().map(|(_, cell)| *cell).eq(sieve(n).unwrap())
    );
    harness.compare(
        ("sieve", 1.25),
        (n as u64, "number"),
        || run_to_halt(Sieve::new(n)).composite[n - 17],
        || sieve(black_box(n)).unwrap()[n - 17],
    );

    let mut random = fastrand::Rng::with_seed(1);
    let input: Vec<u32> = (0..2_000).map(|_| random.u32(..)).collect();
    harness.compare(
        ("bubble sort", 1.15),
        (2_000 * 1_999 / 2, "comparison"),
        || run_to_halt(BubbleSort::new(&input)).a.iter().map(|(_, value)| *value).collect(),
        || bubble_sort(black_box(&input)),
    );

    let keys: Vec<u32> = (0..1_000_000).map(|_| random.u32(..10_000)).collect();
    let digest = |(key, count): (&u32, &u64)| u64::from(*key) * count * count;
    harness.compare(
        ("tally", 1.5),
        (keys.len() as u64, "step"),
        || run_to_halt(Tally::new(&keys)).seen.iter().map(digest).sum::<u64>(),
        || tally(black_box(&keys)).unwrap().iter().map(digest).sum(),
    );
}
