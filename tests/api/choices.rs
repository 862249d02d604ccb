//! `choose`. The differential test mixes it with queries, faults and snapshots.

use std::collections::{BTreeMap, BTreeSet};

use asm_runtime::explore::{Explorer, Problem};
use asm_runtime::{FailureKind, Machine, Status, asm};

use crate::examples::philosophers::Table;
use crate::examples::two_phase_commit::{Phase, Transaction};
use crate::{after_step, machine, take};

#[test]
fn choices_are_uniform_independent_and_repeatable() {
    machine! {
        static names: Vec<String>;
        dynamic pair: (String, u8) = (String::new(), 0);
        dynamic coins(k: u8 in 0..2): bool = false;
        dynamic again: (u8, u64) = (0, 0);
        rule toss(k: u8) { choose side in [false, true] { coins(k) := side; } }
        rule main {
            choose name in &names, n in 0..name.len() as u8 if n != 1 { pair := (name.clone(), n); }
            forall k in 0..2 { toss(k); }
            choose small in 0..2, huge in 0..=u64::MAX { again := (small, huge); }
        }
    }
    let run = |seed| {
        let mut machine = Machine::new(M::new(vec!["a".into(), "bcd".into()])).with_seed(seed);
        let step = |_| machine.step().map(|_| machine.state().clone()).unwrap();
        (0..4800).map(step).collect::<Vec<_>>()
    };
    let mut counts = BTreeMap::new();
    for M { pair, coins, again, .. } in run(7) {
        *counts.entry((pair, coins[0], coins[1], again.0)).or_insert(0) += 1;
    }
    assert!(counts.len() == 3 * 8 && counts.values().all(|n| (140..260).contains(n)), "{counts:?}");
    assert!(run(7) == run(7) && run(7) != run(8));
}

#[test]
fn with_no_candidate_the_else_runs_and_a_faulty_guard_fails() {
    machine! {
        static divisors: Vec<u8>;
        dynamic found: Option<u8>;
        dynamic none: bool = false;
        rule main { choose d in divisors if 10 / d == 5 { found := d; } else { none := true; } }
    }
    let outcome = |divisors| {
        after_step(M::new(divisors)).map(|it| (it.found, it.none)).map_err(|it| it.kind())
    };
    assert_eq!(outcome(vec![1, 2, 3]), Ok((Some(2), false)));
    assert_eq!(outcome(vec![1, 3]), Ok((None, true)));
    assert_eq!(outcome(vec![2, 0]), Err(FailureKind::Fault));
}

#[test]
fn a_machine_is_idle_only_when_no_candidate_would_change_anything() {
    machine! {
        dynamic done(agent: u8 in 0..30): bool = false;
        rule main {
            choose agent in 0..30 { choose mood in 0..4 { if mood == 3 && agent % 7 == 0 { done(agent) := true; } } }
        }
    }
    for seed in 0..20 {
        let mut machine = Machine::new(M::new()).with_seed(seed);
        assert_eq!(machine.run(), Ok(Status::Idle));
        assert!(machine.state().done.iter().all(|(agent, done)| *done == (agent % 7 == 0)));
    }
}

asm! {
    #[asm(snapshot, derive(Hash))]
    machine Probe {
        dynamic asked: Option<(u8, u8)>;
        external ping(host: u8): u8;
        rule main { choose host in 0..9 { asked := (host, ping(host)); } halt := true; }
    }
}

#[test]
fn a_choice_stays_while_its_step_waits() {
    let mut hosts = BTreeSet::new();
    for seed in 0..40 {
        let mut machine = Machine::new(Probe::new()).with_seed(seed).recorded();
        machine.step().unwrap();
        let Some((ticket, ProbeQuery::Ping(host))) = machine.next_query() else { panic!() };
        let restored: Machine<Probe> =
            serde_json::from_str(&serde_json::to_string(&machine).unwrap()).unwrap();
        let report = Explorer::from_machine(restored.clone(), |_| vec![ProbeReply::Ping(1)]);
        report
            .at_the_end("it stays", move |end| end.state().asked == Some((host, 1)))
            .check()
            .assert_passed();
        for mut copy in [restored.clone(), restored.with_seed(99), machine.record().replay()] {
            copy.reply(ticket, ProbeReply::Ping(1)).unwrap();
            assert_eq!((copy.step(), take(&mut copy)), (Ok(Status::Halted), vec![]));
            assert_eq!(copy.state().asked, Some((host, 1)));
        }
        hosts.insert(host);
    }
    assert!(hosts.len() > 6, "{hosts:?}");
}

#[test]
fn the_explorer_takes_every_choice_and_replays_it() {
    let explorer = Explorer::new(Probe::new(), |_| vec![ProbeReply::Ping(0)]);
    let report = explorer.always("not 8", |now| now.state().asked != Some((8, 0))).check();
    assert_eq!(report.counterexample().unwrap().replay().state().asked, Some((8, 0)));
}

#[test]
fn the_philosophers_starve_unless_they_order_their_forks() {
    let report = Explorer::new(Table::new(4, false), |_| vec![]).check();
    let deadlock = report.counterexample().unwrap();
    assert_eq!(deadlock.problem, Problem::Stuck);
    assert!(deadlock.replay().state().holder.iter().all(|(fork, holder)| *holder == Some(fork)));
    let mended = Explorer::new(Table::new(4, true), |_| vec![]);
    mended.sometimes("one eats", |now| now.state().eats(3) == Ok(true)).check().assert_passed();
}

#[test]
fn two_phase_commit_has_one_situation_for_each_state() {
    for (managers, states) in [(3, 288), (5, 8832)] {
        let explorer = Explorer::new(Transaction::new(managers), |_| vec![]).may_rest();
        let report = explorer
            .at_the_end("it is decided", |end| end.state().phase[0] != Phase::Prepared)
            .check();
        assert_eq!((report.passed(), report.progress.states), (true, states));
    }
}

#[test]
fn choose_is_still_a_name() {
    machine! {
        dynamic choose(k: u8): u8 = 0;
        dynamic x(k: u8): u8 = 0;
        rule main { choose(1) := 2; forall i in 0.. if choose(1) == 0 {2} else {3} { x(i) := 1; } }
    }
    let state = after_step(M::new()).unwrap();
    assert_eq!((state.choose[1], state.x.iter().len()), (2, 2));
}
