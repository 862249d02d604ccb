//! What a machine does to save time, beside the pure evaluation, which does none of it.

use std::cell::Cell;
use std::fmt::Debug;
use std::panic::AssertUnwindSafe;

use asm_runtime::{History, Machine, Program, RunError, Status, Verdict};
use fastrand::Rng;

use crate::{machine, take};

/// Runs a query-free stretch in pieces of random length.
fn agrees_step_by_step<P: Program + Clone + PartialEq + Debug>(mut state: P, random: &mut Rng) {
    let (mut machine, history) = (Machine::new(state.clone()), History::<P>::new());
    for _ in 0..8 {
        let (steps, mut expected) = (random.u64(1..9), Ok(()));
        for _ in 0..steps {
            match state.evaluate(&history).failure() {
                Some(failure) => expected = Err(failure.clone()),
                None => state = state.successor(&history).unwrap_or(state),
            }
        }
        assert_eq!((machine.run_for(steps).map(drop), machine.state()), (expected, &state));
    }
}

#[test]
fn rows_of_any_shape_are_written_as_single_updates_are() {
    #[derive(Clone, Copy, Debug, PartialEq)]
    enum Mark {
        Empty,
        Set(i8),
    }
    machine! {
        static bounds: [i8; 6];
        dynamic t: i8 = 0;
        dynamic line(i: i8 in -4..12): f64 = f64::from(i);
        dynamic grid(r: i8 in 0..3, c: i8 in -2..=5): Mark = Mark::Empty;
        dynamic flat(k: i8 in 0..40): i8 = 0;
        dynamic names(i: i8 in 0..12): String = String::new();
        rule main {
            let [from, to, shift, single, stride, mode] = bounds;
            let (shift, stride): (i8, i8) = (shift, stride);
            forall i in from..to {
                if i != t { line(i + t % 2) := line(i) / 2.0 + f64::from(shift); }
                if mode == 1 { names(i) := format!("{}{t}", names(i)); }
            }
            if t > 2 { line(single) := line(single); }
            forall r in 0..3 {
                forall c in from..=to / 2 {
                    if (r + c + t) % 3 == 0 { grid(r, c) := Mark::Set(t); }
                    if grid(r, c) == Mark::Set(t - 1) || c == single { grid(r, c) := Mark::Set(t + mode / 3); }
                }
                paint(r * stride);
            }
            t := t + 1;
        }
        rule paint(start: i8) { forall c in 0..5 { flat(start + c) := t + c * (bounds[5] / 2); } }
    }
    let mut random = Rng::with_seed(1);
    for _ in 0..400 {
        let bounds = [-3..3, 0..12, 0..3, -4..12, 4..12, 0..4].map(|range| random.i8(range));
        agrees_step_by_step(M::new(bounds), &mut random);
    }
}

#[test]
fn a_branch_repeats_only_while_it_is_the_only_one() {
    machine! {
        static limit: u8;
        dynamic i: u8 = 0;
        dynamic phase: u8 = 0;
        dynamic total: u8 = 0;
        dynamic cells(k: u8 in 0..12): u8 = k;
        external never;
        rule main {
            match phase {
                0 => if i < limit { i := i + 1; total := total + cells(i); } else { phase := 1; i := 0; },
                1 => { forall k in 1..12 { cells(k) := cells(k - 1); } i := i + 1; }
                _ => if total == 255 { issue never; },
            }
            if i == 5 && limit % 3 == 0 { total := total + 1; }
            if phase == 1 && i == limit / 2 { phase := 2 * (limit % 2); }
        }
    }
    let mut random = Rng::with_seed(1);
    (0..140).for_each(|n| agrees_step_by_step(M::new(n % 14), &mut random));
}

#[test]
fn new_keys_do_not_displace_the_other_updates_of_their_step() {
    machine! {
        dynamic i: u32 = 0;
        dynamic few(key: String): u32 = 0;
        dynamic many(key: u32): u32 = 0;
        rule main {
            few(format!("{}", i + 2)) := 1;
            few(format!("{}", i + 1)) := few(format!("{}", i + 1)) + 1;
            few(format!("{i}")) := i % 2;
            forall k in i..2 * i { many(k) := (many(k) + k) % 3; }
            i := i + 1;
        }
    }
    let mut machine = Machine::new(M::new());
    let mut many = [0; 200];
    for i in 0..100 {
        machine.step().unwrap();
        (i..2 * i).for_each(|k| many[k as usize] = (many[k as usize] + k) % 3);
        assert!((0..200).all(|k| machine.state().many[k] == many[k as usize]));
        assert!((0..=i).all(|k| machine.state().few[&k.to_string()] == k % 2));
    }
}

