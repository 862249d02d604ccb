//! Random bodies over users' own types, each compiled as a `seq`, as a process and by `rustc`
//! alone, which is the oracle.

// Without overflow checks, plain Rust wraps where a statement faults.
#![cfg(debug_assertions)]

#[macro_use]
mod subject;
mod harness;
#[allow(dead_code, reason = "a few bodies do not use it all")]
mod plain;
#[allow(dead_code, reason = "a few bodies do not use it all")]
#[allow(clippy::wrong_self_convention, reason = "the names are meant to mislead")]
mod types;

use harness::{Route, check};

#[allow(warnings, unconditional_panic, clippy::all)]
mod generated {
    use std::collections::{BTreeMap, VecDeque};
    use std::fmt::Write;

    use crate::harness::{Batch, Case};
    use crate::subject::{Process, Subject, Symbols};
    use crate::types::*;

    include!(concat!(env!("OUT_DIR"), "/statements.rs"));
}

fn check_all(route: Route) {
    let mut wrong = Vec::new();
    for batch in generated::BATCHES {
        for case in batch.cases {
            if let Err(why) = check(batch, case, route) {
                wrong.push(format!("seed {}: {why}\n    {}", case.seed, case.text));
            }
        }
    }
    assert!(wrong.is_empty(), "{} bodies are wrong:\n{}", wrong.len(), wrong.join("\n"));
}

#[test]
fn a_seq_does_what_rust_does() {
    check_all(Route::Seq);
}

#[test]
fn a_recorded_seq_does_what_rust_does() {
    check_all(Route::RecordedSeq);
}

#[test]
fn a_process_that_is_restored_at_each_pause_does_what_rust_does() {
    check_all(Route::Restored);
}

#[test]
fn a_process_that_fails_and_runs_again_does_what_rust_does() {
    check_all(Route::Retried);
}
