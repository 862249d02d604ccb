//! A database of schema version 1. Every release must open it whole, so it is never written again.

use std::time::{Duration, SystemTime};

use asm_durable::{Host, Key, Sqlite, Status};
use asm_runtime::{Ticket, asm};
use rusqlite::Connection;

use crate::run;
use crate::site::Site;

asm! {
    /// The sample is of this machine, so it must not change.
    #[asm(service, snapshot)]
    pub machine Sample {
        dynamic log: Vec<String> = Vec::new();
        dynamic divisor: u32 = 0;
        external ask(how: String): String;
        external tell(how: String);
        timer nap(seconds: u64) = Duration::from_secs(seconds);

        on query(how: String) { log.push(ask(how).await); }
        on sleep(seconds: u64) { nap(seconds).await; log.push("awake".into()); }
        on divide(n: u32) { log.push((n / divisor).to_string()); }
        on close(how: String) { issue tell(how); halt := true; }
    }
}

pub struct Echo;

impl SampleService for Echo {
    async fn ask(&self, _: Ticket, how: String) -> String {
        how
    }

    async fn tell(&self, _: Ticket, _: String) {}
}

/// The sample, with whatever this SQL adds.
fn sample(sql: &str) -> Site {
    let site = Site::sqlite();
    std::fs::write(site.file(), include_bytes!("samples/v1.db")).unwrap();
    Connection::open(site.file()).unwrap().execute_batch(sql).unwrap();
    site
}

/// SQL for so many copies of a machine, with this after each snapshot.
fn copies(count: u32, padding: &str) -> String {
    format!(
        "WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < {count})
         INSERT INTO machines (type, id, status, wake, record)
         SELECT type, 'copy ' || i, status, wake, record || '{padding}' FROM n, machines
         WHERE id = 'asleep'"
    )
}

async fn assert_whole(site: &Site) {
    let host = Host::builder().serve::<Sample>(Echo).sqlite(site.file()).await.unwrap();
    let samples = host.machines::<Sample>().unwrap();
    let log =
        async |id, lines| samples.wait_until(id, |it| it.log.len() >= lines).await.unwrap().log;

    assert_eq!(log("unsent", 1).await, ["never"]);
    assert_eq!(log("failing", 1).await, ["broken"]);
    assert_eq!(log("overdue", 1).await, ["awake"]);
    samples.finished("halted").await.unwrap();
    assert_eq!(samples.delete("finished").await, Ok(true));
    let deadline = samples.summary("asleep").await.unwrap().deadline.unwrap();
    assert_eq!(deadline.duration_since(SystemTime::UNIX_EPOCH).unwrap().as_secs(), 7_797_825_593);

    let key: Key = "Sample.web~2fhook~20~c3~a9.534d86048cce488e.0".parse().unwrap();
    assert_eq!(samples.send_once(key.id(), "it's", SampleEvent::Divide(1)).await, Ok(false));
    assert_eq!(samples.reply(&key, SampleReply::Ask("webhook".into())).await, Ok(true));
    assert_eq!(log(key.id(), 1).await, ["webhook"]);

    let aside = samples.list(Status::SetAside, None, 9).await.unwrap();
    assert_eq!(
        aside.iter().map(|it| (&*it.id, it.kept_inputs)).collect::<Vec<_>>(),
        [("aside", 4)]
    );
    samples.resume_with("aside", |it| it.divisor = 2).await.unwrap();
    assert_eq!(log("aside", 4).await, ["3", "kept", "4", "huge"]);
}

#[test]
fn the_sample_opens_whole() {
    run(async {
        let site = sample("");
        assert_whole(&site).await;
        assert_eq!(Sqlite::new(site.file()).check().await, Ok(()));
    });
}

#[test]
fn it_serves_as_a_backup() {
    run(async {
        let site = Site::sqlite();
        Sqlite::new(site.file()).restore(sample("").file()).await.unwrap();
        assert_whole(&site).await;
    });
}

#[test]
fn a_broken_page_in_it_costs_one_machine() {
    run(async {
        let site = sample(&copies(1, &"x".repeat(20_000)));
        crate::damage::break_links(&site);
        let host = Host::builder().client::<Sample>().sqlite(site.file()).await.unwrap();
        let samples = host.machines::<Sample>().unwrap();
        assert_eq!(samples.summary("copy 1").await.unwrap().status, Status::SetAside);
        assert_eq!(samples.abandon("copy 1").await, Ok(true));
        host.shutdown().await;
        assert_whole(&site).await;
    });
}

#[test]
fn its_migration_survives_a_kill() {
    run(async {
        let site = loop {
            // The migration of so much overflows SQLite's cache, and so shows in the log early on.
            let site = sample(&copies(400, &" ".repeat(100_000)));
            let mut shop = tokio::process::Command::new(env!("CARGO_BIN_EXE_shop"));
            shop.arg(site.file()).stdin(std::process::Stdio::piped()).kill_on_drop(true);
            let mut shop = shop.spawn().unwrap();
            let log = site.file().with_extension("db-wal");
            crate::eventually(async || log.metadata().is_ok_and(|it| it.len() > 1 << 20)).await;
            shop.kill().await.unwrap();
            let flags = rusqlite::OpenFlags::SQLITE_OPEN_READ_ONLY;
            let db = Connection::open_with_flags(site.file(), flags).unwrap();
            if db.pragma_query_value(None, "user_version", |row| row.get(0)) == Ok(1) {
                break site;
            }
        };
        assert_whole(&site).await;
        let host = Host::builder().client::<Sample>().sqlite(site.file()).await.unwrap();
        let list =
            host.machines::<Sample>().unwrap().list(Status::Running, None, 999).await.unwrap();
        let copies = list.iter().filter(|it| it.id.starts_with("copy") && it.trouble.is_none());
        assert_eq!(copies.count(), 400);
    });
}
