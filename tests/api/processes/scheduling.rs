//! Which process runs when, and what ends a machine.

use asm_runtime::{Delivery, Machine, SendErrorKind, Status, asm};

use super::{settle, tickets};
use crate::machine;

asm! {
    #[asm(no_lost_replies)]
    machine Race {
        dynamic stop: bool = false;
        dynamic log: Vec<String> = Vec::new();
        external left: String;
        external right: String;
        on stop(value: bool) { stop := value; }

        process main {
            let mut round: u32 = 1;
            select {
                until(stop) => log.push("stopped".into()),
                text = left => log.push(text), late { log.push(format!("late {text} of {round}")); }
                text = right => log.push(text), late { log.push(format!("late {text} of {round}")); }
            }
            round += 1;
            log.push(format!("round {round}"));
        }
    }
}

#[test]
fn the_earliest_result_wins_however_late_the_step_comes() {
    let mut machine = Machine::new(Race::new());
    let [left, right] = tickets(&mut machine);
    assert_eq!(machine.reply(right, RaceReply::Right("r".into())), Ok(Delivery::Late));
    machine.reply(left, RaceReply::Left("l".into())).unwrap();
    assert_eq!(machine.reply(left, RaceReply::Left("again".into())), Ok(Delivery::Discarded));
    machine.send(RaceEvent::Stop(true)).unwrap();
    assert_eq!(machine.run(), Ok(Status::Halted));
    assert_eq!(machine.state().log, ["r", "round 2", "late l of 1"]);
}

#[test]
fn a_condition_that_holds_already_sends_nothing() {
    let mut machine = Machine::new(Race { stop: true, ..Race::new() });
    assert_eq!((settle(&mut machine), machine.state().halt), (vec![], true));
    assert_eq!(machine.state().log, ["stopped", "round 2"]);
}

#[test]
fn a_condition_must_still_hold_when_its_process_runs() {
    let mut machine = Machine::new(Race::new());
    let [left, _] = tickets(&mut machine);
    [true, false].into_iter().for_each(|value| machine.send(RaceEvent::Stop(value)).unwrap());
    assert_eq!((machine.run(), machine.state().log.len()), (Ok(Status::Idle), 0));

    machine.state_mut().unwrap().stop = true;
    machine.reply(left, RaceReply::Left("l".into())).unwrap();
    assert_eq!(machine.run(), Ok(Status::Idle));
    assert_eq!(machine.state().log, ["stopped", "round 2", "late l of 1"]);
}

#[test]
fn the_machine_halts_after_its_last_late_block_or_its_cancellation() {
    let mut machine = Machine::new(Race::new());
    let [left, right] = tickets(&mut machine);
    let waiting = machine.paused()[0].to_string();
    assert!(waiting.starts_with(&format!("`main` at {}:", file!())), "{waiting}");
    assert!(waiting.ends_with(" waits for #0 Left, #1 Right, until(stop)"), "{waiting}");

    machine.reply(left, RaceReply::Left("l".into())).unwrap();
    assert_eq!(machine.run(), Ok(Status::Idle));
    let ([late], [awaited]) = (&machine.paused()[..], &machine.waiting_for()[..]) else { panic!() };
    assert!(late.is_late && late.queries == [(right, RaceQuery::Right)]);
    assert_eq!((awaited.ticket, awaited.process), (right, Some("main")));

    assert!(machine.cancel(right));
    assert_eq!((machine.run(), machine.state().log.len()), (Ok(Status::Halted), 2));
    let refused = machine.send(RaceEvent::Stop(true)).unwrap_err();
    assert_eq!(refused.kind(), SendErrorKind::Halted);
    assert_eq!(refused.into_event(), RaceEvent::Stop(true));
}

#[test]
fn a_process_that_loses_goes_on_and_its_result_is_late() {
    machine! {
        dynamic log: Vec<(u32, bool)> = Vec::new();
        external ask(n: u32): u32;
        process twice(n: u32): u32 { ask(n).await + ask(n).await }
        process main {
            select {
                n = twice(1) => log.push((n, true)), late { log.push((n, false)); }
                n = ask(1) => log.push((n, true)),
            }
        }
    }
    let mut machine = Machine::new(M::new());
    assert_eq!(machine.run_with(|MQuery::Ask(n)| MReply::Ask(10 * n)), Ok(Status::Halted));
    assert_eq!(machine.state().log, [(10, true), (20, false)]);
}

#[test]
fn rule_main_runs_when_no_process_is_ready_and_a_halt_drops_them_all() {
    machine! {
        dynamic ticks: u32 = 0;
        dynamic log: Vec<u32> = Vec::new();
        dynamic kept: Option<u32>;
        external ask: u32;
        process worker(n: u32) { log.push(n); log.push(ask[=: kept].await); }
        on note(n: u32) { log.push(n); }
        rule main { ticks += 1; if ticks < 2 { spawn worker(ticks); } else { halt := true; } }
    }
    let mut machine = Machine::new(M::new());
    (7..9).for_each(|n| machine.send(MEvent::Note(n)).unwrap());
    let [first, _] = tickets(&mut machine);
    assert!(machine.state().halt && machine.paused().is_empty());
    machine.reply(first, MReply::Ask(5)).unwrap();
    assert_eq!((&machine.state().log[..], machine.state().kept), (&[7, 8, 0, 1][..], Some(5)));
}

#[test]
fn won_races_leave_no_timers_and_no_memory_behind() {
    machine! {
        external ask: u32;
        timer timeout = std::time::Duration::from_secs(60);
        process main { loop { select { _ = ask => {} timeout => { fail "too slow"; } } } }
    }
    let mut machine = Machine::new(M::new());
    let mut win = || {
        machine.run().unwrap();
        let [ask, timeout] = [(); 2].map(|()| machine.next_query().unwrap().0);
        machine.start_timer(timeout, std::time::Duration::ZERO);
        machine.reply(ask, MReply::Ask(1)).unwrap();
    };
    let used = allocation_counter::measure(|| (0..10_000).for_each(|_| win()));
    assert!(used.bytes_max < 10_000, "{used:?}");
    assert_eq!(machine.outstanding().count(), 1);
}

#[test]
fn a_record_shows_events_and_processes_and_replays() {
    let mut machine = Machine::new(Race::new()).recorded();
    machine.run().unwrap();
    let (left, _) = machine.next_query().unwrap();
    machine.send(RaceEvent::Stop(true)).unwrap();
    while machine.step().unwrap() == Status::Stepped {}
    machine.reply(left, RaceReply::Left("a;\n<b>".into())).unwrap();
    machine.step().unwrap();

    let (table, diagram) = (machine.record().to_string(), machine.record().mermaid());
    for line in ["`main` starts", "Stop(true)", "stop := true", "a late block of `main` starts"] {
        assert!(table.contains(line), "{line} in\n{table}");
    }
    assert!(diagram.contains("Stop(true)") && !diagram.contains("<b>"), "{diagram}");
    let replayed = machine.record().replay();
    assert_eq!((replayed.state(), replayed.paused()), (machine.state(), machine.paused()));
}
