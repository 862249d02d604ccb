//! Random Rust expressions, each compiled as a term and by `rustc` alone, which is the oracle.

// Without overflow checks, plain Rust wraps where a term faults.
#![cfg(debug_assertions)]

use std::collections::BTreeMap;
use std::fmt::Debug;

use asm_runtime::{Failure, FailureKind, Machine, Program};

const ROUTES: [&str; 4] = ["an update", "a `let`", "a `derived` symbol", "a rule's parameter"];

#[derive(Clone, Debug, Default, PartialEq)]
struct Point {
    x: i32,
    label: String,
    path: Vec<i32>,
}

#[allow(dead_code, reason = "a few terms may not use it")]
impl Point {
    fn norm(&self) -> i32 {
        self.x.wrapping_abs()
    }

    /// Named like a method of `Option` that takes `self`.
    fn transpose(&mut self) {
        self.path.reverse();
    }
}

#[derive(Clone, Debug, Default, PartialEq)]
#[allow(dead_code, reason = "a few terms may not use it")]
enum Shape {
    #[default]
    Dot,
    Line {
        length: i32,
    },
    Named(String, i32),
}

fn after_step<P: Program>(state: P) -> Result<P, Failure> {
    let mut machine = Machine::new(state);
    machine.step().map(|_| machine.into_state())
}

/// Where Rust panics, a term faults. A connective may overrule the fault.
fn compare<T: Debug>(term: &str, plain: fn() -> T, routed: fn(usize) -> Result<T, Failure>) {
    let expected = std::panic::catch_unwind(plain).map(|value| format!("{value:?}"));
    for (route, name) in ROUTES.iter().enumerate() {
        let found = routed(route).map(|value| format!("{value:?}"));
        match (&expected, found) {
            (Ok(expected), found) => {
                assert_eq!(found.as_ref(), Ok(expected), "{term} through {name}")
            }
            (Err(_), Err(failure)) => assert_eq!(failure.kind(), FailureKind::Fault, "{term}"),
            (Err(_), Ok(found)) => {
                assert!(
                    term.contains(" && ") || term.contains(" || !"),
                    "{term} gives {found} through {name}"
                );
            }
        }
    }
}

#[allow(warnings, arithmetic_overflow, unconditional_panic, clippy::all)]
mod generated {
    use super::*;

    macro_rules! either {
        ($condition:expr, $yes:expr, $no:expr) => {
            if $condition { $yes } else { $no }
        };
    }

    macro_rules! shout {
        ($($arguments:tt)*) => {
            format!($($arguments)*).to_uppercase()
        };
    }

    fn twice(value: i32) -> i32 {
        2 * value
    }

    include!(concat!(env!("OUT_DIR"), "/terms.rs"));
}
