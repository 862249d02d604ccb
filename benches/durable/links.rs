//! Links: a wide family beside a narrow one, and a link beside a plain event.

use std::cell::LazyCell;

use asm_durable::{Host, Machines};
use asm_runtime::{LinkError, Route, asm};
use tokio::runtime::Runtime;

use crate::family::{Child, Parent, raise};
use crate::harness::Harness;
use crate::shop::crowd;

asm! {
    #[asm(snapshot)]
    machine Account {
        dynamic cents: u64 = 0;
        link pay(to: u64): Result<u64, LinkError> = Route::call(to, AccountEvent::deposit(1));
        on deposit(amount: u64): u64 { cents += amount; cents }
        on pay_often(to: u64, times: u64): bool {
            for _ in 0..times { if pay(to).await.is_err() { return false; } }
            true
        }
    }
}

const ACCOUNTS: u64 = 2048;

fn open(runtime: &Runtime) -> (Host, tempfile::TempDir) {
    let folder = crate::folder();
    let builder = Host::builder().client::<Account>().client::<Parent>().client::<Child>();
    let host = runtime.block_on(builder.sqlite(folder.path().join("host.db"))).unwrap();
    let accounts = host.machines().unwrap();
    crowd(runtime, (ACCOUNTS, 256), move |number| {
        let accounts = accounts.clone();
        async move { accounts.start(&number.to_string(), Account::new()).await.unwrap() }
    });
    (host, folder)
}

pub fn compare(harness: &mut Harness, runtime: &Runtime) {
    let site = LazyCell::new(|| open(runtime));
    let family = |width| raise(runtime, &site.0.machines().unwrap(), width);
    harness.compare_rates(
        ("children, 5,000 beside 500", 2.0),
        ([5000, 500], "child"),
        || family(5000),
        || family(500),
    );

    // Each payer deposits in an account of its own: by its links, or by as many calls from outside.
    for (payers, times) in [(1, 128), (64, 64), (1024, 16)] {
        let pay = |by_links: bool| {
            let accounts: Machines<Account> = site.0.machines().unwrap();
            crowd(runtime, (payers, payers), move |payer| {
                let accounts = accounts.clone();
                let to = ACCOUNTS / 2 + payer;
                async move {
                    if by_links {
                        return accounts
                            .call(&payer.to_string(), AccountEvent::pay_often(to, times))
                            .await
                            .unwrap();
                    }
                    for _ in 0..times {
                        accounts.call(&to.to_string(), AccountEvent::deposit(1)).await.unwrap();
                    }
                    true
                }
            })
        };
        let name = format!("a link beside a plain transition, {payers} at once");
        harness.compare((&name, 2.0), (payers * times, "deposit"), || pay(true), || pay(false));
    }
}
