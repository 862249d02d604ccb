//! Many processes that wait `until` a condition holds.

use std::hint::black_box;
use std::sync::Arc;

use asm_runtime::{Machine, Status, asm};
use rustc_hash::FxHashMap;
use tokio::runtime::Runtime;
use tokio::sync::{Semaphore, oneshot};

use crate::harness::Harness;

const COUNT: u32 = 10_000;
const PERMITS: u32 = 8;

asm! {
    machine Pool {
        static jobs: u32;
        dynamic free: u32 = PERMITS;
        dynamic total: u64 = 0;
        external work(id: u32): u64;

        process main { for id in 0..jobs { spawn job(id); } }
        process job(id: u32) {
            until(free > 0).await;
            free -= 1;
            total += work(id).await;
            free += 1;
        }
    }
}

#[inline(never)]
fn pool() -> u64 {
    let mut machine = Machine::new(Pool::new(black_box(COUNT)));
    let mut open = std::collections::VecDeque::new();
    loop {
        let status = machine.run().unwrap();
        open.extend(std::iter::from_fn(|| machine.next_query()));
        if status != Status::Stepped {
            let Some((ticket, PoolQuery::Work(id))) = open.pop_front() else { break };
            machine.reply(ticket, PoolReply::Work(id.into())).unwrap();
        }
    }
    machine.state().total
}

async fn sum(tasks: Vec<tokio::task::JoinHandle<u64>>) -> u64 {
    let mut total = 0_u64;
    for task in tasks {
        total = total.checked_add(task.await.unwrap()).unwrap();
    }
    total
}

/// The work is a bare yield, so that no channel counts against the semaphore.
#[inline(never)]
fn pool_of_tasks(runtime: &Runtime) -> u64 {
    let permits = Arc::new(Semaphore::new(PERMITS as usize));
    let job = |id: u32| {
        let permits = Arc::clone(&permits);
        runtime.spawn(async move {
            let _permit = permits.acquire().await.unwrap();
            tokio::task::yield_now().await;
            u64::from(id)
        })
    };
    runtime.block_on(sum((0..black_box(COUNT)).map(job).collect()))
}

asm! {
    machine Orders {
        dynamic paid(id: u32): bool = false;
        dynamic total: u64 = 0;
        on order(id: u32) { until(paid(id)).await; total += u64::from(id); }
        on pay(id: u32) { paid(id) := true; }
    }
}

/// Every order once, out of order.
fn payments() -> impl Iterator<Item = u32> {
    (0..black_box(COUNT)).map(|nth| nth * 7919 % COUNT)
}

#[inline(never)]
fn orders() -> u64 {
    let mut machine = Machine::new(Orders::new());
    for event in (0..COUNT).map(OrdersEvent::Order).chain(payments().map(OrdersEvent::Pay)) {
        machine.send_and_run(event).unwrap();
    }
    machine.state().total
}

#[inline(never)]
fn orders_as_tasks(runtime: &Runtime) -> u64 {
    runtime.block_on(async {
        let mut unpaid = FxHashMap::default();
        let order = |id: u32| {
            let (pay, paid) = oneshot::channel();
            unpaid.insert(id, pay);
            tokio::spawn(async move { paid.await.map(|()| u64::from(id)).unwrap() })
        };
        let tasks = (0..COUNT).map(order).collect();
        tokio::task::yield_now().await;
        payments().for_each(|id| unpaid.remove(&id).unwrap().send(()).unwrap());
        sum(tasks).await
    })
}

pub fn compare(harness: &mut Harness) {
    let runtime = tokio::runtime::Builder::new_current_thread().build().unwrap();
    let units = (COUNT.into(), "process");
    harness.compare(("until, one condition", 1.0), units, pool, || pool_of_tasks(&runtime));
    harness.compare(("until, a key each", 1.0), units, orders, || orders_as_tasks(&runtime));
}
