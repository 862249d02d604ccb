//! On SQLite, what holds when much is queued: the order of inputs, fair shares, and the cost of a fan-out.

use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::time::{Duration, SystemTime};

use asm_durable::{Host, Sqlite};
use asm_runtime::{Ticket, asm};
use rusqlite::Connection;
use serde::{Deserialize, Serialize};
use tokio::time::sleep;

use crate::contract::{Clerk, Desk, DeskEvent, answer, linger, log_of, note, query, start_with};
use crate::site::Site;
use crate::{eventually, run};

async fn narrow(site: &Site, clerk: &Clerk, places: usize) -> asm_durable::Machines<Desk> {
    let file = Sqlite::new(site.file()).max_in_flight(places);
    site.builder::<Desk>(clerk.clone()).sqlite(file).await.unwrap().machines().unwrap()
}

#[test]
fn a_reply_that_came_in_time_wins_behind_many_reads() {
    run(async {
        let site = Site::sqlite();
        let clerk = Clerk::default();
        let (_, desks) = site.host::<Desk>(clerk.clone()).await;
        start_with(&desks, "a", &[DeskEvent::Race("later".into(), 2000)]).await;
        let key = clerk.key(0).await;
        let deadline = desks.summary("a").await.unwrap().deadline.unwrap();
        // The host waits for this lock until the deadline has passed.
        let outside = Connection::open(site.file()).unwrap();
        outside.execute_batch("BEGIN IMMEDIATE").unwrap();
        let it = desks.clone();
        tokio::spawn(async move { it.start("other", Desk::new()).await });
        sleep(Duration::from_millis(50)).await;
        for it in vec![desks.clone(); 3000] {
            tokio::spawn(async move { it.read("other").await });
        }
        let it = desks.clone();
        let webhook = tokio::spawn(async move { it.reply(&key, answer("paid")).await });
        sleep(Duration::from_millis(200)).await;
        let rest = deadline.duration_since(SystemTime::now());
        sleep(rest.clone().unwrap_or_default()).await;
        outside.execute_batch("COMMIT").unwrap();
        assert_eq!(webhook.await.unwrap(), Ok(true));
        assert!(rest.is_err() || desks.read("a").await.unwrap().log == ["paid"]);
    });
}

#[test]
fn an_attempt_that_begins_while_the_database_is_locked_is_counted_afterwards() {
    run(async {
        let site = Site::sqlite();
        let clerk = Clerk::default();
        let (host, desks) = site.host::<Desk>(clerk.clone()).await;
        let outside = Connection::open(site.file()).unwrap();
        start_with(&desks, "a", &[DeskEvent::Lose("never".into(), 1000)]).await;
        outside.execute_batch("BEGIN IMMEDIATE").unwrap();
        eventually(async || host.counters().storage_errors > 0).await;
        outside.execute_batch("COMMIT").unwrap();
        assert_eq!(log_of(&desks, "a", 1).await, ["timeout"]);
        host.shutdown().await;

        let _host = site.host::<Desk>(clerk.clone()).await;
        linger().await;
        assert_eq!(clerk.calls_for("a"), 1);
    });
}

#[test]
fn nothing_passes_a_reply_that_is_held_on_a_full_disk() {
    run(async {
        let site = Site::sqlite();
        let small = Sqlite::new(site.file()).max_bytes(400_000);
        let host = site.builder::<Desk>(Clerk::default()).sqlite(small).await.unwrap();
        let desks = host.machines::<Desk>().unwrap();
        start_with(&desks, "ballast", &[DeskEvent::Grow(150_000)]).await;
        let text = "x".repeat(50_000);
        start_with(&desks, "a", &[DeskEvent::Sleep(1500), DeskEvent::Echo(text.clone())]).await;
        eventually(async || host.counters().storage_errors > 0).await;
        desks.send("a", note("later")).await.unwrap_err();
        sleep(Duration::from_millis(2500)).await;
        assert_eq!(desks.read("a").await.unwrap().log, [""; 0]);
        desks.abandon("ballast").await.unwrap();
        assert!(log_of(&desks, "a", 2).await == [text.repeat(4), "awake".into()]);
    });
}

