//! A name means what it means where it is written, and is evaluated only where it is used.

use std::cell::Cell;

use asm_runtime::{Machine, Program, asm};

use crate::{after_step, machine, start};

thread_local!(static CALLS: Cell<u32> = const { Cell::new(0) });

fn costly(value: u32) -> u32 {
    CALLS.set(CALLS.get() + 1);
    value
}

#[test]
fn equal_text_shares_neither_a_type_nor_a_position() {
    const FIRST: u32 = line!();
    machine! {
        static zero: u32;
        dynamic small: i8 = 0;
        dynamic wide: i64 = 0;
        dynamic x: u32 = 0;
        derived same(k: u32): u32 = costly(k);
        rule set(value: u32) { x := value; }
        rule main {
            { let a = 1 << 7; small := a; }
            { let a = 1 << 7; wide := a as i64; }
            if x > 0 { set(same(1 / zero)); }
            else { set(same(1 / zero)); }
        }
    }
    assert_eq!(after_step(M::new(1)).map(|state| (state.small, state.wide)), Ok((-128, 128)));
    let failure = after_step(M::new(0)).unwrap_err().to_string();
    assert!(failure.contains(&format!(".rs:{}:", FIRST + 12)), "{failure}");
}

#[test]
fn equal_queries_through_two_names_are_bounded_as_one() {
    machine! {
        dynamic x: u32 = 0;
        external g(k: u32): u32;
        rule main { let (a, b) = (g(x + 1), 0); let c = g(x + 2); let d = g(x + 2); x := a + b + c + d; }
    }
    assert_eq!(M::QUERY_BOUND, Some(2));
}

#[test]
fn a_blocks_items_stay_in_the_block() {
    const K: u32 = 1;
    fn helper() -> u32 {
        5
    }
    machine! {
        dynamic f(k: u32): u32 = 7;
        dynamic out: [u32; 4] = [0; 4];
        derived twice(k: u32): u32 = 2 * k;
        rule main {
            let outer = K;
            let call = helper;
            out := [
                { const K: u32 = 10; twice(K) + outer },
                twice(K),
                { let helper = 1; call() + helper },
                { use std::char::MAX as out; out as u32 },
            ];
            f(K) := { const K: u32 = 2; f(K) + 1 };
        }
    }
    let mut state = M::new();
    state.f.set(2, 20);
    let state = after_step(state).unwrap();
    assert_eq!((state.out, state.f[1]), ([21, 2, 6, 0x10_ffff], 21));
}

#[test]
#[allow(non_snake_case)]
fn a_variable_may_start_with_a_capital() {
    machine! {
        external g(k: u8);
        rule main { forall I in 0..3 { match Some(I) { Some(J) => issue g(J), None => skip } } }
    }
    let (_, [_, _, _]) = start(M::new());
}

#[test]
#[allow(clippy::useless_vec)]
fn a_macro_evaluates_a_name_only_where_it_uses_it() {
    macro_rules! when {
        ($condition:expr, $value:expr) => {
            when!($condition => $value)
        };
        ($condition:expr => $value:expr) => {
            if $condition { Some($value) } else { None }
        };
    }
    macro_rules! note {
        ($condition:expr, $($text:tt)*) => {
            if $condition { format!($($text)*) } else { String::new() }
        };
    }
    machine! {
        static count: u32;
        dynamic price(k: u32): u32 = 3;
        dynamic out: [Option<u32>; 2] = [None; 2];
        dynamic text: [String; 4] = Default::default();
        external user;
        rule main {
            let mean = 10 / count;
            out := [when!(count > 0, mean), when!(count > 0 => mean + price(mean))];
            text := [
                format!("<{}>", if count > 0 { format!("{mean}") } else { String::new() }),
                note!(count > 0, "{mean:02x}"),
                { assert!(count < 9, "{mean}"); vec!["/{user}/{mean}"].concat() },
                note!(true, "{}", "{user}"),
            ];
        }
    }
    let run = |count| after_step(M::new(count)).map(|state| (state.out, state.text.join(" ")));
    assert_eq!(run(0), Ok(([None, None], "<>  /{user}/{mean} {user}".into())));
    assert_eq!(run(1), Ok(([Some(10), Some(13)], "<10> 0a /{user}/{mean} {user}".into())));
}

