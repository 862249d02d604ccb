//! The `async` arm of a `select`.

use std::time::Duration;

use asm_runtime::explore::Explorer;
use asm_runtime::{Delivery, Driver, Machine, Status, Ticket, asm};

use super::{reloaded, settle, tickets};
use crate::machine;

asm! {
    #[asm(snapshot, no_lost_replies)]
    machine Trip {
        static hotels: Vec<u32>;
        dynamic cancelled: bool = false;
        dynamic rooms: Vec<String> = Vec::new();
        dynamic returned: Vec<String> = Vec::new();
        external book(hotel: u32): String;
        timer deadline = Duration::from_secs(60);

        on cancel { cancelled := true; }

        process main {
            let mut held: Vec<String> = Vec::new();
            select {
                async {
                    for hotel in hotels {
                        let room = select { room = book(hotel) => room, late { returned.push(room); } };
                        held.push(room);
                    }
                } => { rooms := held; return; }
                until(cancelled) => {}
                deadline => {}
            }
            for room in held { returned.push(room); }
        }
    }
}

fn room(name: &str) -> TripReply {
    TripReply::Book(name.into())
}

/// It holds the room "a", and waits for its second. Gives the tickets of the deadline and of that.
fn under_way() -> (Machine<Trip>, [Ticket; 2]) {
    let mut machine = Machine::new(Trip::new(vec![1, 2, 3]));
    let [deadline, first] = tickets(&mut machine);
    machine.reply(first, room("a")).unwrap();
    let [second] = tickets(&mut machine);
    (reloaded(&machine).unwrap(), [deadline, second])
}

#[test]
fn a_block_that_ends_first_wins_and_its_timer_is_dropped() {
    let (mut machine, [deadline, second]) = under_way();
    machine.reply(second, room("b")).unwrap();
    let [third] = tickets(&mut machine);
    machine.reply(third, room("c")).unwrap();
    assert_eq!(machine.run(), Ok(Status::Halted));
    assert_eq!(machine.state().rooms, ["a", "b", "c"]);
    assert_eq!(machine.reply(deadline, TripReply::Deadline), Ok(Delivery::Discarded));
}

#[test]
fn a_deadline_stops_the_loop_and_the_reply_goes_to_its_late_block() {
    let (mut machine, [deadline, second]) = under_way();
    machine.reply(deadline, TripReply::Deadline).unwrap();
    assert_eq!(settle(&mut machine), []);
    assert_eq!(machine.state().returned, ["a"]);
    let mut machine: Machine<Trip> = reloaded(&machine).unwrap();
    machine.reply(second, room("b")).unwrap();
    assert_eq!(machine.run(), Ok(Status::Halted));
    assert_eq!(machine.state().returned, ["a", "b"]);
}

#[test]
fn a_condition_that_holds_wins_over_a_reply_that_came_before() {
    let (mut machine, [_, second]) = under_way();
    machine.reply(second, room("b")).unwrap();
    machine.state_mut().unwrap().cancelled = true;
    machine.step().unwrap();
    assert_eq!(machine.state().returned, ["a"]);
    assert_eq!(settle(&mut machine), []);
    assert_eq!(machine.state().returned, ["a", "b"]);
}

#[test]
fn the_select_and_the_pause_in_its_block_are_both_listed() {
    let (machine, _) = under_way();
    let waits = |pause: &asm_runtime::Paused<_>| {
        pause.to_string().split(" waits for ").last().map(String::from)
    };
    let listed: Vec<_> = machine.paused().iter().filter_map(waits).collect();
    assert_eq!(listed, ["#0 Deadline, async, until(cancelled)", "#2 Book(2)"]);
}

#[test]
fn every_room_is_kept_or_returned_under_every_schedule() {
    let asked = |hotel| TripQuery::Book(hotel);
    let explorer = Explorer::new(Trip::new(vec![1, 2, 3]), |query| match query {
        TripQuery::Book(hotel) => vec![room(&hotel.to_string())],
        TripQuery::Deadline => unreachable!("it is a timer"),
    });
    (1..=3)
        .map(asked)
        .fold(explorer, Explorer::watch)
        .events([TripEvent::Cancel])
        .sometimes("it is stopped halfway", |now| {
            now.state().halt && now.state().returned.len() == 2
        })
        .at_the_end("each room is in one place", move |end| {
            let mut all = [&end.state().rooms[..], &end.state().returned].concat();
            all.sort();
            let booked = (1..=3).filter(|hotel| end.was_issued(&asked(*hotel)));
            end.state().halt && all.into_iter().eq(booked.map(|hotel| hotel.to_string()))
        })
        .check()
        .assert_passed();
}

