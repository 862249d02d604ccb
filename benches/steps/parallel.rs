//! `#[asm(parallel)] forall`, beside a plain loop, one on `rayon`, and the unmarked `forall`.

use std::hint::black_box;

use asm_runtime::asm;
use rayon::prelude::*;

use crate::harness::Harness;
use crate::spellings::run_to_halt;

macro_rules! heat {
    ($Name:ident $(, #[$mark:meta])?) => {
        asm! {
            machine $Name {
                static n: usize;
                static steps: u32;
                dynamic t: u32 = 0;
                dynamic u(i: usize in 0..n, j: usize in 0..n): f64 = ((i + j) % 17) as f64;
                rule main {
                    $(#[$mark])?
                    forall i in 1..n - 1, j in 1..n - 1 {
                        u(i, j) := 0.25 * (u(i - 1, j) + u(i + 1, j) + u(i, j - 1) + u(i, j + 1));
                    }
                    t += 1;
                    halt := t + 1 == steps;
                }
            }
        }
    };
}

heat!(Heat, #[asm(parallel)]);
heat!(UnmarkedHeat);

fn heat_row(n: usize, u: &[f64], i: usize, row: &mut [f64]) {
    if (1..n - 1).contains(&i) {
        let [above, here, below] = [i - 1, i, i + 1].map(|i| &u[i * n..][..n]);
        for j in 1..n - 1 {
            row[j] = 0.25 * (above[j] + below[j] + here[j - 1] + here[j + 1]);
        }
    }
}

#[inline(never)]
fn heat(n: usize, steps: u32, on_rayon: bool) -> Vec<f64> {
    let mut u: Vec<_> = (0..n).flat_map(|i| (0..n).map(move |j| ((i + j) % 17) as f64)).collect();
    let mut next = u.clone();
    for _ in 0..steps {
        let fill = |(i, row)| heat_row(n, &u, i, row);
        match on_rayon {
            true => next.par_chunks_mut(n).enumerate().for_each(fill),
            false => next.chunks_mut(n).enumerate().for_each(fill),
        }
        std::mem::swap(&mut u, &mut next);
    }
    u
}

/// How long a point takes to leave the Mandelbrot set. Its time varies a hundredfold.
fn escape(n: usize, pixel: usize) -> u32 {
    let [cx, cy] = [pixel % n, pixel / n].map(|at| 3.0 * at as f64 / n as f64 - 1.5);
    let orbit = std::iter::successors(Some((0.0, 0.0)), |(x, y): &(f64, f64)| {
        (x * x + y * y < 4.0).then_some((x * x - y * y + cx - 0.5, 2.0 * x * y + cy))
    });
    orbit.take(300).count() as u32
}

asm! {
    machine Picture1 {
        static n: usize;
        dynamic shade(y: usize in 0..n, x: usize in 0..n): u32 = 0;
        rule main {
            #[asm(parallel)]
            forall y in 0..n, x in 0..n { shade(y, x) := escape(n, y * n + x); }
            halt := true;
        }
    }
}

asm! {
    machine Picture2 {
        static n: usize;
        dynamic shade: Vec<u32> = vec![0; n * n];
        rule main {
            #[asm(parallel)]
            forall pixel in 0..shade.len() { shade[pixel] := escape(n, pixel); }
            halt := true;
        }
    }
}

asm! {
    machine Picture3 {
        static n: usize;
        dynamic shade: Vec<u32> = Vec::new();
        process main {
            #[asm(parallel)]
            forall pixel in 0..n * n { shade.push(escape(n, pixel)); }
            halt := true;
        }
    }
}

fn wave(x: f64) -> f64 {
    (x.sin() * x.cos()).exp().ln_1p()
}

asm! {
    machine Integral<'a> {
        static points: &'a [f64];
        dynamic total: f64 = 0.0;
        rule main {
            #[asm(parallel)]
            forall x in points { total += wave(*x); }
            halt := true;
        }
    }
}

asm! {
    machine Pulls<'a> {
        static x: &'a [f64];
        static n: usize = x.len();
        dynamic pull(i: usize in 0..n): f64 = 0.0;
        rule main {
            #[asm(parallel)]
            forall i in 0..n, j in 0..n if i != j { pull(i) += attraction(x[j] - x[i]); }
            halt := true;
        }
    }
}

fn attraction(distance: f64) -> f64 {
    let square = distance * distance + 0.01;
    distance / (square * square.sqrt())
}

fn pull(x: &[f64], i: usize) -> f64 {
    (0..x.len()).filter(|j| *j != i).fold(0.0, |pull, j| pull + attraction(x[j] - x[i]))
}

macro_rules! histogram {
    ($Name:ident $(, #[$mark:meta])?) => {
        asm! {
            machine $Name<'a> {
                static samples: &'a [f64];
                dynamic count(k: usize in 0..1_000): u64 = 0;
                dynamic round: u32 = 0;
                rule main {
                    $(#[$mark])?
                    forall sample in samples { count((sample * 1e3) as usize) += 1; }
                    round += 1;
                    halt := round == 99;
                }
            }
        }
    };
}

histogram!(Histogram, #[asm(parallel)]);
histogram!(UnmarkedHistogram);

fn beside_both<T: PartialEq + std::fmt::Debug>(
    harness: &mut Harness,
    (name, units): (&str, (u64, &str)),
    spellings: &[&dyn Fn() -> T],
    by_hand: impl Fn(bool) -> T,
) {
    harness.compare_spellings((&format!("parallel {name}"), 0.65), units, spellings, || {
        by_hand(false)
    });
    let name = format!("parallel {name}, beside rayon");
    harness.compare_spellings((&name, 1.15), units, spellings, || by_hand(true));
}

pub fn compare(harness: &mut Harness) {
    let (n, steps) = (1_024, 100);
    beside_both(
        harness,
        ("stencil", ((n * n) as u64 * u64::from(steps), "cell")),
        &[&|| run_to_halt(Heat::new(n, steps)).u[(17, 29)]],
        |on_rayon| heat(black_box(n), steps, on_rayon)[17 * n + 29],
    );

    let n = 300;
    beside_both(
        harness,
        ("heavy cells", ((n * n) as u64, "cell")),
        &[
            &|| run_to_halt(Picture1::new(n)).shade[(70, 150)],
            &|| run_to_halt(Picture2::new(n)).shade[70 * n + 150],
            &|| run_to_halt(Picture3::new(n)).shade[70 * n + 150],
        ],
        |on_rayon| {
            let shade = |pixel| escape(black_box(n), pixel);
            let picture: Vec<_> = match on_rayon {
                true => (0..n * n).into_par_iter().map(shade).collect(),
                false => (0..n * n).map(shade).collect(),
            };
            black_box(picture)[70 * n + 150]
        },
    );

    let mut random = fastrand::Rng::with_seed(1);
    let points: Vec<_> = (0..300_000).map(|_| random.f64()).collect();
    beside_both(
        harness,
        ("float sum", (points.len() as u64, "term")),
        &[&|| run_to_halt(Integral::new(&points)).total],
        |on_rayon| match on_rayon {
            true => points.par_iter().map(|x| wave(*x)).collect::<Vec<_>>().iter().sum(),
            false => points.iter().map(|x| wave(*x)).sum(),
        },
    );

    let x = &points[..2_000];
    beside_both(
        harness,
        ("n-body", ((x.len() * x.len()) as u64, "pair")),
        &[&|| run_to_halt(Pulls::new(x)).pull[17]],
        |on_rayon| {
            let pulls: Vec<_> = match on_rayon {
                true => (0..x.len()).into_par_iter().map(|i| pull(x, i)).collect(),
                false => (0..x.len()).map(|i| pull(x, i)).collect(),
            };
            black_box(pulls)[17]
        },
    );

    let (n, steps) = (32, 2_000);
    harness.compare(
        ("parallel, 1,024 cells, beside unmarked", 1.1),
        ((n * n) as u64 * u64::from(steps), "cell"),
        || run_to_halt(Heat::new(n, steps)).u[(17, 29)],
        || run_to_halt(UnmarkedHeat::new(n, steps)).u[(17, 29)],
    );
    harness.compare(
        ("parallel, cheap sums, beside unmarked", 1.1),
        (100 * points.len() as u64, "sample"),
        || run_to_halt(Histogram::new(&points)).count[17],
        || run_to_halt(UnmarkedHistogram::new(&points)).count[17],
    );
}
