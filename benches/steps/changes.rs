//! Steps that change a small part of a large value, and choices from a range.

use std::hint::black_box;

use asm_runtime::asm;

use crate::harness::Harness;
use crate::spellings::run_to_halt;

const STEPS: u64 = 1_000_000;

asm! {
    machine Log {
        static steps: u64;
        dynamic i: u64 = 0;
        dynamic entries: Vec<u64> = Vec::new();
        rule main { if i < steps { entries.push(i * 3); i += 1; } else { halt := true; } }
    }
}

#[inline(never)]
fn log(steps: u64) -> Option<Vec<u64>> {
    let mut entries = Vec::new();
    for i in 0..steps {
        entries.push(i.checked_mul(3)?);
    }
    Some(entries)
}

#[derive(Clone, Debug, PartialEq)]
struct Account {
    balance: u64,
    history: Vec<u64>,
    notes: [u64; 512],
}

fn account() -> Account {
    Account { balance: 0, history: vec![7; 100_000], notes: [0; 512] }
}

asm! {
    machine Ledger<'a> {
        static payments: &'a [u64];
        dynamic i: usize = 0;
        dynamic customer: Account = account();
        rule main { if i < payments.len() { customer.balance += payments[i]; i += 1; } else { halt := true; } }
    }
}

#[inline(never)]
fn ledger(payments: &[u64]) -> Option<Account> {
    let mut customer = account();
    for payment in payments {
        customer.balance = customer.balance.checked_add(*payment)?;
    }
    Some(customer)
}

asm! {
    machine Walk {
        static range: u64;
        dynamic i: u64 = 0;
        dynamic inside: bool = true;
        rule main {
            choose k in 0..range { inside := inside && black_box(k) < range; }
            i += 1;
            halt := i + 1 == STEPS;
        }
    }
}

pub fn compare(harness: &mut Harness) {
    let pushes = |steps| run_to_halt(Log::new(steps)).entries.last().copied();
    harness.compare(
        ("push", 1.5),
        (STEPS, "step"),
        || pushes(STEPS),
        || log(black_box(STEPS))?.last().copied(),
    );
    let payments: Vec<_> = (0..STEPS).collect();
    harness.compare(
        ("one field", 1.5),
        (STEPS, "step"),
        || run_to_halt(Ledger::new(&payments)).customer.balance,
        || black_box(ledger(black_box(&payments))).unwrap().balance,
    );
    let walk = |range| run_to_halt(Walk::new(range)).inside;
    harness.compare(
        ("choose from 10^12 beside 10", 1.0),
        (STEPS, "step"),
        || walk(1_000_000_000_000),
        || walk(10),
    );
}
