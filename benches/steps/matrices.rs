//! The product of two matrices, in one step.

use std::hint::black_box;

use asm_runtime::asm;

use crate::harness::Harness;
use crate::spellings::{each, run_to_halt};

macro_rules! product {
    ($Name:ident, $Number:ty, $($rules:tt)*) => {
        asm! {
            machine $Name<'a> {
                static n: usize;
                static input: &'a [$Number];
                dynamic a(i: usize in 0..n, j: usize in 0..n): $Number = input[i * n + j];
                dynamic b(i: usize in 0..n, j: usize in 0..n): $Number = input[j * n + i];
                dynamic c(i: usize in 0..n, j: usize in 0..n): $Number = Default::default();
                rule main { $($rules)* halt := true; }
            }
        }
    };
}

product! { Floats1, f64,
    forall i in 0..n, j in 0..n { c(i, j) := (0..n).map(|k| a(i, k) * b(k, j)).sum(); }
}

product! { Floats2, f64,
    forall i in 0..n, j in 0..n, k in 0..n { c(i, j) += a(i, k) * b(k, j); }
}

product! { Integers1, i64,
    forall i in 0..n, j in 0..n { c(i, j) := (0..n).map(|k| a(i, k) * b(k, j)).sum(); }
}

product! { Integers2, i64,
    forall i in 0..n, j in 0..n, k in 0..n { c(i, j) += a(i, k) * b(k, j); }
}

asm! {
    machine Floats3<'a> {
        static n: usize;
        static input: &'a [f64];
        static a: Vec<Vec<f64>> = input.chunks(n).map(<[f64]>::to_vec).collect();
        static b: Vec<Vec<f64>> = transposed(n, input).chunks(n).map(<[f64]>::to_vec).collect();
        dynamic c: Vec<Vec<f64>> = vec![vec![0.0; n]; n];
        rule main {
            forall i in 0..n, j in 0..n { c[i][j] := (0..n).map(|k| a[i][k] * b[k][j]).sum(); }
            halt := true;
        }
    }
}

fn transposed<T: Copy>(n: usize, input: &[T]) -> Vec<T> {
    (0..n).flat_map(|i| (0..n).map(move |j| input[j * n + i])).collect()
}

#[inline(never)]
fn floats(n: usize, input: &[f64]) -> Vec<f64> {
    let (a, b) = (input.to_vec(), transposed(n, input));
    let mut c = vec![0.0; n * n];
    for i in 0..n {
        for j in 0..n {
            c[i * n + j] = (0..n).map(|k| a[i * n + k] * b[k * n + j]).sum();
        }
    }
    c
}

#[inline(never)]
fn integers(n: usize, input: &[i64]) -> Option<Vec<i64>> {
    let (a, b) = (input.to_vec(), transposed(n, input));
    let mut c = vec![0; n * n];
    for i in 0..n {
        for j in 0..n {
            let mut sum = 0_i64;
            for k in 0..n {
                sum = sum.checked_add(a[i * n + k].checked_mul(b[k * n + j])?)?;
            }
            c[i * n + j] = sum;
        }
    }
    Some(c)
}

pub fn compare(harness: &mut Harness) {
    let n = 100_usize;
    let units = (n.pow(3) as u64, "product");
    let mut random = fastrand::Rng::with_seed(1);
    let input: Vec<_> = (0..n * n).map(|_| random.f64()).collect();
    harness.compare_spellings(
        ("matrix product", 1.5),
        units,
        &[
            &|| run_to_halt(Floats1::new(n, &input)).c[(17, 29)],
            &|| run_to_halt(Floats2::new(n, &input)).c[(17, 29)],
            &|| run_to_halt(Floats3::new(n, &input)).c[17][29],
        ],
        || floats(black_box(n), black_box(&input))[17 * n + 29],
    );
    let input: Vec<_> = (0..n * n).map(|_| random.i64(-1_000..1_000)).collect();
    harness.compare_spellings(
        ("matrix product, integers", 1.5),
        units,
        each!(Integers1, Integers2 => run_to_halt(M::new(n, &input)).c[(17, 29)]),
        || integers(black_box(n), black_box(&input)).unwrap()[17 * n + 29],
    );
}
