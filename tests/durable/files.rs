//! What only SQLite has: the file, and what can be wrong with it.

use std::fs;

use asm_durable::{ErrorKind, Host, Sqlite, Status};
use asm_durable_tests::checkout::Checkout;
use rusqlite::Connection;
use tokio::task::JoinSet;

use crate::contract::{Clerk, Desk, DeskEvent, answer, log_of, note, query, start_with};
use crate::site::Site;
use crate::{eventually, refusal, run};

async fn open(database: impl Into<Sqlite>) -> Result<Host, asm_durable::Error> {
    Host::builder().serve::<Desk>(Clerk::default()).sqlite(database).await
}

#[test]
fn a_second_host_is_refused_until_the_first_is_gone() {
    run(async {
        let site = Site::sqlite();
        let (host, desks) = site.host::<Desk>(Clerk::default()).await;
        let error = open(site.file()).await.unwrap_err();
        assert_eq!(error.kind(), ErrorKind::InUse);
        assert!(error.to_string().ends_with("machines.db\": another host has it open"), "{error}");
        #[cfg(unix)]
        {
            let link = site.file().with_extension("link");
            std::os::unix::fs::symlink(site.file(), &link).unwrap();
            assert_eq!(refusal(open(link).await), ErrorKind::InUse);
        }
        drop(host);
        start_with(&desks, "a", &[query("never")]).await;
        drop(desks);
        assert_eq!(
            open(site.file()).await.unwrap().machines::<Desk>().unwrap().read("a").await,
            Ok(Desk::new())
        );
    });
}

#[test]
fn a_foreign_or_newer_file_is_left_as_it_is() {
    run(async {
        let site = Site::sqlite();
        let sql = |sql| {
            _ = fs::remove_file(site.file());
            Connection::open(site.file()).unwrap().execute_batch(sql).unwrap();
            fs::read(site.file()).unwrap()
        };
        let files = [
            (b"x".to_vec(), ErrorKind::Foreign),
            (b"name,price\n".repeat(100), ErrorKind::Foreign),
            (sql("CREATE TABLE machines (id)"), ErrorKind::Foreign),
            (sql("PRAGMA application_id = 7"), ErrorKind::Foreign),
            (
                sql("PRAGMA application_id = 1634954529; PRAGMA user_version = 3"),
                ErrorKind::NewerFormat,
            ),
        ];
        for (bytes, kind) in files {
            fs::write(site.file(), &bytes).unwrap();
            assert_eq!(refusal(open(site.file()).await), kind);
            assert!(fs::read(site.file()).unwrap() == bytes);
            assert_eq!(fs::read_dir(site.file().parent().unwrap()).unwrap().count(), 1);
        }
        assert_eq!(refusal(open(":memory:").await), ErrorKind::Invalid);
        assert_eq!(refusal(open(site.file().join("below")).await), ErrorKind::Storage);
    });
}

#[test]
fn types_need_names_of_their_own() {
    run(async {
        let site = Site::sqlite();
        let both = || Host::builder().client::<Desk>().client::<Checkout>();
        for name in ["Desk", "", "a.b", "é", "1st"] {
            assert_eq!(
                refusal(both().named::<Checkout>(name).sqlite(site.file()).await),
                ErrorKind::Invalid
            );
        }
        assert_eq!(
            refusal(open(site.file()).await.unwrap().machines::<Checkout>()),
            ErrorKind::Invalid
        );
    });
}

#[test]
fn queries_wait_for_a_host_that_serves_them() {
    run(async {
        let site = Site::sqlite();
        let (host, desks) = site.open::<Desk>(Host::builder().client::<Desk>()).await;
        start_with(&desks, "a", &[query("served")]).await;
        host.shutdown().await;
        site.open::<Checkout>(Host::builder().client::<Checkout>()).await.0.shutdown().await;
        let (_, desks) = site.host::<Desk>(Clerk::default()).await;
        assert_eq!(log_of(&desks, "a", 1).await, ["served"]);
    });
}

