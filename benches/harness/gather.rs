//! A machine that asks many queries at once.

use asm_durable::{Machines, retry_later};
use asm_runtime::{Ticket, asm};
use tokio::runtime::Runtime;

use crate::shop::new_id;

asm! {
    #[asm(service, snapshot)]
    pub machine Gather {
        static width: u32;
        static fails: bool;
        dynamic done: u32 = 0;
        external work(item: u32, fails: bool): u32;
        process one(item: u32) { done += work(item, fails).await; }
        process main {
            for item in 0..width { spawn one(item); }
            until(done == width).await;
        }
    }
}

pub struct Worker;

impl GatherService for Worker {
    async fn work(&self, _: Ticket, _: u32, fails: bool) -> u32 {
        if fails { retry_later("the line is down").await } else { 1 }
    }
}

/// Says whether every reply has come.
pub fn gather(runtime: &Runtime, all: &Machines<Gather>, width: u32) -> bool {
    runtime.block_on(async {
        let id = new_id();
        all.start(&id, Gather::new(width, false)).await.unwrap();
        all.finished(&id).await.unwrap().done == width
    })
}