#[test]
fn the_outermost_condition_wins_and_no_pause_sends_while_it_holds() {
    machine! {
        dynamic level: u32 = 0;
        dynamic log: Vec<String> = Vec::new();
        derived is_above(limit: u32): bool = level > limit;
        external work;
        process raise(limit: u32) { level := limit; work.await; log.push("resumed".into()); }
        process main {
            let limit: u32 = 1;
            select {
                async {
                    select {
                        until(level > 0) => log.push("inner".into()),
                        async { let limit: u32 = 5; raise(limit).await; } => {}
                    }
                } => {}
                until(is_above(limit)) => log.push(format!("outer {limit}")),
            }
        }
    }
    let mut machine = Machine::new(M::new());
    assert_eq!(settle(&mut machine), []);
    assert_eq!(machine.state().log, ["outer 1"]);
}

#[test]
fn the_other_sources_lose_to_a_block_that_never_pauses_with_the_variables_of_its_entry() {
    machine! {
        dynamic log: Vec<String> = Vec::new();
        external ask: u32;
        process main {
            let mut word: String = "entry".into();
            for round: u32 in 0..2 {
                let length: usize = select {
                    got = ask => got as usize, late { log.push(format!("{word} {round} {got}")); }
                    length = async { word.push('!'); word.len() } => length,
                };
                log.push(length.to_string());
            }
        }
    }
    let mut machine = Machine::new(M::new());
    let [first, second] = tickets(&mut machine);
    machine.reply(second, MReply::Ask(20)).unwrap();
    machine.reply(first, MReply::Ask(10)).unwrap();
    assert_eq!(machine.run(), Ok(Status::Halted));
    assert_eq!(machine.state().log, ["6", "7", "entry! 1 20", "entry 0 10"]);
}

#[test]
fn a_variable_that_the_block_gives_away_is_still_there_for_the_other_arms() {
    machine! {
        dynamic seen: Vec<String> = Vec::new();
        dynamic last: Option<Option<u32>> = Some(Some(1));
        external save(name: String);
        external stop;
        process main {
            let name: String = "kept".into();
            select {
                (one, two): (u32, u32) = async { seen.push(name); save("x".into()).await; (last??, 2) } => {
                    seen.push(format!("{one} {two}"));
                }
                stop => seen.push(name),
            }
        }
    }
    for (stops, expected) in [(true, "kept"), (false, "1 2")] {
        let mut machine = Machine::new(M::new());
        let [stop, save] = tickets(&mut machine);
        let (ticket, reply) = if stops { (stop, MReply::Stop) } else { (save, MReply::Save) };
        machine.reply(ticket, reply).unwrap();
        assert_eq!(machine.run(), Ok(Status::Halted));
        assert_eq!(machine.state().seen, ["kept", expected]);
    }
}

#[tokio::test(start_paused = true)]
async fn under_a_driver_a_deadline_stops_a_loop() {
    asm! {
        #[asm(service, no_lost_replies)]
        machine Poll {
            dynamic polls: u32 = 0;
            #[asm(droppable)]
            external is_done: bool;
            timer rest = Duration::from_secs(10);
            timer deadline(seconds: u64) = Duration::from_secs(seconds);
            process poll { while !is_done.await { polls += 1; rest.await; } }
            process main {
                select { async {} => {} deadline(1000) => {} }
                select { async { poll().await } => {} deadline(25) => {} }
            }
        }
    }
    struct Never;
    impl PollService for Never {
        async fn is_done(&self, _: Ticket) -> bool {
            false
        }
    }
    let start = tokio::time::Instant::now();
    let mut driver = Driver::with_service(Machine::new(Poll::new()), Never);
    driver.run().await.unwrap();
    assert_eq!((driver.machine().state().polls, start.elapsed().as_secs()), (3, 25));
}

macro_rules! release {
    ($module:ident { $($statements:tt)* }) => {
        mod $module {
            asm_runtime::asm! {
                #[asm(snapshot)]
                #[allow(dead_code)]
                pub machine Job {
                    dynamic log: Vec<u32> = Vec::new();
                    external a;
                    external b;
                    external stop;
                    process main { $($statements)* }
                }
            }
        }
    };
}

#[test]
fn a_block_may_be_edited_but_its_pause_may_not_leave_it() {
    release!(old { select { async { a.await; } => {} stop => {} } });
    release!(longer { select { async { a.await; log.push(1); b.await; } => {} stop => log.push(2) } });
    release!(after { select { async { } => {} stop => {} } a.await; });
    release!(without { a.await; });
    let mut machine = Machine::new(old::Job::new());
    let [stop, a] = tickets(&mut machine);

    let mut edited: Machine<longer::Job> = reloaded(&machine).unwrap();
    edited.reply(a, longer::JobReply::A).unwrap();
    edited.reply(stop, longer::JobReply::Stop).unwrap();
    settle(&mut edited);
    assert_eq!(edited.state().log, [1, 2]);

    let error = reloaded::<_, after::Job>(&machine).unwrap_err();
    assert!(error.contains("into or out of an `async` block"), "{error}");
    assert!(reloaded::<_, without::Job>(&machine).is_err());
    let mut plain = Machine::new(after::Job::new());
    settle(&mut plain);
    assert!(reloaded::<_, old::Job>(&plain).is_err());
}
