//! An event loop: each step waits for one query. The machine is a turnstile.

use std::hint::black_box;

use asm_runtime::{Machine, asm};
use statig::prelude::*;

use crate::harness::Harness;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Event {
    Coin(u32),
    Push,
    Close,
}

asm! {
    machine Turnstile {
        dynamic is_locked: bool = true;
        dynamic takings: u64 = 0;
        dynamic visitors: u64 = 0;
        external event: Event;

        rule main {
            match event {
                Event::Coin(cents) => { takings := takings + u64::from(cents); is_locked := false; }
                Event::Push if !is_locked => { visitors := visitors + 1; is_locked := true; }
                Event::Push => {}
                Event::Close => halt := true,
            }
        }
    }
}

#[inline(never)]
fn with_machine(events: &[Event]) -> (u64, u64) {
    let mut machine = Machine::new(Turnstile::new());
    for event in events {
        machine.run().unwrap();
        let (ticket, _) = machine.next_query().unwrap();
        machine.reply(ticket, TurnstileReply::Event(black_box(*event))).unwrap();
    }
    machine.run().unwrap();
    (machine.state().takings, machine.state().visitors)
}

#[inline(never)]
fn through_run_with(mut next: impl FnMut() -> Event) -> (u64, u64) {
    let mut machine = Machine::new(Turnstile::new());
    machine.run_with(|TurnstileQuery::Event| TurnstileReply::Event(next())).unwrap();
    (machine.state().takings, machine.state().visitors)
}

#[inline(never)]
fn by_hand(mut next: impl FnMut() -> Event) -> (u64, u64) {
    let (mut is_locked, mut takings, mut visitors) = (true, 0_u64, 0_u64);
    loop {
        match next() {
            Event::Coin(cents) => {
                (takings, is_locked) = (takings.checked_add(cents.into()).unwrap(), false)
            }
            Event::Push if !is_locked => {
                (visitors, is_locked) = (visitors.checked_add(1).unwrap(), true)
            }
            Event::Push => {}
            Event::Close => return (takings, visitors),
        }
    }
}

#[derive(Default)]
struct Gate {
    takings: u64,
    visitors: u64,
}

#[state_machine(initial = "State::locked()")]
impl Gate {
    #[state]
    fn locked(&mut self, event: &Event) -> Outcome<State> {
        let Event::Coin(cents) = *event else { return Handled };
        self.takings = self.takings.checked_add(cents.into()).unwrap();
        Transition(State::open())
    }

    #[state]
    fn open(&mut self, event: &Event) -> Outcome<State> {
        match *event {
            Event::Coin(cents) => self.takings = self.takings.checked_add(cents.into()).unwrap(),
            Event::Push => {
                self.visitors = self.visitors.checked_add(1).unwrap();
                return Transition(State::locked());
            }
            Event::Close => {}
        }
        Handled
    }
}

#[inline(never)]
pub fn with_statig(events: &[Event]) -> (u64, u64) {
    let mut gate = Gate::default().state_machine();
    events.iter().for_each(|event| gate.handle(&black_box(*event)));
    (gate.takings, gate.visitors)
}

/// A pattern that the processor predicts, so that missed branches do not hide our cost.
pub fn visits() -> Vec<Event> {
    let pattern =
        [Event::Coin(50), Event::Push, Event::Push, Event::Coin(20), Event::Coin(30), Event::Push];
    pattern.into_iter().cycle().take(300_000).chain([Event::Close]).collect()
}

asm! {
    machine Uploader {
        static lines: Vec<String>;
        dynamic sent: u32 = 0;
        external put(lines: Vec<String>): u32;
        rule main { sent := sent + put(lines); halt := sent >= UPLOADS - 1; }
    }
}

const UPLOADS: u32 = 10_000;

fn put(lines: Vec<String>) -> u32 {
    black_box(lines);
    1
}

#[inline(never)]
fn uploads(lines: &[String]) -> u32 {
    let mut machine = Machine::new(Uploader::new(lines.to_vec()));
    machine.run_with(|UploaderQuery::Put(lines)| UploaderReply::Put(put(lines))).unwrap();
    machine.state().sent
}

pub fn compare(harness: &mut Harness) {
    let events = visits();
    let source = || {
        let mut events = events.iter();
        move || black_box(*events.next().unwrap())
    };
    let units = (events.len() as u64, "event");
    harness.compare(("event loop", 3.0), units, || with_machine(&events), || by_hand(source()));
    harness.compare(
        ("event loop, beside statig", 3.0),
        units,
        || with_machine(&events),
        || with_statig(&events),
    );
    harness.compare(("run_with", 3.0), units, || through_run_with(source()), || by_hand(source()));

    let lines = vec!["a line of text".to_owned(); 8];
    harness.compare(
        ("run_with, a list as argument", 3.0),
        (UPLOADS.into(), "query"),
        || uploads(&lines),
        || (0..UPLOADS).map(|_| put(lines.clone())).sum(),
    );
}
