//! A save beside plain `serde_json` on the same data, and how a restore grows.

use std::collections::HashMap;
use std::hint::black_box;

use asm_runtime::{Machine, asm};
use serde::{Deserialize, Serialize};

use crate::harness::Harness;

const ITEMS: u32 = 10_000;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
enum Stage {
    Open,
    Paid { receipt: String },
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
struct Order {
    id: u32,
    customer: String,
    lines: Vec<(u32, f64)>,
    stage: Stage,
}

fn order(id: u32) -> Order {
    let stage =
        if id.is_multiple_of(2) { Stage::Open } else { Stage::Paid { receipt: format!("r-{id}") } };
    let lines = (0..3).map(|line| (line, f64::from(id) / 8.0)).collect();
    Order { id, customer: format!("customer {id}"), lines, stage }
}

asm! {
    #[asm(snapshot)]
    #[allow(dead_code)]
    machine Numbers { dynamic cells(k: u32 in 0..ITEMS): u64 = u64::from(k).pow(2); rule main {} }
}

asm! {
    #[asm(snapshot)]
    #[allow(dead_code)]
    machine Orders { dynamic orders: Vec<Order> = (0..ITEMS).map(order).collect(); rule main {} }
}

asm! {
    #[asm(snapshot)]
    machine Book {
        dynamic orders(name: String): Option<Order>;
        rule main { forall id in 0..ITEMS { orders(format!("order {id}")) := order(id); } }
    }
}

asm! {
    #[asm(snapshot)]
    machine Gather {
        static count: u32;
        dynamic got(k: u32): Option<bool>;
        external get(k: u32): bool;
        rule main { if all(0..count, |k| get(k)[=: got(k)]) { halt := true; } }
    }
}

/// In mid-step, with all replies but one, each in a round of its own.
fn gathered(count: u32) -> String {
    let mut machine = Machine::new(Gather::new(count));
    machine.step().unwrap();
    machine.next_query();
    while let Some((ticket, _)) = machine.next_query() {
        machine.reply(ticket, GatherReply::Get(true)).unwrap();
        machine.step().unwrap();
    }
    serde_json::to_string(&machine).unwrap()
}

fn compare_saves(harness: &mut Harness, name: &str, machine: impl Serialize, data: impl Serialize) {
    harness.compare(
        (name, 5.0),
        (ITEMS.into(), "item"),
        || drop(black_box(serde_json::to_vec(&machine).unwrap())),
        || drop(black_box(serde_json::to_vec(&data).unwrap())),
    );
}

pub fn compare(harness: &mut Harness) {
    let cells: Vec<_> = Numbers::new().cells.iter().map(|(_, cell)| *cell).collect();
    compare_saves(harness, "save, numbers", Machine::new(Numbers::new()), cells);
    compare_saves(
        harness,
        "save, a list of structs",
        Machine::new(Orders::new()),
        Orders::new().orders,
    );

    let mut book = Machine::new(Book::new());
    book.step().unwrap();
    let entries = book.state().orders.iter().map(|(name, order)| (name.clone(), order.clone()));
    let entries: HashMap<_, _> = entries.collect();
    compare_saves(harness, "save, a sparse table", book, entries);

    let mut waiting = Machine::new(Gather::new(ITEMS));
    waiting.step().unwrap();
    while waiting.next_query().is_some() {}
    let queries: Vec<_> = (0..ITEMS).map(|k| (u64::from(k), "get", k, "got", k)).collect();
    compare_saves(harness, "save, open queries", waiting, queries);

    let restore = |text: &str| drop(serde_json::from_str::<Machine<Gather>>(text).unwrap());
    let (long, short) = (gathered(4000), gathered(400));
    harness.compare_rates(
        ("restore, 4,000 rounds beside 400", 1.5),
        ([4000, 400], "round"),
        || restore(&long),
        || restore(&short),
    );
}
