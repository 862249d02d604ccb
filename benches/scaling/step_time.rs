//! The same steps on a large machine and on a small one. They touch few locations, so that caches
//! play no part.

use std::cell::RefCell;

use asm_runtime::{Machine, asm};

use crate::harness::Harness;

const STEPS: u64 = 200_000;

asm! {
    pub machine Worker {
        static size: u64;
        dynamic i: u64 = 0;
        dynamic dense(k: u64 in 0..size): u64 = 0;
        dynamic sparse(k: u64): u64 = 0;
        dynamic late(k: u64 in 0..8): Option<u64>;
        external ask(i: u64): u64;

        rule main {
            forall k in 0..2 { dense((i + k) % 8) := i; }
            sparse(i % 8) := sparse(i % 8) + 1;
            issue ask(i)[=: late(i % 8)];
            i := i + 1;
        }
    }
}

/// Each step's query is answered two steps later, which takes it through the late-reply store.
fn workload(table_size: u64, outstanding: u64) -> impl Fn() -> u64 {
    let mut state = Worker::new(table_size);
    (0..table_size).for_each(|key| state.sparse.set(key, 1));
    let issue = |machine: &mut Machine<Worker>| {
        machine.step().ok().and_then(|_| machine.next_query()).unwrap().0
    };
    let mut machine = Machine::new(state);
    (0..outstanding).for_each(|_| _ = issue(&mut machine));
    let machine = RefCell::new(machine);
    move || {
        let machine = &mut *machine.borrow_mut();
        let (mut open, before) = ([issue(machine), issue(machine)], machine.state().i);
        for step in 0..STEPS {
            let ticket = std::mem::replace(&mut open[step as usize % 2], issue(machine));
            machine.reply(ticket, WorkerReply::Ask(step)).unwrap();
        }
        open.into_iter().for_each(|ticket| _ = machine.cancel(ticket));
        machine.state().i - before
    }
}

asm! {
    machine Server {
        dynamic served: u64 = 0;
        external ask(n: u64): u64;
        on request(n: u64) { if ask(n).await == n { served += 1; } }
    }
}

/// Each request starts a process, pauses it and resumes it.
fn requests(paused: u64) -> impl Fn() -> u64 {
    let begin = |machine: &mut Machine<Server>, n| {
        machine.send(ServerEvent::Request(n)).unwrap();
        machine.step().ok().and_then(|_| machine.next_query()).unwrap().0
    };
    let mut machine = Machine::new(Server::new());
    (0..paused).for_each(|n| _ = begin(&mut machine, n));
    let machine = RefCell::new(machine);
    move || {
        let machine = &mut *machine.borrow_mut();
        let before = machine.state().served;
        for n in 0..STEPS / 2 {
            let ticket = begin(machine, n);
            machine.reply(ticket, ServerReply::Ask(n)).unwrap();
            machine.step().unwrap();
        }
        machine.state().served - before
    }
}

pub fn compare(harness: &mut Harness) {
    harness.compare(
        ("tables of 10^6 beside 10", 1.0),
        (STEPS, "step"),
        workload(1_000_000, 0),
        workload(10, 0),
    );
    harness.compare(
        ("10^6 outstanding beside 10", 1.0),
        (STEPS, "step"),
        workload(10, 1_000_000),
        workload(10, 10),
    );
    harness.compare(
        ("10^6 paused beside 10", 1.0),
        (STEPS, "step"),
        requests(1_000_000),
        requests(10),
    );
}
