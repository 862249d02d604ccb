//! Parallel changes, beside a `seq` and behind the user's `Index` and `Deref`.

use asm_runtime::{FailureKind, Machine, Program};

use super::{Meter, Votes, Watched};
use crate::machine;

/// A recorded machine makes every change on a draft, and a plain one defers what it can.
fn after_step<P: Program + Clone + PartialEq + std::fmt::Debug>(
    state: P,
) -> Result<P, FailureKind> {
    let mut recorded = Machine::new(state.clone()).recorded();
    let on_drafts =
        recorded.step().map(|_| recorded.state().clone()).map_err(|failure| failure.kind());
    assert_eq!(crate::after_step(state).map_err(|failure| failure.kind()), on_drafts);
    on_drafts
}

#[test]
fn absent_keys_that_share_a_default_are_different_parts() {
    machine! {
        dynamic votes: Votes = Votes::default();
        dynamic in_turn: Votes = Votes::default();
        rule main {
            votes["a"] := 1;
            votes["b"] := 2;
            forall name in ["a", "b"] { seq { in_turn[name] += 1; in_turn[name] *= 3; } }
        }
    }
    let state = after_step(M::new()).unwrap();
    assert_eq!(
        [state.votes["a"], state.votes["b"], state.in_turn["a"], state.in_turn["b"]],
        [1, 2, 3, 3]
    );
}

#[test]
fn two_spellings_of_one_part_are_one_part() {
    machine! {
        static sets: bool;
        dynamic meter: Watched = Watched::default();
        rule main {
            if sets { meter.reads := 1; meter.inner.reads := 2; } else { meter.reads += 1; meter.inner.reads += 2; }
        }
    }
    assert_eq!(after_step(M::new(true)), Err(FailureKind::Clash));
    assert_eq!(after_step(M::new(false)).unwrap().meter.reads, 3);
}

#[test]
fn a_seq_claims_only_what_it_changes() {
    machine! {
        static changes: bool;
        dynamic meters: Vec<Meter> = vec![Meter::default(); 2];
        dynamic seen: u32 = 0;
        rule main {
            seq {
                seen = meters[0].population();
                if let Some(last) = meters[1].notes.last_mut() { *last += 1; }
                if changes { seen = meters[0].get(0); }
            }
            meters[0].reads += 5;
        }
    }
    assert_eq!(after_step(M::new(false)).unwrap().meters[0].reads, 5);
    assert_eq!(after_step(M::new(true)), Err(FailureKind::Clash));
}
