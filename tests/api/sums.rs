//! Loops that make so many changes that the machine copies the symbol, and long loops inside them.

use std::cell::Cell;
use std::collections::BTreeMap;
use std::fmt::Debug;
use std::ops::{AddAssign, Index, IndexMut};

use allocation_counter::measure;
use asm_runtime::{FailureKind, History, Machine, Program, Status};
use fastrand::Rng;

use crate::{after_step, machine};

thread_local!(static CLONES: Cell<usize> = const { Cell::new(0) });

#[derive(Debug, PartialEq)]
struct Cents(i64);

impl Clone for Cents {
    fn clone(&self) -> Self {
        CLONES.set(CLONES.get() + 1);
        Self(self.0)
    }
}

impl AddAssign<i64> for Cents {
    fn add_assign(&mut self, amount: i64) {
        self.0 += amount;
    }
}

/// The state after a step, on which a plain machine, a recorded one and the pure evaluation agree.
fn stepped<P: Program + Clone + PartialEq + Debug>(state: P) -> P {
    let mut recorded = Machine::new(state.clone()).recorded();
    recorded.step().unwrap();
    assert_eq!(state.successor(&History::new()).as_ref(), Some(recorded.state()));
    let next = after_step(state).unwrap();
    assert_eq!(&next, recorded.state());
    next
}

#[test]
fn scattered_sums_are_added_in_order_before_and_after_the_copy() {
    machine! {
        static terms: Vec<(usize, f64)>;
        dynamic dense(k: usize in 0..40): f64 = 0.5;
        dynamic finite(k: usize in Vec::from_iter(0..40)): f64 = 0.5;
        dynamic sparse(k: usize): f64 = 0.5;
        dynamic list: Vec<f64> = vec![0.5; 40];
        dynamic pairs: Vec<(f64, u8)> = vec![(0.5, 0); 40];
        dynamic nested: Vec<Vec<f64>> = vec![vec![0.5; 8]; 5];
        dynamic map: BTreeMap<usize, f64> = BTreeMap::new();
        dynamic seen: f64 = 0.0;
        rule main {
            forall (k, x) in terms {
                dense(k) += x; finite(k) += x; sparse(k) += x; list[k] += x;
                pairs[k].0 += x; nested[k / 8][k % 8] += x;
                *map.entry(k).or_insert(0.5) += x;
                seen += dense(k) + sparse(k) + list[k];
            }
            list[3] += 1.0;
            choose k in 3..4 { dense(k) += 1.0; }
        }
    }
    let mut random = Rng::with_seed(1);
    for count in [0, 1, 15, 16, 17, 33, 500] {
        let mut term = |_| (random.usize(..40), random.f64() * 10_f64.powi(random.i32(-9..9)));
        let terms: Vec<_> = (0..count).map(&mut term).collect();
        let mut sums = [0.5; 40];
        terms.iter().for_each(|(k, x)| sums[*k] += x);
        let state = stepped(M::new(terms));
        for (k, sum) in sums.into_iter().enumerate() {
            assert_eq!(state.map.get(&k).unwrap_or(&0.5), &sum);
            let more = if k == 3 { sum + 1.0 } else { sum };
            assert_eq!([state.dense[k], state.list[k]], [more; 2]);
            assert_eq!(
                [state.finite[k], state.sparse[k], state.pairs[k].0, state.nested[k / 8][k % 8]],
                [sum; 4]
            );
        }
        assert_eq!(state.seen, 1.5 * f64::from(count));
    }
}

#[test]
fn a_step_that_fails_or_cancels_out_after_the_copy_changes_nothing() {
    machine! {
        static last: i8;
        static meddles: bool;
        dynamic dense(k: usize in 0..4): i8 = 1;
        dynamic sparse(k: usize): i8 = 1;
        dynamic list: Vec<i8> = vec![1; 4];
        rule add(k: usize, x: i8) { dense(k) += x; sparse(k) += x; list[k] += x; }
        rule main {
            forall i in 0..96 { add(i % 4, if i % 8 < 4 { 1 } else { -1 }); }
            add(2, last);
            if meddles { list[1] := 7; }
        }
    }
    let cases = [
        (0, false, Ok(Status::Idle)),
        (127, false, Err(FailureKind::Fault)),
        (0, true, Err(FailureKind::Clash)),
    ];
    for (last, meddles, outcome) in cases {
        let mut machine = Machine::new(M::new(last, meddles));
        assert_eq!(machine.step().map_err(|failure| failure.kind()), outcome);
        assert_eq!(machine.into_state(), M::new(last, meddles));
    }
}

