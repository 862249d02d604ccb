//! What is written is what is read, and when two values count as one.

use std::hash::{BuildHasher, RandomState};
use std::panic::{AssertUnwindSafe, catch_unwind};

use asm_runtime::{FailureKind, History, Machine, Program, Status, Verdict};

use crate::{after_step, machine};

#[test]
fn a_nan_is_the_same_as_itself() {
    machine! {
        dynamic mean: f64 = 0.0;
        dynamic means: Vec<Option<f32>> = Vec::new();
        dynamic sparse(k: u8): f64 = f64::NAN;
        dynamic dense(k: u8 in 0..2): (f64, u8) = (0.0, 0);
        rule main {
            mean := 0.0 / 0.0;
            mean := f64::NAN;
            means := vec![Some(f32::NAN)];
            sparse(0) := f64::NAN;
            forall _k in 0..2 { dense(0) := (f64::NAN, 1); }
        }
    }
    let mut machine = Machine::new(M::new());
    assert_eq!([machine.step(), machine.step()], [Ok(Status::Stepped), Ok(Status::Idle)]);
    assert_eq!(machine.state().sparse.iter().len(), 0);
}

#[test]
fn values_with_a_nan_still_clash_if_they_differ() {
    machine! { dynamic x: (f64, u8) = (0.0, 0); rule main { x := (f64::NAN, 1); x := (f64::NAN, 2); } }
    assert_eq!(after_step(M::new()).unwrap_err().kind(), FailureKind::Clash);
}

#[test]
fn of_equal_updates_the_first_stays() {
    machine! {
        dynamic k: u8 = 0;
        dynamic x: f64 = 1.0;
        dynamic few(k: u8 in 0..1): f64 = 1.0;
        dynamic many(k: u8): f64 = 1.0;
        rule main {
            x := -0.0; x := 0.0;
            few(0) := -0.0; few(k) := 0.0;
            many(0) := -0.0; forall i in 0..1 { many(i) := 0.0; }
        }
    }
    let state = after_step(M::new()).unwrap();
    assert_eq!([state.x, state.few[0], state.many[0]].map(f64::is_sign_negative), [true; 3]);
}

#[test]
fn a_sparse_table_keeps_what_only_compares_equal_to_its_initial_value() {
    #[derive(Clone, Debug)]
    struct Job(u32, #[allow(dead_code)] u32);
    impl PartialEq for Job {
        fn eq(&self, other: &Self) -> bool {
            self.0 == other.0
        }
    }
    impl std::hash::Hash for Job {
        fn hash<H: std::hash::Hasher>(&self, hasher: &mut H) {
            self.0.hash(hasher);
        }
    }
    machine! {
        dynamic zero(k: u8): f64 = 0.0;
        dynamic jobs(k: u8): Job = Job(1, 0);
        rule main { zero(0) := -0.0; jobs(0) := Job(1, 1); }
    }
    let (mut state, fresh, hasher) = (after_step(M::new()).unwrap(), M::new(), RandomState::new());
    assert!(state.zero[0].is_sign_negative() && state.jobs[0].1 == 1);
    assert!(state == fresh && hasher.hash_one(&state.jobs) == hasher.hash_one(&fresh.jobs));
    state.jobs.set(0, Job(1, 0));
    state.jobs.set(1, Job(1, 2));
    assert_eq!(format!("{:?}", state.jobs), "{1: Job(1, 2), _: Job(1, 0)}");
}

#[test]
fn a_panic_in_a_comparison_leaves_the_state_as_it_was() {
    #[derive(Clone, Debug)]
    struct Touchy(u8);
    impl PartialEq for Touchy {
        fn eq(&self, other: &Self) -> bool {
            panic!("{} and {} are compared", self.0, other.0)
        }
    }
    machine! {
        dynamic n: u8 = 0;
        dynamic x: Touchy = Touchy(0);
        rule main { n := 0; x := Touchy(1); }
    }
    let mut machine = Machine::new(M::new());
    assert!(catch_unwind(AssertUnwindSafe(|| machine.run())).is_err());
    assert_eq!(machine.state().x.0, 0);
}

#[test]
fn evaluate_agrees_with_a_step_that_stops_at_its_failure() {
    machine! {
        dynamic list: Vec<u8> = Vec::new();
        dynamic x: u8 = 0;
        dynamic y: u8 = 0;
        rule main { if list.is_empty() { fail "empty"; } y := 1; x := *list.first().unwrap(); }
    }
    let evaluation = M::new().evaluate(&History::new());
    assert_eq!(evaluation.failure(), after_step(M::new()).err().as_ref());
    assert_eq!(evaluation.updates()[0].to_string(), "y := 1");
}

#[test]
fn nothing_happens_after_a_halt() {
    machine! { dynamic x: u8 = 0; external g; rule main { x := x + 1; issue g; halt := true; } }
    let halted = after_step(M::new()).unwrap();
    let evaluation = halted.evaluate(&History::new());
    assert!(evaluation.caused().is_empty() && evaluation.updates().is_empty());
    assert_eq!(evaluation.verdict(), Verdict::Succeeds);
    assert_eq!(halted.successor(&History::new()), Some(halted));
}

#[test]
fn locations_that_print_alike_stay_apart() {
    #[derive(Clone, PartialEq, Eq, Hash)]
    struct Token(u8);
    impl std::fmt::Debug for Token {
        fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
            f.write_str("<secret>")
        }
    }
    machine! {
        dynamic f(k: Token): u8 = 0;
        dynamic l(k: Token): Option<u8>;
        external g: u8;
        rule main {
            f(Token(1)) := 1; f(Token(2)) := 1; f(Token(1)) := 1;
            issue g[=: l(Token(1))]; issue g[=: l(Token(2))];
        }
    }
    let evaluation = M::new().evaluate(&History::new());
    assert_eq!((evaluation.updates().len(), evaluation.caused().len()), (2, 2));
}