#[test]
fn a_macro_that_takes_identifiers_gets_them() {
    macro_rules! named {
        ($($name:ident),*) => { format!(concat!($(stringify!($name), "={} "),*), $($name),*) };
    }
    macro_rules! sum {
        ($body:expr, $variable:ident, $range:expr) => {
            $range.map(|$variable| $body).sum::<u32>()
        };
    }
    machine! {
        dynamic x: u32 = 2;
        dynamic f(k: u32): u32 = 1;
        dynamic text: String = String::new();
        rule main {
            let total = x + 1;
            text := named!(total, x);
            x := sum!(f(x) * x, x, 0..4);
            f(0) := { tracing::debug!(total, ?x, %total, "at {total}"); 0 };
        }
    }
    let state = after_step(M::new()).unwrap();
    assert_eq!((state.text.as_str(), state.x), ("total=3 x=2 ", 6));
}

#[test]
fn a_derived_symbol_without_parameters_is_computed_once() {
    machine! {
        dynamic x: u32 = 1;
        dynamic names: Vec<String> = vec!["ab".into()];
        dynamic f(k: u32): u32 = 0;
        derived total: u32 = costly(x);
        derived unused: u32 = costly(x) / 0;
        derived joined: String = names.concat();
        derived tail(from: usize): &str = &joined[from..];
        derived share(k: u32): u32 = if k > 5000 { unused } else { total + k };
        derived outer(k: u32): u32 = share(k) + share(k) + tail(1).len() as u32;
        rule main { forall i in 0..1000 { f(i) := outer(i); } x := total; }
    }
    assert_eq!((after_step(M::new()).unwrap().f[9], CALLS.take()), (21, 1));
}

#[test]
fn a_name_is_computed_once_in_a_long_program_too() {
    macro_rules! long {
        ($($n:literal)*) => {
            asm! { machine M {
                dynamic f(k: u32): u32 = 0;
                rule main {
                    let base = costly(1);
                    $(f($n) := base; f($n + 100) := base; f($n + 200) := base; f($n + 300) := base;)*
                }
            } }
        };
    }
    long!(0 1 2 3 4 5 6 7 8 9 10 11 12 13 14 15 16 17 18 19 20 21 22 23 24 25 26 27 28 29 30 31 32 33 34);
    let mut machine = Machine::new(M::new());
    machine.step().unwrap();
    assert_eq!((machine.state().f.iter().len(), CALLS.take()), (140, 1));
}

#[test]
fn parameters_and_variants_may_have_any_name() {
    #[derive(Clone, Debug, PartialEq)]
    enum Mode {
        None,
        All,
    }
    use Mode::*;
    machine! {
        dynamic mode: Mode = All;
        dynamic x: u32 = 0;
        derived d(a: u32, a_: u32, _a: u32): u32 = 100 * a + 10 * a_ + _a;
        rule main { if mode != None { mode := None; x := d(1, 2, 3); } }
    }
    assert_eq!(after_step(M::new()).map(|state| (state.mode, state.x)), Ok((None, 123)));
}

#[test]
fn a_macro_sees_the_names_and_shapes_that_it_is_given() {
    macro_rules! larger {
        ($a:ident, $b:ident) => {
            (stringify!($b), $a.max($b))
        };
    }
    macro_rules! total {
        ($item:ident, $items:expr, $each:expr) => {
            $items.map(|$item| $each).sum()
        };
    }
    macro_rules! inside {
        ($value:expr, $pattern:pat => $then:expr) => {
            if let $pattern = $value { $then } else { 0 }
        };
    }
    macro_rules! shaped {
        ($k:literal, ($a:expr, $b:expr), $block:block) => {
            [$k, $a, $b, $block]
        };
    }
    machine! {
        static word: String;
        static words: Vec<String>;
        static n: i8;
        dynamic longer: (&'static str, usize) = ("", 0);
        dynamic sums: [usize; 2] = [0; 2];
        dynamic parts: [i8; 4] = [0; 4];
        rule main {
            let (a, b) = (word.len(), words.len());
            let first = words[0].len() + 10;
            longer := larger!(a, b);
            sums := [total!(word, words.iter(), word.len()), inside!(Some(7), Some(first) => first)];
            parts := shaped!(-1, (n, n + 1), { #[allow(clippy::identity_op)] for _ in 0..n + 0 {} 2 * n });
        }
    }
    let state = after_step(M::new("four".into(), vec!["a".into(), "bc".into()], 5)).unwrap();
    assert_eq!((state.longer, state.sums, state.parts), (("b", 4), [3, 7], [-1, 5, 6, 10]));
}
