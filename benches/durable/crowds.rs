//! Many queries at once: a wide fan-out beside a narrow one, and a healthy query among failing ones.

use std::cell::LazyCell;

use asm_durable::{Host, Machines};
use tokio::runtime::Runtime;

use crate::gather::{Gather, Worker, gather};
use crate::harness::Harness;
use crate::shop::{crowd, new_id};

fn open(runtime: &Runtime) -> (Machines<Gather>, tempfile::TempDir) {
    let folder = crate::folder();
    let host = Host::builder().serve::<Gather>(Worker).sqlite(folder.path().join("host.db"));
    (runtime.block_on(host).unwrap().machines().unwrap(), folder)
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
