//! Flipped bits and broken pages.

use std::fs;

use asm_durable::{Host, Machines, Sqlite, Status};
use rusqlite::Connection;

use crate::contract::{
    Clerk, Desk, DeskEvent, answer, log_of, note, query, start_with, until_status,
};
use crate::site::Site;
use crate::{eventually, run};

const IDS: [&str; 4] = ["asleep", "finished", "keyed", "unsent"];

/// All that the calls tell of each machine, or `None` where they report trouble.
async fn survey(desks: &Machines<Desk>) -> Vec<Option<String>> {
    let mut lines = Vec::new();
    for id in IDS {
        let line = async {
            let summary = desks.summary(id).await.ok().filter(|it| it.trouble.is_none())?;
            let is_new = desks.send_once("keyed", "the key", note("again")).await.ok();
            Some(format!("{summary:?} {:?} {}", desks.read(id).await.ok()?, is_new == Some(true)))
        };
        lines.push(line.await);
    }
    lines
}

#[test]
fn no_flipped_bit_changes_anything_unnoticed() {
    run(async {
        let site = Site::sqlite();
        let open = async |site: &Site| Host::builder().client::<Desk>().sqlite(site.file()).await;
        let desks = open(&site).await.unwrap().machines().unwrap();
        start_with(&desks, "asleep", &[note("text"), DeskEvent::Sleep(3_600_000)]).await;
        start_with(&desks, "finished", &[DeskEvent::Close]).await;
        start_with(&desks, "keyed", &[]).await;
        desks.send_once("keyed", "the key", note("once")).await.unwrap();
        start_with(&desks, "unsent", &[query("done")]).await;
        let whole = survey(&desks).await;
        drop(desks);
        let bytes = fs::read(site.file()).unwrap();
        let rows = |site: &Site| dump(site).ok();
        let whole_rows = rows(&site);

        // The first page has SQLite's header and the schema, and the rest of a page is zeros.
        let used: Vec<_> = (4096..bytes.len()).filter(|at| bytes[*at] != 0).collect();
        let mut random = fastrand::Rng::with_seed(1);
        let flips = std::env::var("ASM_FLIPS").map_or(400, |count| count.parse().unwrap());
        for _ in 0..flips {
            let at = used[random.usize(..used.len())];
            let mut damaged = bytes.clone();
            damaged[at] ^= 1 << random.u8(..8);
            let site = Site::sqlite();
            fs::write(site.file(), damaged).unwrap();
            let is_found = Sqlite::new(site.file()).check().await.is_err();
            assert!(is_found || rows(&site) == whole_rows, "the check misses byte {at}");
            let Ok(host) = open(&site).await else { continue };
            let lines = survey(&host.machines().unwrap()).await;
            let is_true = |(line, whole): (&Option<_>, _)| line.is_none() || line == whole;
            assert!(lines.iter().zip(&whole).all(is_true), "byte {at}: {lines:?}");
            assert!(is_found || lines == whole, "byte {at}: {lines:?}");
        }
    });
}

/// Every value that means something. The numbers of the outbox only order its rows.
fn dump(site: &Site) -> rusqlite::Result<Vec<rusqlite::types::Value>> {
    let db = Connection::open(site.file())?;
    let mut values = Vec::new();
    for table in [
        "* FROM machines",
        "* FROM records",
        "* FROM event_keys",
        "type, id, mark, ticket, attempts, upgrades, query FROM outbox",
    ] {
        let mut statement = db.prepare(&format!("SELECT {table}"))?;
        let columns = statement.column_count();
        let mut rows = statement.query([])?;
        while let Some(row) = rows.next()? {
            for column in 0..columns {
                values.push(row.get(column)?);
            }
        }
    }
    Ok(values)
}

#[test]
fn a_damaged_name_is_not_taken_for_a_free_one() {
    run(async {
        let site = Site::sqlite();
        let (host, desks) = site.host::<Desk>(Clerk::default()).await;
        start_with(&desks, "order 4", &[]).await;
        start_with(&desks, "keyed", &[]).await;
        desks.send_once("keyed", "key 4", note("once")).await.unwrap();
        host.shutdown().await;
        let sql = "UPDATE machines SET id = 'order 6' WHERE id = 'order 4';
                   UPDATE event_keys SET key = 'key 0'";
        Connection::open(site.file()).unwrap().execute_batch(sql).unwrap();

        let (_, desks) = site.host::<Desk>(Clerk::default()).await;
        assert_eq!(desks.send_once("keyed", "key 4", note("twice")).await, Ok(false));
        desks.start("order 4", Desk::new()).await.unwrap_err();
        assert_eq!(desks.start("order 5", Desk::new()).await, Ok(true));
        assert_eq!(desks.abandon("order 4").await, Ok(true));
        assert_eq!(desks.start("order 4", Desk::new()).await, Ok(true));
    });
}