/// Answers in random rounds. A clone knows nothing of the loops' progress, so it evaluates in full.
fn agrees_round_by_round<P>(state: P, seed: u64, answer: impl Fn(&P::Query, u8) -> P::Reply)
where
    P: Program + Clone + PartialEq + Debug,
{
    let (mut machine, mut random, mut open) =
        (Machine::new(state), Rng::with_seed(seed), Vec::new());
    let bias = random.u8(1..9);
    while machine.failure().is_none() {
        let mut full = machine.clone();
        let evaluation = machine.state().evaluate(&machine.history());
        let is_final = evaluation.verdict() != Verdict::NotFinal;
        let (status, sent) = (machine.step(), take(&mut machine));
        assert_eq!((&status, &sent), (&full.step(), &take(&mut full)), "seed {seed}");
        open.extend(sent);
        if status != Ok(Status::Waiting) {
            for (ticket, query) in open {
                let reply = answer(&query, 1);
                assert_eq!(machine.reply(ticket, reply.clone()), full.reply(ticket, reply));
            }
            return assert_eq!((is_final, machine.state()), (true, full.state()), "seed {seed}");
        }
        assert!(!is_final, "seed {seed}");
        let is_open = |query| machine.outstanding().any(|(_, open)| open == query);
        assert!(evaluation.caused().iter().all(|cause| is_open(cause.query())), "seed {seed}");
        for _ in 0..[1, 1, 1, 3][random.usize(..4)].min(open.len()) {
            let (ticket, query) = open.swap_remove(random.usize(..open.len()));
            machine.reply(ticket, answer(&query, random.u8(..10) / bias)).unwrap();
        }
    }
}

#[test]
fn waking_only_some_instances_changes_nothing() {
    machine! {
        static form: u64;
        static peers: Vec<u8>;
        dynamic got(k: u8): u8 = 0;
        dynamic late(k: u8): Option<u8>;
        dynamic outcome: u8 = 0;
        external a(k: u8): u8;
        external b(k: u8): u8;
        external deadline;
        derived majority: bool = at_least(8, 0..15, |k| a(k)[=: late(k)] > 0);
        rule main {
            let limit = b(99);
            match form {
                0 => forall k in peers { got(k) := b(a(k) + k / 2); },
                1 => if majority || any(0..6, |k| b(a(k)) == 2) { outcome := limit; },
                2 => forall k in 0..14 { if before(a(k), deadline) && a(k) > limit { got(k) := b(k)[=: late(k)]; } },
                3 => {
                    forall k in 0..9 { issue b(k); if (a(k) > 1 || b(k) > 1) && a(k + 1) > 0 { got(k) := 9 / a(k); } }
                    if limit > 0 { if majority { outcome := 1; } }
                    if a(0) > 0 && majority { got(20) := 1; }
                }
                4 => {
                    if at_least(3, 0..14, |k| before(a(k), b(a(k + 1))[=: late(k + 20)])) { outcome := 1; }
                    if all(0..4, |k| any(0..4, |j| b(k + j) > 0)) { forall k in 0..3 { got(k) := a(k + 30); } }
                }
                5 => forall k in 0..5 { if k > 1 && majority { got(k) := b(k); } else { got(k) := b(k + 5); } },
                _ => if all(peers.iter().rev(), |k| 9 / a(k) > 0) && !any(0..13, |k| b(k) > 7) { outcome := 1; },
            }
            forall k in 40..43 { got(k) := k; }
        }
    }
    for seed in 0..280 {
        agrees_round_by_round(
            M::new(seed % 7, (0..14).collect()),
            seed,
            |query, value| match query {
                MQuery::A(_) => MReply::A(value),
                MQuery::B(_) => MReply::B(value),
                MQuery::Deadline => MReply::Deadline,
            },
        );
    }
}

