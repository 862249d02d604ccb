//! What the explorer tells of a run that goes wrong.

use std::panic::{AssertUnwindSafe, catch_unwind};

use asm_runtime::explore::{Explorer, Problem};

use crate::machine;

fn panic_text<T>(run: impl FnOnce() -> T) -> String {
    *catch_unwind(AssertUnwindSafe(run)).err().unwrap().downcast().unwrap()
}

#[test]
fn it_names_each_move_what_it_changes_and_where_the_loop_begins() {
    machine! {
        dynamic open: bool = false;
        dynamic guest: Option<&'static str>;
        external knock(who: &'static str): bool;
        rule welcome(who: &'static str) { if knock(who) { guest := who; } open := true; }
        rule main { if open { choose who in ["bob\n"] { welcome(who); } } }
    }
    let report = Explorer::new(M::new(), |_| vec![MReply::Knock(false)])
        .edit_once("unlock", |state| state.open = true)
        .leads_to("somebody comes in", |now| now.state().open, |now| now.state().guest.is_some())
        .check();
    let expected = r#""somebody comes in" fails: a fair run has the cause, and never the goal

first state: M { open: false, guest: None, halt: false }

   1. the environment makes the edit "unlock"
        open := true
the cause holds here, and from here on the goal never does
the loop begins here:
   2. rule `main` runs with `welcome`, choosing who = "bob\n"
        it asks #0 Knock("bob\n")
        it waits
   3. #0 Knock("bob\n") is answered Knock(false)
   4. rule `main` goes on with `welcome`
the loop goes back to move 2, for ever

last state: M { open: true, guest: None, halt: false }
"#;
    assert_eq!(report.counterexample().unwrap().to_string(), expected);
}

#[test]
fn it_marks_the_first_cause_that_no_goal_follows() {
    machine! { dynamic x: u8 = 0; rule main { x += 1; halt := x == 4; } }
    let report = Explorer::new(M::new(), |_| vec![])
        .leads_to("one", |now| now.state().x != 2, |now| now.state().x == 1)
        .check();
    let text = report.to_string();
    assert!(text.contains("x := 3\nthe cause holds here"), "{text}");
    assert_eq!(text.matches("the cause holds here").count(), 1);
}

#[test]
fn it_names_a_demand_that_matches_no_move() {
    #[derive(Clone, Copy, Debug, PartialEq)]
    enum Who {
        Ann,
        Bob,
    }
    machine! {
        dynamic last: Who = Who::Ann;
        rule main { choose who in [Who::Ann, Who::Bob] { last := who; } }
    }
    let explorer = || {
        Explorer::new(M::new(), |_| vec![])
            .eventually("bob comes", |now| now.state().last == Who::Bob)
            .strongly_fair(|step| step.chose("who", &Who::Ann))
            .strongly_fair(|step| step.chose("who", "Bob"))
    };
    let text = explorer().check().to_string();
    assert!(text.contains("note: call 2 of `strongly_fair` matches no move"), "{text}");
    assert_eq!(text.matches("note:").count(), 1);
    let confined = explorer().within(|now| now.state().last == Who::Ann).check();
    assert!(confined.counterexample().is_some() && !confined.to_string().contains("note:"));
}

#[test]
fn it_lists_each_query_that_has_had_no_reply_once() {
    machine! {
        dynamic price: Option<u8>;
        external quote: u8;
        external pack;
        process main { issue quote[=: price]; pack.await; }
    }
    let text = Explorer::new(M::new(), |_| vec![]).check().to_string();
    assert!(text.ends_with("waits for #1 Pack\n#0 Quote has had no reply\n"), "{text}");
}

#[test]
fn a_panic_comes_with_the_run_that_leads_to_it() {
    machine! {
        dynamic address: Option<u8> = Some(1);
        dynamic sent_to: u8 = 0;
        external pack;
        on forget { address := undef; }
        process main { pack.await; choose van in 0..3 { if van == 2 { sent_to := address.expect("no address"); } } }
    }
    let explorer = || Explorer::new(M::new(), |_| vec![MReply::Pack]).events([MEvent::Forget]);
    for text in [panic_text(|| explorer().check()), panic_text(|| explorer().simulate(0))] {
        assert!(text.starts_with("no address\n") && text.contains("sends Forget"), "{text}");
        assert!(text.contains("choosing van = 2\n        it panics"), "{text}");
    }
    let text =
        panic_text(|| explorer().always("known", |now| now.state().address.unwrap() > 0).check());
    assert!(text.contains("`forget` starts\n        address := None"), "{text}");
}

#[test]
fn an_invariant_that_no_step_has_broken_is_named_or_is_a_problem() {
    machine! {
        static start: u8;
        dynamic hour: u8 = start;
        invariant on_the_dial: hour < 12;
        rule main { hour := (hour + 1) % 12; }
    }
    let explorer = |start| Explorer::new(M::new(start), |_| vec![]);
    let edited = || explorer(0).edit("set", |clock| clock.hour = 99);
    assert_eq!(explorer(0).check().broken_invariant, None);
    explorer(0).invariants_everywhere().check().assert_passed();
    for report in [explorer(99).check(), edited().check()] {
        assert!(report.passed() && report.to_string().contains("on_the_dial"), "{report}");
    }
    for (explorer, moves) in [(explorer(99), 0), (edited(), 1)] {
        let report = explorer.invariants_everywhere().check();
        let found = report.counterexample().unwrap();
        assert!(matches!(found.problem, Problem::Invariant(_)) && found.states.len() == moves + 1);
    }
}
