//! Backups, restores, and files that are lost.

use std::fs;
use std::path::PathBuf;

use asm_durable::{ErrorKind, Host, Key, Sqlite};
use asm_durable_tests::checkout::Checkout;
use rusqlite::Connection;

use crate::contract::{Clerk, Desk, DeskEvent, answer, log_of, note, query, start_with};
use crate::site::Site;
use crate::{refusal, run};

fn beside(site: &Site, suffix: &str) -> PathBuf {
    site.file().with_file_name(format!("machines.db{suffix}"))
}

async fn open(site: &Site) -> Result<Host, asm_durable::Error> {
    Host::builder().client::<Desk>().sqlite(site.file()).await
}

/// Leaves the files of a running host at another site, as `kill -9` would.
fn crashed(live: &Site) -> Site {
    let site = Site::sqlite();
    for suffix in ["", "-wal", "-lock"] {
        fs::copy(beside(live, suffix), beside(&site, suffix)).unwrap();
    }
    site
}

#[test]
fn a_restore_leaves_no_trace_of_the_old_log_and_destroys_nothing() {
    run(async {
        let live = Site::sqlite();
        let (host, desks) = live.host::<Desk>(Clerk::default()).await;
        start_with(&desks, "a", &[note("before"), query("never")]).await;
        desks.send_once("a", "k", note("once")).await.unwrap();
        let copy = beside(&live, ".backup");
        host.backup(&copy).await.unwrap();
        assert_eq!(refusal(host.backup(&copy).await), ErrorKind::Invalid);
        desks.send("a", note("after")).await.unwrap();
        assert_eq!(refusal(Sqlite::new(live.file()).restore(&copy).await), ErrorKind::InUse);

        let site = crashed(&live);
        let database = Sqlite::new(site.file());
        let bad = beside(&live, ".bad");
        let bytes = fs::read(&copy).unwrap();
        for wrong in [&[][..], b"no database", &bytes[..bytes.len() / 2], &bytes[..bytes.len() - 9]]
        {
            fs::write(&bad, wrong).unwrap();
            database.restore(&bad).await.unwrap_err();
        }
        database.restore(&copy).await.unwrap();
        database.check().await.unwrap();
        let (_, desks) = site.host::<Desk>(Clerk::willing()).await;
        assert_eq!(log_of(&desks, "a", 3).await, ["before", "once", "never"]);
        assert_eq!(desks.send_once("a", "k", note("twice")).await, Ok(false));

        let old = Host::builder().client::<Desk>().sqlite(beside(&site, "-replaced-1")).await;
        let old = old.unwrap().machines::<Desk>().unwrap();
        assert_eq!(old.read("a").await.unwrap().log, ["before", "once", "after"]);
    });
}

#[test]
fn after_a_restore_only_the_same_query_has_the_same_key() {
    run(async {
        let site = Site::sqlite();
        let (host, desks) = site.host::<Desk>(Clerk::default()).await;
        start_with(&desks, "a", &[]).await;
        let copy = beside(&site, ".backup");
        host.backup(&copy).await.unwrap();
        host.shutdown().await;
        let mut keys = Vec::<Key>::new();
        for event_key in [Some("order 1"), Some("order 2"), None, None, Some("order 1")] {
            Sqlite::new(site.file()).restore(&copy).await.unwrap();
            let clerk = Clerk::default();
            let (host, desks) = site.host::<Desk>(clerk.clone()).await;
            match event_key {
                Some(key) => desks.send_once("a", key, query("later")).await.map(drop),
                None => desks.send("a", query("later")).await,
            }
            .unwrap();
            let key = clerk.key(0).await;
            if let Some(stale) = keys.last() {
                assert_eq!(refusal(desks.reply(stale, answer("")).await), ErrorKind::NotFound);
            }
            keys.push(key);
            host.shutdown().await;
        }
        assert_eq!(keys[4], keys[0]);
        assert_eq!(keys.iter().collect::<std::collections::HashSet<_>>().len(), 4);
    });
}

