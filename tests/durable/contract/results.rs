//! Calls with a result, `or_start`, the result of `main`, and the clock.

use std::time::SystemTime;

use asm_durable::ErrorKind;
use serde::{Deserialize, Serialize};

use super::*;
use crate::refusal;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Refusal {
    TooPoor { missing: u64 },
}

asm! {
    #[asm(service, snapshot)]
    pub machine Purse {
        dynamic cents: u64 = 0;
        dynamic is_open: bool = false;
        dynamic waiting: u32 = 0;
        external fee(amount: u64): u64;
        clock now;
        timer nap = Duration::from_millis(300);

        on add(amount: u64): u64 { cents += amount; cents }
        on pay(amount: u64): Result<u64, Refusal> {
            let due = amount + fee(amount).await;
            if due > cents { return Err(Refusal::TooPoor { missing: due - cents }); }
            cents -= due;
            Ok(cents)
        }
        on queue(name: String): String { waiting += 1; until(is_open).await; format!("{name} has {cents}") }
        on open { is_open := true; }
        on share(among: u64): u64 { cents / among }
        on pad(bytes: usize): String { "x".repeat(bytes) }
        on pad_later(bytes: usize): String { waiting += 1; until(is_open).await; "x".repeat(bytes) }
        on time: [SystemTime; 3] { let first = now.await; let second = now.await; nap.await; [first, second, now.await] }
        on close: u64 { halt := true; cents }
    }
}

pub struct Fees;

impl PurseService for Fees {
    async fn fee(&self, _: Ticket, amount: u64) -> u64 {
        amount / 10
    }
}

async fn until_waiting(purses: &Machines<Purse>, count: u32) {
    purses.wait_until("a", |purse| purse.waiting == count).await.unwrap();
}

asm! {
    #[asm(service, snapshot)]
    pub machine Race {
        external run(how: String): String;
        timer limit = Duration::from_millis(100);
        on quit { halt := true; }
        process main: Option<String> {
            select { who = run("later".into()) => Some(who), late { let _ = who; } limit => None }
        }
    }
}

impl RaceService for Clerk {
    async fn run(&self, ticket: Ticket, how: String) -> String {
        self.ask(ticket, how).await
    }
}

mod in_euros {
    asm_runtime::asm! {
        #[asm(service, snapshot)]
        pub machine Purse {
            dynamic cents: u64 = 0;
            dynamic is_open: bool = false;
            dynamic waiting: u32 = 0;
            on add(amount: u64): f64 { cents += amount; cents as f64 / 100.0 }
            on open { is_open := true; waiting := 0; }
        }
    }
    impl PurseService for super::Fees {}
}

