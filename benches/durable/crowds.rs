//! Many queries at once: a wide fan-out beside a narrow one, and a healthy query among failing ones.

use std::cell::LazyCell;

use asm_durable::{Host, Machines, retry_later};
use asm_runtime::{Ticket, asm};
use tokio::runtime::Runtime;

use crate::harness::Harness;
use crate::shop::{crowd, new_id};

asm! {
    #[asm(service, snapshot)]
    machine Gather {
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

struct Worker;

impl GatherService for Worker {
    async fn work(&self, _: Ticket, _: u32, fails: bool) -> u32 {
        if fails { retry_later("the line is down").await } else { 1 }
    }
}

fn open(runtime: &Runtime) -> (Machines<Gather>, tempfile::TempDir) {
    let folder = crate::folder();
    let host = Host::builder().serve::<Gather>(Worker).sqlite(folder.path().join("host.db"));
    (runtime.block_on(host).unwrap().machines().unwrap(), folder)
}

/// Says whether every reply has come.
fn gather(runtime: &Runtime, all: &Machines<Gather>, width: u32) -> bool {
    runtime.block_on(async {
        let id = new_id();
        all.start(&id, Gather::new(width, false)).await.unwrap();
        all.finished(&id).await.unwrap().done == width
    })
}

pub fn compare(harness: &mut Harness, runtime: &Runtime) {
    let calm = LazyCell::new(|| open(runtime));
    harness.compare_rates(
        ("fan-out, 5,000 beside 500", 2.0),
        ([5000, 500], "reply"),
        || gather(runtime, &calm.0, 5000),
        || gather(runtime, &calm.0, 500),
    );
    let troubled = LazyCell::new(|| {
        let (all, folder) = open(runtime);
        let failing = all.clone();
        crowd(runtime, (100_000, 1024), move |_| {
            let all = failing.clone();
            async move { all.start(&new_id(), Gather::new(1, true)).await.unwrap() }
        });
        (all, folder)
    });
    harness.compare(
        ("a query among 10^5 failing ones, beside none", f64::INFINITY),
        (1, "query"),
        || gather(runtime, &troubled.0, 1),
        || gather(runtime, &calm.0, 1),
    );
}
