//! Small steps on large data: each must cost what it changes.

use std::cell::Cell;
use std::hint::black_box;
use std::pin::pin;
use std::rc::Rc;
use std::task::{Context, Poll, Waker};

use asm_runtime::{Machine, asm};
use tokio::sync::oneshot;

use crate::harness::Harness;

const NODES: usize = 100_000;
const CELLS: usize = 4096;
const ROUNDS: u32 = 50;
const SAMPLES: u32 = 100_000;

asm! {
    machine UnionFind {
        static edges: Rc<[(usize, usize)]>;
        dynamic parent(node: usize in 0..NODES): usize = node;
        dynamic size(node: usize in 0..NODES): u32 = 1;
        dynamic next: usize = 0;

        rule main {
            if next < edges.len() {
                seq {
                    let (mut a, mut b) = edges[next];
                    while parent(a) != a { parent(a) := parent(parent(a)); a = parent(a); }
                    while parent(b) != b { parent(b) := parent(parent(b)); b = parent(b); }
                    if a != b {
                        if size(a) < size(b) { std::mem::swap(&mut a, &mut b); }
                        parent(b) := a;
                        size(a) += size(b);
                    }
                }
                next := next + 1;
            } else {
                halt := true;
            }
        }
    }
}

#[inline(never)]
fn union_find(edges: &[(usize, usize)]) -> Option<Vec<usize>> {
    let mut parent: Vec<_> = (0..NODES).collect();
    let mut size = vec![1_u32; NODES];
    for &(mut a, mut b) in edges {
        for node in [&mut a, &mut b] {
            while parent[*node] != *node {
                parent[*node] = parent[parent[*node]];
                *node = parent[*node];
            }
        }
        if a != b {
            if size[a] < size[b] {
                std::mem::swap(&mut a, &mut b);
            }
            parent[b] = a;
            size[a] = size[a].checked_add(size[b])?;
        }
    }
    Some(parent)
}

asm! {
    machine Hailstones {
        dynamic value(cell: usize in 0..CELLS): u64 = cell as u64 + 1;
        dynamic round: u32 = 0;

        rule main {
            forall cell in 0..CELLS {
                seq {
                    for _ in 0..8 {
                        if value(cell) % 2 == 0 { value(cell) := value(cell) / 2; }
                        else { value(cell) := 3 * value(cell) + 1; }
                    }
                }
            }
            round := round + 1;
            if round + 1 == ROUNDS { halt := true; }
        }
    }
}

#[inline(never)]
fn hailstones() -> Option<Vec<u64>> {
    let mut values: Vec<_> = (1..=CELLS as u64).collect();
    for _ in 0..ROUNDS {
        for value in &mut values {
            for _ in 0..8 {
                *value = match *value % 2 {
                    0 => *value / 2,
                    _ => value.checked_mul(3)?.checked_add(1)?,
                };
            }
        }
    }
    Some(values)
}

#[derive(Clone, Debug, PartialEq)]
pub struct Histogram {
    buckets: Vec<u32>,
    count: u32,
    total: u64,
}

impl Histogram {
    fn new() -> Self {
        Self { buckets: vec![0; 1024], count: 0, total: 0 }
    }

    fn bucket_of(&self, sample: u32) -> usize {
        sample as usize % self.buckets.len()
    }

    #[inline(always)]
    fn add(&mut self, sample: u32) -> Option<()> {
        let bucket = self.bucket_of(sample);
        self.buckets[bucket] = self.buckets[bucket].checked_add(1)?;
        self.total = self.total.checked_add(sample.into())?;
        self.count = self.count.checked_add(1)?;
        Some(())
    }
}

asm! {
    machine Sampler {
        dynamic result: Option<Histogram>;
        external sample(number: u32): u32;

        process main {
            let mut histogram: Histogram = Histogram::new();
            while histogram.count < SAMPLES {
                let got = sample(histogram.count).await;
                let bucket = histogram.bucket_of(got);
                histogram.buckets[bucket] += 1;
                histogram.total += u64::from(got);
                histogram.count += 1;
            }
            result := histogram;
        }
    }
}

fn measured(number: u32) -> u32 {
    black_box(number).wrapping_mul(2_654_435_761) >> 8
}

#[inline(never)]
fn with_sampler() -> Option<Histogram> {
    let mut machine = Machine::new(Sampler::new());
    machine.run_with(|SamplerQuery::Sample(number)| SamplerReply::Sample(measured(number))).ok()?;
    machine.into_state().result
}

/// A future that is polled by hand, and awaits each sample over a channel.
#[inline(never)]
fn with_future() -> Option<Histogram> {
    let asked = Cell::new(None);
    let mut sampler = pin!(async {
        let mut histogram = Histogram::new();
        while histogram.count < SAMPLES {
            let (reply, answer) = oneshot::channel();
            asked.set(Some((histogram.count, reply)));
            histogram.add(answer.await.ok()?)?;
        }
        Some(histogram)
    });
    let mut context = Context::from_waker(Waker::noop());
    loop {
        if let Poll::Ready(histogram) = sampler.as_mut().poll(&mut context) {
            return histogram;
        }
        let (number, reply) = asked.take()?;
        reply.send(measured(number)).ok()?;
    }
}

#[inline(never)]
fn without_pauses() -> Option<Histogram> {
    let mut histogram = Histogram::new();
    while histogram.count < SAMPLES {
        histogram.add(measured(histogram.count))?;
    }
    Some(histogram)
}

pub fn compare(harness: &mut Harness) {
    let mut random = fastrand::Rng::with_seed(1);
    let edges: Rc<[_]> =
        (0..NODES).map(|_| (random.usize(..NODES), random.usize(..NODES))).collect();
    harness.compare(
        ("union-find, a `seq` to a step", 1.5),
        (edges.len() as u64, "edge"),
        || {
            let state = crate::spellings::run_to_halt(UnionFind::new(edges.clone()));
            state.parent.iter().map(|(_, parent)| *parent).sum::<usize>()
        },
        || union_find(black_box(&edges)).unwrap().into_iter().sum(),
    );
    harness.compare(
        ("a `seq` for each cell", 1.5),
        (CELLS as u64 * u64::from(ROUNDS), "cell"),
        || {
            let state = crate::spellings::run_to_halt(Hailstones::new());
            state.value.iter().map(|(_, value)| *value).collect()
        },
        || hailstones().unwrap(),
    );
    let units = (SAMPLES.into(), "pause");
    harness.compare(
        ("a process's struct, beside a bare future", 3.0),
        units,
        with_sampler,
        with_future,
    );
    harness.compare(
        ("a process's struct, beside a plain loop", f64::INFINITY),
        units,
        with_sampler,
        without_pauses,
    );
}
