//! Starting, sending, reading, listing and deleting.

use std::collections::BTreeSet;
use std::sync::{Arc, Mutex};

use asm_durable::{ErrorKind, Host, Key, Status, limits};
use asm_runtime::{Ticket, asm};
use tokio::task::JoinSet;

use super::*;
use crate::refusal;

asm! {
    #[asm(service, snapshot)]
    machine Boss {
        dynamic key: Option<String>;
        external hire(id: String): String;
        rule main { key := hire("17".into()); halt := true; }
    }
}

struct Office;

impl BossService for Office {
    async fn hire(&self, _: Ticket, id: String) -> String {
        let desks = Host::current().machines::<Desk>().unwrap();
        desks.start(&id, Desk::new()).await.unwrap();
        desks.send_once(&id, &Key::current().to_string(), query("hired")).await.unwrap();
        Key::current().to_string()
    }
}

#[derive(Clone, Default)]
struct Log(Arc<Mutex<Vec<u8>>>);

impl std::io::Write for Log {
    fn write(&mut self, bytes: &[u8]) -> std::io::Result<usize> {
        self.0.lock().unwrap().write(bytes)
    }

    fn flush(&mut self) -> std::io::Result<()> {
        Ok(())
    }
}

on_both! {
    async fn starting_again_is_harmless(site) {
        let (_, desks) = site.host::<Desk>(Clerk::default()).await;
        assert_eq!(refusal(desks.read("a").await), ErrorKind::NotFound);
        assert_eq!(refusal(desks.send_once("a", "k", note("early")).await), ErrorKind::NotFound);
        start_with(&desks, "a", &[note("one")]).await;
        assert_eq!(desks.start("a", Desk { divisor: 9, ..Desk::new() }).await, Ok(false));
        assert_eq!(desks.send_once("a", "k", note("two")).await, Ok(true));
        assert_eq!(desks.read("a").await, Ok(Desk { log: vec!["one".into(), "two".into()], ..Desk::new() }));
    }

    async fn an_event_with_a_key_acts_once(site) {
        let (host, desks) = site.host::<Desk>(Clerk::default()).await;
        start_with(&desks, "a", &[]).await;
        let mut senders = JoinSet::new();
        for n in 0..30 {
            let (desks, key) = (desks.clone(), format!("key {}", n % 10));
            senders.spawn(async move { desks.send_once("a", &key, note(&key)).await.unwrap() });
        }
        assert_eq!(senders.join_all().await.iter().filter(|is_new| **is_new).count(), 10);
        host.shutdown().await;
        assert_eq!(refusal(desks.read("a").await), ErrorKind::Stopped);

        let (_, desks) = site.host::<Desk>(Clerk::default()).await;
        assert_eq!(desks.send_once("a", "key 3", note("again")).await, Ok(false));
        let mut log = desks.read("a").await.unwrap().log;
        log.sort();
        assert_eq!(log, (0..10).map(|n| format!("key {n}")).collect::<Vec<_>>());

        // The repeat of an event that has halted the machine is no error.
        assert_eq!(desks.send_once("a", "last", DeskEvent::Close).await, Ok(true));
        assert_eq!(desks.send_once("a", "last", DeskEvent::Close).await, Ok(false));
        assert_eq!(refusal(desks.send("a", note("late")).await), ErrorKind::Halted);
        assert_eq!(refusal(desks.wait_until("a", |desk| desk.divisor > 0).await), ErrorKind::Halted);

        assert_eq!((desks.delete("a").await, desks.delete("a").await), (Ok(true), Ok(false)));
        start_with(&desks, "a", &[]).await;
        assert_eq!(desks.send_once("a", "key 3", note("anew")).await, Ok(true));
    }

    async fn a_list_has_pages_and_says_what_each_waits_for(site) {
        let (_, desks) = site.host::<Desk>(Clerk::default()).await;
        for id in ["d", "b", "a", "c"] {
            start_with(&desks, id, &[DeskEvent::Race("later".into(), 3_600_000)]).await;
        }
        desks.send("c", DeskEvent::Close).await.unwrap();
        let ids = async |status, after, limit| {
            let list = desks.list(status, after, limit).await.unwrap();
            list.into_iter().map(|summary| summary.id).collect::<Vec<_>>()
        };
        assert_eq!(ids(Status::Running, None, 2).await, ["a", "b"]);
        assert_eq!(ids(Status::Running, Some("b"), usize::MAX).await, ["d"]);
        assert_eq!(ids(Status::Finished, None, 9).await, ["c"]);
        assert_eq!((ids(Status::SetAside, None, 9).await, ids(Status::Running, None, 0).await), (vec![], vec![]));

        let first = desks.list(Status::Running, None, 1).await.unwrap().remove(0);
        let [line] = &first.waits_for[..] else { panic!("{first}") };
        assert!(line.starts_with("`race` at ") && line.ends_with(r#"waits for #0 Ask("later"), #1 Nap(3600000)"#), "{line}");
        assert!((3400..3600).contains(&first.deadline.unwrap().elapsed().unwrap_err().duration().as_secs()));
    }

    async fn ids_stay_text(site) {
        // With one subscriber alone, `tracing` lets other tests' threads switch its events off.
        let _second = tracing::Dispatch::new(tracing_subscriber::registry());
        let log = Log::default();
        let writer = log.clone();
        let subscriber = tracing_subscriber::fmt().with_max_level(tracing::Level::DEBUG);
        let _default = tracing::subscriber::set_default(subscriber.with_writer(move || writer.clone()).finish());
        let (clerk, long) = (Clerk::default(), "é".repeat(limits::ID_BYTES / 2));
        let ids = ["'; DROP TABLE machines; --", "../a/input?x#y", "..", "%2F", "~2f", "/", "\\'", "a\nFORGED", "a\0b", "a", "A", " ", "a.b", &long];
        let (_, desks) = site.host::<Desk>(clerk.clone()).await;
        for (index, id) in ids.into_iter().enumerate() {
            start_with(&desks, id, &[query("later")]).await;
            let text = clerk.key(index).await.to_string();
            assert!(text.bytes().all(|it| it.is_ascii_alphanumeric() || b"-_.~".contains(&it)), "{text}");
            assert_eq!(desks.reply(&text.parse().unwrap(), answer(id)).await, Ok(true));
            assert_eq!(desks.send_once(id, id, note("once")).await, Ok(true));
            assert_eq!(desks.read(id).await.unwrap().log, [id, "once"]);
        }
        let mut listed = Vec::<String>::new();
        while let Some(next) = desks.list(Status::Running, listed.last().map(|id| &**id), 1).await.unwrap().pop() {
            assert_eq!(next.to_string().lines().count(), 1);
            listed.push(next.id);
        }
        assert_eq!(listed.len(), ids.len());
        assert_eq!(listed.iter().map(|id| &**id).collect::<BTreeSet<_>>(), ids.into());
        let log = String::from_utf8(log.0.lock().unwrap().clone()).unwrap();
        assert!(log.contains(r#"id="a\nFORGED""#) && !log.contains("\nFORGED"), "{log}");
    }

    async fn what_is_beyond_a_limit_is_refused(site) {
        let (_, desks) = site.host::<Desk>(Clerk::default()).await;
        let (long, large) = ("x".repeat(limits::ID_BYTES + 1), "x".repeat(limits::PAYLOAD_BYTES));
        assert_eq!(refusal(desks.start("", Desk::new()).await), ErrorKind::Invalid);
        assert_eq!(refusal(desks.start(&long, Desk::new()).await), ErrorKind::TooLarge);
        let stuffed = Desk { log: vec![large.clone(); 8], ..Desk::new() };
        assert_eq!(refusal(desks.start("a", stuffed).await), ErrorKind::TooLarge);
        start_with(&desks, "a", &[]).await;
        assert_eq!(refusal(desks.send("a", note(&large)).await), ErrorKind::TooLarge);
        assert_eq!(refusal(desks.send_once("a", &long, note("")).await), ErrorKind::TooLarge);
        assert_eq!(desks.read("a").await, Ok(Desk::new()));
        desks.send("a", DeskEvent::Grow(limits::MACHINE_BYTES - 4096)).await.unwrap();
        assert_eq!(desks.read("a").await.unwrap().log[0].len(), limits::MACHINE_BYTES - 4096);
    }

    async fn types_share_a_host_and_no_key(site) {
        let clerk = Clerk::default();
        let both = || site.builder::<Desk>(clerk.clone()).serve::<Boss>(Office).named::<Boss>(site.name::<Boss>());
        let (host, bosses) = site.open::<Boss>(both()).await;
        let desks = host.machines::<Desk>().unwrap();
        bosses.start("17", Boss::new()).await.unwrap();
        let of_boss: Key = bosses.finished("17").await.unwrap().key.unwrap().parse().unwrap();
        assert_eq!(log_of(&desks, "17", 1).await, ["hired"]);
        assert_eq!(refusal(desks.reply(&of_boss, answer("")).await), ErrorKind::Invalid);

        assert_eq!(desks.abandon("17").await, Ok(true));
        start_with(&desks, "17", &[query("later")]).await;
        let keys = [of_boss, clerk.key(0).await, clerk.key(1).await];
        assert!(keys.iter().all(|key| (key.id(), key.ticket()) == ("17", Ticket::from(0))));
        assert_eq!(keys.iter().map(Key::to_string).collect::<BTreeSet<_>>().len(), 3);
        assert_eq!(refusal(desks.reply(&keys[1], answer("stale")).await), ErrorKind::NotFound);
        assert_eq!(desks.read("17").await, Ok(Desk::new()));
    }

    async fn the_key_of_any_query_serves_for_an_event(site) {
        let clerk = Clerk::default();
        let (_, desks) = site.host::<Desk>(clerk.clone()).await;
        let id = "株".repeat(limits::ID_BYTES / 3);
        start_with(&desks, &id, &[query("later")]).await;
        let key = clerk.key(0).await.to_string();
        assert_eq!(desks.send_once(&id, &key, note("once")).await, Ok(true));
        assert_eq!(desks.send_once(&id, &key, note("twice")).await, Ok(false));
    }

    async fn counters_show_what_has_happened(site) {
        let (host, desks) = site.host::<Desk>(Clerk::default()).await;
        start_with(&desks, "a", &[DeskEvent::Race("slow".into(), 1)]).await;
        log_of(&desks, "a", 2).await;
        desks.start("a", Desk::new()).await.unwrap();
        desks.send("a", DeskEvent::Close).await.unwrap();
        let it = host.counters();
        assert_eq!([it.started, it.events, it.queries, it.replies, it.timers, it.repeats, it.finished], [1, 2, 1, 1, 1, 1, 1]);
        assert_eq!([it.retries, it.set_aside, it.dropped, it.storage_errors], [0; 4]);
        assert!((1..=it.transitions).contains(&it.commits) && (4..=5).contains(&it.transitions), "{it:?}");
    }
}

#[test]
fn only_the_text_of_a_key_is_one() {
    let good = "Desk.a~2fb.00000000000000ff.3";
    assert_eq!(good.parse::<Key>().map(|key| key.id().to_owned()), Ok("a/b".into()));
    let edits = [
        ("~2f", "/"),
        ("~2f", "~2F"),
        ("~2f", "~é"),
        ("~2f", "~ff"),
        ("a~2fb", ""),
        (".3", ".+3"),
        (".3", ""),
        ("Desk", "De'sk"),
    ];
    for bad in edits.map(|(from, to)| good.replace(from, to)) {
        assert_eq!(refusal(bad.parse::<Key>()), ErrorKind::Invalid, "{bad}");
    }
    assert_eq!(Key::try_current(), None);
}
