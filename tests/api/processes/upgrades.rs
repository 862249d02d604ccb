//! Paused processes in snapshots, under edits to the program and under damage.

use std::time::Duration;

use asm_runtime::{Machine, Persist, RestoreErrorKind, Snapshot, Status, Ticket, asm};
use serde_json::Value;

use super::{settle, tickets};

macro_rules! release {
    ($module:ident { $($processes:tt)* }) => {
        mod $module {
            asm_runtime::asm! {
                #[asm(snapshot)]
                #[allow(dead_code)]
                pub machine Job {
                    dynamic log: Vec<u64> = Vec::new();
                    external a(n: u32): u32;
                    external b(n: u32): u32;
                    $($processes)*
                }
            }
        }
    };
}

release!(old {
    process work(n: u32) { let x: u32 = a(n).await; let y = b(x).await; log.push((x + y).into()); }
    process main { work(1).await; }
});

/// It is paused at `b(10)`.
fn saved() -> Snapshot {
    let mut machine = Machine::new(old::Job::new());
    let [a] = tickets(&mut machine);
    machine.reply(a, old::JobReply::A(10)).unwrap();
    settle(&mut machine);
    serde_json::from_value(serde_json::to_value(&machine).unwrap()).unwrap()
}

macro_rules! log_after {
    ($snapshot:expr, { $($processes:tt)* }) => {{
        release!(new { $($processes)* });
        $snapshot.restore::<new::Job>().map_err(|error| error.kind()).map(|mut machine| {
            machine.reply(Ticket::from(1), new::JobReply::B(5)).unwrap();
            let answer = |query| match query {
                new::JobQuery::A(n) => new::JobReply::A(n),
                new::JobQuery::B(n) => new::JobReply::B(n),
            };
            assert_eq!(machine.run_with(answer), Ok(Status::Halted));
            machine.into_state().log
        })
    }};
}

#[test]
fn edits_after_the_pause_and_elsewhere_keep_it_loading() {
    let log = log_after!(saved(), {
        on other { a(0).await; }
        process main { work(1).await; log.push(b(7).await.into()); }
        process work(n: u32) {
            log.push(999);
            let x: u32 = a(n).await;
            let y = b(x).await;
            log.push(a(x * y).await.into());
        }
    });
    assert_eq!(log, Ok(vec![50, 7]));
}

#[test]
fn other_edits_are_refused() {
    let logs = [
        log_after!(saved(), {
            process work(n: u32) { b(0).await; let x: u32 = a(n).await; let y = b(x).await; log.push((x + y).into()); }
            process main { work(1).await; }
        }),
        log_after!(saved(), {
            process work(n: u32) { let x: u32 = a(n).await; let y = b(x + 1).await; log.push((x + y).into()); }
            process main { work(1).await; }
        }),
        log_after!(saved(), {
            process work(n: u32) { let x: u32 = a(n).await; let y = b(x).await; log.push((n + y).into()); }
            process main { work(1).await; }
        }),
        log_after!(saved(), {
            process work(n: u32) { let x: u32 = a(n).await; let y = b(x).await; log.push((x + y).into()); }
            process main { a(0).await; work(1).await; }
        }),
        log_after!(saved(), { rule main {} }),
    ];
    assert_eq!(logs.to_vec(), vec![Err(RestoreErrorKind::Process); 5]);
}

/// The log of the second program, from a snapshot of the first at its query `b` with the ticket 1.
macro_rules! log_across {
    ($old:tt => $new:tt) => {{
        release!(first $old);
        let mut machine = Machine::new(first::Job::new());
        let [a] = tickets(&mut machine);
        machine.reply(a, first::JobReply::B(0)).unwrap();
        settle(&mut machine);
        log_after!(serde_json::from_value::<Snapshot>(json(&machine)).unwrap(), $new)
    }};
}

#[test]
fn no_variable_gets_the_value_of_another() {
    let shadowed = log_across!(
        { process main { b(0).await; let x: u64 = 1; { let x: u64 = 2; b(1).await; log.push(x); } log.push(x); } }
        => { process main { b(0).await; { let x: u64 = 2; b(1).await; log.push(x); } } }
    );
    let counted = log_across!(
        { process main { for _ in 5..8 { b(0).await; } } }
        => { process main { for i: u64 in 5..8 { log.push(i); b(0).await; } } }
    );
    assert_eq!([shadowed, counted].to_vec(), vec![Err(RestoreErrorKind::Process); 2]);
    let typed = log_across!(
        { process main { for _ in 5..9_u64 { b(0).await; } } }
        => { process main { for i in 5..9_u64 { log.push(i); b(0).await; } } }
    );
    assert_eq!(typed, Ok(vec![7, 8]));
}

