//! Queries go out at least once, and replies act once.

use asm_durable::{ErrorKind, Status};
use asm_runtime::{Ticket, asm};

use super::*;
use crate::refusal;

asm! {
    /// The paper's rules, which wait in mid-step.
    #[asm(service, snapshot)]
    machine Vote {
        dynamic is_carried: bool = false;
        dynamic ballots(voter: u8 in 0..3): Option<bool>;
        external poll(voter: u8): bool;
        rule main {
            is_carried := at_least(2, 0..3, |voter| poll(voter)[=: ballots(voter)]);
            halt := true;
        }
    }
}

impl VoteService for Clerk {
    async fn poll(&self, ticket: Ticket, _: u8) -> bool {
        self.ask(ticket, "later".into()).await.is_empty()
    }
}

asm! {
    #[asm(service, snapshot)]
    pub machine Spin {
        static end: u64;
        dynamic count: u64 = 0;
        on stop { halt := true; }
        rule main { if count < end { count += 1; } else { halt := true; } }
    }
}

impl SpinService for () {}

asm! {
    #[asm(service, snapshot)]
    machine Flood {
        external drip(n: usize);
        on open(count: usize) { for n in 0..count { issue drip(n); } }
    }
}

impl FloodService for () {
    async fn drip(&self, _: Ticket, _: usize) {}
}

