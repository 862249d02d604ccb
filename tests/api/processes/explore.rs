//! Every schedule of processes and events.

use std::time::Duration;

use asm_runtime::explore::{Explorer, Problem};

use crate::examples::checkout::{Checkout, CheckoutEvent, CheckoutQuery, CheckoutReply, Receipt};
use crate::machine;

#[test]
fn the_checkout_ends_under_every_cancel_and_timeout() {
    let receipt = |attempt: u32| Receipt { id: format!("r{attempt}"), cents: 5 };
    Explorer::new(Checkout::new(5, Duration::from_secs(30)), move |query| match query {
        CheckoutQuery::Reserve => [true, false].map(CheckoutReply::Reserve).into(),
        CheckoutQuery::Ship => [true, false].map(CheckoutReply::Ship).into(),
        CheckoutQuery::Charge(attempt, _) => {
            [None, Some(receipt(*attempt))].map(CheckoutReply::Charge).into()
        }
        CheckoutQuery::Release => vec![CheckoutReply::Release],
        CheckoutQuery::Refund(_) => vec![CheckoutReply::Refund],
        CheckoutQuery::Timeout | CheckoutQuery::Backoff(_) => unreachable!("they are timers"),
    })
    .events([CheckoutEvent::Cancel])
    .watch(CheckoutQuery::Refund(receipt(0)))
    .sometimes("it ships after a late charge is refunded", move |now| {
        now.state().shipped && now.was_issued(&CheckoutQuery::Refund(receipt(0)))
    })
    .at_the_end("it halts", |end| end.state().halt)
    .check()
    .assert_passed();
}

#[test]
fn each_event_comes_at_most_once_in_any_order_or_never() {
    machine! {
        dynamic log: Vec<char> = Vec::new();
        on note(letter: char) { log.push(letter); }
    }
    let logs = std::sync::Arc::new(std::sync::Mutex::new(std::collections::BTreeSet::new()));
    let seen = logs.clone();
    Explorer::new(M::new(), |_| Vec::new())
        .events(['a', 'a', 'b'].map(MEvent::Note))
        .at_the_end("it is noted", move |end| {
            seen.lock().unwrap().insert(String::from_iter(&end.state().log));
            true
        })
        .check()
        .assert_passed();
    let expected = ["", "a", "aa", "aab", "ab", "aba", "b", "ba", "baa"];
    assert!(logs.lock().unwrap().iter().eq(expected));
}

#[test]
fn it_finds_a_lost_update_across_a_pause() {
    machine! {
        dynamic total: u32 = 0;
        external wait;
        process add { let before = total; wait.await; total := before + 1; }
        process main { spawn add; spawn add; }
    }
    let report = Explorer::new(M::new(), |_| vec![MReply::Wait])
        .at_the_end("both count", |end| end.state().total == 2)
        .check();
    assert_eq!(report.counterexample().unwrap().replay().state().total, 1);
}

#[test]
fn a_deadlock_is_reported_with_its_pauses() {
    machine! {
        dynamic taken(fork: usize in 0..2): bool = false;
        external think;
        process dine(first: usize) {
            for fork in [first, 1 - first] {
                think.await;
                until(!taken(fork)).await;
                taken(fork) := true;
            }
            forall fork in 0..2 { taken(fork) := false; }
        }
        process main { spawn dine(0); spawn dine(1); }
    }
    let report = Explorer::new(M::new(), |_| vec![MReply::Think]).check();
    let found = report.counterexample().unwrap();
    assert_eq!((&found.problem, found.paused.len()), (&Problem::Stuck, 2));
    assert!(found.to_string().contains("waits for until(!taken(fork))"), "{found}");
}

#[test]
fn a_loop_of_selects_has_a_finite_space() {
    machine! {
        dynamic beats: u8 = 0;
        external ping: bool;
        timer pause = Duration::from_secs(1);
        process main { loop { select { _ = ping => beats := (beats + 1) % 3, pause => {} } } }
    }
    let report = Explorer::new(M::new(), |_| vec![MReply::Ping(true)]).check();
    assert!(report.passed() && report.progress.states < 50, "{report}");
}

#[test]
fn a_variable_is_not_known_by_a_hash_that_leaves_a_field_out() {
    #[derive(Clone, PartialEq, Eq, Debug)]
    struct User {
        id: u32,
        is_banned: bool,
    }
    impl std::hash::Hash for User {
        fn hash<H: std::hash::Hasher>(&self, hasher: &mut H) {
            self.id.hash(hasher);
        }
    }
    machine! {
        external load: User;
        external audit;
        process main { let user = load.await; audit.await; if user.is_banned { fail; } }
    }
    let report = Explorer::new(M::new(), |query| match query {
        MQuery::Load => {
            [false, true].map(|is_banned| MReply::Load(User { id: 1, is_banned })).into()
        }
        MQuery::Audit => vec![MReply::Audit],
    })
    .check();
    assert!(matches!(report.counterexample().unwrap().problem, Problem::Failed(_)));
}

#[test]
fn machines_that_differ_in_a_reply_or_a_variable_print_differently() {
    machine! {
        dynamic out: u8 = 0;
        external ask: u8;
        process main { let first: u8 = ask.await; ask.await; out := first; }
    }
    let [one, two] = [1, 2].map(|value| {
        let (mut machine, [ticket]) = crate::start(M::new());
        machine.reply(ticket, MReply::Ask(value)).unwrap();
        let ready = format!("{machine:?}");
        machine.run().unwrap();
        (ready, format!("{machine:?}"))
    });
    assert!(one.0 != two.0 && one.1 != two.1, "{one:?}");
}
