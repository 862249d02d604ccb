//! Properties of steps and of whole runs, and what a fair run owes to queries, timers and events.

mod oracle;

use std::collections::HashSet;
use std::fmt::Debug;
use std::time::Duration;

use asm_runtime::Program;
use asm_runtime::explore::{Bound, Conclusion, Explorer, Problem, Report};

use crate::examples::mutex::{Lock, Stage};
use crate::examples::two_phase_commit::Transaction;
use crate::machine;

fn problem<P: Program + Debug>(report: Report<P>) -> Problem {
    report.counterexample().unwrap_or_else(|| panic!("{report}")).problem.clone()
}

#[test]
fn a_retry_ends_only_if_the_good_reply_is_strongly_fair() {
    machine! { external send: bool; process main { while !send.await {} } }
    let explorer = || {
        Explorer::new(M::new(), |_| vec![MReply::Send(false), MReply::Send(true)])
            .always_possible("it can end", |now| now.state().halt)
            .eventually("it ends", |now| now.state().halt)
    };
    let endless = Problem::Eventually("it ends");
    assert_eq!(problem(explorer().check()), endless);
    assert_eq!(
        problem(explorer().weakly_fair(|it| it.replied(&MReply::Send(true))).check()),
        endless
    );
    explorer().strongly_fair(|it| it.replied(&MReply::Send(true))).check().assert_passed();
}

#[test]
fn a_timer_may_win_every_race() {
    machine! {
        external fetch;
        timer timeout = Duration::from_secs(1);
        process main { loop { select { fetch => return, timeout => {} } } }
    }
    let report = Explorer::new(M::new(), |_| vec![MReply::Fetch])
        .eventually("it ends", |now| now.state().halt)
        .check();
    assert_eq!(problem(report), Problem::Eventually("it ends"));
}

#[test]
fn a_lossy_retry_ends_only_if_the_reply_is_demanded_in_time() {
    machine! {
        external fetch;
        timer timeout = Duration::from_secs(1);
        process main { loop { select { fetch => return, timeout => {} } } }
    }
    let explorer = || {
        Explorer::new(M::new(), |_| vec![MReply::Fetch])
            .replies_may_be_lost()
            .eventually("it ends", |now| now.state().halt)
    };
    let at_any_time = explorer().strongly_fair(|step| step.replied(&MReply::Fetch));
    assert_eq!(problem(at_any_time.check()), Problem::Eventually("it ends"));
    let in_time = explorer().strongly_fair(|step| {
        let mut outstanding = step.before().machine().outstanding();
        step.replied(&MReply::Fetch) && outstanding.any(|(_, query)| *query == MQuery::Timeout)
    });
    in_time.check().assert_passed();
}

#[test]
fn no_demand_saves_a_query_that_is_asked_once_and_may_be_lost() {
    machine! { dynamic done: bool = false; external fetch; process main { fetch.await; done := true; } }
    let explorer = Explorer::new(M::new(), |_| vec![MReply::Fetch])
        .replies_may_be_lost()
        .may_rest()
        .strongly_fair(|step| step.replied(&MReply::Fetch))
        .eventually("it is done", |now| now.state().done);
    assert_eq!(problem(explorer.check()), Problem::Eventually("it is done"));
}

#[test]
fn a_demand_for_an_update_does_not_force_the_choice_of_a_step_that_waits() {
    machine! {
        dynamic done: bool = false;
        external ping;
        rule main { choose last in [false, true] { if ping { done := last; } } }
    }
    let explorer = || {
        Explorer::new(M::new(), |_| vec![MReply::Ping]).eventually("done", |now| now.state().done)
    };
    let report = explorer().strongly_fair(|step| step.after().state().done).check();
    assert_eq!(problem(report), Problem::Eventually("done"));
    explorer().strongly_fair(|step| step.chose("last", &true)).check().assert_passed();
}

#[test]
fn a_reply_comes_however_busy_the_machine_is_unless_it_may_be_lost() {
    machine! {
        dynamic beat: bool = false;
        dynamic sent: bool = false;
        dynamic answer: Option<()>;
        dynamic alarm: Option<()>;
        external ask;
        timer ring = Duration::from_secs(1);
        rule main {
            beat := !beat;
            if !sent { issue ask[=: answer]; issue ring[=: alarm]; sent := true; }
        }
    }
    let explorer = |replies: Vec<MReply>| {
        Explorer::new(M::new(), move |_| replies.clone())
            .eventually("it rings", |now| now.state().alarm.is_some())
            .eventually("it is answered", |now| now.state().answer.is_some())
    };
    explorer(vec![MReply::Ask]).check().assert_passed();
    for explorer in [explorer(vec![]), explorer(vec![MReply::Ask]).replies_may_be_lost()] {
        assert_eq!(problem(explorer.check()), Problem::Eventually("it is answered"));
    }
}

