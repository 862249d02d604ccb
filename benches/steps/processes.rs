//! Events whose handlers do not pause, and a process that pauses again and again.

use std::hint::black_box;

use asm_runtime::{Machine, asm};
use tokio::sync::{mpsc, oneshot};

use crate::events::{Event, visits, with_statig};
use crate::harness::Harness;

const PAUSES: u64 = 100_000;

asm! {
    machine Turnstile {
        dynamic is_locked: bool = true;
        dynamic takings: u64 = 0;
        dynamic visitors: u64 = 0;

        on coin(cents: u32) { takings += u64::from(cents); is_locked := false; }
        on push { if !is_locked { visitors += 1; is_locked := true; } }
        on close { halt := true; }
    }
}

#[inline(never)]
fn with_events(events: &[TurnstileEvent]) -> (u64, u64) {
    let mut machine = Machine::new(Turnstile::new());
    for event in events {
        machine.send(black_box(event.clone())).unwrap();
        machine.step().unwrap();
    }
    (machine.state().takings, machine.state().visitors)
}

#[inline(never)]
fn with_events_at_once(events: &[TurnstileEvent]) -> (u64, u64) {
    let mut machine = Machine::new(Turnstile::new());
    for event in events {
        machine.send_and_run(black_box(event.clone())).unwrap();
    }
    (machine.state().takings, machine.state().visitors)
}

asm! {
    machine Adder {
        static count: u64;
        dynamic total: u64 = 0;
        external double(n: u64): u64;
        process main { for n in 0..count { total += double(n).await; } }
    }
}

#[inline(never)]
fn with_process() -> u64 {
    let mut machine = Machine::new(Adder::new(black_box(PAUSES)));
    machine.run().unwrap();
    while let Some((ticket, AdderQuery::Double(n))) = machine.next_query() {
        machine.reply(ticket, AdderReply::Double(black_box(2 * n))).unwrap();
        machine.run().unwrap();
    }
    machine.state().total
}

/// Both tasks are spawned, since waking the future of `block_on` costs more.
#[inline(never)]
fn with_task(runtime: &tokio::runtime::Runtime) -> u64 {
    let (queries, mut asked) = mpsc::unbounded_channel::<(u64, oneshot::Sender<u64>)>();
    runtime.spawn(async move {
        while let Some((n, reply)) = asked.recv().await {
            reply.send(black_box(2 * n)).unwrap();
        }
    });
    let adder = runtime.spawn(async move {
        let mut total = 0_u64;
        for n in 0..black_box(PAUSES) {
            let (reply, answer) = oneshot::channel();
            queries.send((n, reply)).unwrap();
            total = total.checked_add(answer.await.unwrap()).unwrap();
        }
        total
    });
    runtime.block_on(adder).unwrap()
}

/// One task polled by hand, so that no scheduler and no second task count against the channel.
#[inline(never)]
fn with_future() -> u64 {
    let asked = std::cell::Cell::new(None);
    let mut adder = std::pin::pin!(async {
        let mut total = 0_u64;
        for n in 0..black_box(PAUSES) {
            let (reply, answer) = oneshot::channel();
            asked.set(Some((n, reply)));
            total = total.checked_add(answer.await.unwrap()).unwrap();
        }
        total
    });
    let mut context = std::task::Context::from_waker(std::task::Waker::noop());
    loop {
        if let std::task::Poll::Ready(total) = adder.as_mut().poll(&mut context) {
            return total;
        }
        let (n, reply) = asked.take().unwrap();
        reply.send(black_box(2 * n)).unwrap();
    }
}

pub fn compare(harness: &mut Harness) {
    let events = visits();
    let own = |event: &Event| match *event {
        Event::Coin(cents) => TurnstileEvent::Coin(cents),
        Event::Push => TurnstileEvent::Push,
        Event::Close => TurnstileEvent::Close,
    };
    let ours: Vec<_> = events.iter().map(own).collect();
    harness.compare(
        ("events, beside statig", 1.5),
        (events.len() as u64, "event"),
        || with_events(&ours),
        || with_statig(&events),
    );
    harness.compare(
        ("send_and_run, beside statig", 1.5),
        (events.len() as u64, "event"),
        || with_events_at_once(&ours),
        || with_statig(&events),
    );

    let (runtime, units) =
        (tokio::runtime::Builder::new_current_thread().build().unwrap(), (PAUSES, "pause"));
    harness.compare(("pause, beside a task", 0.5), units, with_process, || with_task(&runtime));
    harness.compare(("pause, beside a bare future", 1.0), units, with_process, with_future);
}
