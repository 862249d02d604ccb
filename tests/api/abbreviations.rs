//! `let`, `derived`, named rules, `forall` and quorums. The differential test covers their meaning;
//! these are their costs and corners.

use std::cell::Cell;

use asm_runtime::{FailureKind, Machine, Program, Status, asm};

use crate::{after_step, machine, start, take};

thread_local!(static CALLS: Cell<u32> = const { Cell::new(0) });

fn counted(value: u64) -> u64 {
    CALLS.set(CALLS.get() + 1);
    value
}

/// A machine with 30 copies of a `let`, each of which uses the one before.
macro_rules! chain {
    ($name:ident: $first:tt $link:tt $last:tt) => {
        chain!(@five $name $first $last $link $link $link $link $link $link);
    };
    (@five $name:ident {$($first:tt)*} {$($last:tt)*} $({$($link:tt)*})*) => {
        asm! {
            #[allow(dead_code)]
            machine $name {
                dynamic x: u64 = 1;
                dynamic late: Option<u64>;
                external a: u64;
                external no: bool;
                rule main { $($first)* $($($link)* $($link)* $($link)* $($link)* $($link)*)* $($last)* }
            }
        }
    };
}

#[test]
fn a_chain_of_lets_is_evaluated_once() {
    chain!(Strict: { let v = x; } { let v = counted(v + v); } { x := v; });
    assert_eq!((after_step(Strict::new()).unwrap().x, CALLS.take()), (1 << 30, 30));

    chain!(Lazy: { let v = x; } { let v = counted(if x > 0 { v + v } else { v }); } { x := v; });
    assert_eq!((after_step(Lazy::new()).unwrap().x, CALLS.take()), (1 << 30, 30));

    chain!(Asking: { let v = a; } { let v = counted(v + v); } { x := v; });
    let (mut machine, [a]) = start(Asking::new());
    machine.reply(a, AskingReply::A(3)).unwrap();
    assert_eq!(
        (machine.step(), machine.state().x, CALLS.take()),
        (Ok(Status::Stepped), 3 << 30, 30)
    );
}

#[test]
fn a_chain_of_guards_is_evaluated_once() {
    chain!(Guards: { let g = a[=: late] > 0; } { let g = g && no || any(0..2, |_| g); } { if g { x := 2; } });
    let (mut machine, [a, no]) = start(Guards::new());
    machine.reply(no, GuardsReply::No(false)).unwrap();
    assert_eq!(machine.step(), Ok(Status::Waiting));
    machine.reply(a, GuardsReply::A(3)).unwrap();
    assert_eq!(
        (machine.step(), machine.state().x, machine.state().late),
        (Ok(Status::Stepped), 2, Some(3))
    );
    assert_eq!(Guards::QUERY_BOUND, Some(2));
}

#[test]
fn an_abbreviation_that_is_not_reached_is_not_evaluated() {
    machine! {
        static list: Vec<u64>;
        dynamic x: u64 = 0;
        dynamic f(k: u64): u64 = 0;
        external a: u64;
        rule ignore(_value: u64) {}
        rule main {
            let top = *list.last().unwrap();
            let reply = a;
            let invariant = counted(5);
            if !list.is_empty() { x := top + reply; }
            if x > 0 && top > 0 { x := top + reply; }
            forall _k in 0..list.len() { x := top; }
            forall k in 0..10 { f(k) := invariant; }
            ignore(reply / 0);
        }
    }
    let (machine, []) = start(M::new(Vec::new()));
    assert_eq!((machine.state().f[9], CALLS.take()), (5, 1));
}

#[test]
fn a_name_stands_for_its_term_everywhere() {
    machine! {
        dynamic k: u8 = 1;
        dynamic l(k: u8): Option<String>;
        dynamic size: usize = 0;
        external get(key: String): String;
        derived request(key: &str): String = get(key.to_uppercase());
        rule send(key: &str, slot: Option<String>) { issue request(key)[=: slot]; }
        rule main {
            let text = format!("key{k}");
            let part = &text[..3];
            let next = l(k + 1);
            send(&text, l(k));
            send(part, next);
            size := part.len() + text.len();
        }
    }
    let mut machine = Machine::new(M::new());
    machine.step().unwrap();
    for (ticket, MQuery::Get(key)) in take(&mut machine) {
        machine.reply(ticket, MReply::Get(key)).unwrap();
    }
    let state = machine.state();
    assert_eq!(
        (state.l[1].as_deref(), state.l[2].as_deref(), state.size),
        (Some("KEY1"), Some("KEY"), 7)
    );
}