#[test]
fn each_of_two_equal_queries_gets_its_own_reply() {
    machine! {
        dynamic done: bool = false;
        external tick;
        process busy { loop { tick.await; } }
        process main { spawn busy; tick.await; done := true; }
    }
    let explorer = Explorer::new(M::new(), |_| vec![MReply::Tick]);
    explorer.eventually("main goes on", |now| now.state().done).check().assert_passed();
}

#[test]
fn an_event_need_not_come_and_the_run_then_stays_where_it_is() {
    machine! { dynamic name: String = String::new(); on greet(who: String) { name := who; } }
    let event = |who: &str| MEvent::Greet(who.into());
    let explorer = || {
        Explorer::new(M::new(), |_| vec![])
            .events([event("ann"), event("bob")])
            .eventually("ann greets", |now| now.state().name == "ann")
    };
    let report = explorer().weakly_fair(move |step| step.sent(&event("bob"))).check();
    let found = report.counterexample().unwrap();
    assert_eq!((found.loop_start, found.states.len(), &*found.states[2].name), (Some(2), 3, "bob"));
    explorer().weakly_fair(move |step| step.sent(&event("ann"))).check().assert_passed();
}

#[test]
fn an_edit_that_changes_nothing_meets_no_demand() {
    machine! {
        dynamic open: bool = false;
        dynamic rung: bool = false;
        external wait;
        process main { loop { wait.await; open := !open; } }
    }
    let explorer = || {
        Explorer::new(M::new(), |_| vec![MReply::Wait])
            .edit("ring", |state| state.rung |= state.open)
            .eventually("it rings", |now| now.state().rung)
    };
    assert!(!explorer().weakly_fair(|step| step.edited("ring")).check().passed());
    explorer().strongly_fair(|step| step.edited("ring")).check().assert_passed();
}

#[test]
fn a_choice_is_not_possible_while_its_step_waits() {
    machine! {
        dynamic served: bool = false;
        external call(who: String);
        rule main { choose who in ["ann", "bob"] { if call(who.to_string()) == () { served := who == "bob"; } } }
    }
    let explorer = || {
        Explorer::new(M::new(), |_| vec![MReply::Call]).eventually("bob", |now| now.state().served)
    };
    assert!(!explorer().weakly_fair(|step| step.chose("who", "bob")).check().passed());
    explorer().strongly_fair(|step| step.chose("who", "bob")).check().assert_passed();
}

#[test]
fn petersons_lock_starves_only_without_fairness() {
    let explorer = || {
        let is_at = |stage| {
            move |now: &asm_runtime::explore::Situation<'_, Lock>| now.state().stage[0] == stage
        };
        Explorer::new(Lock::new(), |_| vec![]).leads_to(
            "served",
            is_at(Stage::Asking),
            is_at(Stage::Inside),
        )
    };
    let fair_to = |threads: &[u8]| {
        let fair = |explorer: Explorer<Lock>, &thread| {
            explorer.weakly_fair(move |it| it.chose("thread", &thread))
        };
        threads.iter().fold(explorer(), fair).check().passed()
    };
    assert_eq!([&[][..], &[0], &[1], &[0, 1]].map(fair_to), [false, false, false, true]);
}

#[test]
fn items_are_compared_by_their_text() {
    #[derive(Clone)]
    struct Opaque;
    machine! {
        rule main {
            choose (name, n) in [("ann", 1_u8)], rooms in [HashSet::<u8>::from_iter(0..9)], it in [Opaque] {
                let _ = (name, n, rooms, it);
                halt := true;
            }
        }
    }
    let explorer = Explorer::new(M::new(), |_| vec![]).each_step("it is known", |step| {
        step.chose("name", &"ann".to_owned())
            && step.chose("n", &1_i64)
            && step.chose("n", &1_i8)
            && step.chose("rooms", &HashSet::<u32>::from_iter(0..9))
            && !step.chose("n", &2)
            && !step.chose("name", &1)
            && !step.chose("it", &format_args!("Opaque"))
    });
    explorer.check().assert_passed();
}

