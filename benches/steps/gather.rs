//! One step that waits for many replies, which come one to a round.

use std::collections::VecDeque;
use std::hint::black_box;

use asm_runtime::{Machine, Program, Status, asm};
use rustc_hash::FxHashMap;

use crate::harness::Harness;

asm! {
    machine Gather {
        static n: u32;
        dynamic got(k: u32 in 0..n): u64 = 0;
        external ask(k: u32): u64;
        rule main { forall k in 0..n { got(k) := ask(k); } halt := true; }
    }
}

asm! {
    machine Majority {
        static n: u32;
        dynamic carried: bool = false;
        external vote(k: u32): bool;
        rule main { if at_least(n / 2 + 1, 0..n, |k| vote(k)) { carried := true; } halt := true; }
    }
}

/// Every item once, out of order. The stride is a prime.
pub fn scattered<T>(items: &[T]) -> impl Iterator<Item = &T> {
    let stride = 7919 % items.len();
    let next =
        move |at: &usize| Some((at + stride).checked_sub(items.len()).unwrap_or(at + stride));
    std::iter::successors(Some(0), next).take(items.len()).map(|at| black_box(&items[at]))
}

/// The last vote decides.
fn vote(k: u32) -> bool {
    k % 2 == 1 || k == 0
}

#[inline(never)]
pub fn with_machine<P: Program>(state: P, answer: impl Fn(&P::Query) -> P::Reply) -> P {
    let mut machine = Machine::new(black_box(state));
    machine.step().unwrap();
    let sent: Vec<_> = std::iter::from_fn(|| machine.next_query()).collect();
    for (ticket, query) in scattered(&sent) {
        machine.reply(*ticket, answer(query)).unwrap();
        if machine.step().unwrap() == Status::Halted {
            break;
        }
    }
    machine.into_state()
}

/// Sends `n` queries, and has `accept` take replies until it has enough.
#[inline(always)]
pub fn by_hand(n: u32, mut accept: impl FnMut(u32, u32) -> bool) {
    let (mut open, mut outbox) = (FxHashMap::default(), VecDeque::new());
    for (ticket, k) in (0_u64..).zip(0..n) {
        open.insert(ticket, k);
        outbox.push_back((ticket, k));
    }
    let sent: Vec<_> = std::iter::from_fn(|| outbox.pop_front()).collect();
    for (ticket, query) in scattered(&sent) {
        if accept(open.remove(ticket).unwrap(), *query) {
            break;
        }
    }
}

pub fn gather(n: u32) -> u64 {
    let state = with_machine(Gather::new(n), |GatherQuery::Ask(k)| GatherReply::Ask((*k).into()));
    state.got.iter().map(|(_, got)| got).sum()
}

#[inline(never)]
fn gather_by_hand(n: u32) -> u64 {
    let (mut got, mut missing) = (vec![0_u64; n as usize], n);
    by_hand(n, |k, query| {
        (got[k as usize], missing) = (query.into(), missing - 1);
        missing == 0
    });
    got.iter().sum()
}

#[inline(never)]
fn majority_by_hand(n: u32) -> bool {
    let (needed, mut yes, mut no) = (n / 2 + 1, 0, 0);
    by_hand(n, |_, query| {
        *if vote(query) { &mut yes } else { &mut no } += 1;
        yes >= needed || n - no < needed
    });
    yes >= needed
}

pub fn compare(harness: &mut Harness) {
    let n = 3_000;
    harness.compare(
        ("gather", 3.0),
        (n.into(), "reply"),
        || gather(n),
        || gather_by_hand(black_box(n)),
    );
    harness.compare(
        ("majority", 3.0),
        (n.into(), "reply"),
        || {
            with_machine(Majority::new(n), |MajorityQuery::Vote(k)| MajorityReply::Vote(vote(*k)))
                .carried
        },
        || majority_by_hand(black_box(n)),
    );
    for power in 2..=5 {
        let n = 10_u32.pow(power);
        let name = format!("gather 10^{power}");
        harness.compare(
            (&name, 3.0),
            (n.into(), "reply"),
            || gather(n),
            || gather_by_hand(black_box(n)),
        );
    }
}
