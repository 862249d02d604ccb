//! An event whose result is taken, beside the same event without a result.

use std::hint::black_box;

use asm_runtime::{Machine, asm};

use crate::harness::Harness;

const EVENTS: u64 = 300_000;

asm! {
    machine Answering {
        dynamic balance: u64 = 0;
        on deposit(cents: u64): u64 { balance += cents; balance }
        on withdraw(cents: u64): Result<u64, u64> {
            if cents > balance { return Err(cents - balance); }
            balance -= cents;
            Ok(balance)
        }
    }
}

asm! {
    machine Silent {
        dynamic balance: u64 = 0;
        on deposit(cents: u64) { balance += cents; }
        on withdraw(cents: u64) { if cents <= balance { balance -= cents; } }
    }
}

#[inline(never)]
fn with_results() -> u64 {
    let mut machine = Machine::new(Answering::new());
    for round in 0..EVENTS / 2 {
        let pending = machine.call(AnsweringEvent::deposit(black_box(round % 8))).unwrap();
        machine.step().unwrap();
        black_box(machine.take_result(&pending).unwrap().unwrap());
        let pending = machine.call(AnsweringEvent::withdraw(black_box(3))).unwrap();
        machine.step().unwrap();
        black_box(machine.take_result(&pending).unwrap().unwrap().is_ok());
    }
    machine.state().balance
}

#[inline(never)]
fn without_results() -> u64 {
    let mut machine = Machine::new(Silent::new());
    for round in 0..EVENTS / 2 {
        machine.send(SilentEvent::Deposit(black_box(round % 8))).unwrap();
        machine.step().unwrap();
        machine.send(SilentEvent::Withdraw(black_box(3))).unwrap();
        machine.step().unwrap();
    }
    machine.state().balance
}

pub fn compare(harness: &mut Harness) {
    harness.compare(
        ("a call, beside an event", 2.0),
        (EVENTS, "event"),
        with_results,
        without_results,
    );
}
