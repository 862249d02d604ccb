//! Handlers that answer at once, so that only the cost of driving them is measured.

use std::hint::black_box;

use asm_runtime::{Driver, Machine, asm};
use tokio::task::JoinSet;

use crate::harness::Harness;

const RACES: u64 = 20_000;
const PEOPLE: u32 = 50_000;

async fn service(request: u64) -> u64 {
    black_box(request + 1)
}

asm! {
    machine Races {
        dynamic i: u64 = 0;
        dynamic wins: u64 = 0;
        dynamic from_a: Option<u64>;
        dynamic from_b: Option<u64>;
        external a(i: u64): u64;
        external b(i: u64): u64;

        rule main {
            if no_later(a(i)[=: from_a], b(i)[=: from_b]) { wins := wins + 1; }
            i := i + 1;
            halt := i + 1 == RACES;
        }
    }
}

async fn races() -> (u64, Option<u64>, Option<u64>) {
    let mut driver = Driver::new(Machine::new(Races::new()), async |_, query| match query {
        RacesQuery::A(i) => RacesReply::A(service(i).await),
        RacesQuery::B(i) => RacesReply::B(service(i).await),
    });
    driver.finish().await.unwrap();
    let state = driver.machine().state();
    (state.wins, state.from_a, state.from_b)
}

async fn races_by_hand() -> (u64, Option<u64>, Option<u64>) {
    let (mut tasks, mut wins, mut latest) = (JoinSet::new(), 0_u64, [None; 2]);
    for i in 0..RACES {
        for side in 0..2 {
            tasks.spawn(async move { (i, side, service(i).await) });
        }
        loop {
            let (race, side, value) = tasks.join_next().await.unwrap().unwrap();
            latest[side] = Some(value);
            if race == i {
                wins = wins.checked_add(u64::from(side == 0)).unwrap();
                break;
            }
        }
    }
    while let Some(joined) = tasks.join_next().await {
        let (_, side, value) = joined.unwrap();
        latest[side] = Some(value);
    }
    (wins, latest[0], latest[1])
}

asm! {
    machine FanOut {
        dynamic i: u32 = 0;
        dynamic answers(person: u32 in 0..PEOPLE): Option<u64>;
        external ask(person: u32): u64;

        rule main { issue ask(i)[=: answers(i)]; i := i + 1; halt := i + 1 == PEOPLE; }
    }
}

async fn fan_out() -> Option<u64> {
    let handler =
        async |_, FanOutQuery::Ask(person)| FanOutReply::Ask(service(u64::from(person)).await);
    let mut driver = Driver::new(Machine::new(FanOut::new()), handler);
    driver.finish().await.unwrap();
    driver.machine().state().answers.iter().map(|(_, answer)| *answer).sum()
}

async fn fan_out_by_hand() -> Option<u64> {
    let (mut tasks, mut answers) = (JoinSet::new(), vec![None; PEOPLE as usize]);
    for person in 0..PEOPLE {
        tasks.spawn(async move { (person, service(person.into()).await) });
    }
    while let Some(joined) = tasks.join_next().await {
        let (person, answer) = joined.unwrap();
        answers[person as usize] = Some(answer);
    }
    answers.into_iter().sum()
}

pub fn compare(harness: &mut Harness) {
    let runtime = tokio::runtime::Builder::new_current_thread().build().unwrap();
    harness.compare(
        ("driver, races", 1.2),
        (RACES, "race"),
        || runtime.block_on(races()),
        || runtime.block_on(races_by_hand()),
    );
    harness.compare(
        ("driver, fan-out", 1.2),
        (PEOPLE.into(), "query"),
        || runtime.block_on(fan_out()),
        || runtime.block_on(fan_out_by_hand()),
    );
}
