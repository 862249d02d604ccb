//! Peterson's lock starves a thread under an unfair scheduler, and none under a fair one.

#[path = "machines/mutex.rs"]
mod machine;

use asm_runtime::explore::{Explorer, Problem};
use machine::{Lock, Stage};

const SERVED: [&str; 2] = ["thread 0 gets in once it asks", "thread 1 gets in once it asks"];

fn explorer() -> Explorer<Lock> {
    (0..2).fold(Explorer::new(Lock::new(), |_| Vec::new()), |explorer, thread| {
        explorer.leads_to(
            SERVED[thread],
            move |now| now.state().stage[thread] == Stage::Asking,
            move |now| now.state().stage[thread] == Stage::Inside,
        )
    })
}

fn main() {
    let report = explorer().check();
    println!("Without fairness: {report}");
    assert_eq!(report.counterexample().map(|it| &it.problem), Some(&Problem::LeadsTo(SERVED[0])));

    // A thread may rest for ever. Once it has asked, it runs whenever it can go on.
    let fair = (0..2).fold(explorer(), |explorer, thread| {
        explorer.weakly_fair(move |step| {
            step.chose("thread", &thread) && step.before().state().stage[thread] != Stage::Resting
        })
    });
    let report = fair.check();
    println!("With a fair scheduler: {report}");
    report.assert_passed();
}