#[test]
fn a_reply_to_a_query_that_a_restore_has_forgotten_is_unused() {
    run(async {
        let site = Site::sqlite();
        let clerk = Clerk::default();
        let (host, desks) = site.host::<Desk>(clerk.clone()).await;
        start_with(&desks, "a", &[query("old")]).await;
        log_of(&desks, "a", 1).await;
        let copy = beside(&site, ".backup");
        host.backup(&copy).await.unwrap();
        for _ in 0..150 {
            desks.send("a", query("later")).await.unwrap();
        }
        clerk.key(150).await;
        let forgotten = clerk.keys().split_off(1);
        host.shutdown().await;
        Sqlite::new(site.file()).restore(&copy).await.unwrap();

        let (host, desks) = site.host::<Desk>(clerk.clone()).await;
        assert_eq!(refusal(desks.reply(&forgotten[0], answer("")).await), ErrorKind::NotFound);
        // Each of the new queries gets the ticket of a forgotten one.
        for _ in 0..150 {
            desks.send("a", query("new")).await.unwrap();
        }
        log_of(&desks, "a", 151).await;
        // A second restore forgets none of them.
        let second = beside(&site, ".second");
        host.backup(&second).await.unwrap();
        assert_eq!(host.counters().unused_replies, 1);
        host.shutdown().await;
        Sqlite::new(site.file()).restore(&second).await.unwrap();

        let (host, desks) = site.host::<Desk>(clerk.clone()).await;
        for key in &forgotten {
            assert_eq!(refusal(desks.reply(key, answer("")).await), ErrorKind::NotFound);
        }
        for key in clerk.keys().iter().filter(|key| !forgotten.contains(key)) {
            assert_eq!(desks.reply(key, answer("")).await, Ok(false));
        }
        assert_eq!((host.counters().unused_replies, host.counters().repeats), (150, 151));
    });
}

#[test]
fn a_database_that_was_emptied_or_lost_is_not_taken_for_a_new_one() {
    run(async {
        let live = Site::sqlite();
        let (host, desks) = live.host::<Desk>(Clerk::default()).await;
        start_with(&desks, "a", &[]).await;
        let [emptied, deleted] = [crashed(&live), crashed(&live)];
        host.shutdown().await;
        fs::write(emptied.file(), []).unwrap();
        fs::remove_file(deleted.file()).unwrap();
        fs::write(live.file(), []).unwrap();
        for site in [&emptied, &deleted, &live] {
            let error = open(site).await.unwrap_err();
            assert!(error.to_string().contains("restore a backup"), "{error}");
        }
        assert!(beside(&emptied, "-wal").exists() && beside(&deleted, "-wal").exists());
        fs::remove_file(live.file()).unwrap();
        open(&live).await.unwrap();
    });
}

#[cfg(unix)]
#[test]
fn a_host_whose_file_goes_accepts_nothing_more() {
    run(async {
        let losses: [fn(&Site) -> std::io::Result<()>; 3] = [
            |site| fs::remove_file(site.file()),
            |site| fs::write(site.file(), []),
            |site| fs::remove_file(beside(site, "-wal")),
        ];
        for lose in losses {
            let site = Site::sqlite();
            let (_, desks) = site.host::<Desk>(Clerk::default()).await;
            start_with(&desks, "a", &[]).await;
            lose(&site).unwrap();
            for _ in 0..2 {
                let error = desks.send("a", note("lost")).await.unwrap_err();
                assert!(error.to_string().ends_with("deleted, emptied or replaced"), "{error}");
            }
        }
    });
}

#[cfg(unix)]
#[test]
fn deleting_the_lock_lets_no_second_host_in() {
    run(async {
        let site = Site::sqlite();
        let (_, desks) = site.host::<Desk>(Clerk::default()).await;
        fs::remove_file(beside(&site, "-lock")).unwrap();
        assert_eq!(refusal(open(&site).await), ErrorKind::InUse);
        start_with(&desks, "a", &[]).await;
        assert!(beside(&site, "-lock").exists());
    });
}

#[test]
fn a_renamed_type_is_noticed() {
    run(async {
        let site = Site::sqlite();
        let (host, desks) = site.host::<Desk>(Clerk::default()).await;
        start_with(&desks, "a", &[]).await;
        host.shutdown().await;
        let stranded = async |name| {
            let builder = Host::builder().client::<Checkout>().client::<Desk>().named::<Desk>(name);
            builder.sqlite(site.file()).await.unwrap().counters().stranded_types
        };
        assert_eq!([stranded("Counter").await, stranded("Desk").await], [1, 0]);
    });
}

#[test]
fn the_log_shrinks_once_a_reader_has_left() {
    run(async {
        let site = Site::sqlite();
        let (_, desks) = site.host::<Desk>(Clerk::default()).await;
        let reader = Connection::open(site.file()).unwrap();
        reader.execute_batch("BEGIN; SELECT count(*) FROM machines").unwrap();
        let mebibytes = || beside(&site, "-wal").metadata().unwrap().len() >> 20;
        for id in ["a", "b", "c", "d"] {
            start_with(&desks, id, &[DeskEvent::Grow(3 << 20)]).await;
        }
        assert!(mebibytes() >= 12);
        drop(reader);
        start_with(&desks, "e", &[note(""), note("")]).await;
        assert!(mebibytes() <= 8);
    });
}
