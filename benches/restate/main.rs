//! The checkout on Restate, beside the same workflow written on `restate-sdk`. `.ci/restate` runs it.

#[path = "../harness/mod.rs"]
mod harness;
#[path = "../harness/shop.rs"]
mod shop;

mod direct;

use asm_durable::{Host, Restate, Retry};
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
    let open = |name: &str, policy: Retry| {
        let server = Restate::new(INGRESS, ADMIN).listen(([127, 0, 0, 1], 0).into());
        let builder = Host::builder().serve::<Checkout>(Partners).named::<Checkout>(name);
        let host = runtime.block_on(builder.retry::<Checkout>(move |_| policy).restate(server));
        host.unwrap().machines().unwrap()
    };
    let quick = ("quick handlers", open("Quick", Retry::new().quick()));
    let plain = ("default policy", open("Checkout", Retry::new()));
    let client = runtime.block_on(direct::start());

    let mut harness = harness::Harness::new();
    let loads = [&quick, &plain].into_iter().flat_map(|side| [(side, 1, 8), (side, 32, 64)]);
    for ((policy, orders), callers, count) in loads {
        let ours = || {
            let orders = orders.clone();
            crowd(&runtime, (count, callers), move |_| order(orders.clone()))
        };
        let baseline = || {
            let client = client.clone();
            crowd(&runtime, (count, callers), move |_| direct::order(client.clone()))
        };
        let name = format!("Restate, {policy}, {callers} at once");
        harness.compare((&name, 2.0), (count, "order"), ours, baseline);
    }
    harness.report();
}
