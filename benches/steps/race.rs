//! Two queries in each step: one reply comes on time and the other late.

use std::collections::VecDeque;
use std::hint::black_box;

use asm_runtime::{Machine, asm};
use rustc_hash::FxHashMap;
use tokio::sync::oneshot;

use crate::harness::Harness;

const RACES: u64 = 200_000;

asm! {
    machine Race {
        dynamic i: u64 = 0;
        dynamic wins: u64 = 0;
        dynamic from_a: Option<u64>;
        dynamic from_b: Option<u64>;
        external a(i: u64): u64;
        external b(i: u64): u64;

        rule main {
            if no_later(a(i)[=: from_a], b(i)[=: from_b]) { wins := wins + 1; }
            i := i + 1;
        }
    }
}

/// The environment's answer. It goes through memory, as it would if it came from a socket.
fn answer(query: &RaceQuery) -> RaceReply {
    black_box(match *query {
        RaceQuery::A(i) => RaceReply::A(i + 1),
        RaceQuery::B(i) => RaceReply::B(i + 2),
    })
}

fn a_wins(race: u64) -> bool {
    !race.is_multiple_of(4)
}

/// The wins of `a`, and the sum of all replies as read from their locations.
type Outcome = (u64, u64);

#[inline(never)]
fn with_machine() -> Outcome {
    let mut machine = Machine::new(Race::new());
    let mut sum = 0;
    for race in 0..RACES {
        machine.step().unwrap();
        let (a, b) = (machine.next_query().unwrap(), machine.next_query().unwrap());
        let (winner, loser) = if a_wins(race) { (a, b) } else { (b, a) };
        machine.reply(black_box(winner.0), answer(&winner.1)).unwrap();
        machine.step().unwrap();
        machine.reply(black_box(loser.0), answer(&loser.1)).unwrap();
        sum += machine.state().from_a.unwrap() + machine.state().from_b.unwrap();
    }
    (machine.state().wins, sum)
}

#[derive(Clone, Copy, PartialEq)]
enum Side {
    A,
    B,
}

#[derive(Default)]
struct ByHand {
    i: u64,
    wins: u64,
    from_a: Option<u64>,
    from_b: Option<u64>,
    next_ticket: u64,
    /// The tickets of the open race, and the replies that it has had.
    running: Option<[(u64, Option<u64>); 2]>,
    outbox: VecDeque<(u64, RaceQuery)>,
    late: FxHashMap<u64, Side>,
}

impl ByHand {
    fn step(&mut self) -> Option<()> {
        match self.running {
            None => {
                let (a, b) = (self.next_ticket, self.next_ticket + 1);
                self.next_ticket += 2;
                self.outbox.push_back((a, RaceQuery::A(self.i)));
                self.outbox.push_back((b, RaceQuery::B(self.i)));
                self.running = Some([(a, None), (b, None)]);
            }
            Some([(_, None), (_, None)]) => {}
            Some([a, b]) => {
                if a.1.is_some() {
                    self.wins = self.wins.checked_add(1)?;
                }
                self.i = self.i.checked_add(1)?;
                self.running = None;
                for (side, (ticket, reply)) in [(Side::A, a), (Side::B, b)] {
                    match reply {
                        Some(value) => self.store(side, value),
                        None => drop(self.late.insert(ticket, side)),
                    }
                }
            }
        }
        Some(())
    }

    fn reply(&mut self, ticket: u64, reply: RaceReply) -> Option<()> {
        let (side, value) = match reply {
            RaceReply::A(value) => (Side::A, value),
            RaceReply::B(value) => (Side::B, value),
        };
        match self.running.as_mut().map(|race| &mut race[side as usize]) {
            Some((open, slot @ None)) if *open == ticket => *slot = Some(value),
            _ if self.late.remove(&ticket)? == side => self.store(side, value),
            _ => return None,
        }
        Some(())
    }

    fn store(&mut self, side: Side, value: u64) {
        *if side == Side::A { &mut self.from_a } else { &mut self.from_b } = Some(value);
    }
}

#[inline(never)]
fn by_hand() -> Outcome {
    let mut racer = ByHand::default();
    let mut sum = 0;
    for race in 0..RACES {
        racer.step().unwrap();
        let (a, b) = (racer.outbox.pop_front().unwrap(), racer.outbox.pop_front().unwrap());
        let (winner, loser) = if a_wins(race) { (a, b) } else { (b, a) };
        racer.reply(black_box(winner.0), answer(&winner.1)).unwrap();
        racer.step().unwrap();
        racer.reply(black_box(loser.0), answer(&loser.1)).unwrap();
        sum += racer.from_a.unwrap() + racer.from_b.unwrap();
    }
    (racer.wins, sum)
}

async fn with_select() -> Outcome {
    let value = |reply: Result<_, _>| match reply.unwrap() {
        RaceReply::A(value) | RaceReply::B(value) => value,
    };
    let (mut wins, mut sum) = (0_u64, 0);
    for race in 0..RACES {
        let ((to_a, mut from_a), (to_b, mut from_b)) = (oneshot::channel(), oneshot::channel());
        let (a, b) = ((to_a, RaceQuery::A(race)), (to_b, RaceQuery::B(race)));
        let (winner, loser) = if a_wins(race) { (a, b) } else { (b, a) };
        winner.0.send(answer(&winner.1)).unwrap();
        let (first, rest) = tokio::select! {
            reply = &mut from_a => {
                wins = wins.checked_add(1).unwrap();
                (reply, from_b)
            }
            reply = &mut from_b => (reply, from_a),
        };
        loser.0.send(answer(&loser.1)).unwrap();
        sum += value(first) + value(rest.await);
    }
    (wins, sum)
}

pub fn compare(harness: &mut Harness) {
    harness.compare(("race", 0.75), (RACES, "race"), with_machine, by_hand);
    let runtime = tokio::runtime::Builder::new_current_thread().build().unwrap();
    harness.compare(("race, beside tokio", 0.2), (RACES, "race"), with_machine, || {
        runtime.block_on(with_select())
    });
}
