//! A machine that uses modules beside the same machine written out.

use asm_runtime::explore::Explorer;
use asm_runtime::{Machine, Snapshot, Status};
use serde_json::Value;

#[derive(Clone, Debug, PartialEq, serde::Serialize, serde::Deserialize)]
pub struct Receipt(pub u32);

pub const LIMIT: u32 = 5;

macro_rules! with_helpers {
    () => {
        pub fn answers(query: &ShopQuery) -> Vec<ShopReply> {
            match query {
                ShopQuery::Charge(_) => [Err(()), Ok(9)].map(ShopReply::Charge).into(),
                ShopQuery::PayBackoff(_) => vec![ShopReply::PayBackoff],
                ShopQuery::Deadline => vec![ShopReply::Deadline],
                ShopQuery::Refund(_) => vec![ShopReply::Refund],
            }
        }
    };
}

mod modular {
    use asm_runtime::asm;

    asm! {
        pub module Till(charge, type Cents) {
            dynamic receipt: Option<crate::modules::written_out::Receipt>;
            external refund(id: u32);
            timer deadline = std::time::Duration::from_secs(9);
            use crate::modules::parts::Retry(charge, Cents, u32) as pay;
            process buy(cents: Cents) {
                let receipt_of: Vec<Cents> = vec![Cents::MAX];
                if receipt.is_none() && crate::modules::written_out::LIMIT > 1 {
                    select {
                        id = pay_retried(cents) => { receipt := id.map(crate::modules::written_out::Receipt); }
                        late { if let Some(id) = id { refund(id + receipt_of.len() as u32).await; } }
                        deadline => {}
                    }
                }
            }
        }
    }
    asm! {
        #[asm(snapshot)]
        pub machine Shop {
            external charge(cents: u64): Result<u32, ()>;
            use Till(charge, u64);
            process main { buy(1999).await; }
        }
    }
    with_helpers!();
}

mod plain {
    asm_runtime::asm! {
        #[asm(snapshot)]
        pub machine Shop {
            external charge(cents: u64): Result<u32, ()>;
            dynamic receipt: Option<crate::modules::written_out::Receipt>;
            external refund(id: u32);
            timer deadline = std::time::Duration::from_secs(9);
            timer pay_backoff(n: u32) = std::time::Duration::from_secs(1 << n);
            process pay_retried(input: u64): Option<u32> {
                for n: u32 in 0..crate::modules::parts::ATTEMPTS {
                    if let Ok(value) = charge(input).await { return Some(value); }
                    pay_backoff(n).await;
                }
                None
            }
            process buy(cents: u64) {
                let receipt_of: Vec<u64> = vec![u64::MAX];
                if receipt.is_none() && crate::modules::written_out::LIMIT > 1 {
                    select {
                        id = pay_retried(cents) => { receipt := id.map(crate::modules::written_out::Receipt); }
                        late { if let Some(id) = id { refund(id + receipt_of.len() as u32).await; } }
                        deadline => {}
                    }
                }
            }
            process main { buy(1999).await; }
        }
    }
    with_helpers!();
}

/// Restores the machine, answers one of its queries, and saves it.
macro_rules! advance {
    ($version:ident, $saved:expr, $random:expr) => {{
        let snapshot: Snapshot = serde_json::from_value($saved.clone()).unwrap();
        let mut machine = snapshot.restore::<$version::Shop>().unwrap();
        machine.run().unwrap();
        let queries = crate::take(&mut machine);
        if let Some((ticket, query)) = $random.choice(queries) {
            machine.reply(ticket, $random.choice($version::answers(&query)).unwrap()).unwrap();
        }
        (machine.run().unwrap(), serde_json::to_value(&machine).unwrap())
    }};
}

#[test]
fn each_loads_the_snapshots_of_the_other_and_saves_the_same() {
    for seed in 0..30 {
        let mut random = fastrand::Rng::with_seed(seed);
        let mut saved: Value = serde_json::to_value(Machine::new(plain::Shop::new())).unwrap();
        let mut status = Status::Idle;
        while status != Status::Halted {
            let mut twin = random.clone();
            let expected = advance!(plain, saved, twin);
            assert_eq!(advance!(modular, saved, random), expected);
            (status, saved) = expected;
        }
    }
}

#[test]
fn the_explorer_finds_the_same_situations() {
    let modular = Explorer::new(modular::Shop::new(), modular::answers).check();
    let plain = Explorer::new(plain::Shop::new(), plain::answers).check();
    modular.assert_passed();
    assert_eq!(modular.progress.states, plain.progress.states);
    assert_eq!(modular.progress.depth, plain.progress.depth);
    assert_eq!(size_of::<Machine<modular::Shop>>(), size_of::<Machine<plain::Shop>>());
}