#[test]
fn a_hung_handler_frees_its_place_once_its_reply_has_no_use() {
    run(async {
        let site = Site::sqlite();
        let clerk = Clerk::default();
        let desks = narrow(&site, &clerk, 1).await;
        start_with(&desks, "abandoned", &[query("never")]).await;
        start_with(&desks, "answered", &[query("never")]).await;
        start_with(&desks, "lost while waiting", &[DeskEvent::Lose("never".into(), 1)]).await;
        start_with(&desks, "lost", &[DeskEvent::Lose("never".into(), 1500)]).await;
        start_with(&desks, "healthy", &[query("done")]).await;
        clerk.key(0).await;
        desks.abandon("abandoned").await.unwrap();
        desks.reply(&clerk.key(1).await, answer("by hand")).await.unwrap();
        assert_eq!(log_of(&desks, "healthy", 1).await, ["done"]);
        assert_eq!(clerk.keys().len(), 5);
    });
}

#[test]
fn hung_handlers_make_room_for_a_healthy_one_and_are_tried_again() {
    run(async {
        let site = Site::sqlite();
        let clerk = Clerk::default();
        let desks = narrow(&site, &clerk, 2).await;
        for id in ["oldest", "hung"] {
            start_with(&desks, id, &[query("stuck")]).await;
        }
        start_with(&desks, "healthy", &[query("done")]).await;
        assert_eq!(log_of(&desks, "healthy", 1).await, ["done"]);
        assert_eq!(log_of(&desks, "hung", 1).await, ["stuck"]);
        assert_eq!(["oldest", "hung", "healthy"].map(|id| clerk.calls_for(id)), [1, 2, 1]);
    });
}

#[test]
fn a_handler_with_a_time_limit_keeps_its_place_until_then() {
    run(async {
        let site = Site::sqlite();
        let clerk = Clerk::default();
        let policy = asm_durable::Retry::new().time_limit(Duration::from_secs(5)).max_attempts(1);
        let builder = site.builder::<Desk>(clerk.clone()).retry::<Desk>(move |_| policy);
        let host = builder.sqlite(Sqlite::new(site.file()).max_in_flight(1)).await.unwrap();
        let desks = host.machines().unwrap();
        start_with(&desks, "hung", &[query("never")]).await;
        start_with(&desks, "healthy", &[query("done")]).await;
        log_of(&desks, "healthy", 1).await;
        assert_eq!(desks.summary("hung").await.unwrap().failing[0].error, "it took over 5s");
    });
}

#[test]
fn a_last_attempt_keeps_its_place() {
    run(async {
        let site = Site::sqlite();
        let policy = asm_durable::Retry::new().max_attempts(1);
        let builder = site.builder::<Desk>(Clerk::default()).retry::<Desk>(move |_| policy);
        let host = builder.sqlite(Sqlite::new(site.file()).max_in_flight(1)).await.unwrap();
        let desks = host.machines().unwrap();
        start_with(&desks, "slow", &[query("lengthy")]).await;
        start_with(&desks, "waiting", &[query("done")]).await;
        log_of(&desks, "waiting", 1).await;
        assert_eq!(desks.read("slow").await.unwrap().log, ["lengthy"]);
    });
}

#[test]
fn no_first_attempt_is_aborted_for_a_retry_that_cannot_have_its_place() {
    run(async {
        let site = Site::sqlite();
        let clerk = Clerk::default();
        let desks = narrow(&site, &clerk, 2).await;
        start_with(&desks, "hung retry", &[query("relapsing")]).await;
        clerk.key(1).await;
        start_with(&desks, "waiting retry", &[query("broken")]).await;
        start_with(&desks, "slow", &[query("lengthy")]).await;
        log_of(&desks, "slow", 1).await;
        assert_eq!(clerk.calls_for("slow"), 1);
        eventually(async || clerk.calls_for("waiting retry") > 1).await;
    });
}

#[test]
fn a_first_attempt_goes_before_the_retries_that_are_due() {
    run(async {
        let site = Site::sqlite();
        let (host, desks) = site.host::<Desk>(Clerk::default()).await;
        start_with(&desks, "failing", &vec![query("broken"); 200]).await;
        eventually(async || desks.summary("failing").await.unwrap().failing.len() == 200).await;
        host.shutdown().await;
        Connection::open(site.file()).unwrap().execute("UPDATE outbox SET due = 1", []).unwrap();
        let (host, desks) = site.open::<Desk>(Host::builder().client::<Desk>()).await;
        start_with(&desks, "healthy", &[query("done")]).await;
        host.shutdown().await;

        let clerk = Clerk::default();
        let _desks = narrow(&site, &clerk, 2).await;
        assert_eq!(clerk.key(0).await.id(), "healthy");
    });
}

static STEPS: AtomicU64 = AtomicU64::new(0);

asm! {
    #[asm(snapshot)]
    machine Spin { dynamic n: u64 = 0; rule main { n := n + 1 + STEPS.fetch_add(1, SeqCst) % 2; } }
}