on_both! {
    async fn a_call_gives_its_result_at_once_or_after_pauses(site) {
        let (_host, purses) = site.host::<Purse>(Fees).await;
        assert_eq!(refusal(purses.call("a", PurseEvent::add(1)).await), ErrorKind::NotFound);
        purses.start("a", Purse::new()).await.unwrap();
        assert_eq!(purses.call("a", PurseEvent::add(1000)).await, Ok(1000));
        // On Restate the later ones are quick.
        for round in 1..=9 {
            assert_eq!(purses.call("a", PurseEvent::pay(100)).await, Ok(Ok(1000 - 110 * round)));
        }
        assert_eq!(purses.call("a", PurseEvent::pay(10)).await, Ok(Err(Refusal::TooPoor { missing: 1 })));
    }

    async fn each_of_many_callers_has_its_own_result(site) {
        let (_host, purses) = site.host::<Purse>(Fees).await;
        let mut callers = tokio::task::JoinSet::new();
        for name in (0..40).map(|n| n.to_string()) {
            let purses = purses.clone();
            callers.spawn(async move {
                let result = purses.or_start(Purse::new()).call("a", PurseEvent::queue(name.clone())).await;
                assert_eq!(result, Ok(format!("{name} has 0")));
            });
        }
        eventually(async || purses.read("a").await.is_ok()).await;
        until_waiting(&purses, 40).await;
        purses.send("a", PurseEvent::Open).await.unwrap();
        callers.join_all().await;
    }

    async fn a_repeat_has_the_first_result_across_restarts_and_after_the_halt(site) {
        let (host, purses) = site.host::<Purse>(Fees).await;
        let first = purses.or_start(Purse::new()).call_once("a", "k/1", PurseEvent::add(5)).await;
        assert_eq!(first, Ok(5));
        let queue = || PurseEvent::queue("Ann".into());
        tokio::select! {
            result = purses.call_once("a", "k/2", queue()) => panic!("{result:?}"),
            () = until_waiting(&purses, 1) => host.shutdown().await,
        }

        let (_host, purses) = site.host::<Purse>(Fees).await;
        let opening = async {
            tokio::time::sleep(Duration::from_millis(200)).await;
            purses.send("a", PurseEvent::Add(2)).await.unwrap();
            purses.send("a", PurseEvent::Open).await.unwrap();
        };
        let (one, other, ()) =
            tokio::join!(purses.call_once("a", "k/2", queue()), purses.call_once("a", "k/2", queue()), opening);
        assert_eq!([one.unwrap(), other.unwrap()], ["Ann has 7"; 2]);
        assert_eq!(purses.call("a", PurseEvent::close()).await, Ok(7));
        assert_eq!(purses.call_once("a", "k/1", PurseEvent::add(5)).await, Ok(5));
        assert_eq!(refusal(purses.call_once("a", "k/3", PurseEvent::add(5)).await), ErrorKind::Halted);
        assert_eq!(purses.finished("a").await.unwrap().waiting, 1);

        purses.delete("a").await.unwrap();
        assert_eq!(purses.or_start(Purse::new()).call_once("a", "k/1", PurseEvent::add(6)).await, Ok(6));
    }

    async fn a_key_of_another_event_is_refused(site) {
        let (_host, purses) = site.host::<Purse>(Fees).await;
        assert_eq!(purses.or_start(Purse::new()).send_once("a", "sent", PurseEvent::Add(1)).await, Ok(true));
        assert_eq!(refusal(purses.call_once("a", "sent", PurseEvent::add(1)).await), ErrorKind::Mismatch);
        assert_eq!(purses.call_once("a", "added", PurseEvent::add(1)).await, Ok(2));
        assert_eq!(refusal(purses.call_once("a", "added", PurseEvent::share(1)).await), ErrorKind::Mismatch);
        assert_eq!(purses.send_once("a", "added", PurseEvent::Add(1)).await, Ok(false));
        assert_eq!(purses.read("a").await.unwrap().cents, 2);
    }

    async fn a_halt_or_a_deletion_ends_the_wait(site) {
        let (_host, purses) = site.host::<Purse>(Fees).await;
        let queue = || PurseEvent::queue("Ann".into());
        purses.start("a", Purse::new()).await.unwrap();
        let closing = async { until_waiting(&purses, 2).await; purses.send("a", PurseEvent::Close).await.unwrap() };
        let (passing, keyed, ()) = tokio::join!(purses.call("a", queue()), purses.call_once("a", "k", queue()), closing);
        assert_eq!([refusal(passing), refusal(keyed)], [ErrorKind::NoResult; 2]);
        assert_eq!(refusal(purses.call_once("a", "k", queue()).await), ErrorKind::NoResult);

        purses.delete("a").await.unwrap();
        purses.start("a", Purse::new()).await.unwrap();
        let abandoning = async { until_waiting(&purses, 1).await; purses.abandon("a").await.unwrap() };
        assert_eq!(refusal(tokio::join!(purses.call("a", queue()), abandoning).0), ErrorKind::NotFound);
    }

    async fn the_calls_of_a_machine_that_is_set_aside_end_when_it_is_resumed(site) {
        let (_host, purses) = site.host::<Purse>(Fees).await;
        purses.start("a", Purse::new()).await.unwrap();
        let calls = || [("fails", PurseEvent::share(0)), ("follows", PurseEvent::add(3))];
        for (key, call) in calls() {
            assert_eq!(refusal(purses.call_once("a", key, call).await), ErrorKind::SetAside);
        }
        purses.resume_skipping("a").await.unwrap();
        let [(fails, share), (follows, add)] = calls();
        assert_eq!(refusal(purses.call_once("a", fails, share).await), ErrorKind::NoResult);
        assert_eq!(purses.call_once("a", follows, add).await, Ok(3));

        let padded = async || purses.call_once("a", "large", PurseEvent::pad(2 << 20)).await;
        assert!(padded().await.unwrap_err().to_string().contains("the result has"));
        purses.resume_skipping("a").await.unwrap();
        assert_eq!(refusal(padded().await), ErrorKind::NoResult);
    }

    async fn a_skip_gives_up_a_result_that_is_too_large_and_not_the_event_that_woke_it(site) {
        let (_host, purses) = site.host::<Purse>(Fees).await;
        let pad = |key, bytes| purses.call_once("a", key, PurseEvent::pad_later(bytes));
        purses.start("a", Purse::new()).await.unwrap();
        let open = async {
            until_waiting(&purses, 2).await;
            purses.send("a", PurseEvent::Open).await.unwrap();
        };
        let (large, small, ()) = tokio::join!(pad("large", 2 << 20), pad("small", 2), open);
        assert_eq!([refusal(large), refusal(small)], [ErrorKind::SetAside; 2]);
        purses.resume_skipping("a").await.unwrap();
        assert_eq!(refusal(pad("large", 0).await), ErrorKind::NoResult);
        assert_eq!(pad("small", 0).await.unwrap(), "xx");
        assert!(purses.read("a").await.unwrap().is_open);
    }

    async fn a_call_whose_machine_is_replaced_finds_it_gone(site) {
        let (_host, purses) = site.host::<Purse>(Fees).await;
        let replace = async {
            eventually(async || purses.read("a").await.is_ok_and(|purse| purse.waiting == 1)).await;
            purses.abandon("a").await.unwrap();
            purses.start("a", Purse::new()).await.unwrap();
        };
        let call = purses.or_start(Purse::new()).call_once("a", "k", PurseEvent::queue("Ada".into()));
        assert_eq!(refusal(tokio::join!(call, replace).0), ErrorKind::NotFound);
    }

    async fn or_start_leaves_a_machine_that_is_there(site) {
        let (host, purses) = site.host::<Purse>(Fees).await;
        let rich = || Purse { cents: 100, ..Purse::new() };
        purses.or_start(rich()).send("a", PurseEvent::Add(1)).await.unwrap();
        assert_eq!(host.counters().commits, 1);
        purses.or_start(Purse::new()).send("a", PurseEvent::Add(1)).await.unwrap();
        assert_eq!(purses.read("a").await.unwrap().cents, 102);
    }

    async fn a_stored_result_follows_an_upgrade(site) {
        let (host, purses) = site.host::<Purse>(Fees).await;
        assert_eq!(purses.or_start(Purse::new()).call_once("a", "k", PurseEvent::add(250)).await, Ok(250));
        host.shutdown().await;
        let builder = site.builder::<in_euros::Purse>(Fees).upgrade::<in_euros::Purse>(|saved| {
            saved.convert("add.(result)", |cents: u64| cents as f64 / 100.0).map(drop)
        });
        let (_host, purses) = site.open::<in_euros::Purse>(builder).await;
        assert_eq!(purses.call_once("a", "k", in_euros::PurseEvent::add(250)).await, Ok(2.5));
    }

    async fn the_result_of_main_comes_before_the_late_reply(site) {
        let clerk = Clerk::default();
        let (_host, races) = site.host::<Race>(clerk.clone()).await;
        assert_eq!(refusal(races.result("a").await), ErrorKind::NotFound);
        races.start("a", Race::new()).await.unwrap();
        assert_eq!(races.result("a").await, Ok(None));
        assert_eq!(races.summary("a").await.unwrap().status, Status::Running);
        races.reply(&clerk.key(0).await, RaceReply::Run("Bo".into())).await.unwrap();
        races.finished("a").await.unwrap();
        assert_eq!(races.result("a").await, Ok(None));

        races.start("b", Race { halt: true }).await.unwrap();
        assert_eq!(refusal(races.result("b").await), ErrorKind::NoResult);
    }

    async fn the_clock_is_read_within_the_commit_and_agrees_with_timers(site) {
        let (host, purses) = site.host::<Purse>(Fees).await;
        let before = SystemTime::now();
        let [first, second, last] = purses.or_start(Purse::new()).call("a", PurseEvent::time()).await.unwrap();
        assert_eq!(first, second);
        assert!(last >= first + Duration::from_millis(300));
        assert!(first + Duration::from_secs(1) > before && last < before + crate::PATIENCE);
        assert_eq!((host.counters().commits, host.counters().queries), (2, 0));
    }
}
