//! Whole algorithms in one `seq`.

use std::collections::VecDeque;
use std::hint::black_box;

use crate::harness::Harness;
use crate::spellings::run_to_halt;

#[path = "../machines/algorithms.rs"]
mod machines;

#[inline(never)]
fn quicksort(mut items: Vec<u32>) -> Option<Vec<u32>> {
    let mut pieces = vec![(0, items.len())];
    while let Some((start, end)) = pieces.pop() {
        if end.checked_sub(start)? < 2 {
            continue;
        }
        let (last, mut smaller) = (end.checked_sub(1)?, start);
        let pivot = items[last];
        for i in start..last {
            if items[i] < pivot {
                items.swap(i, smaller);
                smaller = smaller.checked_add(1)?;
            }
        }
        items.swap(smaller, last);
        pieces.push((start, smaller));
        pieces.push((smaller.checked_add(1)?, end));
    }
    Some(items)
}

#[inline(never)]
fn distances(edges: &[Vec<usize>]) -> Option<Vec<Option<u32>>> {
    let (mut distance, mut queue) = (vec![None; edges.len()], VecDeque::from([0]));
    distance[0] = Some(0_u32);
    while let Some(node) = queue.pop_front() {
        for &next in &edges[node] {
            if distance[next].is_none() {
                distance[next] = Some(distance[node]?.checked_add(1)?);
                queue.push_back(next);
            }
        }
    }
    Some(distance)
}

pub fn compare(harness: &mut Harness) {
    let (n, mut random) = (100_000, fastrand::Rng::with_seed(1));
    let input: Vec<_> = (0..n).map(|_| random.u32(..)).collect();
    harness.compare(
        ("quicksort", 1.5),
        (n as u64, "item"),
        || run_to_halt(machines::Quicksort::new(input.clone())).items,
        || quicksort(black_box(input.clone())).unwrap(),
    );
    let edges: Vec<Vec<_>> = (0..n).map(|_| (0..4).map(|_| random.usize(..n)).collect()).collect();
    harness.compare(
        ("breadth-first search", 1.5),
        (n as u64, "node"),
        || {
            run_to_halt(machines::Distances::new(&edges))
                .distance
                .iter()
                .filter_map(|(_, it)| *it)
                .sum::<u32>()
        },
        || distances(black_box(&edges)).unwrap().into_iter().flatten().sum(),
    );
}
