//! What the engine clones and checks, at two sizes.

use std::cell::Cell;
use std::collections::VecDeque;

use asm_runtime::{Machine, Program, Status};

use crate::{machine, take};

thread_local!(static COUNT: Cell<usize> = const { Cell::new(0) });

/// Gives its argument, and counts that.
pub fn counted<T>(value: T) -> T {
    COUNT.set(COUNT.get() + 1);
    value
}

pub fn count(work: impl FnOnce()) -> usize {
    COUNT.set(0);
    work();
    COUNT.get()
}

/// Ten times the size must count less than twelve times as much.
#[track_caller]
pub fn assert_linear(work: impl Fn(u32)) {
    let [small, large] = [90, 900].map(|size| count(|| work(size)));
    assert!(small > 0 && large < 12 * small, "{small}, and then {large}");
}

#[derive(Debug, PartialEq)]
struct Blob;

impl Clone for Blob {
    fn clone(&self) -> Self {
        counted(Self)
    }
}

fn clones<P: Program>(state: P, reply: P::Reply) -> usize {
    count(|| _ = Machine::new(state).run_with(|_| reply.clone()).unwrap())
}

/// One clone makes the query, and the machine keeps that while the environment has the other.
#[test]
fn an_argument_is_cloned_twice() {
    {
        machine! {
            static body: Blob;
            external put(body: Blob): bool;
            rule main { if put(body) { halt := true; } }
        }
        assert_eq!(clones(M::new(Blob), MReply::Put(true)), 2);
    }
    {
        machine! {
            static body: Blob;
            dynamic done: Option<bool>;
            external put(body: Blob): bool;
            rule main { if put(body)[=: done] { halt := true; } }
        }
        assert_eq!(clones(M::new(Blob), MReply::Put(true)), 2);
    }
    {
        machine! {
            static body: Blob;
            external put(body: Blob): bool;
            process main { put(body).await; }
        }
        assert_eq!(clones(M::new(Blob), MReply::Put(true)), 2);
    }
}

/// Answers one query in each round, the newest or the oldest.
fn one_by_one<P: Program>(state: P, is_newest: bool, answer: impl Fn(P::Query) -> P::Reply) -> P {
    let mut machine = Machine::new(state);
    let mut open = VecDeque::new();
    while machine.step() == Ok(Status::Waiting) {
        open.extend(take(&mut machine));
        let (ticket, query) = if is_newest { open.pop_back() } else { open.pop_front() }.unwrap();
        machine.reply(ticket, answer(query)).unwrap();
    }
    machine.into_state()
}

#[test]
fn a_reply_costs_one_instance_of_nested_loops() {
    machine! {
        static form: u8;
        static rows: u32;
        static columns: u32;
        dynamic got(i: u32, j: u32): u32 = 0;
        external ask(i: u32, j: u32): u32;
        external row(i: u32): u32;
        external last(i: u32, j: u32): u32;
        rule main {
            forall i in 0..rows {
                let base = row(i);
                match form {
                    0 => forall j in 0..columns { got(i, j) := last(i, counted(j)); },
                    1 => forall j in 0..columns { if ask(i, counted(j)) > 0 { got(i, j) := last(i, j); } },
                    2 => if base > 0 { forall j in 0..columns { got(i, j) := last(i, ask(i, counted(j)) + j); } },
                    3 => forall j in 0..columns { if ask(i, counted(j)) > 0 { got(i, j) := base; } },
                    _ => if all(0..columns, |j| ask(i, counted(j)) > 0) { got(i, 0) := last(i, 0); },
                }
            }
        }
    }
    let answer = |query| match query {
        MQuery::Ask(..) => MReply::Ask(1),
        MQuery::Row(_) => MReply::Row(1),
        MQuery::Last(..) => MReply::Last(7),
    };
    for (form, is_newest) in (0..5).flat_map(|form| [(form, false), (form, true)]) {
        let check = |state: M| {
            assert_eq!(
                one_by_one(state, is_newest, answer).got[(2, 0)],
                if form == 3 { 1 } else { 7 }
            )
        };
        assert_linear(|size| check(M::new(form, 3, size)));
        assert_linear(|size| check(M::new(form, size, 10)));
    }
}

#[test]
fn the_rules_see_gathered_replies_all_at_once() {
    machine! {
        dynamic got(k: u32): u32 = 0;
        dynamic yes: u32 = 0;
        external ask(k: u32): u32;
        external vote(k: u32): bool;
        rule main { forall k in 0..counted(50) { got(k) := ask(k) + 1; if vote(k) { yes += 1; } } }
    }
    let answer =
        |query| if let MQuery::Ask(k) = query { MReply::Ask(k) } else { MReply::Vote(true) };
    assert_eq!(count(|| assert_eq!(one_by_one(M::new(), true, answer).yes, 50)), 2);
}