#[test]
fn a_refusal_names_the_edited_pause() {
    release!(new {
        process work(n: u32) { let x: u32 = a(n + 1).await; b(x).await; }
        process main { work(1).await; }
    });
    let error = saved().restore::<new::Job>().err().unwrap().to_string();
    assert!(error.contains("\"a(n+1)\", which can come before it"), "{error}");
}

#[test]
fn a_migration_renames_a_process_and_converts_a_variable() {
    let mut snapshot = saved();
    assert_eq!(snapshot.declaration("work.x"), Some("u32"));
    snapshot.convert("work.x", |x: u32| x + 1).unwrap().rename("work", "labour");
    let log = log_after!(snapshot, {
        process labour(n: u32) { let x: u32 = a(n).await; let y = b(x).await; log.push((x + y).into()); }
        process main { labour(1).await; }
    });
    assert_eq!(log, Ok(vec![16]));
}

asm! {
    /// The committed samples are of this machine, so it must not change.
    #[asm(snapshot)]
    machine Sample {
        dynamic open: bool = false;
        dynamic log: Vec<String> = Vec::new();
        external ask(name: String): Option<f64>;
        timer timeout = Duration::from_secs(60);

        process quote(name: String): Option<f64> { ask(name).await }
        on open(by: String) { open := true; log.push(by); }
        on order(names: Vec<String>) {
            for name: String in names {
                select {
                    until(open) => log.push(format!("{name} is open")),
                    price = quote(name) => log.push(format!("{name} {price:?}")),
                    late { log.push(format!("{name} late {price:?}")); }
                    timeout => log.push(format!("{name} timed out")),
                }
            }
        }
    }
}

/// It has paused and decided `select`s, a deadline, and every sort of ready process.
fn busy() -> Machine<Sample> {
    let mut machine = Machine::new(Sample::new());
    for names in [&["a", "it's"][..], &["b"], &["c"]] {
        machine.send(SampleEvent::Order(names.iter().map(|it| it.to_string()).collect())).unwrap();
    }
    let [first, _, third, _, b, c] = tickets(&mut machine);
    machine.start_timer(third, Duration::from_secs(1000));
    machine.reply(first, SampleReply::Timeout).unwrap();
    settle(&mut machine);
    machine.reply(b, SampleReply::Ask(Some(0.5))).unwrap();
    machine.step().unwrap();
    machine.reply(c, SampleReply::Ask(None)).unwrap();
    machine.state_mut().unwrap().open = true;
    machine.send(SampleEvent::Open("é".into())).unwrap();
    machine
}

fn finish(mut machine: Machine<Sample>) -> Vec<String> {
    settle(&mut machine);
    let open: Vec<_> = machine.outstanding().map(|(ticket, _)| ticket).collect();
    open.into_iter().for_each(|ticket| _ = machine.reply(ticket, SampleReply::Ask(Some(2.0))));
    settle(&mut machine);
    machine.into_state().log
}

fn json<P: Persist>(machine: &Machine<P>) -> Value {
    serde_json::to_value(machine).unwrap()
}

#[test]
fn the_samples_load_whole() {
    let samples: [Machine<Sample>; 2] = [
        serde_json::from_str(include_str!("../samples/v2-processes.json")).unwrap(),
        postcard::from_bytes(include_bytes!("../samples/v2-processes.postcard")).unwrap(),
    ];
    for machine in samples {
        assert_eq!(json(&machine), json(&busy()));
        assert_eq!(machine.next_deadline(), Some(Duration::from_secs(1060)));
        let expected = [
            "a timed out",
            "b Some(0.5)",
            "c is open",
            "it's is open",
            "é",
            "c late None",
            "a late Some(2.0)",
            "it's late Some(2.0)",
        ];
        assert_eq!(finish(machine), expected);
    }
}

#[test]
fn a_migration_follows_edited_pauses_and_renamed_variables() {
    let mut edited = saved();
    edited
        .edit_pauses("a(n)", "a(n + 1)")
        .rename("work.x", "work.first")
        .rename("main.n", "main.m");
    let log = log_after!(edited, {
        process work(n: u32) {
            let first: u32 = a(n + 1).await;
            let y = b(first).await;
            log.push((first * y).into());
        }
        process main { work(1).await; }
    });
    assert_eq!(log, Ok(vec![50]));
}

