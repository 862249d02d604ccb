//! Loops whose instances add to the same cells.

use std::hint::black_box;

use asm_runtime::asm;
use rustc_hash::FxHashMap;

use crate::harness::Harness;
use crate::spellings::{each, run_to_halt};

const ROUNDS: u32 = 10;

asm! {
    machine Histogram1<'a> {
        static samples: &'a [u32];
        static buckets: usize;
        dynamic count(k: usize in 0..buckets): u64 = 0;
        dynamic round: u32 = 0;
        rule main {
            forall sample in samples { count(*sample as usize) += 1; }
            round += 1;
            halt := round + 1 == ROUNDS;
        }
    }
}

asm! {
    machine Histogram2<'a> {
        static samples: &'a [u32];
        static buckets: usize;
        dynamic count: Vec<u64> = vec![0; buckets];
        dynamic round: u32 = 0;
        rule main {
            forall i in 0..samples.len() { count[samples[i] as usize] += 1; }
            round += 1;
            halt := round + 1 == ROUNDS;
        }
    }
}

asm! {
    machine SparseHistogram<'a> {
        static samples: &'a [u32];
        dynamic count(k: u32): u64 = 0;
        dynamic round: u32 = 0;
        rule main {
            forall sample in samples { count(*sample) += 1; }
            round += 1;
            halt := round + 1 == ROUNDS;
        }
    }
}

asm! {
    machine MapHistogram<'a> {
        static samples: &'a [u32];
        dynamic count: FxHashMap<u32, u64> = FxHashMap::default();
        dynamic round: u32 = 0;
        rule main {
            forall sample in samples { *count.entry(*sample).or_insert(0) += 1; }
            round += 1;
            halt := round + 1 == ROUNDS;
        }
    }
}

#[inline(never)]
fn histogram(samples: &[u32], buckets: usize) -> Option<Vec<u64>> {
    let mut count = vec![0_u64; buckets];
    for _ in 0..ROUNDS {
        for sample in samples {
            let cell = &mut count[*sample as usize];
            *cell = cell.checked_add(1)?;
        }
    }
    Some(count)
}

#[inline(never)]
fn sparse_histogram(samples: &[u32]) -> Option<FxHashMap<u32, u64>> {
    let mut count = FxHashMap::default();
    for _ in 0..ROUNDS {
        for sample in samples {
            let cell = count.entry(*sample).or_insert(0_u64);
            *cell = cell.checked_add(1)?;
        }
    }
    Some(count)
}

asm! {
    machine PageRank1<'a> {
        static links: &'a [Vec<usize>];
        static n: usize = links.len();
        dynamic rank(v: usize in 0..n): f64 = 1.0;
        dynamic next(v: usize in 0..n): f64 = 0.0;
        dynamic pushes: bool = true;
        dynamic round: u32 = 0;
        rule main {
            if pushes {
                forall u in 0..n {
                    let share = rank(u) / links[u].len() as f64;
                    forall v in &links[u] { next(*v) += share; }
                }
            } else {
                forall v in 0..n { rank(v) := 0.15 + 0.85 * next(v); next(v) := 0.0; }
                round += 1;
                halt := round + 1 == ROUNDS;
            }
            pushes := !pushes;
        }
    }
}

asm! {
    machine PageRank2<'a> {
        static links: &'a [Vec<usize>];
        static n: usize = links.len();
        dynamic rank: Vec<f64> = vec![1.0; n];
        dynamic next: Vec<f64> = vec![0.0; n];
        dynamic pushes: bool = true;
        dynamic round: u32 = 0;
        rule main {
            if pushes {
                forall u in 0..n, v in &links[u] { next[*v] += rank[u] / links[u].len() as f64; }
            } else {
                forall v in 0..n { rank[v] := 0.15 + 0.85 * next[v]; next[v] := 0.0; }
                round += 1;
                halt := round + 1 == ROUNDS;
            }
            pushes := !pushes;
        }
    }
}

#[inline(never)]
fn page_rank(links: &[Vec<usize>]) -> Vec<f64> {
    let mut rank = vec![1.0; links.len()];
    let mut next = vec![0.0; links.len()];
    for _ in 0..ROUNDS {
        for (u, targets) in links.iter().enumerate() {
            let share = rank[u] / targets.len() as f64;
            for v in targets {
                next[*v] += share;
            }
        }
        for (rank, next) in rank.iter_mut().zip(&mut next) {
            *rank = 0.15 + 0.85 * std::mem::take(next);
        }
    }
    rank
}

#[derive(Clone, Copy, Debug, PartialEq)]
struct Body {
    x: f64,
    y: f64,
    vx: f64,
    vy: f64,
    mass: f64,
}

const DT: f64 = 0.01;

fn pull(dx: f64, dy: f64, mass: f64) -> f64 {
    let square = dx * dx + dy * dy + 0.01;
    DT * mass / (square * square.sqrt())
}