#[test]
fn waking_only_some_inner_instances_changes_nothing() {
    machine! {
        static form: u64;
        dynamic got(i: u8, j: u8): u8 = 0;
        dynamic late(i: u8, j: u8): Option<u8>;
        external a(i: u8, j: u8): u8;
        external b(i: u8, j: u8): u8;
        external last(i: u8, j: u8): u8;
        external deadline;
        rule main {
            let shared = a(50, 50);
            forall i in 0..4 {
                let own = b(i, 50);
                let enough = at_least(4, 0..9, |j| a(i, j) > 0);
                match form {
                    0 => forall j in 0..5 { if a(i, j) > 0 { got(i, j) := last(i, b(i, j)); } },
                    1 => forall j in 0..5 { if a(i, j) > 0 { got(i, j) := b(own, j) + shared; } },
                    2 => if a(i, 9) > 0 { forall j in 0..3 { forall k in 0..3 { got(i, 3 * j + k) := b(a(j, k), i + own); } } }
                         else { forall j in 0..7 { if a(i, j) > 0 || shared > 0 { issue b(j, i)[=: late(i, j)]; } } },
                    3 => {
                        if at_least(3, 0..10, |j| b(a(i, j), 10 * i + j)[=: late(i, j)] > 0) { forall j in 0..3 { got(i, j) := last(a(j, i + 20), i); } }
                        forall j in 3..6 { got(i, j) := b(a(i, j), 70 + i); }
                    }
                    4 => if before(any(0..9, |j| a(i, j) > 1), deadline) { forall j in 0..2 { got(i, j) := last(i, j); } }
                         else if all(0..9, |j| b(i, j) > 0) || a(a(i, 30), 31 + i) > 0 { got(i, 0) := last(i, 9); },
                    5 => forall j in 0..3 { if enough && a(j, i) > 0 { if any(0..9, |k| b(i + j, k) > 1) { got(i, j) := last(i, j); } } },
                    6 => forall j in 0..4 { choose k in 0..3 if a(i, j + k) > 0 { forall n in 0..2 { got(i, 2 * j + n) := b(b(k, n), i); } } },
                    _ => forall j in 0..5 { seq { got(i, j) := a(i, j); if got(i, j) > 0 { got(i, j) := b(own, j); } } },
                }
            }
        }
    }
    for seed in 0..400 {
        agrees_round_by_round(M::new(seed % 8), seed, |query, value| match query {
            MQuery::A(..) => MReply::A(value),
            MQuery::B(..) => MReply::B(value),
            MQuery::Last(..) => MReply::Last(value),
            MQuery::Deadline => MReply::Deadline,
        });
    }
}

#[test]
fn an_abbreviation_that_a_late_instance_uses_first_is_waited_for() {
    machine! {
        dynamic got(k: u8): u8 = 0;
        external wants(k: u8): bool;
        external price: u8;
        rule main {
            let shared = price;
            forall k in 0..20 { if wants(k) { got(k) := shared + shared; } }
            forall k in 20..40 { if wants(k) { got(k) := shared; } }
        }
    }
    for seed in 0..40 {
        agrees_round_by_round(M::new(), seed, |query, value| match query {
            MQuery::Wants(_) => MReply::Wants(value > 0),
            MQuery::Price => MReply::Price(value),
        });
    }
}

#[test]
fn a_step_is_linear_in_its_replies() {
    thread_local!(static INSTANCES: Cell<u32> = const { Cell::new(0) });
    fn counted(k: u32) -> u32 {
        INSTANCES.set(INSTANCES.get() + 1);
        k
    }
    machine! {
        dynamic got(k: u32): u32 = 0;
        external ask(k: u32): u32;
        external deadline;
        rule main {
            forall k in 0..500 { got(k) := ask(ask(counted(k)) + 1000); }
            if all(500..1000, |k| before(ask(counted(k)), deadline)) { halt := true; }
        }
    }
    let (mut machine, mut open) = (Machine::new(M::new()), Vec::new());
    while machine.step() == Ok(Status::Waiting) {
        open.extend(take(&mut machine).into_iter().filter(|(_, query)| *query != MQuery::Deadline));
        let Some((ticket, MQuery::Ask(k))) = open.pop() else { panic!("it waits for nothing") };
        machine.reply(ticket, MReply::Ask(k)).unwrap();
    }
    assert!(machine.state().halt && machine.state().got[499] == 1499);
    assert!(INSTANCES.get() < 6 * 1000, "{}", INSTANCES.get());
}

#[test]
fn a_closure_that_is_called_in_place_leaves_its_query_outstanding_if_it_goes_wrong() {
    machine! {
        dynamic sum: u8 = 0;
        external next(sum: u8): u8;
        external other;
        rule main { sum := sum + next(sum); halt := sum > 5; }
    }
    let mut machine = Machine::new(M::new());
    let panics =
        |query| if query == MQuery::Next(2) { panic!("no answer") } else { MReply::Next(1) };
    assert!(std::panic::catch_unwind(AssertUnwindSafe(|| machine.run_with(panics))).is_err());
    assert!(machine.outstanding().eq([(2.into(), &MQuery::Next(2))]));
    assert_eq!(machine.run_with(|_| MReply::Next(1)), Ok(Status::Waiting));
    machine.reply(2.into(), MReply::Next(2)).unwrap();
    assert!(matches!(machine.run_with(|_| MReply::Other), Err(RunError::Reply(_))));
    machine.reply(3.into(), MReply::Next(1)).unwrap();
    assert!(matches!(machine.run_with(|_| MReply::Next(255)), Err(RunError::Failed(_))));
    machine.clear_failure();
    assert_eq!(
        (machine.run_with(|_| MReply::Next(1)), machine.state().sum),
        (Ok(Status::Halted), 7)
    );
}
