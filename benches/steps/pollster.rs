//! A million queries outstanding at once, answered in scattered order.

use std::hint::black_box;

use asm_runtime::{Machine, Status};
use rustc_hash::FxHashMap;

use crate::harness::Harness;

#[path = "../machines/dense_pollster.rs"]
mod dense;
#[path = "../../examples/machines/pollster.rs"]
mod paper;
use dense::{DensePollster, DensePollsterQuery, DensePollsterReply};

const PEOPLE: u32 = 1_000_000;

/// Every item once. The stride has no factor in common with `PEOPLE`.
fn scattered<T: Copy>(items: &[T]) -> impl Iterator<Item = T> {
    (0..u64::from(PEOPLE)).map(|k| items[(k * 618_033 % u64::from(PEOPLE)) as usize])
}

fn opinion(person: u32) -> u64 {
    u64::from(person % 100)
}

macro_rules! poll {
    ($State:path, $Query:path, $Reply:path) => {
        || {
            let mut machine = Machine::new(<$State>::new(black_box(PEOPLE)));
            let mut sent = Vec::new();
            while machine.run().unwrap() == Status::Stepped {
                while let Some((ticket, $Query(person))) = machine.next_query() {
                    sent.push((ticket, person));
                }
            }
            for (ticket, person) in scattered(&sent) {
                machine.reply(ticket, $Reply(opinion(person))).unwrap();
            }
            assert_eq!(machine.run(), Ok(Status::Halted));
            machine.state().sum
        }
    };
}

fn by_hand() -> u64 {
    let n = black_box(PEOPLE);
    let mut answers = vec![None; n as usize];
    let mut waiting = FxHashMap::default();
    let mut sent = Vec::new();
    for (ticket, person) in (0_u64..).zip(0..n) {
        waiting.insert(ticket, person);
        sent.push((ticket, person));
    }
    for (ticket, person) in scattered(&sent) {
        answers[waiting.remove(&ticket).unwrap() as usize] = Some(opinion(person));
    }
    answers.iter().try_fold(0_u64, |sum, answer| sum.checked_add((*answer)?)).unwrap()
}

pub fn compare(harness: &mut Harness) {
    let units = (PEOPLE.into(), "query");
    let dense = poll!(DensePollster, DensePollsterQuery::Q, DensePollsterReply::Q);
    harness.compare(("pollster", 1.0), units, dense, by_hand);
    let sparse = poll!(paper::Pollster, paper::PollsterQuery::Q, paper::PollsterReply::Q);
    harness.compare(("pollster, sparse table", 1.0), units, sparse, by_hand);
}
