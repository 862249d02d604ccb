//! A write to five replicas that goes on at the third acknowledgement. Each reply is a round of
//! its own, and the last two are late.

use std::collections::VecDeque;
use std::hint::black_box;

use asm_runtime::{Machine, Status, asm};
use rustc_hash::FxHashMap;

use crate::harness::Harness;

const WRITES: u64 = 100_000;

asm! {
    machine Writer {
        dynamic version: u64 = 1;
        /// The version that each replica last said it holds.
        dynamic holds(replica: usize in 0..5): Option<u64>;
        external write(replica: usize, version: u64): u64;

        rule main {
            if at_least(3, 0..5, |r| write(r, version)[=: holds(r)] == version) {
                version := version + 1;
            } else {
                fail "no quorum";
            }
        }
    }
}

/// The order in which the replicas answer one write.
fn order(write: u64) -> impl Iterator<Item = usize> {
    (0..5).map(move |k| ((write + 2 * k) % 5) as usize)
}

#[inline(never)]
fn with_machine() -> (u64, u64) {
    let mut machine = Machine::new(Writer::new());
    let mut sum = 0;
    for write in 0..WRITES {
        let mut status = machine.step().unwrap();
        let sent: [_; 5] = std::array::from_fn(|_| machine.next_query().unwrap());
        for replica in order(write) {
            let (ticket, WriterQuery::Write(_, version)) = black_box(&sent[replica]);
            machine.reply(*ticket, WriterReply::Write(*version)).unwrap();
            if status == Status::Waiting {
                status = machine.step().unwrap();
            }
        }
        sum += (0..5).map(|replica| machine.state().holds[replica].unwrap()).sum::<u64>();
    }
    (machine.state().version, sum)
}

#[derive(Default)]
struct ByHand {
    version: u64,
    holds: [Option<u64>; 5],
    /// The acknowledgements and refusals of the open write.
    votes: Option<(u8, u8)>,
    next_ticket: u64,
    outbox: VecDeque<(u64, WriterQuery)>,
    /// The replica and the version of each unanswered ticket.
    open: FxHashMap<u64, (usize, u64)>,
}

impl ByHand {
    fn step(&mut self) -> Option<Status> {
        match self.votes {
            None => {
                for replica in 0..5 {
                    self.open.insert(self.next_ticket, (replica, self.version));
                    self.outbox
                        .push_back((self.next_ticket, WriterQuery::Write(replica, self.version)));
                    self.next_ticket += 1;
                }
                self.votes = Some((0, 0));
                Some(Status::Waiting)
            }
            Some((3.., _)) => {
                (self.version, self.votes) = (self.version.checked_add(1)?, None);
                Some(Status::Stepped)
            }
            Some((_, 3..)) => None,
            Some(_) => Some(Status::Waiting),
        }
    }

    fn reply(&mut self, ticket: u64, held: u64) -> Option<()> {
        let (replica, version) = self.open.remove(&ticket)?;
        self.holds[replica] = Some(held);
        if let Some((yes, no)) = self.votes.as_mut().filter(|_| version == self.version) {
            let votes = if held == version { yes } else { no };
            *votes = votes.checked_add(1)?;
        }
        Some(())
    }
}

#[inline(never)]
fn by_hand() -> (u64, u64) {
    let mut writer = ByHand { version: 1, ..ByHand::default() };
    let mut sum = 0;
    for write in 0..WRITES {
        let mut status = writer.step().unwrap();
        let sent: [_; 5] = std::array::from_fn(|_| writer.outbox.pop_front().unwrap());
        for replica in order(write) {
            let (ticket, WriterQuery::Write(_, version)) = black_box(&sent[replica]);
            writer.reply(*ticket, *version).unwrap();
            if status == Status::Waiting {
                status = writer.step().unwrap();
            }
        }
        sum += writer.holds.iter().map(|held| held.unwrap()).sum::<u64>();
    }
    (writer.version, sum)
}

pub fn compare(harness: &mut Harness) {
    harness.compare(("quorum", 1.5), (WRITES, "write"), with_machine, by_hand);
}
