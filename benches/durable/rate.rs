//! Transitions beside bare writes. A first run shows how large the host's rows and batches are.

use std::cell::{LazyCell, RefCell};
use std::path::Path;

use asm_durable::{Host, Machines};
use asm_runtime::asm;
use rusqlite::Connection;
use tokio::runtime::Runtime;

use crate::bare::{Bare, Shape, id, scattered};
use crate::harness::Harness;
use crate::shop::{Checkout, Partners, crowd, order};

asm! {
    #[asm(snapshot)]
    machine Account {
        #[allow(dead_code)]
        static owner: String;
        dynamic cents: u64 = 0;
        dynamic deposits: u32 = 0;
        on deposit(amount: u64) { cents += amount; deposits += 1; }
    }
}

/// Notes the size of each row that the host writes.
const SPY: &str = "
    CREATE TABLE sizes (machine INTEGER, query INTEGER);
    CREATE TRIGGER a AFTER INSERT ON records BEGIN INSERT INTO sizes VALUES (length(new.record), NULL); END;
    CREATE TRIGGER b AFTER UPDATE ON records BEGIN INSERT INTO sizes VALUES (length(new.record), NULL); END;
    CREATE TRIGGER c AFTER INSERT ON outbox BEGIN INSERT INTO sizes VALUES (NULL, length(new.query)); END;";

fn open(runtime: &Runtime, folder: &Path) -> Host {
    let builder = Host::builder().serve::<Checkout>(Partners).client::<Account>();
    runtime.block_on(builder.sqlite(folder.join("host.db"))).unwrap()
}

fn open_with_accounts(runtime: &Runtime, folder: &Path, count: u64) -> Host {
    let host = open(runtime, folder);
    let accounts = host.machines::<Account>().unwrap();
    crowd(runtime, (count, 1024), move |number| {
        let (accounts, account) = (accounts.clone(), Account::new(format!("owner {number}")));
        async move { accounts.start(&id(number), account).await.unwrap() }
    });
    host
}

/// The mean sizes of machines and of queries.
fn row_sizes(runtime: &Runtime, accounts: u64, work: &dyn Fn(&Host) -> u64) -> (usize, usize) {
    let folder = crate::folder();
    drop(open_with_accounts(runtime, folder.path(), accounts));
    let db = || Connection::open(folder.path().join("host.db")).unwrap();
    db().execute_batch(SPY).unwrap();
    work(&open(runtime, folder.path()));
    let sql = "SELECT avg(machine), ifnull(avg(query), 0) FROM sizes";
    let (machine, query) = db().query_row(sql, [], |row| <(f64, f64)>::try_from(row)).unwrap();
    (machine as usize, query as usize)
}

fn compare_one(
    (harness, runtime): (&mut Harness, &Runtime),
    (name, transitions, accounts): (&str, u64, u64),
    ours: &dyn Fn(&Host) -> u64,
    baseline: impl Fn(&mut Bare) -> u64,
) {
    let folder = crate::folder();
    let sides = LazyCell::new(|| {
        let (machine_bytes, query_bytes) = row_sizes(runtime, accounts, ours);
        let host = open_with_accounts(runtime, folder.path(), accounts);
        let before = host.counters();
        (0..3).for_each(|_| _ = ours(&host));
        let after = host.counters();
        assert_eq!(after.transitions - before.transitions, 3 * transitions);
        let transitions_per_commit =
            (3 * transitions) as f64 / (after.commits - before.commits) as f64;
        let shape = Shape { machine_bytes, query_bytes, transitions_per_commit };
        println!("{name}: {shape:.1?}");
        (host, RefCell::new(Bare::new(shape, accounts)))
    });
    let bare = || baseline(&mut sides.1.borrow_mut());
    harness.compare((name, 2.0), (transitions, "transition"), || ours(&sides.0), bare);
}

async fn deposit(accounts: Machines<Account>, id: String, amount: u64) -> bool {
    accounts.send(&id, AccountEvent::Deposit(amount)).await.is_ok()
}

pub fn compare(harness: &mut Harness, runtime: &Runtime) {
    const LOADS: [(u64, u64); 3] = [(1, 256), (64, 4096), (1024, 8192)];
    for (power, (callers, count)) in [3, 5].into_iter().flat_map(|it| LOADS.map(|load| (it, load)))
    {
        let accounts = 10_u64.pow(power);
        let events = |host: &Host| {
            let machines = host.machines().unwrap();
            let call = move |n| deposit(machines.clone(), scattered(n, accounts), n);
            crowd(runtime, (count, callers), call)
        };
        let name = format!("events to 10^{power} machines, {callers} at once");
        let baseline = |bare: &mut Bare| bare.events(count, accounts);
        compare_one((harness, runtime), (&name, count, accounts), &events, baseline);
    }
    for (callers, count) in LOADS {
        let orders = |host: &Host| {
            let orders = host.machines().unwrap();
            crowd(runtime, (count / 4, callers), move |_| order(orders.clone()))
        };
        let name = format!("checkouts, {callers} at once");
        let baseline = |bare: &mut Bare| bare.orders(count / 4, callers);
        compare_one((harness, runtime), (&name, count, 0), &orders, baseline);
    }
}
