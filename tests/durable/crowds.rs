//! On SQLite, many machines at once: one batch is written while the next is planned.

use std::collections::BTreeSet;

use asm_durable::{ErrorKind, Host, Machines, Sqlite};
use asm_runtime::asm;
use rusqlite::Connection;
use tokio::task::JoinSet;

use crate::PATIENCE;
use crate::contract::{Clerk, Desk, DeskEvent, log_of, note, query};
use crate::site::Site;

const MACHINES: usize = 60;

fn on_threads(test: impl Future<Output = ()>) {
    let runtime = tokio::runtime::Runtime::new().unwrap();
    runtime.block_on(async { tokio::time::timeout(PATIENCE, test).await.expect("it hangs") });
}

/// Gives what each caller has returned, in their order.
async fn callers<T: Ord + Send + 'static, F: Future<Output = T> + Send + 'static>(
    host: &Host,
    count: usize,
    caller: impl Fn(Machines<Desk>, usize) -> F,
) -> Vec<T> {
    let mut tasks = JoinSet::new();
    for number in 0..count {
        let call = caller(host.machines().unwrap(), number);
        tasks.spawn(async move { (number, call.await) });
    }
    BTreeSet::from_iter(tasks.join_all().await).into_iter().map(|(_, result)| result).collect()
}

#[test]
fn a_crowd_loses_and_repeats_nothing_while_another_program_writes() {
    on_threads(async {
        let site = Site::sqlite();
        let clerk = Clerk::default();
        let (host, desks) = site.host::<Desk>(clerk.clone()).await;
        let outside = Connection::open(site.file()).unwrap();
        outside.execute_batch("CREATE TABLE notes (text)").unwrap();
        let meddler = tokio::task::spawn_blocking(move || {
            for _ in 0..30 {
                _ = outside.execute_batch("INSERT INTO notes VALUES ('')");
                std::thread::sleep(std::time::Duration::from_millis(20));
            }
        });
        // Three callers offer each machine the same keyed events, and each has a query of its own.
        let news = callers(&host, 3 * MACHINES, async |desks, number| {
            let id = (number % MACHINES).to_string();
            let mut news = usize::from(desks.start(&id, Desk::new()).await.unwrap());
            desks.send(&id, query("reply")).await.unwrap();
            for key in (0..10).map(|n: u32| n.to_string()) {
                news += usize::from(desks.send_once(&id, &key, note(&key)).await.unwrap());
            }
            news
        });
        assert_eq!(news.await.iter().sum::<usize>(), 11 * MACHINES);
        meddler.await.unwrap();
        for id in 0..MACHINES {
            let mut log = log_of(&desks, &id.to_string(), 13).await;
            assert_eq!(log.extract_if(.., |line| line == "reply").count(), 3);
            assert_eq!(log, Vec::from_iter((0..10).map(|n| n.to_string())));
        }
        assert_eq!((clerk.keys().len(), host.counters().storage_errors), (3 * MACHINES, 0));
        assert_eq!(Sqlite::new(site.file()).check().await, Ok(()));
    });
}

#[test]
fn a_crowd_that_fills_the_disk_has_just_what_was_accepted() {
    on_threads(async {
        let site = Site::sqlite();
        let small = Sqlite::new(site.file()).max_bytes(1_000_000);
        let host = Host::builder().client::<Desk>().sqlite(small).await.unwrap();
        callers(&host, MACHINES, async |desks, id| {
            desks.start(&id.to_string(), Desk::new()).await.unwrap()
        })
        .await;
        let accepted = callers(&host, MACHINES, async |desks, id| {
            let mut accepted = 0;
            loop {
                match desks.send(&id.to_string(), DeskEvent::Grow(1000)).await {
                    Ok(()) => accepted += 1,
                    Err(error) if error.kind() == ErrorKind::DiskFull => return accepted,
                    Err(error) => panic!("{error}"),
                }
            }
        });
        let accepted = accepted.await;
        host.shutdown().await;

        let (host, _) = site.host::<Desk>(Clerk::default()).await;
        let stored = callers(&host, MACHINES, async |desks, id| {
            desks.read(&id.to_string()).await.unwrap().log.len()
        });
        assert_eq!(stored.await, accepted);
        assert_eq!(Sqlite::new(site.file()).check().await, Ok(()));
    });
}

#[test]
fn a_crowd_keeps_its_order_and_what_was_accepted_before_a_shutdown() {
    on_threads(async {
        let site = Site::sqlite();
        let (host, _) = site.host::<Desk>(Clerk::default()).await;
        // Each caller sends three events at a time, in order.
        let accepted = callers(&host, MACHINES, async |desks, id| {
            let id = id.to_string();
            let mut accepted = 0;
            while desks.start(&id, Desk::new()).await.is_ok() {
                let send = |n: usize| desks.send(&id, note(&(accepted + n).to_string()));
                let sent = tokio::join!(biased; send(0), send(1), send(2));
                accepted += [sent.0, sent.1, sent.2].iter().flatten().count();
            }
            accepted
        });
        let stop = async {
            crate::eventually(async || host.counters().events > 3000).await;
            host.shutdown().await;
        };
        let (accepted, ()) = tokio::join!(accepted, stop);

        let (_, desks) = site.host::<Desk>(Clerk::default()).await;
        for (id, accepted) in accepted.into_iter().enumerate() {
            let log = desks.read(&id.to_string()).await.unwrap().log;
            assert_eq!(log, Vec::from_iter((0..accepted).map(|n| n.to_string())));
        }
    });
}

#[test]
fn a_wait_ends_while_its_machine_goes_from_one_batch_to_the_next() {
    on_threads(async {
        let site = Site::sqlite();
        let host = Host::builder().client::<Till>().sqlite(site.file()).await.unwrap();
        let tills = host.machines::<Till>().unwrap();
        let ids = Vec::from_iter((0..40).map(|id| id.to_string()));
        for id in &ids {
            tills.start(id, Till::new()).await.unwrap();
        }
        for caller in 0..6 * ids.len() {
            let id = ids[caller % ids.len()].clone();
            let tills = tills.clone();
            tokio::spawn(async move { while tills.send(&id, TillEvent::Ring).await.is_ok() {} });
        }
        for id in &ids {
            let now = tills.read(id).await.unwrap().rings;
            tills.wait_until(id, |till| till.rings > now + 30).await.unwrap();
        }
        host.shutdown().await;
    });
}

asm! {
    #[asm(snapshot)]
    machine Till { dynamic rings: u64 = 0; on ring { rings += 1; } }
}
