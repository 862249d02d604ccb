//! `explore::System`: its checks, its bounds and its reports.

mod actor;
mod liveness;
mod oracle;
mod stories;

use std::panic::{AssertUnwindSafe, catch_unwind};

use asm_runtime::explore::{Bound, Conclusion, Explorer, Problem, Report, System};
use asm_runtime::{FailureKind, LinkError, LinkErrorKind, NoResult, Route, asm};

use crate::examples::two_phase_commit::Transaction;

asm! {
    machine Child {
        dynamic busy: bool = false;
        external work: Result<u32, ()>;
        on cancel { busy := false; halt := true; }
        process main: Result<u32, ()> { busy := true; let done = work.await; busy := false; done }
    }
}

asm! {
    machine Batch {
        static name: String;
        static items: u32;
        dynamic next: u32 = 0;
        dynamic cancelled: bool = false;
        link child(item: u32): Result<Result<u32, ()>, LinkError> = Route::run(format!("{name}/{item}"), Child::new());
        link stop(item: u32) = Route::send::<Child>(format!("{name}/{item}"), ChildEvent::Cancel);

        on cancel { cancelled := true; for item in 0..next { issue stop(item); } }
        process worker: u32 {
            let mut sum: u32 = 0;
            while next < items && !cancelled {
                let item: u32 = next;
                next += 1;
                if let Ok(Ok(value)) = child(item).await { sum += value; }
            }
            sum
        }
        process main: u32 { let (a, b) = join!(worker(), worker()); a + b }
    }
}

fn batch(items: u32) -> System {
    System::new()
        .kind::<Batch>(|_| vec![])
        .kind::<Child>(|_| vec![ChildReply::Work(Ok(1)), ChildReply::Work(Err(()))])
        .start("b", Batch::new("b".into(), items))
}

asm! {
    machine Counter {
        dynamic count: u8 = 0;
        invariant is_small: count < 9;
        on add(n: u8): u8 { count += n; count }
        on close { halt := true; }
    }
}

asm! {
    /// It is a machine of rules, whose step waits for its link.
    machine Adder {
        static targets: Vec<String>;
        dynamic got: Option<Result<u8, LinkError>>;
        link add(index: usize): Result<u8, LinkError> = Route::call(&targets[index], CounterEvent::add(5));
        rule main { got := add(0); halt := true; }
    }
}

fn adder(targets: &[&str]) -> Adder {
    Adder::new(targets.iter().map(|it| it.to_string()).collect())
}

fn counters() -> System {
    System::new().kind::<Counter>(|_| vec![]).kind::<Adder>(|_| vec![]).start("c", Counter::new())
}

#[track_caller]
fn problem(report: &Report<System>) -> Problem {
    report.counterexample().unwrap_or_else(|| panic!("{report}")).problem.clone()
}

#[track_caller]
fn bound(report: Report<System>) -> Bound {
    let Conclusion::Incomplete(bound) = report.conclusion else { panic!("{report}") };
    bound
}

fn panic_of<T>(run: impl FnOnce() -> T) -> String {
    let panic = catch_unwind(AssertUnwindSafe(run)).err().expect("it does not panic");
    let text = panic.downcast_ref::<&str>().map(|it| it.to_string());
    text.unwrap_or_else(|| *panic.downcast().unwrap())
}

#[test]
fn a_batch_has_two_children_at_a_time_and_ends() {
    batch(3)
        .events::<Batch>("b", [BatchEvent::Cancel])
        .always("two at a time", |now| {
            now.all::<Child>().filter(|(_, child)| child.busy).count() <= 2
        })
        .sometimes("all succeed", |now| now.result::<Batch>("b") == Some(&3))
        .sometimes("the last is cancelled", |now| {
            now.state::<Child>("b/2").is_some_and(|it| it.halt)
                && now.result::<Child>("b/2").is_none()
        })
        .eventually("it ends", |now| now.state::<Batch>("b").is_some_and(|batch| batch.halt))
        .check()
        .assert_passed();
}

#[test]
fn every_way_to_search_finds_the_problem_and_all_cores_find_the_same() {
    let system = || batch(3).always("one fails", |now| now.result::<Batch>("b") != Some(&3));
    let [one, all] = [system().check(), system().all_cores().check()];
    let [one, all] = [&one, &all].map(|it| it.counterexample().unwrap());
    assert_eq!(one.to_string(), all.to_string());
    let ids: Vec<_> = one.states.last().unwrap().all::<Child>().map(|(id, _)| id).collect();
    assert_eq!(ids, ["b/0", "b/1", "b/2"]);
    assert_eq!(problem(&system().simulate(1)), Problem::Always("one fails"));
    assert_eq!(bound(batch(3).max_states(500).simulate(1)), Bound::Simulation);
}

#[test]
fn a_machine_without_links_has_the_situations_that_the_explorer_finds() {
    let alone = Explorer::new(Transaction::new(3), |_| vec![]).may_rest().check();
    let system = || System::new().kind::<Transaction>(|_| vec![]).may_rest();
    let one = system().start("a", Transaction::new(3)).check();
    assert!(one.passed());
    assert_eq!(one.progress.states, alone.progress.states);

    let states =
        |managers| Explorer::new(Transaction::new(managers), |_| vec![]).may_rest().check();
    let two = system().start("a", Transaction::new(1)).start("b", Transaction::new(2)).check();
    assert_eq!(two.progress.states, states(1).progress.states * states(2).progress.states);
}