asm! {
    machine Bodies1<'a> {
        static start: &'a [Body];
        static n: usize = start.len();
        dynamic x(i: usize in 0..n): f64 = start[i].x;
        dynamic y(i: usize in 0..n): f64 = start[i].y;
        dynamic vx(i: usize in 0..n): f64 = start[i].vx;
        dynamic vy(i: usize in 0..n): f64 = start[i].vy;
        dynamic round: u32 = 0;
        rule main {
            forall i in 0..n, j in 0..n if i != j {
                let (dx, dy) = (x(j) - x(i), y(j) - y(i));
                let force = pull(dx, dy, start[j].mass);
                vx(i) += dx * force;
                vy(i) += dy * force;
            }
            forall i in 0..n { x(i) += DT * vx(i); y(i) += DT * vy(i); }
            round += 1;
            halt := round + 1 == ROUNDS;
        }
    }
}

asm! {
    machine Bodies2<'a> {
        static start: &'a [Body];
        dynamic bodies: Vec<Body> = start.to_vec();
        dynamic round: u32 = 0;
        rule main {
            forall i in 0..bodies.len() {
                forall j in 0..bodies.len() if i != j {
                    let dx = bodies[j].x - bodies[i].x;
                    let dy = bodies[j].y - bodies[i].y;
                    let force = pull(dx, dy, bodies[j].mass);
                    bodies[i].vx += dx * force;
                    bodies[i].vy += dy * force;
                }
                bodies[i].x += DT * bodies[i].vx;
                bodies[i].y += DT * bodies[i].vy;
            }
            round += 1;
            halt := round + 1 == ROUNDS;
        }
    }
}

asm! {
    machine Bodies3<'a> {
        static start: &'a [Body];
        static n: usize = start.len();
        dynamic body(i: usize in 0..n): Body = start[i];
        dynamic round: u32 = 0;
        rule main {
            forall i in 0..n, j in 0..n if i != j {
                let (dx, dy) = (body(j).x - body(i).x, body(j).y - body(i).y);
                let force = pull(dx, dy, body(j).mass);
                body(i).vx += dx * force;
                body(i).vy += dy * force;
            }
            forall i in 0..n {
                body(i).x := body(i).x + DT * body(i).vx;
                body(i).y := body(i).y + DT * body(i).vy;
            }
            round += 1;
            halt := round + 1 == ROUNDS;
        }
    }
}

#[inline(never)]
fn bodies(start: &[Body]) -> Vec<f64> {
    let mut bodies = start.to_vec();
    for _ in 0..ROUNDS {
        let old = bodies.clone();
        for (i, body) in bodies.iter_mut().enumerate() {
            for (j, other) in old.iter().enumerate() {
                if i != j {
                    let (dx, dy) = (other.x - old[i].x, other.y - old[i].y);
                    let force = pull(dx, dy, other.mass);
                    body.vx += dx * force;
                    body.vy += dy * force;
                }
            }
            body.x += DT * old[i].vx;
            body.y += DT * old[i].vy;
        }
    }
    bodies.iter().map(|body| body.x).collect()
}

pub fn compare(harness: &mut Harness) {
    let mut random = fastrand::Rng::with_seed(1);
    let buckets = 4_096;
    let samples: Vec<_> = (0..100_000).map(|_| random.u32(..buckets as u32)).collect();
    let units = (samples.len() as u64 * u64::from(ROUNDS), "sample");
    harness.compare_spellings(
        ("histogram", 1.5),
        units,
        each!(Histogram1, Histogram2 => run_to_halt(M::new(&samples, buckets)).count[17]),
        || histogram(black_box(&samples), black_box(buckets)).unwrap()[17],
    );
    harness.compare_spellings(
        ("histogram, hashed", 1.5),
        units,
        each!(SparseHistogram, MapHistogram => run_to_halt(M::new(&samples)).count[&17]),
        || sparse_histogram(black_box(&samples)).unwrap()[&17],
    );

    // A graph of this size has too many branches for the processor to learn by heart.
    let n = 50_000;
    let mut targets = |_| (0..random.usize(1..16)).map(|_| random.usize(..n)).collect();
    let links: Vec<Vec<_>> = (0..n).map(&mut targets).collect();
    harness.compare_spellings(
        ("PageRank", 1.5),
        (links.iter().flatten().count() as u64 * u64::from(ROUNDS), "link"),
        each!(PageRank1, PageRank2 => run_to_halt(M::new(&links)).rank[17]),
        || page_rank(black_box(&links))[17],
    );

    let body = |_| Body { x: random.f64(), y: random.f64(), vx: 0.0, vy: 0.0, mass: random.f64() };
    let start: Vec<_> = (0..200).map(body).collect();
    harness.compare_spellings(
        ("n-body", 1.5),
        (200 * 199 * u64::from(ROUNDS), "pair"),
        &[
            &|| run_to_halt(Bodies1::new(&start)).x[17],
            &|| run_to_halt(Bodies2::new(&start)).bodies[17].x,
            &|| run_to_halt(Bodies3::new(&start)).body[17].x,
        ],
        || bodies(black_box(&start))[17],
    );
}