#[test]
#[should_panic(expected = "no `choose` of `Lock` binds `agent`, only [\"thread\"]")]
fn a_variable_that_no_choice_binds_is_an_error() {
    let explorer = Explorer::new(Lock::new(), |_| vec![]).eventually("any", |_| true);
    let _ = explorer.weakly_fair(|step| step.chose("agent", &0)).check();
}

#[test]
fn each_step_sees_moves_to_known_situations_and_moves_that_change_nothing() {
    machine! {
        dynamic x: u8 = 0;
        rule main { choose by in [0, 1] { x := (x + by) % 3; } }
    }
    let explorer = || Explorer::new(M::new(), |_| vec![]);
    let report = explorer()
        .each_step("it grows", |it| it.after().state().x >= it.before().state().x)
        .check();
    let found = report.counterexample().unwrap();
    assert_eq!(found.problem, Problem::EachStep("it grows"));
    assert!(found.states.iter().map(|state| state.x).eq([0, 1, 2, 0]));
    for report in [true, false].map(|is_whole| {
        let explorer = explorer().each_step("it moves", |step| !step.chose("by", &0));
        if is_whole { explorer.check() } else { explorer.simulate(1) }
    }) {
        assert_eq!(problem(report), Problem::EachStep("it moves"));
    }
}

#[test]
fn what_is_outside_within_is_checked_and_not_counted() {
    machine! { dynamic x: u32 = 0; rule main { x += 1; } }
    let explorer = || Explorer::new(M::new(), |_| vec![]).within(|now| now.state().x < 5);
    let report = explorer().always("small", |now| now.state().x <= 5).check();
    assert!(report.passed() && report.is_confined && report.to_string().contains("`within`"));
    assert_eq!(report.progress.states, 5);
    assert_eq!(
        problem(explorer().always("smaller", |now| now.state().x < 5).check()),
        Problem::Always("smaller")
    );
    assert_eq!(
        problem(explorer().each_step("p", |it| it.after().state().x < 5).check()),
        Problem::EachStep("p")
    );
    for explorer in [
        explorer().sometimes("nine", |now| now.state().x == 9),
        explorer().at_the_end("any", |_| true),
        explorer().eventually("one", |now| now.state().x == 1),
    ] {
        assert!(matches!(explorer.check().conclusion, Conclusion::Incomplete(Bound::Within)));
    }
}

#[test]
fn a_search_with_no_start_inside_within_does_not_pass() {
    machine! { static start: u8; dynamic x: u8 = start; rule main { x := (x + 1) % 3; } }
    let explorer = || Explorer::new(M::new(7), |_| vec![]).within(|now| now.state().x < 5);
    let report = explorer().each_step("nothing moves", |_| false).check();
    assert!(matches!(report.conclusion, Conclusion::Incomplete(Bound::Within)), "{report}");
    explorer().also_from([M::new(0)]).check().assert_passed();
}

#[test]
fn further_starts_may_differ_in_statics_and_equal_ones_count_once() {
    machine! {
        static limit: u8;
        dynamic x: u8 = 0;
        rule main { if x < limit { x += 1; } else { halt := true; } }
    }
    let explorer = || Explorer::new(M::new(1), |_| vec![]).also_from([1, 2, 2].map(M::new));
    assert_eq!(explorer().check().progress.states, 3 + 4);
    let report = explorer().always("low", |now| now.state().x < 2).check();
    assert_eq!(report.counterexample().unwrap().replay().state().limit, 2);
}

#[test]
fn a_long_loop_needs_no_deep_stack() {
    machine! { dynamic x: u32 = 0; rule main { x := (x + 1) % 50_000; } }
    let explorer = Explorer::new(M::new(), |_| vec![]).max_depth(usize::MAX);
    let explorer = explorer.leads_to("round", |now| now.state().x == 1, |now| now.state().x == 0);
    explorer.check().assert_passed();
}

#[test]
fn all_cores_find_the_run_that_one_finds() {
    let explorer = || {
        Explorer::new(Transaction::new(4), |_| vec![])
            .may_rest()
            .weakly_fair(|_| true)
            .eventually("it is decided", |now| now.state().commits.is_some())
            .eventually("it aborts", |now| now.state().commits == Some(false))
    };
    let [one, all] = [explorer(), explorer().all_cores()].map(Explorer::check);
    assert_eq!(
        one.counterexample().unwrap().to_string(),
        all.counterexample().unwrap().to_string()
    );
    assert_eq!(problem(all), Problem::Eventually("it aborts"));
}
