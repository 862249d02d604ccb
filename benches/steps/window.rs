//! A sender with a sliding window, which sends a packet again when its timer is due.

use std::cmp::Reverse;
use std::collections::{BinaryHeap, VecDeque};
use std::hint::black_box;
use std::time::Duration;

use asm_runtime::{Machine, Status, asm};
use rustc_hash::FxHashMap;

use crate::harness::Harness;

const PACKETS: u32 = 50_000;
const WINDOW: u32 = 64;
const TIMEOUT: Duration = Duration::from_millis(200);
const TICK: Duration = Duration::from_millis(1);

asm! {
    machine Sender {
        static packets: u32;
        dynamic in_flight: u32 = 0;
        dynamic resent: u32 = 0;
        external transmit(number: u32);
        timer timeout = TIMEOUT;

        process main {
            for number in 0..packets {
                until(in_flight < WINDOW).await;
                in_flight += 1;
                spawn deliver(number);
            }
        }

        process deliver(number: u32) {
            loop {
                select {
                    transmit(number) => break,
                    timeout => resent += 1,
                }
            }
            in_flight -= 1;
        }
    }
}

/// It loses every sixteenth packet, and acknowledges one of the others in each tick.
struct Link<Ticket> {
    sent: u32,
    acknowledgements: VecDeque<Ticket>,
}

impl<Ticket> Link<Ticket> {
    fn new() -> Self {
        Self { sent: 0, acknowledgements: VecDeque::new() }
    }

    fn transmit(&mut self, ticket: Ticket, number: u32) {
        black_box(number);
        self.sent += 1;
        if !self.sent.is_multiple_of(16) {
            self.acknowledgements.push_back(ticket);
        }
    }
}

#[inline(never)]
fn with_machine() -> u32 {
    let mut machine = Machine::new(Sender::new(black_box(PACKETS)));
    let mut link = Link::new();
    let mut now = Duration::ZERO;
    loop {
        let status = machine.run().unwrap();
        while let Some((ticket, query)) = machine.next_query() {
            match query {
                SenderQuery::Transmit(number) => link.transmit(ticket, number),
                SenderQuery::Timeout => machine.start_timer(ticket, now),
            }
        }
        match status {
            Status::Halted => return machine.state().resent,
            Status::Stepped => continue,
            _ => now += TICK,
        }
        if let Some(ticket) = link.acknowledgements.pop_front() {
            machine.reply(ticket, SenderReply::Transmit).unwrap();
        }
        while machine.fire_timer(now).is_some() {}
    }
}

#[inline(never)]
fn by_hand() -> u32 {
    let mut link = Link::new();
    let mut now = Duration::ZERO;
    let mut unsent = 0..black_box(PACKETS);
    let mut tickets = 0_u64..;
    let mut outbox = VecDeque::new();
    let mut open = FxHashMap::default();
    let mut deadlines = BinaryHeap::new();
    let mut resent = 0_u32;
    loop {
        outbox.extend(unsent.by_ref().take(WINDOW as usize - open.len() - outbox.len()));
        for (number, ticket) in outbox.drain(..).zip(&mut tickets) {
            open.insert(ticket, number);
            deadlines.push(Reverse((now + TIMEOUT, ticket)));
            link.transmit(ticket, number);
        }
        if open.is_empty() {
            return resent;
        }
        now += TICK;
        if let Some(ticket) = link.acknowledgements.pop_front() {
            open.remove(&ticket);
        }
        while let Some(&Reverse((_, ticket))) = deadlines.peek().filter(|next| next.0.0 <= now) {
            deadlines.pop();
            if let Some(number) = open.remove(&ticket) {
                resent = resent.checked_add(1).unwrap();
                outbox.push_back(number);
            }
        }
    }
}

pub fn compare(harness: &mut Harness) {
    harness.compare(("sliding window", 1.5), (PACKETS.into(), "packet"), with_machine, by_hand);
}