#[test]
fn a_full_disk_refuses_callers_and_holds_replies_until_there_is_room() {
    run(async {
        let (site, clerk) = (Site::sqlite(), Clerk::default());
        let small = Sqlite::new(site.file()).max_bytes(400_000);
        let host = site.builder::<Desk>(clerk.clone()).sqlite(small).await.unwrap();
        let desks = host.machines::<Desk>().unwrap();
        start_with(&desks, "ballast", &[DeskEvent::Grow(150_000), DeskEvent::Close]).await;
        start_with(&desks, "filler", &[]).await;
        // The query and the machine fit, and the machine with the reply does not.
        let text = "x".repeat(60_000);
        start_with(&desks, "asker", &[DeskEvent::Echo(text.clone())]).await;
        eventually(async || host.counters().storage_errors > 0).await;

        let mut accepted = 0;
        let error = loop {
            match desks.send("filler", DeskEvent::Grow(10_000)).await {
                Ok(()) => accepted += 1,
                Err(error) => break error,
            }
        };
        assert_eq!(
            (error.kind(), error.to_string()),
            (ErrorKind::DiskFull, r#"Desk "filler": the disk is full"#.into())
        );
        assert_eq!(desks.read("filler").await.unwrap().log.len(), accepted);
        assert_eq!(desks.read("asker").await, Ok(Desk::new()));

        assert_eq!(
            (desks.delete("ballast").await, desks.abandon("filler").await),
            (Ok(true), Ok(true))
        );
        assert!(log_of(&desks, "asker", 1).await == [text.repeat(4)]);
        assert_eq!(clerk.keys().len(), 1);
    });
}

#[test]
fn a_damaged_record_sets_one_machine_aside_and_keeps_its_inputs() {
    run(async {
        let (site, clerk) = (Site::sqlite(), Clerk::default());
        let (_, desks) = site.host::<Desk>(clerk.clone()).await;
        let outside = Connection::open(site.file()).unwrap();
        let damages =
            [("ledger", "\"revision\"", "\"revi?ion\""), ("snapshot", "'safe'", "'sage'")];
        for (index, (id, from, to)) in damages.into_iter().enumerate() {
            start_with(&desks, id, &[note("safe"), query("later")]).await;
            let key = clerk.key(index).await;
            let sql = "UPDATE records SET record = replace(record, ?, ?)
                       WHERE number = (SELECT number FROM machines WHERE id = ?)";
            outside.execute(sql, [from, to, id]).unwrap();
            assert_eq!(desks.reply(&key, answer("reply")).await, Ok(true));
            desks.send(id, note("event")).await.unwrap();
            assert_eq!(refusal(desks.resume(id).await), ErrorKind::SetAside);
            assert_eq!(desks.list(Status::SetAside, None, 9).await.unwrap()[0].id, id);

            outside.execute(sql, [to, from, id]).unwrap();
            desks.resume(id).await.unwrap();
            assert_eq!(desks.read(id).await.unwrap().log, ["safe", "reply", "event"]);
        }
    });
}

#[test]
fn handlers_are_bounded_and_one_in_backoff_holds_no_place() {
    run(async {
        let (site, clerk) = (Site::sqlite(), Clerk::default());
        let narrow = Sqlite::new(site.file()).max_in_flight(2);
        let desks =
            site.builder::<Desk>(clerk.clone()).sqlite(narrow).await.unwrap().machines().unwrap();
        start_with(&desks, "a", &[query("broken"), query("broken"), query("through")]).await;
        assert_eq!(log_of(&desks, "a", 1).await, ["through"]);
        start_with(
            &desks,
            "b",
            &[query("never"), query("never"), DeskEvent::Race("held".into(), 300)],
        )
        .await;
        assert_eq!(log_of(&desks, "b", 1).await, ["timeout"]);
        assert_eq!(clerk.keys().iter().filter(|key| key.id() == "b").count(), 2);
    });
}

#[test]
fn callers_share_commits() {
    run(async {
        let site = Site::sqlite();
        let (host, desks) = site.host::<Desk>(Clerk::default()).await;
        // It holds the write lock until all the calls are queued.
        let outside = Connection::open(site.file()).unwrap();
        outside.execute_batch("BEGIN IMMEDIATE").unwrap();
        let mut callers = JoinSet::new();
        for n in 0..200 {
            let desks = desks.clone();
            callers.spawn(async move { desks.start(&n.to_string(), Desk::new()).await });
        }
        callers.spawn(async move { Ok(outside.execute_batch("COMMIT").is_ok()) });
        assert_eq!(callers.join_all().await, vec![Ok(true); 201]);
        assert!(
            host.counters().transitions == 200 && host.counters().commits <= 2,
            "{:?}",
            host.counters()
        );
        let mode =
            Connection::open(site.file())
                .unwrap()
                .query_row("PRAGMA journal_mode", [], |row| row.get(0));
        assert_eq!(mode, Ok(String::from("wal")));
    });
}

#[test]
fn a_large_machine_keeps_its_order_and_shares_a_batch() {
    run(async {
        let site = Site::sqlite();
        let (_, desks) = site.host::<Desk>(Clerk::default()).await;
        start_with(&desks, "large", &[DeskEvent::Grow(600_000)]).await;
        start_with(&desks, "small", &[]).await;
        let outside = Connection::open(site.file()).unwrap();
        outside.execute_batch("BEGIN IMMEDIATE").unwrap();
        let mut callers = JoinSet::new();
        for (n, id) in ["large"; 20].into_iter().chain(["small"]).enumerate() {
            let desks = desks.clone();
            callers.spawn(async move { desks.send(id, note(&n.to_string())).await.map(|()| id) });
        }
        tokio::task::yield_now().await;
        outside.execute_batch("COMMIT").unwrap();
        let answered = callers.join_all().await;
        assert!(answered[..10].contains(&Ok("small")), "{answered:?}");
        let numbers: Vec<_> = (0..20).map(|n| n.to_string()).collect();
        assert_eq!(desks.read("large").await.unwrap().log[1..], numbers);
    });
}

#[test]
fn queries_go_out_after_the_clock_has_gone_back() {
    run(async {
        let site = Site::sqlite();
        let (host, desks) = site.host::<Desk>(Clerk::default()).await;
        start_with(&desks, "a", &[query("broken")]).await;
        eventually(async || !desks.summary("a").await.unwrap().failing.is_empty()).await;
        host.shutdown().await;
        let an_hour_on = "UPDATE outbox SET due = due + 3600 * 1000000000 WHERE due > 0";
        assert_eq!(Connection::open(site.file()).unwrap().execute(an_hour_on, []), Ok(1));

        let (_, desks) = site.host::<Desk>(Clerk::willing()).await;
        assert_eq!(log_of(&desks, "a", 1).await, ["broken"]);
        desks.send("a", DeskEvent::Sleep(10)).await.unwrap();
        assert_eq!(log_of(&desks, "a", 2).await, ["broken", "awake"]);
    });
}
