//! The checkout with partners that agree at once, and its customers.

// Each benchmark uses its share.
#![allow(dead_code)]

use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use asm_durable::Machines;
use asm_runtime::Ticket;
use tokio::runtime::Runtime;
use tokio::task::JoinSet;

#[path = "../machines/checkout.rs"]
mod checkout;
pub use checkout::{Checkout, Receipt};

pub const CENTS: u64 = 1999;
pub const PATIENCE: Duration = Duration::from_secs(30);

pub struct Partners;

impl checkout::CheckoutService for Partners {
    async fn reserve(&self, _: Ticket) -> bool {
        true
    }

    async fn release(&self, _: Ticket) {}

    async fn charge(&self, _: Ticket, _: u32, cents: u64) -> Option<Receipt> {
        Some(receipt(cents))
    }

    async fn refund(&self, _: Ticket, _: Receipt) {}

    async fn ship(&self, _: Ticket) -> bool {
        true
    }
}

pub fn receipt(cents: u64) -> Receipt {
    Receipt { id: "ch_3MmlLrLkdIwHu7ix0snN0B15".into(), cents }
}

pub fn new_id() -> String {
    static NEXT: AtomicU64 = AtomicU64::new(0);
    format!("{:09}", NEXT.fetch_add(1, Ordering::Relaxed))
}

/// Says whether it has shipped.
pub async fn order(orders: Machines<Checkout>) -> bool {
    let id = new_id();
    orders.start(&id, Checkout::new(CENTS, PATIENCE)).await.unwrap();
    orders.finished(&id).await.unwrap().shipped
}

/// Makes `calls` calls, `callers` at a time, and counts those that succeed.
pub fn crowd<F: Future<Output = bool> + Send + 'static>(
    runtime: &Runtime,
    (calls, callers): (u64, u64),
    call: impl Fn(u64) -> F + Clone + Send + 'static,
) -> u64 {
    let mut tasks = JoinSet::new();
    for caller in 0..callers {
        let call = call.clone();
        let task = async move {
            let mut successes = 0;
            for number in (caller..calls).step_by(callers as usize) {
                successes += u64::from(call(number).await);
            }
            successes
        };
        tasks.spawn_on(task, runtime.handle());
    }
    runtime.block_on(tasks.join_all()).into_iter().sum()
}
