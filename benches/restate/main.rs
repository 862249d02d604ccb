//! The checkout on Restate, beside the same workflow written on `restate-sdk`. `.ci/restate` runs it.

#[path = "../harness/family.rs"]
mod family;
#[path = "../harness/gather.rs"]
mod gather;
#[path = "../harness/mod.rs"]
mod harness;
#[path = "../harness/shop.rs"]
mod shop;

mod direct;

use asm_durable::{Host, Restate};
use family::{Child, Parent, raise};
use gather::{Gather, Worker, gather};
use shop::{Checkout, Partners, crowd, order};

const INGRESS: &str = "http://127.0.0.1:8080";
const ADMIN: &str = "http://127.0.0.1:9070";

fn main() {
    // Outside that script's namespace, these ports could be someone else's.
    if std::env::var_os("ASM_RESTATE_SERVER").is_none() {
        return println!(
            "run `.ci/restate cargo bench -p asm-benches --features restate --bench restate`"
        );
    }
    let runtime = tokio::runtime::Runtime::new().unwrap();
    let server = Restate::new(INGRESS, ADMIN).listen(([127, 0, 0, 1], 0).into());
    let builder = Host::builder().serve::<Checkout>(Partners).serve::<Gather>(Worker);
    let builder = builder.client::<Parent>().client::<Child>();
    let host = runtime.block_on(builder.restate(server)).unwrap();
    let orders = host.machines().unwrap();
    let client = runtime.block_on(direct::start());

    let mut harness = harness::Harness::new();
    for (callers, count) in [(1, 8), (32, 64)] {
        let ours = || {
            let orders = orders.clone();
            crowd(&runtime, (count, callers), move |_| order(orders.clone()))
        };
        let baseline = || {
            let client = client.clone();
            crowd(&runtime, (count, callers), move |_| direct::order(client.clone()))
        };
        let name = format!("Restate, {callers} at once");
        harness.compare((&name, 2.0), (count, "order"), ours, baseline);
    }
    let all = host.machines().unwrap();
    harness.compare_rates(
        ("Restate, fan-out, 5,000 beside 500", 2.0),
        ([5000, 500], "reply"),
        || gather(&runtime, &all, 5000),
        || gather(&runtime, &all, 500),
    );
    let parents = host.machines().unwrap();
    harness.compare_rates(
        ("Restate, children, 5,000 beside 500", 2.0),
        ([5000, 500], "child"),
        || raise(&runtime, &parents, 5000),
        || raise(&runtime, &parents, 500),
    );
    harness.report();
}