#[test]
fn a_damaged_query_is_not_sent_and_a_damaged_layout_has_a_spare() {
    run(async {
        let site = Site::sqlite();
        let (host, desks) = site.open::<Desk>(Host::builder().client::<Desk>()).await;
        for id in ["bad", "good"] {
            start_with(&desks, id, &[query("done")]).await;
        }
        host.shutdown().await;
        let sql = "UPDATE outbox SET mark = mark + 1 WHERE id = 'bad';
                   UPDATE layouts SET pieces = replace(pieces, 'log', 'lag')";
        Connection::open(site.file()).unwrap().execute_batch(sql).unwrap();

        let clerk = Clerk::default();
        let (_, desks) = site.host::<Desk>(clerk.clone()).await;
        assert_eq!(log_of(&desks, "good", 1).await, ["done"]);
        until_status(&desks, "bad", Status::SetAside).await;
        desks.resume("bad").await.unwrap();
        let key = desks.summary("bad").await.unwrap().with_handlers.remove(0);
        assert_eq!(desks.reply(&key, answer("by hand")).await, Ok(true));
        assert_eq!(clerk.calls_for("bad"), 0);
    });
}

#[test]
fn a_timer_that_a_flipped_bit_hides_still_fires() {
    run(async {
        let site = Site::sqlite();
        let (host, desks) = site.host::<Desk>(Clerk::default()).await;
        start_with(&desks, "a", &[DeskEvent::Sleep(1500)]).await;
        host.shutdown().await;
        let db = Connection::open(site.file()).unwrap();
        let turn: i64 = db.query_row("SELECT turn FROM machines", [], |row| row.get(0)).unwrap();
        drop(db);
        let bytes = fs::read(site.file()).unwrap();
        let places = (0..bytes.len()).filter(|at| bytes[*at..].starts_with(&turn.to_be_bytes()));
        let places: Vec<_> = places.collect();
        // One is in the machine's row, and one in the index.
        assert!(places.len() >= 2);
        for at in places {
            let site = Site::sqlite();
            let mut damaged = bytes.clone();
            damaged[at] ^= 2;
            fs::write(site.file(), damaged).unwrap();
            let (host, desks) = site.host::<Desk>(Clerk::default()).await;
            assert_eq!(log_of(&desks, "a", 1).await, ["awake"]);
            host.shutdown().await;
            assert_eq!(Sqlite::new(site.file()).check().await, Ok(()));
        }
    });
}

#[test]
fn a_query_that_damage_has_given_to_no_type_is_reported() {
    run(async {
        let site = Site::sqlite();
        let (host, desks) = site.open::<Desk>(Host::builder().client::<Desk>()).await;
        start_with(&desks, "a", &[query("done")]).await;
        host.shutdown().await;
        Connection::open(site.file())
            .unwrap()
            .execute("UPDATE outbox SET type = 'Disk'", [])
            .unwrap();
        let (host, _) = site.host::<Desk>(Clerk::default()).await;
        eventually(async || host.counters().storage_errors == 1).await;
    });
}

#[test]
fn a_row_that_a_page_header_hides_is_reported() {
    run(async {
        let site = Site::sqlite();
        let (host, desks) = site.host::<Desk>(Clerk::default()).await;
        start_with(&desks, "a", &[]).await;
        for key in ["1", "2", "3"] {
            desks.send_once("a", key, note(key)).await.unwrap();
        }
        host.shutdown().await;
        let sql = "SELECT rootpage FROM sqlite_schema WHERE name = 'event_keys'";
        let page: u32 =
            Connection::open(site.file()).unwrap().query_row(sql, [], |it| it.get(0)).unwrap();
        let mut bytes = fs::read(site.file()).unwrap();
        let count_of_rows = &mut bytes[(page as usize - 1) * 4096 + 4];
        assert_eq!(std::mem::replace(count_of_rows, 2), 3);
        fs::write(site.file(), bytes).unwrap();

        let (host, _) = site.host::<Desk>(Clerk::default()).await;
        eventually(async || host.counters().storage_errors == 1).await;
    });
}

#[test]
fn a_check_finds_damage_in_the_notes_of_restored_and_deleted_machines() {
    run(async {
        let site = Site::sqlite();
        let database = Sqlite::new(site.file());
        let open = async || site.open::<Desk>(Host::builder().client::<Desk>()).await;
        let (host, desks) = open().await;
        start_with(&desks, "restored", &[]).await;
        let copy = site.file().with_extension("backup");
        host.backup(&copy).await.unwrap();
        host.shutdown().await;
        database.restore(&copy).await.unwrap();

        let (_host, desks) = open().await;
        desks.send("restored", query("done")).await.unwrap();
        start_with(&desks, "deleted", &[query("done"), DeskEvent::Close]).await;
        desks.delete("deleted").await.unwrap();
        assert_eq!(database.check().await, Ok(()));
        let sql =
            "UPDATE parting_queries SET ticket = 8; UPDATE asked_since_restore SET ticket = 8";
        Connection::open(site.file()).unwrap().execute_batch(sql).unwrap();
        let error = database.check().await.unwrap_err().to_string();
        assert!(
            error.contains("a deleted machine") && error.contains("a restored machine"),
            "{error}"
        );
    });
}