on_both! {
    async fn a_query_is_sent_again_after_a_restart_under_its_key(site) {
        let (first, second) = (Clerk::default(), Clerk::willing());
        let (host, desks) = site.host::<Desk>(first.clone()).await;
        start_with(&desks, "a", &[query("done")]).await;
        log_of(&desks, "a", 1).await;
        desks.send("a", query("never")).await.unwrap();
        let key = first.key(1).await;
        host.shutdown().await;

        let (_, desks) = site.host::<Desk>(second.clone()).await;
        assert_eq!(log_of(&desks, "a", 2).await, ["done", "never"]);
        assert_eq!(second.keys(), [key]);
    }

    async fn a_reply_from_outside_acts_once_however_late(site) {
        let (first, second) = (Clerk::default(), Clerk::default());
        let (host, desks) = site.host::<Desk>(first.clone()).await;
        start_with(&desks, "a", &[query("later"), query("next")]).await;
        log_of(&desks, "a", 1).await;
        let key = (first.key(1).await, first.keys().into_iter().find(|key| key.ticket() == 0.into())).1.unwrap();
        eventually(async || host.counters().transitions == 5).await;
        host.shutdown().await;

        let (_, desks) = site.host::<Desk>(second.clone()).await;
        assert_eq!(refusal(desks.reply(&key, DeskReply::Tell).await), ErrorKind::Mismatch);
        let unissued = format!("{}9", key.to_string().strip_suffix('0').unwrap()).parse().unwrap();
        assert_eq!(refusal(desks.reply(&unissued, answer("guess")).await), ErrorKind::Mismatch);
        assert_eq!(desks.reply(&key, answer("first")).await, Ok(true));
        assert_eq!(desks.reply(&key, answer("second")).await, Ok(false));
        assert_eq!(desks.read("a").await.unwrap().log, ["next", "first"]);
        assert_eq!(second.keys(), []);
    }

    async fn a_machine_finishes_only_when_it_is_owed_nothing(site) {
        let clerk = Clerk::default();
        let (host, desks) = site.host::<Desk>(clerk.clone()).await;
        start_with(&desks, "asks", &[DeskEvent::CloseAsking("later".into())]).await;
        let key = clerk.key(0).await;
        start_with(&desks, "tells", &[DeskEvent::CloseTelling("never".into())]).await;
        let halted = desks.list(Status::Halted, None, 9).await.unwrap();
        let lines: Vec<_> = halted.iter().map(ToString::to_string).collect();
        assert_eq!(lines, [r#""asks" is halted; #0 Ask("later")"#, r#""tells" is halted; #0 Tell("never")"#]);
        assert_eq!(refusal(desks.delete("asks").await), ErrorKind::WrongStatus);
        assert_eq!(refusal(desks.delete("tells").await), ErrorKind::WrongStatus);

        desks.reply(&key, answer("paid")).await.unwrap();
        assert_eq!(desks.finished("asks").await.unwrap().receipt.as_deref(), Some("paid"));
        assert_eq!(desks.delete("asks").await, Ok(true));
        host.shutdown().await;

        let clerk = Clerk::willing();
        let (_, desks) = site.host::<Desk>(clerk.clone()).await;
        desks.finished("tells").await.unwrap();
        assert!(clerk.keys().iter().any(|key| key.id() == "tells"));
    }

    async fn a_handler_that_fails_is_tried_again_with_backoff(site) {
        let clerk = Clerk::default();
        let (host, desks) = site.host::<Desk>(clerk.clone()).await;
        start_with(&desks, "a", &[query("flaky")]).await;
        assert_eq!(log_of(&desks, "a", 1).await, ["flaky"]);
        let calls = clerk.calls.lock().unwrap().clone();
        assert_eq!((calls.len(), host.counters().retries), (4, 3));
        for (pair, least) in calls.windows(2).zip([100, 200, 400]) {
            assert_eq!(pair[0].0, pair[1].0);
            assert!(pair[1].1 - pair[0].1 >= Duration::from_millis(least * 2 / 3), "{calls:?}");
        }
    }

    async fn a_reply_from_outside_ends_the_retries(site) {
        let clerk = Clerk::default();
        let (_, desks) = site.host::<Desk>(clerk.clone()).await;
        start_with(&desks, "a", &[query("broken")]).await;
        // The next attempt is 1.6 s after the fifth.
        let key = clerk.key(4).await;
        assert_eq!(desks.summary("a").await.unwrap().with_handlers, std::slice::from_ref(&key));
        assert_eq!(desks.reply(&key, answer("by hand")).await, Ok(true));
        let calls = clerk.keys().len();
        tokio::time::sleep(Duration::from_millis(2500)).await;
        assert_eq!(clerk.keys().len(), calls);
        assert_eq!(desks.read("a").await.unwrap().log, ["by hand"]);
    }

    async fn rules_wait_in_mid_step_and_keep_late_replies(site) {
        let clerk = Clerk::default();
        let (host, votes) = site.host::<Vote>(clerk.clone()).await;
        votes.start("v", Vote::new()).await.unwrap();
        clerk.key(2).await;
        let mut keys = clerk.keys();
        keys.sort_by_key(Key::ticket);
        votes.reply(&keys[2], VoteReply::Poll(true)).await.unwrap();
        assert_eq!(votes.summary("v").await.unwrap().waits_for.len(), 2);
        host.shutdown().await;

        let (_, votes) = site.host::<Vote>(clerk).await;
        votes.reply(&keys[0], VoteReply::Poll(true)).await.unwrap();
        assert!(votes.read("v").await.unwrap().is_carried);
        assert_eq!(votes.summary("v").await.unwrap().status, Status::Halted);
        votes.reply(&keys[1], VoteReply::Poll(false)).await.unwrap();
        let ballots = votes.finished("v").await.unwrap().ballots;
        assert_eq!([0, 1, 2].map(|voter| ballots[voter]), [true, false, true].map(Some));
    }

    async fn open_queries_have_a_limit(site) {
        let (_, floods) = site.host::<Flood>(()).await;
        floods.start("a", Flood::new()).await.unwrap();
        floods.send("a", FloodEvent::Open(asm_durable::limits::OPEN_QUERIES + 1)).await.unwrap();
        assert!(floods.summary("a").await.unwrap().trouble.unwrap().contains("open queries"));
    }

    async fn a_machine_that_never_rests_holds_up_no_other(site) {
        let (_, spins) = site.host::<Spin>(()).await;
        spins.start("endless", Spin::new(u64::MAX)).await.unwrap();
        spins.start("long", Spin::new(200_000)).await.unwrap();
        assert_eq!(spins.finished("long").await.unwrap().count, 200_000);
        spins.send("endless", SpinEvent::Stop).await.unwrap();
        assert!(spins.finished("endless").await.unwrap().count > 0);
    }
}