#[test]
fn a_called_rule_neither_sees_nor_hides_its_callers_variables() {
    machine! {
        dynamic f(a: u8, b: u8): bool = false;
        rule mark(outer: u8) { forall i in 5..6 { f(outer, i) := true; } }
        rule main { forall i in 0..1 { mark(i); } }
    }
    assert!(after_step(M::new()).unwrap().f[(0, 5)]);
}

#[test]
fn clash_checks_in_a_forall_are_not_quadratic() {
    #[derive(Clone, Debug, Eq)]
    struct Key(u64);
    impl PartialEq for Key {
        fn eq(&self, other: &Self) -> bool {
            counted(self.0) == other.0
        }
    }
    impl std::hash::Hash for Key {
        fn hash<H: std::hash::Hasher>(&self, hasher: &mut H) {
            self.0.hash(hasher);
        }
    }
    machine! {
        static modulus: u64;
        dynamic f(k: Key): u64 = 0;
        external g(k: Key);
        rule main { forall i in 0..5000 { f(Key(i % modulus)) := i + 1; issue g(Key(i)); } }
    }
    assert_eq!(after_step(M::new(5000)).unwrap().f[Key(4999)], 5000);
    assert!(CALLS.take() < 5000 * 5);
    assert_eq!(after_step(M::new(4999)).unwrap_err().kind(), FailureKind::Clash);
}

#[test]
fn instances_that_take_different_branches_can_clash() {
    machine! {
        dynamic d(k: usize in 0..3): u8 = 0;
        rule main { forall i in 0..2 { if i == 1 { d(i) := 1; } else { d(i + 1) := 2; } } }
    }
    assert_eq!(after_step(M::new()).unwrap_err().kind(), FailureKind::Clash);
}

#[test]
fn a_long_program_is_one_step() {
    macro_rules! long {
        ($($n:literal)*) => {
            machine! {
                dynamic x: u32 = 69;
                dynamic hit: u32 = 0;
                dynamic f(k: u32): u32 = 0;
                external g(k: u32): u32;
                rule main {
                    let base = g(0) + x;
                    $(if x > 0 { f($n) := base + $n; } if x == $n + 100 { f(0) := 0; })*
                    $(if x == $n { hit := $n; } else if x == $n + 60 { hit := $n + 60; } else)* { fail; }
                }
            }
        };
    }
    long!(0 1 2 3 4 5 6 7 8 9 10 11 12 13 14 15 16 17 18 19 20 21 22 23 24 25 26 27 28 29 30 31 32 33 34 35 36 37 38 39);
    let run = |x| {
        let mut machine = Machine::new(M { x, ..M::new() });
        assert_eq!(machine.step(), Ok(Status::Waiting));
        let [(ticket, _)] = take(&mut machine)[..] else { panic!("one query is asked") };
        machine.reply(ticket, MReply::G(1)).unwrap();
        machine
            .step()
            .map(|_| (machine.state().hit, machine.state().f[39]))
            .map_err(|failure| failure.kind())
    };
    assert_eq!(
        [2, 99, 50, 139].map(run),
        [Ok((2, 42)), Ok((99, 139)), Err(FailureKind::Fail), Err(FailureKind::Clash)]
    );
}

#[test]
fn a_conditional_of_replies_is_kept_for_a_loop() {
    asm! {
        machine Longer {
            dynamic copies(k: u8 in 0..2): (String, usize, bool) = (String::new(), 0, false);
            external name(k: u8): (String, usize);
            rule main {
                let (a, b) = (name(1), name(2));
                let longer = if a.1 > b.1 { name(1) } else { name(2) };
                let text = (if name(1).1 > 9 { name(1) } else { name(2) }).0;
                let is_first = before(name(1), name(2));
                forall k in 0..2 { copies(k) := (text.clone(), longer.1, is_first); }
                halt := true;
            }
        }
    }
    let mut machine = Machine::new(Longer::new());
    let answer = |LongerQuery::Name(k)| LongerReply::Name(("x".repeat(k.into()), k.into()));
    assert_eq!(machine.run_with(answer), Ok(Status::Halted));
    assert_eq!(machine.state().copies[1], ("xx".into(), 2, false));
}