#[test]
fn busy_machines_take_small_and_equal_turns() {
    run(async {
        let site = Site::sqlite();
        let (host, desks) =
            site.open::<Desk>(Host::builder().client::<Desk>().client::<Spin>()).await;
        let spins = host.machines::<Spin>().unwrap();
        let ids = ["a", "b", "c", "d", "e", "f", "g"];
        for id in ids {
            spins.start(id, Spin::new()).await.unwrap();
        }
        start_with(&desks, "a", &[]).await;
        let mut fewest = u64::MAX;
        for _ in 0..20 {
            let before = STEPS.load(SeqCst);
            desks.send("a", note("")).await.unwrap();
            fewest = fewest.min(STEPS.load(SeqCst) - before);
        }
        assert!(fewest < 40_000, "the quickest call has waited for {fewest} steps");
        for id in ids {
            let now = spins.read(id).await.unwrap().n;
            spins.wait_until(id, |spin| spin.n > now).await.unwrap();
            // It has no timer, so no step of the clock can hold it up.
            assert_eq!(spins.summary(id).await.unwrap().deadline, None);
        }
    });
}

static SAVES: AtomicU64 = AtomicU64::new(0);
static LOADS: AtomicU64 = AtomicU64::new(0);

#[derive(Clone, Debug, PartialEq)]
struct Probe;

impl Serialize for Probe {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        SAVES.fetch_add(1, SeqCst);
        serializer.serialize_unit()
    }
}

impl<'de> Deserialize<'de> for Probe {
    fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        LOADS.fetch_add(1, SeqCst);
        <()>::deserialize(deserializer).map(|()| Self)
    }
}

asm! {
    #[asm(service, snapshot)]
    machine Gather {
        static _probe: Probe;
        static width: u32;
        static poison: u32;
        dynamic sum: u32 = 0;
        dynamic done: u32 = 0;
        external work(item: u32): u32;
        process one(item: u32) {
            let part = work(item).await;
            assert!(part != poison);
            sum += part;
            done += 1;
        }
        process main {
            for item in 0..width { spawn one(item); }
            until(done == width).await;
        }
    }
}

impl GatherService for () {
    async fn work(&self, _: Ticket, item: u32) -> u32 {
        item
    }
}

#[test]
fn replies_share_saves_and_one_that_panics_loses_no_other() {
    run(async {
        let site = Site::sqlite();
        let (host, all) = site.host::<Gather>(()).await;
        for width in [500, 4000] {
            let id = width.to_string();
            let before = (SAVES.load(SeqCst), LOADS.load(SeqCst), host.counters().commits);
            all.start(&id, Gather::new(Probe, width, u32::MAX)).await.unwrap();
            assert_eq!(all.finished(&id).await.unwrap().sum, (0..width).sum::<u32>());
            let saves = SAVES.load(SeqCst) - before.0;
            let commits = host.counters().commits - before.2;
            // Saving a value of the user's reads it back.
            let loads = (LOADS.load(SeqCst) - before.1).saturating_sub(saves);
            assert!(
                saves <= commits + 1 && loads <= 2,
                "{saves} saves, {loads} loads, {commits} commits"
            );
        }

        all.start("poisoned", Gather::new(Probe, 60, 30)).await.unwrap();
        eventually(async || {
            let kept = all.summary("poisoned").await.unwrap().kept_inputs;
            all.read("poisoned").await.unwrap().done as usize + kept == 60
        })
        .await;
        all.resume_skipping("poisoned").await.unwrap();
        let state = all.read("poisoned").await.unwrap();
        assert_eq!((state.done, state.sum), (59, (0..60).sum::<u32>() - 30));
    });
}

#[test]
fn a_machine_that_leaves_the_cache_loses_nothing() {
    run(async {
        let site = Site::sqlite();
        let file = Sqlite::new(site.file()).cache_bytes(0);
        let host = site.builder::<Desk>(Clerk::default()).sqlite(file).await.unwrap();
        let desks = host.machines::<Desk>().unwrap();
        // These texts look like the parts of a snapshot that are stored once.
        let texts = ["\u{1}", r#"{"name":"x","value":{"#, r#"],"externals":["#, "']]\"", "[['"];
        for text in texts {
            start_with(&desks, text, &[note(text), DeskEvent::Race(text.into(), 3_600_000)]).await;
        }
        for text in texts {
            assert_eq!(log_of(&desks, text, 2).await, [text; 2]);
        }
        let sql = "SELECT count(*) FROM records WHERE instr(record, 'dynamic log')";
        assert_eq!(
            Connection::open(site.file()).unwrap().query_row(sql, [], |it| it.get(0)),
            Ok(0)
        );
    });
}
