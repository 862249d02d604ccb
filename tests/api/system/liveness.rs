//! Systems that run for ever, or rest too early.

use std::time::Duration;

use asm_runtime::explore::{Bound, Problem, System, SystemSituation};
use asm_runtime::{LinkError, Route, asm};

use super::{Batch, batch, bound, problem};

asm! {
    machine Gate {
        dynamic open: bool = false;
        external ask_guard: bool;
        on knock: bool { ask_guard.await }
        on ring {}
        on wait: () { until(open).await; }
    }
}

asm! {
    machine Visitor {
        link knock: Result<bool, LinkError> = Route::call("gate", GateEvent::knock());
        process enter { while knock.await != Ok(true) {} }
        process main { join!(enter(), enter()); }
    }
}

asm! {
    /// It can always step, and so could keep everything else waiting.
    machine Spinner {
        dynamic side: u8 = 0;
        rule main { choose next in 0..2u8 { side := next; } }
    }
}

fn gate(answers: &'static [bool]) -> System {
    System::new()
        .kind::<Gate>(|_| answers.iter().map(|it| GateReply::AskGuard(*it)).collect())
        .start("gate", Gate::new())
}

fn visit(answers: &'static [bool]) -> System {
    let is_in = |now: &SystemSituation| now.result::<Visitor>("v").is_some();
    gate(answers).kind::<Visitor>(|_| vec![]).start("v", Visitor::new()).eventually("in", is_in)
}

fn spinners(system: System) -> System {
    system.kind::<Spinner>(|_| vec![]).start("s", Spinner::new()).start("t", Spinner::new())
}

#[test]
fn a_retry_loop_is_finite_and_ends_if_the_reply_is_fair() {
    let report = visit(&[false, true]).check();
    assert_eq!(problem(&report), Problem::Eventually("in"));
    assert!(report.counterexample().unwrap().loop_start.is_some());
    visit(&[false, true])
        .strongly_fair(|step| step.replied(&GateReply::AskGuard(true)))
        .always_possible("it is in", |now| now.state::<Visitor>("v").unwrap().halt)
        .check()
        .assert_passed();
    let never = visit(&[false]).always_possible("never", |_| false).check();
    assert_eq!(problem(&never), Problem::Eventually("in"));
}

#[test]
fn in_a_fair_run_every_machine_steps_and_every_link_and_answer_arrives() {
    spinners(visit(&[true])).check().assert_passed();
}

#[test]
fn a_choice_is_fair_only_if_that_is_demanded_of_its_machine() {
    let is_turned = |id| move |now: &SystemSituation| now.state::<Spinner>(id).unwrap().side == 1;
    let system = |id| {
        spinners(System::new())
            .weakly_fair(|step| step.moved::<Spinner>() == Some("t") && step.chose("next", &1))
            .leads_to("it turns", |_| true, is_turned(id))
    };
    system("t").check().assert_passed();
    assert_eq!(problem(&system("s").check()), Problem::LeadsTo("it turns"));
}

#[test]
fn replies_can_be_lost_but_links_cannot() {
    assert_eq!(problem(&batch(1).replies_may_be_lost().check()), Problem::Stuck);
    batch(2)
        .replies_may_be_lost()
        .events::<Batch>("b", [super::BatchEvent::Cancel])
        .leads_to(
            "a cancel ends it",
            |now| now.state::<Batch>("b").unwrap().cancelled,
            |now| now.state::<Batch>("b").unwrap().halt,
        )
        .check()
        .assert_passed();
}

asm! {
    machine Waiter {
        link wait: Result<(), LinkError> = Route::call("gate", GateEvent::wait());
        process main { let _ = wait.await; }
    }
}

#[test]
fn machines_that_wait_for_good_are_stuck_unless_they_may_rest() {
    let system = || gate(&[]).kind::<Waiter>(|_| vec![]).start("w", Waiter::new());
    let report = system().check();
    assert_eq!(problem(&report), Problem::Stuck);
    let paused = &report.counterexample().unwrap().paused;
    assert!(
        paused[0].starts_with("Gate \"gate\": `wait`") && paused[1].ends_with("#0 Wait"),
        "{paused:?}"
    );
    system().may_rest().check().assert_passed();

    let opened = || system().edit("gate", "open", |gate: &mut Gate| gate.open = true);
    let ends = |now: &SystemSituation| now.state::<Waiter>("w").unwrap().halt;
    assert_eq!(
        problem(&opened().eventually("it ends", ends).check()),
        Problem::Eventually("it ends")
    );
    opened()
        .eventually("it ends", ends)
        .weakly_fair(|it| it.edited("open"))
        .check()
        .assert_passed();
}

asm! {
    machine Ringer {
        link ring = Route::send::<Gate>("gate", GateEvent::Ring);
        timer pause = Duration::from_secs(1);
        process main { loop { issue ring; pause.await; } }
    }
}

#[test]
fn links_that_pile_up_reach_a_bound_or_leave_within() {
    let system = || gate(&[]).kind::<Ringer>(|_| vec![]).start("r", Ringer::new());
    assert_eq!(bound(system().check()), Bound::Outstanding);
    let report = system().within(|now| now.backlog() <= 3).check();
    assert!(report.passed() && report.is_confined, "{report}");
}
