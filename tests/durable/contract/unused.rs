//! No attempt begins once nobody can use its reply, and a reply that comes anyway is reported.

use asm_durable::Host;

use super::*;

fn lose(how: &str, millis: u64) -> DeskEvent {
    DeskEvent::Lose(how.into(), millis)
}

/// An attempt that was on its way may still begin.
async fn assert_attempts_end(clerk: &Clerk) {
    tokio::time::sleep(Duration::from_millis(200)).await;
    let calls = clerk.keys();
    linger().await;
    assert_eq!(clerk.keys(), calls);
}

on_both! {
    async fn attempts_end_with_a_lost_race_a_halt_or_an_abandon(site) {
        let clerk = Clerk::default();
        let (_, desks) = site.host::<Desk>(clerk.clone()).await;
        for id in ["halted", "abandoned"] {
            start_with(&desks, id, &[query("broken")]).await;
            eventually(async || clerk.calls_for(id) > 0).await;
        }
        desks.send("halted", DeskEvent::Close).await.unwrap();
        desks.abandon("abandoned").await.unwrap();
        start_with(&desks, "lost", &[lose("broken", 50)]).await;
        log_of(&desks, "lost", 1).await;
        eventually(async || clerk.calls_for("lost") > 0).await;
        assert_attempts_end(&clerk).await;
        eventually(async || desks.summary("lost").await.unwrap().with_handlers.is_empty()).await;
    }

    async fn attempts_end_with_a_reply_that_is_kept(site) {
        let clerk = Clerk::default();
        let (_, desks) = site.host::<Desk>(clerk.clone()).await;
        start_with(&desks, "a", &[query("broken"), DeskEvent::Divide(1)]).await;
        assert_eq!(desks.reply(&clerk.key(0).await, answer("by hand")).await, Ok(true));
        assert_attempts_end(&clerk).await;
        desks.resume_skipping("a").await.unwrap();
        assert_eq!(desks.read("a").await.unwrap().log, ["by hand"]);
    }

    async fn a_restart_brings_back_no_attempt(site) {
        let clerk = Clerk::default();
        let (host, desks) = site.host::<Desk>(clerk.clone()).await;
        start_with(&desks, "answered", &[query("never")]).await;
        desks.reply(&clerk.key(0).await, answer("declined")).await.unwrap();
        start_with(&desks, "lost", &[lose("never", 10)]).await;
        start_with(&desks, "abandoned", &[query("never")]).await;
        clerk.key(2).await;
        desks.abandon("abandoned").await.unwrap();
        log_of(&desks, "lost", 1).await;
        // This one loses while no host runs.
        start_with(&desks, "overdue", &[lose("never", 2000)]).await;
        clerk.key(3).await;
        tokio::time::sleep(Duration::from_millis(800)).await;
        host.shutdown().await;
        linger().await;

        let clerk = Clerk::willing();
        let (_, desks) = site.host::<Desk>(clerk.clone()).await;
        assert_eq!(log_of(&desks, "overdue", 1).await, ["timeout"]);
        eventually(async || desks.summary("lost").await.unwrap().with_handlers.is_empty()).await;
        linger().await;
        assert_eq!(clerk.keys(), []);
    }

    async fn a_loser_has_its_first_attempt_unless_it_is_abandoned_or_answered(site) {
        let (host, desks) = site.open::<Desk>(Host::builder().client::<Desk>().named::<Desk>(site.name::<Desk>())).await;
        start_with(&desks, "lost", &[lose("broken", 1)]).await;
        log_of(&desks, "lost", 1).await;
        start_with(&desks, "deleted", &[query("broken"), DeskEvent::Close]).await;
        assert_eq!(desks.delete("deleted").await, Ok(true));
        start_with(&desks, "abandoned", &[DeskEvent::CloseTelling("broken".into())]).await;
        assert_eq!(desks.abandon("abandoned").await, Ok(true));
        start_with(&desks, "answered", &[query("broken")]).await;
        let key = desks.summary("answered").await.unwrap().with_handlers.remove(0);
        assert_eq!(desks.reply(&key, answer("declined")).await, Ok(true));
        start_with(&desks, "message", &[DeskEvent::CloseTelling("flaky".into())]).await;
        host.shutdown().await;

        let clerk = Clerk::default();
        let (_, desks) = site.host::<Desk>(clerk.clone()).await;
        desks.finished("message").await.unwrap();
        eventually(async || clerk.calls_for("lost") > 0 && clerk.calls_for("deleted") > 0).await;
        linger().await;
        let ids = ["lost", "deleted", "abandoned", "answered", "message"];
        assert_eq!(ids.map(|id| clerk.calls_for(id)), [1, 1, 0, 0, 4]);
    }

    async fn a_reply_that_nothing_takes_is_no_repeat(site) {
        let clerk = Clerk::default();
        let (host, desks) = site.host::<Desk>(clerk.clone()).await;
        start_with(&desks, "webhook", &[query("later")]).await;
        let key = clerk.key(0).await;
        eventually(async || !desks.summary("webhook").await.unwrap().deferred.is_empty()).await;
        desks.send("webhook", DeskEvent::Close).await.unwrap();
        assert_eq!(desks.reply(&key, answer("paid")).await, Ok(true));
        assert_eq!(desks.reply(&key, answer("paid")).await, Ok(false));
        let it = host.counters();
        assert_eq!([it.unused_replies, it.repeats, it.replies], [1, 1, 0]);

        start_with(&desks, "tardy", &[lose("slow", 1)]).await;
        eventually(async || host.counters().unused_replies == 2).await;
        assert_eq!(desks.read("tardy").await.unwrap().log, ["timeout"]);

        // The handler succeeds after its query has been declined by hand.
        start_with(&desks, "overruled", &[query("slow")]).await;
        if desks.reply(&clerk.key(2).await, answer("declined")).await.unwrap() {
            eventually(async || host.counters().unused_replies == 3).await;
            assert_eq!(host.counters().repeats, 1);
        }
    }
}
