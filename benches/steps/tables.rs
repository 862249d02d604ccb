//! Steps that rewrite a whole dense table.

use std::hint::black_box;

use asm_runtime::asm;

use crate::harness::Harness;
use crate::spellings::{each, run_to_halt};

macro_rules! stencil {
    ($Name:ident, $($rules:tt)*) => {
        asm! {
            machine $Name {
                static n: usize;
                static steps: u32;
                dynamic t: u32 = 0;
                dynamic u(i: usize in 0..n): f64 = (i % 17) as f64;
                $($rules)*
            }
        }
    };
}

stencil! { Stencil1,
    rule main {
        forall i in 1..n - 1 { u(i) := 0.25 * u(i - 1) + 0.5 * u(i) + 0.25 * u(i + 1); }
        t := t + 1;
        halt := t + 1 == steps;
    }
}

stencil! { Stencil2,
    derived smoothed(i: usize): f64 = 0.25 * u(i - 1) + 0.5 * u(i) + 0.25 * u(i + 1);
    rule main {
        if t == steps {
            halt := true;
        } else {
            t := t + 1;
            forall i in 1..=n - 2 { u(i) := smoothed(i); }
        }
    }
}

stencil! { Stencil3,
    rule main {
        if t < steps {
            forall i in 0..n - 2 {
                let (left, middle, right) = (u(i), u(i + 1), u(i + 2));
                u(i + 1) := 0.25 * left + 0.5 * middle + 0.25 * right;
            }
            t := t + 1;
        }
        if t >= steps { halt := true; }
    }
}

#[inline(never)]
fn stencil(n: usize, steps: u32) -> Option<Vec<f64>> {
    let mut u: Vec<_> = (0..n).map(|i| (i % 17) as f64).collect();
    let mut next = u.clone();
    for _ in 0..steps {
        for i in 1..n.checked_sub(1)? {
            next[i] = 0.25 * u[i.checked_sub(1)?] + 0.5 * u[i] + 0.25 * u[i.checked_add(1)?];
        }
        std::mem::swap(&mut u, &mut next);
    }
    Some(u)
}

macro_rules! floyd {
    ($Name:ident, $($rules:tt)*) => {
        asm! {
            machine $Name<'a> {
                static n: usize;
                static weights: &'a [u32];
                dynamic k: usize = 0;
                dynamic d(i: usize in 0..n, j: usize in 0..n): u32 = weights[i * n + j];
                $($rules)*
            }
        }
    };
}

floyd! { Floyd1,
    rule main {
        if k < n {
            forall i in 0..n {
                forall j in 0..n {
                    if d(i, k) + d(k, j) < d(i, j) { d(i, j) := d(i, k) + d(k, j); }
                }
            }
            k := k + 1;
        } else {
            halt := true;
        }
    }
}

floyd! { Floyd2,
    rule main {
        forall i in 0..n { forall j in 0..n { d(i, j) := d(i, j).min(d(i, k) + d(k, j)); } }
        k := k + 1;
        halt := k + 1 == n;
    }
}

floyd! { Floyd3,
    rule relax(i: usize, j: usize) {
        let through = d(i, k) + d(k, j);
        if through < d(i, j) { d(i, j) := through; }
    }
    rule main {
        if k == n {
            halt := true;
        } else {
            k := k + 1;
            forall i in 0..n { forall j in 0..n { relax(i, j); } }
        }
    }
}

#[inline(never)]
fn floyd(n: usize, weights: &[u32]) -> Option<Vec<u32>> {
    let mut d = weights.to_vec();
    for k in 0..n {
        for i in 0..n {
            for j in 0..n {
                let through = d[i * n + k].checked_add(d[k * n + j])?;
                if through < d[i * n + j] {
                    d[i * n + j] = through;
                }
            }
        }
    }
    Some(d)
}

pub fn compare(harness: &mut Harness) {
    let (n, steps) = (4_096, 500);
    harness.compare_spellings(
        ("stencil", 1.0),
        (n as u64 * u64::from(steps), "cell"),
        each!(Stencil1, Stencil2, Stencil3 => run_to_halt(M::new(n, steps)).u.iter().map(|(_, u)| *u).collect()),
        || stencil(black_box(n), black_box(steps)).unwrap(),
    );

    let (n, mut random) = (128_usize, fastrand::Rng::with_seed(1));
    let weight = |at| if at / n == at % n { 0 } else { random.u32(1..1000) };
    let weights: Vec<_> = (0..n * n).map(weight).collect();
    harness.compare_spellings(
        ("Floyd-Warshall", 1.25),
        (n.pow(3) as u64, "cell"),
        each!(Floyd1, Floyd2, Floyd3 => run_to_halt(M::new(n, &weights)).d.iter().map(|(_, d)| *d).collect()),
        || floyd(black_box(n), black_box(&weights)).unwrap(),
    );
}