#[test]
fn each_bound_makes_it_incomplete() {
    batch(2).max_machines(3).check().assert_passed();
    assert_eq!(bound(batch(2).max_machines(2).check()), Bound::Machines);
    assert_eq!(bound(batch(2).max_depth(5).check()), Bound::Depth);
    assert_eq!(bound(batch(2).max_states(5).check()), Bound::States);
    assert_eq!(bound(batch(2).max_outstanding(1).check()), Bound::Outstanding);
}

#[test]
fn the_environment_calls_and_edits_one_machine_of_a_type() {
    let report = counters()
        .start("d", Counter::new())
        .start("a", adder(&["c"]))
        .calls("c", [CounterEvent::add(1)])
        .events::<Counter>("c", [CounterEvent::Close])
        .edit_once("d", "set", |it: &mut Counter| it.count = 2)
        .watch::<Adder>("a", AdderQuery::Add(0))
        .sometimes("it comes first", |now| now.results("c", &CounterEvent::add(1)) == [Ok(1)])
        .sometimes("it comes second", |now| now.results("c", &CounterEvent::add(1)) == [Ok(6)])
        .sometimes("it is too late", |now| {
            now.results("c", &CounterEvent::add(1)) == [Err(NoResult)]
        })
        .sometimes("it is set", |now| now.state::<Counter>("d").unwrap().count == 2)
        .at_the_end("it has asked", |end| end.was_issued::<Adder>("a", &AdderQuery::Add(0)))
        .each_step("only the edit moves d", |step| {
            step.edited("set")
                == (step.moved::<Counter>() == Some("d")
                    && step.before().state::<Counter>("d") != step.after().state("d"))
        })
        .each_step("only events fill the queue", |step| {
            let is_sent =
                [CounterEvent::Add(1), CounterEvent::Close].iter().any(|it| step.sent(it));
            let is_sent_by_link = step.sent(&CounterEvent::Add(5));
            let more = step.after().backlog() > step.before().backlog();
            (more && step.moved::<Counter>().is_some()) == is_sent && !(is_sent && is_sent_by_link)
        })
        .check();
    report.assert_passed();

    let report = counters()
        .start("a", adder(&["c"]))
        .each_step("no five", |step| !step.sent(&CounterEvent::Add(5)));
    assert_eq!(report.check().counterexample().unwrap().states.len(), 3);
}

#[test]
fn an_id_has_1_to_255_bytes_and_belongs_to_its_type() {
    use LinkErrorKind::{Invalid, Missing};
    for (id, kind) in
        [("", Invalid), (&"é".repeat(128), Invalid), (&"e".repeat(255), Missing), ("a", Missing)]
    {
        let is_refused = move |it: &Adder| it.got == Some(Err(kind.into()));
        counters()
            .start("a", adder(&[id]))
            .at_the_end("it is refused", move |end| end.state("a").is_some_and(is_refused))
            .check()
            .assert_passed();
    }
}

#[test]
fn a_failure_a_faulty_term_and_a_broken_invariant_are_found() {
    let kind = |system: System| match problem(&system.check()) {
        Problem::Failed(failure) => failure.kind(),
        other => panic!("{other}"),
    };
    assert_eq!(
        kind(counters().start("a", adder(&["c"])).start("b", adder(&["c"]))),
        FailureKind::Invariant
    );
    assert_eq!(kind(counters().start("a", adder(&[]))), FailureKind::Fault);

    let broken = || counters().start("d", Counter { count: 9, halt: true });
    let report = broken().check();
    assert!(report.passed() && report.broken_invariant.is_some());
    assert!(matches!(problem(&broken().invariants_everywhere().check()), Problem::Invariant(_)));
}

#[test]
fn nothing_passes_for_a_machine_that_never_starts() {
    let report = batch(1).events::<Child>("b/1", [ChildEvent::Cancel]).check();
    assert!(matches!(report.conclusion, Conclusion::NeverHeld(_)), "{report}");
    batch(1)
        .events::<Child>("b/0", [ChildEvent::Cancel])
        .sometimes("it is cancelled", |now| {
            now.state::<Child>("b/0").is_some_and(|it| it.halt)
                && now.result::<Child>("b/0").is_none()
        })
        .check()
        .assert_passed();
}

#[test]
fn a_system_that_is_put_together_wrongly_says_how() {
    let has = |text: String, part: &str| assert!(text.contains(part), "{text}");
    let without_child = || System::new().start("b", Batch::new("b".into(), 1));
    has(panic_of(|| without_child().check()), "needs `.kind::<Batch>(..)`");
    let text = panic_of(|| without_child().kind::<Batch>(|_| vec![]).check());
    has(text.clone(), "the link `child` of Batch \"b\" goes to a `Child`");
    has(text, "This run leads to the panic");
    has(panic_of(|| System::new().check()), "no machine");
    has(panic_of(|| counters().start("c", Counter::new())), "Counter \"c\" is started twice");
    has(panic_of(|| counters().start("", Counter::new())), "1 to 255 bytes");
    has(panic_of(|| counters().kind::<Adder>(|_| vec![])), "called twice");
    has(panic_of(|| batch(1).each_step("", |it| it.chose("x", &1)).check()), "binds `x`");
    has(panic_of(|| batch(1).each_step("", |it| it.edited("x")).check()), "no edit \"x\"");
    has(
        panic_of(|| batch(1).each_step("", |it| it.replied(&ChildQuery::Work)).check()),
        "no reply",
    );
    has(
        panic_of(|| {
            counters()
                .start("a", adder(&["c"]))
                .each_step("", |it| it.sent(&CounterEvent::add(1)))
                .check()
        }),
        "no event",
    );
}
