//! One step that asks in nested loops, and a reply beside the least that could be done with it.

use std::collections::VecDeque;
use std::hint::black_box;

use asm_runtime::{Machine, asm};
use rustc_hash::FxHashMap;

use crate::gather::{by_hand, gather, scattered, with_machine};
use crate::harness::Harness;

const SIDE: u32 = 100;

asm! {
    machine Prices {
        static n: u32;
        dynamic price(shop: u32 in 0..n, item: u32 in 0..n): u64 = 0;
        external quote(shop: u32, item: u32): u64;
        rule main {
            forall shop in 0..n { forall item in 0..n { price(shop, item) := quote(shop, item); } }
            halt := true;
        }
    }
}

#[inline(never)]
fn prices() -> u64 {
    let answer =
        |&PricesQuery::Quote(shop, item): &_| PricesReply::Quote((shop * SIDE + item).into());
    with_machine(Prices::new(SIDE), answer).price.iter().map(|(_, price)| price).sum()
}

#[inline(never)]
fn prices_by_hand(n: u32) -> u64 {
    let mut price = vec![0_u64; (n * n) as usize];
    let mut missing = n * n;
    by_hand(n * n, |at, query| {
        price[at as usize] = query.into();
        missing -= 1;
        missing == 0
    });
    price.iter().sum()
}

asm! {
    /// Here a reply leads to another query, so the rules must see it.
    machine Stocked {
        static n: u32;
        dynamic price(shop: u32 in 0..n, item: u32 in 0..n): u64 = 0;
        external stocks(shop: u32, item: u32): bool;
        external quote(shop: u32, item: u32): u64;
        rule main {
            forall shop in 0..n {
                forall item in 0..n { if stocks(shop, item) { price(shop, item) := quote(shop, item); } }
            }
            halt := true;
        }
    }
}

#[inline(never)]
fn stocked() -> u64 {
    let mut machine = Machine::new(Stocked::new(black_box(SIDE)));
    machine.step().unwrap();
    while !machine.state().halt {
        let sent: Vec<_> = std::iter::from_fn(|| machine.next_query()).collect();
        for (ticket, query) in scattered(&sent) {
            let reply = match *query {
                StockedQuery::Stocks(_, item) => StockedReply::Stocks(item % 2 == 0),
                StockedQuery::Quote(shop, _) => StockedReply::Quote(shop.into()),
            };
            machine.reply(*ticket, reply).unwrap();
            machine.step().unwrap();
        }
    }
    machine.state().price.iter().map(|(_, price)| price).sum()
}

#[inline(never)]
fn stocked_by_hand(n: u32) -> u64 {
    let mut price = vec![0_u64; (n * n) as usize];
    let mut open = FxHashMap::default();
    let mut outbox = VecDeque::new();
    let mut tickets = 0_u64..;
    let mut ask = |open: &mut FxHashMap<_, _>, outbox: &mut VecDeque<_>, query: StockedQuery| {
        let ticket = tickets.next().unwrap();
        open.insert(ticket, query.clone());
        outbox.push_back((ticket, query));
    };
    for shop in 0..n {
        (0..n).for_each(|item| ask(&mut open, &mut outbox, StockedQuery::Stocks(shop, item)));
    }
    while !open.is_empty() {
        let sent: Vec<_> = std::iter::from_fn(|| outbox.pop_front()).collect();
        for (ticket, _) in scattered(&sent) {
            match open.remove(ticket).unwrap() {
                StockedQuery::Stocks(shop, item) if item % 2 == 0 => {
                    ask(&mut open, &mut outbox, StockedQuery::Quote(shop, item));
                }
                StockedQuery::Stocks(..) => {}
                StockedQuery::Quote(shop, item) => price[(shop * n + item) as usize] = shop.into(),
            }
        }
    }
    price.iter().sum()
}

asm! {
    machine Shards {
        static n: u32;
        dynamic stored: u32 = 0;
        external write(shard: u32, replica: u32): bool;
        rule main {
            forall shard in 0..n { if at_least(2, 0..3, |replica| write(shard, replica)) { stored += 1; } }
            halt := true;
        }
    }
}

#[inline(never)]
fn shards(n: u32) -> u32 {
    with_machine(Shards::new(n), |_| ShardsReply::Write(true)).stored
}

#[inline(never)]
fn shards_by_hand(n: u32) -> u32 {
    let mut votes = vec![0_u8; n as usize];
    let mut stored = 0;
    by_hand(3 * n, |at, _| {
        votes[at as usize / 3] += 1;
        stored += u32::from(votes[at as usize / 3] == 2);
        stored == n
    });
    stored
}

/// The queries are out already, so this pays only for a copy of the map, and then a removal and a store.
#[inline(never)]
fn bare_replies(open: &FxHashMap<u64, u32>, sent: &[(u64, u32)]) -> u64 {
    let mut open = open.clone();
    let mut got = vec![0_u64; sent.len()];
    for (ticket, query) in scattered(sent) {
        got[open.remove(ticket).unwrap() as usize] = (*query).into();
    }
    got.iter().sum()
}

pub fn compare(harness: &mut Harness) {
    let cells = u64::from(SIDE * SIDE);
    let by_hand = || prices_by_hand(black_box(SIDE));
    harness.compare(("nested fan-out", 3.0), (cells, "reply"), prices, by_hand);
    let by_hand = || stocked_by_hand(black_box(SIDE));
    harness.compare(
        ("nested fan-out, two stages", 3.0),
        (cells * 3 / 2, "reply"),
        stocked,
        by_hand,
    );
    let n = 3_000;
    let by_hand = || shards_by_hand(black_box(n));
    harness.compare(("nested quorums", 3.0), ((3 * n).into(), "reply"), || shards(n), by_hand);

    let n = 10_000;
    let sent: Vec<_> = (0..).zip(0..n).collect();
    let open = sent.iter().copied().collect();
    let units = (n.into(), "reply");
    harness.compare(
        ("gather, beside a removal", 5.0),
        units,
        || gather(n),
        || bare_replies(&open, &sent),
    );
}
