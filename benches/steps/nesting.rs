//! Leaving an `async` block beside a plain pause, and a large `join_all` beside a small one.

use std::hint::black_box;

use asm_runtime::{Machine, asm};

use crate::harness::Harness;

const ROUNDS: u64 = 100_000;

asm! {
    machine Plain {
        static count: u64;
        dynamic total: u64 = 0;
        external double(n: u64): u64;
        process main { for n in 0..count { total += double(n).await; } }
    }
}

#[inline(never)]
fn with_pauses() -> u64 {
    let mut machine = Machine::new(Plain::new(black_box(ROUNDS)));
    machine.run().unwrap();
    while let Some((ticket, PlainQuery::Double(n))) = machine.next_query() {
        machine.reply(ticket, PlainReply::Double(black_box(2 * n))).unwrap();
        machine.run().unwrap();
    }
    machine.state().total
}

/// A machine whose every round sends two queries, of which `double` wins, and a function that runs it.
macro_rules! race {
    ($name:ident: $($loser:tt)*) => {
        #[inline(never)]
        fn $name() -> u64 {
            asm! {
                machine Race {
                    static count: u64;
                    dynamic total: u64 = 0;
                    external double(n: u64): u64;
                    external never;
                    process main {
                        for n in 0..count { select { twice = double(n) => total += twice, $($loser)* => {} } }
                    }
                }
            }
            let mut machine = Machine::new(Race::new(black_box(ROUNDS)));
            machine.run().unwrap();
            while let Some((ticket, RaceQuery::Double(n))) = machine.next_query() {
                black_box(machine.next_query());
                machine.reply(ticket, RaceReply::Double(black_box(2 * n))).unwrap();
                machine.run().unwrap();
            }
            machine.state().total
        }
    };
}

race!(with_selects: never);
race!(with_blocks: async { never.await; });

asm! {
    machine Joined {
        static count: u64;
        dynamic total: u64 = 0;
        external double(n: u64): u64;
        process main { total := join_all(0..count, |n| double(n)).await.iter().sum(); }
    }
}

/// Gives how far the sum is off.
#[inline(never)]
fn with_join(count: u64) -> u64 {
    let mut machine = Machine::new(Joined::new(black_box(count)));
    machine.run().unwrap();
    while let Some((ticket, JoinedQuery::Double(n))) = machine.next_query() {
        machine.reply(ticket, JoinedReply::Double(black_box(2 * n))).unwrap();
        machine.run().unwrap();
    }
    machine.state().total.abs_diff(count * (count - 1))
}

pub fn compare(harness: &mut Harness) {
    let rounds = (ROUNDS, "round");
    harness.compare(("leaving a block, beside a select", 2.0), rounds, with_blocks, with_selects);
    harness.compare(("leaving a block, beside an await", 2.0), rounds, with_blocks, with_pauses);
    let small = || (0..100).map(|_| with_join(ROUNDS / 100)).sum::<u64>();
    harness.compare(
        ("join_all 10^5, beside 10^3", 3.0),
        (ROUNDS, "item"),
        || with_join(ROUNDS),
        small,
    );
}
