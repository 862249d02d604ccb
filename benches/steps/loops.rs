//! Query-free algorithms, one small step at a time.

use std::hint::black_box;

use asm_runtime::{Machine, asm};

use crate::harness::Harness;
use crate::spellings::{each, run_to_halt};

macro_rules! fib {
    ($Name:ident, $($rules:tt)*) => {
        asm! {
            machine $Name {
                static n: u64;
                static m: u64;
                dynamic a: u64 = 0;
                dynamic b: u64 = 1;
                dynamic i: u64 = 0;
                rule main { $($rules)* }
            }
        }
    };
}

fib!(Fib1, if i < n { a := b; b := (a + b) % m; i := i + 1; } else { halt := true; });
fib!(Fib2, let sum = a + b; a := b; b := sum % m; i := i + 1; halt := i + 1 == n;);
fib!(Fib3, if i == n { halt := true; } if i != n { i := i + 1; b := (a + b) % m; a := b; });

#[inline(never)]
fn fib(n: u64, m: u64) -> Option<u64> {
    let (mut a, mut b) = (0_u64, 1_u64);
    for _ in 0..n {
        (a, b) = (b, a.checked_add(b)?.checked_rem(m)?);
    }
    Some(a)
}

macro_rules! sieve {
    ($Name:ident, $($rules:tt)*) => {
        asm! {
            machine $Name {
                static n: usize;
                dynamic p: usize = 2;
                dynamic multiple: usize = 4;
                dynamic composite(k: usize in 0..n): bool = false;
                rule main { $($rules)* }
            }
        }
    };
}

sieve! { Sieve1,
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

sieve! { Sieve2,
    if p * p >= n {
        halt := true;
    } else if composite(p) {
        p := p + 1;
        multiple := (p + 1) * (p + 1);
    } else if multiple < n {
        composite(multiple) := true;
        multiple := multiple + p;
    } else {
        p := p + 1;
        multiple := (p + 1) * (p + 1);
    }
}

sieve! { Sieve3,
    let is_done = p * p >= n;
    let is_marking = !composite(p) && multiple < n;
    if is_done { halt := true; }
    if !is_done && is_marking { composite(multiple) := true; multiple := multiple + p; }
    if !is_done && !is_marking { p := p + 1; multiple := (p + 1) * (p + 1); }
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

macro_rules! bubble_sort {
    ($Name:ident, $($rules:tt)*) => {
        asm! {
            machine $Name<'a> {
                static input: &'a [u32];
                dynamic a(k: usize in 0..input.len()): u32 = input[k];
                dynamic last: usize = input.len() - 1;
                dynamic j: usize = 0;
                $($rules)*
            }
        }
    };
}

bubble_sort! { Bubble1,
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

bubble_sort! { Bubble2,
    rule main {
        if last == 0 {
            halt := true;
        } else if j >= last {
            last := last - 1;
            j := 0;
        } else {
            j := j + 1;
            if a(j) > a(j + 1) { a(j) := a(j + 1); a(j + 1) := a(j); }
        }
    }
}

bubble_sort! { Bubble3,
    rule swap(x: usize, y: usize) { a(x) := a(y); a(y) := a(x); }
    rule main {
        halt := last == 0;
        if j < last {
            let next = j + 1;
            if a(j) > a(next) { swap(j, next); }
            j := next;
        } else if last > 0 {
            last := last - 1;
            j := 0;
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

pub fn compare(harness: &mut Harness) {
    let (n, m) = (1_000_000, 1_000_000_007);
    harness.compare_spellings(
        ("fib", 1.1),
        (n, "step"),
        each!(Fib1, Fib2, Fib3 => run_to_halt(M::new(n, m)).a),
        || fib(black_box(n), black_box(m)).unwrap(),
    );
    harness.compare(
        ("fib, traced beside untraced", 1.5),
        (n, "step"),
        || {
            let mut machine = Machine::new(black_box(Fib1::new(n, m))).traced();
            machine.run().map(|_| machine.state().a).unwrap()
        },
        || run_to_halt(Fib1::new(n, m)).a,
    );

    // Looking at every cell would take a good part of the time, so the full check is made once.
    let n = 1_000_000;
    let agree: &[&dyn Fn() -> bool] = each!(Sieve1, Sieve2, Sieve3 => {
        run_to_halt(M::new(n)).composite.iter().map(|(_, cell)| *cell).eq(sieve(n).unwrap())
    });
    assert!(agree.iter().all(|agrees| agrees()));
    harness.compare_spellings(
        ("sieve", 1.25),
        (n as u64, "number"),
        each!(Sieve1, Sieve2, Sieve3 => run_to_halt(M::new(n)).composite[n - 17]),
        || sieve(black_box(n)).unwrap()[n - 17],
    );

    let mut random = fastrand::Rng::with_seed(1);
    let input: Vec<u32> = (0..2_000).map(|_| random.u32(..)).collect();
    harness.compare_spellings(
        ("bubble sort", 1.15),
        (2_000 * 1_999 / 2, "comparison"),
        each!(Bubble1, Bubble2, Bubble3 => run_to_halt(M::new(&input)).a.iter().map(|(_, value)| *value).collect()),
        || bubble_sort(black_box(&input)),
    );
}