/// Flips a bit in each link between two pages that are full of `x`.
pub fn break_links(site: &Site) {
    let mut bytes = fs::read(site.file()).unwrap();
    let is_link = |page: &&mut [u8]| page[3] != 0 && page[4..].iter().all(|it| *it == b'x');
    assert!(bytes.chunks_mut(4096).filter(is_link).map(|page| page[0] ^= 1).count() > 0);
    fs::write(site.file(), bytes).unwrap();
}

#[test]
fn a_broken_page_holds_up_its_own_machine_until_that_is_abandoned() {
    run(async {
        let site = Site::sqlite();
        let (host, desks) = site.host::<Desk>(Clerk::default()).await;
        start_with(&desks, "bad", &[DeskEvent::Grow(20_000), DeskEvent::Sleep(1000)]).await;
        host.shutdown().await;
        break_links(&site);
        let error = Sqlite::new(site.file()).check().await.unwrap_err();
        assert!(error.to_string().contains(r#"Desk "bad": "#), "{error}");

        let (host, desks) = site.host::<Desk>(Clerk::default()).await;
        eventually(async || !desks.list(Status::SetAside, None, 9).await.unwrap().is_empty()).await;
        let errors = host.counters().storage_errors;
        start_with(&desks, "good", &[]).await;
        for count in 1..=20 {
            desks.send("good", DeskEvent::Sleep(5)).await.unwrap();
            log_of(&desks, "good", count).await;
        }
        assert_eq!(host.counters().storage_errors, errors);
        assert!(desks.summary("bad").await.unwrap().trouble.is_some());
        desks.send("bad", note("")).await.unwrap_err();
        assert_eq!(desks.abandon("bad").await, Ok(true));
        start_with(&desks, "bad", &[note("anew")]).await;

        let copy = site.file().with_extension("backup");
        host.backup(&copy).await.unwrap();
        assert_eq!(Sqlite::new(copy).check().await, Ok(()));
    });
}

asm_runtime::asm! {
    #[asm(snapshot)]
    machine Till {
        dynamic cents: u64 = 0;
        link passed(id: String, amount: u64) = asm_runtime::Route::send::<Till>(id, TillEvent::Add(amount));
        on add(amount: u64): u64 { cents += amount; cents }
        on pass(id: String, amount: u64) { issue passed(id, amount); }
    }
}

#[test]
fn a_damaged_result_is_not_given_and_its_event_does_not_act_again() {
    run(async {
        let site = Site::sqlite();
        let open = || site.open::<Till>(Host::builder().client::<Till>());
        let (host, tills) = open().await;
        let added = tills.or_start(Till::new()).call_once("a", "k", TillEvent::add(4711)).await;
        assert_eq!(added, Ok(4711));
        host.shutdown().await;
        let sql = "UPDATE results SET result = replace(result, '4711', '4712')";
        Connection::open(site.file()).unwrap().execute_batch(sql).unwrap();
        Sqlite::new(site.file()).check().await.unwrap_err();

        let (_host, tills) = open().await;
        let error = tills.call_once("a", "k", TillEvent::add(4711)).await.unwrap_err();
        assert!(error.to_string().contains("damaged"), "{error}");
        assert_eq!(tills.call_once("a", "other", TillEvent::add(1)).await, Ok(4712));
    });
}

#[test]
fn a_damaged_link_does_not_act_and_holds_up_no_other() {
    run(async {
        let site = Site::sqlite();
        let open = || site.open::<Till>(Host::builder().client::<Till>());
        let sql = |sql| Connection::open(site.file()).unwrap().execute_batch(sql).unwrap();
        let (host, tills) = open().await;
        for id in ["a", "b"] {
            tills.start(id, Till::new()).await.unwrap();
        }
        host.shutdown().await;
        // A link's row lasts only for a moment, so a trigger keeps a copy.
        sql("CREATE TABLE seen AS SELECT * FROM letters;
             CREATE TRIGGER keep AFTER INSERT ON letters BEGIN
                 INSERT INTO seen SELECT * FROM letters WHERE number = new.number;
             END");
        let (host, tills) = open().await;
        tills.send("a", TillEvent::Pass("b".into(), 100)).await.unwrap();
        tills.wait_until("b", |till| till.cents == 100).await.unwrap();
        host.shutdown().await;
        sql("DROP TRIGGER keep;
             INSERT INTO letters SELECT * FROM seen WHERE id = 'b';
             DROP TABLE seen;
             UPDATE letters SET id = 'a' WHERE id = 'b'");
        Sqlite::new(site.file()).check().await.unwrap_err();

        let (host, tills) = open().await;
        eventually(async || host.counters().storage_errors > 0).await;
        tills.send("b", TillEvent::Pass("a".into(), 1)).await.unwrap();
        assert_eq!(tills.wait_until("a", |till| till.cents > 0).await.unwrap().cents, 1);
    });
}
