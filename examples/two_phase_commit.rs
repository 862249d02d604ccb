//! Two-phase commit, explored with one situation for each of its states.

#[path = "machines/two_phase_commit.rs"]
mod machine;

use asm_runtime::explore::Explorer;
use machine::{Phase, Transaction};

fn main() {
    for managers in [3, 5] {
        let all_are = |state: &Transaction, phase| state.phase.iter().all(|(_, it)| *it == phase);
        let report = Explorer::new(Transaction::new(managers), |_| Vec::new())
            .may_rest()
            .sometimes("all commit", move |now| all_are(now.state(), Phase::Committed))
            .sometimes("all abort", move |now| all_are(now.state(), Phase::Aborted))
            .check();
        report.assert_passed();
        println!("{managers} resource managers: {report}");
    }
}