#[test]
fn an_old_main_runs_to_its_end_under_another_name() {
    let mut renamed = saved();
    renamed.rename("main", "old_main");
    let log = log_after!(renamed, {
        process work(n: u32) { let x: u32 = a(n).await; let y = b(x).await; log.push((x + y).into()); }
        process old_main { work(1).await; }
        process main { a(0).await; log.push(0); }
    });
    assert_eq!(log, Ok(vec![15]));
}

#[test]
fn twins_are_told_apart_by_their_guards() {
    let log = log_across!(
        { process main { match b(0).await { n if n == 0 => { b(1).await; log.push(1); } n if n > 0 => { b(1).await; log.push(2); } _ => {} } } }
        => { process main { match b(0).await { n if n > 0 => { b(1).await; log.push(2); } n if n == 0 => { b(1).await; log.push(1); } _ => {} } } }
    );
    assert_eq!(log, Ok(vec![1]));
}

#[test]
fn a_pause_that_has_changed_places_is_refused() {
    let branches = log_across!(
        { process main { if b(0).await == 0 { b(1).await; log.push(1); } else { log.push(2); } } }
        => { process main { if b(0).await == 0 { log.push(1); } else { b(1).await; log.push(2); } } }
    );
    let loops = log_across!(
        { process main { for _ in 1..3_u64 { for _ in 10..14_u64 { b(0).await; } } } }
        => { process main { for _ in 10..14_u64 { for _ in 1..3_u64 { b(0).await; } } } }
    );
    let added = log_across!(
        { process main { b(0).await; if log.is_empty() { b(1).await; } } }
        => { process main { b(0).await; if log.len() > 5 { b(1).await; } if log.is_empty() { b(1).await; } } }
    );
    let removed = log_across!(
        { process main { if b(0).await == 0 { b(1).await; log.push(1); } if log.len() > 5 { b(1).await; } } }
        => { process main { b(0).await; if log.len() > 5 { b(1).await; } } }
    );
    assert_eq!([branches, loops, removed].to_vec(), vec![Err(RestoreErrorKind::Process); 3]);
    assert_eq!(added, Err(RestoreErrorKind::Process));
}

release!(subscription {
    process main { loop { let n: u32 = b(7).await; log.push(n.into()); if log.len() > 2 { break; } } }
});

/// It is paused in its second round.
fn subscribed() -> Snapshot {
    let mut machine = Machine::new(subscription::Job::new());
    let [first] = tickets(&mut machine);
    machine.reply(first, subscription::JobReply::B(0)).unwrap();
    settle(&mut machine);
    serde_json::from_value(json(&machine)).unwrap()
}

#[test]
fn a_pause_that_is_added_later_in_a_loop_loads_by_itself() {
    let log = log_after!(subscribed(), {
        process main { loop { let n: u32 = b(7).await; log.push(a(n + 1).await.into()); if log.len() > 2 { break; } } }
    });
    assert_eq!(log, Ok(vec![0, 6, 8]));
}

#[test]
fn one_that_is_added_earlier_loads_by_the_call_that_the_error_names() {
    release!(earlier { process main { loop { a(1).await; b(7).await; } } });
    let error = subscribed().restore::<earlier::Job>().err().unwrap().to_string();
    assert!(error.contains("`Snapshot::move_pause(\"b(7)\", 1, 1)`"), "{error}");

    let mut snapshot = subscribed();
    snapshot.move_pause("b(7)", 1, 1);
    let log = log_after!(snapshot, {
        process main { loop { log.push(a(1).await.into()); log.push(b(7).await.into()); if log.len() > 2 { break; } } }
    });
    assert_eq!(log, Ok(vec![0, 5, 1, 7]));
}

#[test]
fn a_repeated_pause_needs_to_be_told_which_is_the_old_one() {
    let twice = |snapshot: Snapshot| {
        log_after!(snapshot, {
            process main { loop { b(7).await; log.push(1); b(7).await; log.push(2); if log.len() > 1 { break; } } }
        })
    };
    let moved = |to| subscribed().move_pause("b(7)", 1, to).clone();
    assert_eq!(twice(subscribed()), Err(RestoreErrorKind::Process));
    assert_eq!(twice(moved(1)), Ok(vec![0, 1, 2]));
    assert_eq!(twice(moved(2)), Ok(vec![0, 2]));
}