#[test]
fn indices_that_differ_can_still_clash_behind_an_index_of_the_users() {
    #[derive(Clone, Debug, PartialEq)]
    struct Ring(Vec<usize>);
    impl Index<usize> for Ring {
        type Output = usize;
        fn index(&self, at: usize) -> &usize {
            &self.0[at % self.0.len()]
        }
    }
    impl IndexMut<usize> for Ring {
        fn index_mut(&mut self, at: usize) -> &mut usize {
            let len = self.0.len();
            &mut self.0[at % len]
        }
    }
    machine! {
        static n: usize;
        dynamic set: Ring = Ring(vec![0; 50]);
        dynamic summed: Ring = Ring(vec![0; 7]);
        rule main { forall i in 0..n { set[i] := i; summed[i] += 1; } }
    }
    let state = stepped(M::new(49));
    assert_eq!((state.set[48], state.summed.0), (48, vec![7; 7]));
    assert_eq!(after_step(M::new(51)).unwrap_err().kind(), FailureKind::Clash);
}

#[test]
fn clones_and_allocations_grow_with_the_changes_and_not_with_the_symbol() {
    machine! {
        static size: usize;
        static changes: usize;
        dynamic table(k: usize in 0..size): Cents = Cents(0);
        dynamic list: Vec<Cents> = vec![Cents(0); size];
        dynamic sparse(k: usize): i64 = 0;
        rule main { forall i in 0..changes { table(i % 50) += 1; list[i % 50] += 1; sparse(i % 50) += 1; } }
    }
    let cost = |size, changes| {
        let mut state = M::new(size, changes);
        (0..size).for_each(|k| state.sparse.set(k, 1));
        let mut machine = Machine::new(state);
        CLONES.set(0);
        let allocated = measure(|| _ = machine.step().unwrap());
        assert_eq!(machine.state().list[7], Cents(changes as i64 / 50));
        (CLONES.get(), allocated.bytes_total)
    };
    assert_eq!(cost(50_000, 100), cost(200_000, 100));
    assert_eq!(cost(100, 1_000), cost(100, 100_000));
}

#[test]
fn a_long_inner_loop_gives_the_product_or_its_first_fault() {
    machine! {
        static n: usize;
        static depth: usize;
        static entry: fn(usize, usize) -> i16;
        dynamic a(i: usize in 0..n, j: usize in 0..n): i16 = entry(i, j);
        dynamic by_term(i: usize in 0..n, j: usize in 0..n): i16 = 0;
        dynamic by_sums(i: usize in 0..n, j: usize in 0..n): i16 = 0;
        dynamic by_function: Vec<Vec<i16>> = vec![vec![0; n]; n];
        derived dot(i: usize, j: usize): i16 = { let mut sum = 0; for k in 0..n { sum += a(i, k) * a(k, j); } sum };
        rule main {
            forall i in 0..n, j in 0..n, k in 0..n { by_sums(i, j) += a(i, k) * a(k, j); }
            forall i in 0..n, j in 0..n {
                by_term(i, j) := (0..depth).map(|k| a(i, k) * a(k, j)).sum();
                by_function[i][j] := dot(i, j);
            }
        }
    }
    let entry = |i, j| (3 * i + j) as i16 % 7 - 3;
    let state = after_step(M::new(20, 20, entry)).unwrap();
    for ((i, j), by_sums) in state.by_sums.iter() {
        let product = (0..20).map(|k| entry(i, k) * entry(k, j)).sum::<i16>();
        assert_eq!([*by_sums, state.by_term[(i, j)], state.by_function[i][j]], [product; 3]);
    }
    let failure = |state| after_step::<M>(state).map(drop).unwrap_err().to_string();
    assert!(failure(M::new(20, 21, entry)).contains("outside the table `a`"));
    assert!(failure(M::new(20, 21, |i, _| if i == 19 { 100 } else { 20 })).contains("in `+=`"));
}

#[test]
fn a_table_begins_with_the_value_of_each_key() {
    machine! {
        dynamic t(a: i8 in -128..=127, b: u8 in 254..=255, c: i64 in -1..2): (i8, u8, i64) = (a, b, c);
        rule main {}
    }
    let table = M::new().t;
    assert_eq!(table.iter().filter(|(key, value)| key == *value).count(), 256 * 2 * 3);
}
