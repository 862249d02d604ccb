//! The explorer covers every schedule, finds planted bugs, and never passes a partial search.

use std::collections::{BTreeSet, HashMap, HashSet};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use asm_runtime::explore::{Bound, Conclusion, Explorer, Problem};
use asm_runtime::{FailureKind, asm};

use crate::examples::replicator::{Replicator, ReplicatorQuery, ReplicatorReply};
use crate::payment::{Payment, PaymentQuery, PaymentReply, Phase};

macro_rules! machine {
    ($($declarations:tt)*) => { asm! { #[asm(derive(Hash))] machine M { $($declarations)* } } };
}

#[test]
fn complete_histories_are_the_ordered_bell_numbers() {
    machine! {
        static n: u8;
        external q(k: u8);
        rule main { forall k in 0..n { halt := q(k) == (); } }
    }
    let count = |n: u8| {
        let histories = Arc::new(Mutex::new(BTreeSet::new()));
        let seen = Arc::clone(&histories);
        let explorer = Explorer::new(M::new(n), |_| vec![MReply::Q]).always(
            "histories are attainable",
            move |now| {
                let history = now.history();
                if !now.state().halt && history.is_complete(now.state()) {
                    let rounds = history.rounds().map(|round| {
                        round.iter().map(|(MQuery::Q(k), _)| *k).collect::<BTreeSet<_>>()
                    });
                    seen.lock().unwrap().insert(rounds.collect::<Vec<_>>());
                }
                history.is_attainable(now.state())
            },
        );
        explorer.check().assert_passed();
        histories.lock().unwrap().len()
    };
    assert_eq!([1, 2, 3, 4, 5].map(count), [1, 3, 13, 75, 541]);
}

#[test]
fn a_late_reply_comes_at_every_later_point() {
    machine! {
        dynamic step: u8 = 0;
        dynamic late: Option<()>;
        dynamic seen_at: Option<u8>;
        external slow;
        external tick;
        rule main {
            if step == 0 { issue slow[=: late]; } else if tick == () {}
            if late != undef && seen_at == undef { seen_at := step; }
            step := step + 1;
            halt := step == 2;
        }
    }
    Explorer::new(M::new(), |query| {
        vec![if *query == MQuery::Slow { MReply::Slow } else { MReply::Tick }]
    })
    .sometimes("before step 1", |now| now.state().seen_at == Some(1))
    .sometimes("before step 2", |now| now.state().seen_at == Some(2))
    .sometimes("held in mid-step", |now| {
        now.state().late.is_none()
            && now.machine().outstanding().map(|(_, query)| query).eq([&MQuery::Tick])
    })
    .sometimes("after the halt", |now| now.state().halt && now.state().late.is_none())
    .at_the_end("it has come", |end| end.state().late.is_some())
    .check()
    .assert_passed();
}

fn replicas(query: &ReplicatorQuery) -> Vec<ReplicatorReply> {
    match query {
        ReplicatorQuery::Write(..) => {
            vec![ReplicatorReply::Write(true), ReplicatorReply::Write(false)]
        }
        ReplicatorQuery::Repair(..) => vec![ReplicatorReply::Repair(true)],
    }
}

#[test]
fn the_quorum_example_passes() {
    let holders =
        |state: &Replicator| state.holds.iter().filter(|(_, holds)| **holds == Some(true)).count();
    Explorer::new(Replicator::new(1), replicas)
        .always("a commit has a majority", move |now| {
            !now.state().committed || holders(now.state()) >= 3
        })
        .at_the_end("a commit reaches everyone", move |end| {
            !end.state().committed || holders(end.state()) == 5
        })
        .all_cores()
        .check()
        .assert_passed();
}

#[test]
fn planted_quorum_bugs_are_found() {
    machine! {
        static needed: usize;
        dynamic committed: bool = false;
        dynamic holds(replica: usize in 0..5): Option<bool>;
        external write(replica: usize): bool;
        rule main {
            if committed {
                // It does not wait for the late replicas.
                forall r in 0..5 { if holds(r) == false { holds(r) := true; } }
                halt := true;
            } else if at_least(needed, 0..5, |r| write(r)[=: holds(r)]) { committed := true; } else { halt := true; }
        }
    }
    let holders = |state: &M| state.holds.iter().filter(|(_, holds)| **holds == Some(true)).count();
    let explorer = |needed| {
        Explorer::new(M::new(needed), |_| vec![MReply::Write(true), MReply::Write(false)])
            .always("majority", move |now| !now.state().committed || holders(now.state()) >= 3)
            .at_the_end("everyone", move |end| !end.state().committed || holders(end.state()) == 5)
    };
    for report in [explorer(2).check(), explorer(2).all_cores().check()] {
        let found = report.counterexample().unwrap();
        assert_eq!(found.problem, Problem::Always("majority"));
        assert_eq!(
            found.record.to_string().matches("reply").count(),
            2,
            "it is not a shortest one:\n{found}"
        );
        assert_eq!(holders(found.replay().state()), 2);
    }
    assert_eq!(
        explorer(3).check().counterexample().unwrap().problem,
        Problem::AtTheEnd("everyone")
    );

    let [first, again] =
        [(); 2].map(|()| explorer(3).simulate(7).counterexample().unwrap().to_string());
    assert_eq!(first, again);
}

fn payment() -> Explorer<Payment> {
    Explorer::new(Payment::new(5), |query| match query {
        PaymentQuery::Charge(_) => vec![PaymentReply::Charge(true), PaymentReply::Charge(false)],
        PaymentQuery::Refund(_) => vec![PaymentReply::Refund],
        PaymentQuery::Timeout => vec![PaymentReply::Timeout],
    })
}

#[test]
fn the_payment_example_passes_unless_replies_are_lost() {
    let explorer = || {
        payment().sometimes("refunded", |now| now.state().phase == Phase::Refunded).at_the_end(
            "no money is kept",
            |end| {
                end.state().charged != Some(true)
                    || [Phase::Paid, Phase::Refunded, Phase::Refunding].contains(&end.state().phase)
            },
        )
    };
    explorer().check().assert_passed();
    assert_eq!(
        explorer().replies_may_be_lost().check().counterexample().unwrap().problem,
        Problem::Stuck
    );
    explorer().replies_may_be_lost().may_rest().check().assert_passed();

    let report = payment().sometimes("free", |now| now.state().cents == 0).check();
    assert!(matches!(report.conclusion, Conclusion::NeverHeld("free")));
}

#[test]
fn a_planted_payment_bug_is_found() {
    machine! {
        dynamic timed_out: bool = false;
        dynamic refunds: u8 = 0;
        dynamic charged: Option<bool>;
        dynamic refunded: Option<bool>;
        external charge: bool;
        external refund: bool;
        external timeout: bool;
        invariant one_refund: refunds <= 1;
        rule main {
            if !timed_out { if before(timeout, charge[=: charged]) { timed_out := true; } else { halt := true; } }
            else if refunded != undef { halt := true; }
            // It refunds again in every step until the first refund is confirmed.
            else if charged == true { issue refund[=: refunded]; refunds := refunds + 1; }
        }
    }
    let replies = |query: &MQuery| match query {
        MQuery::Charge => vec![MReply::Charge(true)],
        MQuery::Refund => vec![MReply::Refund(true)],
        MQuery::Timeout => vec![MReply::Timeout(true)],
    };
    let report = Explorer::new(M::new(), replies).check();
    let found = report.counterexample().unwrap();
    assert!(
        matches!(&found.problem, Problem::Failed(failure) if failure.kind() == FailureKind::Invariant)
    );
    assert_eq!(found.replay().state().refunds, 2);
    assert!(found.record.mermaid().contains("sequenceDiagram"));
}

#[test]
fn a_looping_machine_has_a_finite_space_and_bounds_never_pass() {
    machine! {
        static waits: bool;
        dynamic slow: Option<bool> = true;
        external a: bool;
        external b: bool;
        rule main { if (slow != undef || !waits) && no_later(a, b[=: slow]) { slow := undef; } }
    }
    let explorer = |waits| {
        Explorer::new(M::new(waits), |query| {
            vec![if *query == MQuery::A { MReply::A(true) } else { MReply::B(true) }]
        })
    };
    let report = explorer(true).check();
    assert!(report.passed() && report.progress.states < 20, "{report}");

    let cut_short = [
        (explorer(false).max_outstanding(4).check(), Bound::Outstanding),
        (explorer(true).max_depth(2).check(), Bound::Depth),
        (explorer(true).max_states(3).check(), Bound::States),
        (explorer(true).max_states(500).simulate(u64::MAX), Bound::Simulation),
    ];
    for (report, bound) in cut_short {
        assert!(
            matches!(report.conclusion, Conclusion::Incomplete(found) if found == bound),
            "{report}"
        );
        assert!(!report.passed() && report.to_string().starts_with("incomplete"));
    }
}

#[test]
fn a_long_search_reports_progress() {
    let (sender, reports) = std::sync::mpsc::channel();
    let reports = Mutex::new(reports);
    let first = std::sync::OnceLock::new();
    payment()
        .on_progress(move |progress| _ = sender.send(progress.states))
        .always("a report comes", move |_| {
            *first.get_or_init(|| {
                reports.lock().unwrap().recv_timeout(Duration::from_secs(60)) == Ok(1)
            })
        })
        .check()
        .assert_passed();
}

#[test]
#[should_panic(expected = "Refund is listed as a reply to Timeout")]
fn a_reply_of_the_wrong_variant_is_the_tests_mistake() {
    let _ = Explorer::new(Payment::new(5), |_| vec![PaymentReply::Refund]).check();
}

#[test]
fn the_browser_explorer_serves_the_machine() {
    let address = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let port = address.local_addr().unwrap().port();
    assert!(payment().serve(port).is_err());
    drop(address);
    std::thread::spawn(move || {
        payment().sometimes("paid", |now| now.state().phase == Phase::Paid).serve(port)
    });

    for _ in 0..200 {
        if let Ok(mut server) = std::net::TcpStream::connect(("127.0.0.1", port)) {
            std::io::Write::write_all(&mut server, b"GET /.states/0/0 HTTP/1.0\r\n\r\n").unwrap();
            let page = std::io::read_to_string(server).unwrap();
            return assert!(
                page.contains("#1 Charge(5) is answered Charge(true)") && page.contains("paid"),
                "{page}"
            );
        }
        std::thread::sleep(Duration::from_millis(50));
    }
    panic!("the server did not start");
}

#[test]
fn floats_that_differ_in_sign_are_different_situations() {
    machine! {
        dynamic at(robot: u8): Option<(u64, u64)>;
        external locate: (u64, u64);
        rule main { issue locate[=: at(0)]; halt := true; }
    }
    let at = |x: f64| MReply::Locate((x.to_bits(), (2.0 * x).to_bits()));
    let explorer = Explorer::new(M::new(), move |_| vec![at(1.0), at(-1.0)]);
    let is_negative = |(x, _)| f64::from_bits(x) < 0.0;
    explorer
        .sometimes("negative", move |now| now.state().at[0].is_some_and(is_negative))
        .check()
        .assert_passed();
}

#[test]
fn maps_and_floats_need_no_hash() {
    fn with(map: &HashMap<String, f64>, key: u8, value: f64) -> HashMap<String, f64> {
        map.clone().into_iter().chain([(format!("{{{key}, '"), value)]).collect()
    }
    crate::machine! {
        dynamic prices: HashMap<String, f64> = HashMap::new();
        external quote: (u8, f64);
        rule main { prices := with(&prices, quote.0, quote.1); }
    }
    let quotes = |key| [0.0, -0.0, f64::NAN].map(|price| MReply::Quote((key, price)));
    let report = Explorer::new(M::new(), move |_| (0..3).flat_map(quotes).collect()).check();
    // Each of the 4^3 maps stands between steps, waits, or has one of the nine replies.
    assert_eq!((report.passed(), report.progress.states), (true, 64 * 11));
}

#[test]
fn a_field_that_is_not_printed_still_counts() {
    #[derive(Clone, PartialEq)]
    struct Secret(f32);
    impl std::fmt::Debug for Secret {
        fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
            f.write_str("..")
        }
    }
    crate::machine! { dynamic pin: Option<Secret>; external ask: Secret; rule main { pin := ask; halt := true; } }
    let explorer =
        Explorer::new(M::new(), |_| vec![MReply::Ask(Secret(1.0)), MReply::Ask(Secret(2.0))]);
    let report = explorer.always("not two", |now| now.state().pin != Some(Secret(2.0))).check();
    assert_eq!(report.counterexample().unwrap().problem, Problem::Always("not two"));
}

#[test]
fn a_property_of_the_end_needs_an_end() {
    machine! { dynamic on: bool = false; rule main { on := !on; } }
    let report = Explorer::new(M::new(), |_| vec![]).at_the_end("never tried", |_| false).check();
    assert!(matches!(report.conclusion, Conclusion::NoEnd("never tried")), "{report}");
}

#[test]
fn replies_may_be_listed_in_any_order() {
    machine! { dynamic x: u8 = 0; external get: u8; rule main { x := get; halt := true; } }
    let replies = |_: &_| HashSet::<u8>::from_iter(0..50).into_iter().map(MReply::Get).collect();
    let report = Explorer::new(M::new(), replies).always("not 7", |now| now.state().x != 7).check();
    assert_eq!(report.counterexample().unwrap().replay().state().x, 7);
}

#[test]
fn the_environments_edits_come_between_any_two_steps() {
    machine! {
        dynamic wanted: bool = false;
        dynamic served: u8 = 0;
        external serve;
        rule main { if wanted && serve == () { served := served + 1; wanted := false; } }
    }
    let explorer = || {
        let explorer = Explorer::new(M::new(), |_| vec![MReply::Serve]);
        explorer.always("at most once", |now| now.state().served < 2)
    };
    let ask = |state: &mut M| state.wanted = true;
    let once = explorer().edit_once("ask", ask).may_rest();
    once.sometimes("served", |now| now.state().served == 1).check().assert_passed();

    let report = explorer().edit("ask", ask).check();
    assert_eq!(report.counterexample().unwrap().replay().state().served, 2);
    let report = explorer().edit_once("ask", ask).edit("nothing", |_| {}).check();
    let found = report.counterexample().unwrap();
    assert_eq!((&found.problem, found.replay().state().served), (&Problem::Stuck, 1));
}

#[test]
fn a_search_can_start_in_mid_step() {
    machine! {
        dynamic won: bool = false;
        external ask(k: u8);
        rule main { if before(ask(0), ask(1)) && ask(2) == () { won := true; } halt := true; }
    }
    let replies = |_: &_| vec![MReply::Ask];
    assert!(
        !Explorer::new(M::new(), replies).at_the_end("won", |end| end.state().won).check().passed()
    );
    let (mut machine, [first, _, _]) = crate::start(M::new());
    machine.reply(first, MReply::Ask).unwrap();
    machine.step().unwrap();
    let explorer = Explorer::from_machine(machine, replies).watch(MQuery::Ask(1));
    let explorer = explorer.always("issued", |now| now.was_issued(&MQuery::Ask(1)));
    explorer.at_the_end("won", |end| end.state().won).check().assert_passed();
}
