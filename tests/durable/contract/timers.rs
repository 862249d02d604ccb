//! Deadlines are kept, and so is their order among replies.

use std::time::SystemTime;

use super::*;

on_both! {
    async fn a_short_timeout_beats_a_slow_reply(site) {
        let (_, desks) = site.host::<Desk>(Clerk::default()).await;
        let ids = ["a", "b", "c", "d", "e", "f"];
        for id in ids {
            start_with(&desks, id, &[DeskEvent::Race("slow".into(), 50)]).await;
        }
        start_with(&desks, "patient", &[DeskEvent::Race("slow".into(), 3_600_000)]).await;
        for id in ids {
            assert_eq!(log_of(&desks, id, 2).await, ["timeout", "late slow"]);
        }
        assert_eq!(log_of(&desks, "patient", 1).await, ["slow"]);
        assert_eq!(desks.summary("patient").await.unwrap().deadline, None);
    }

    async fn a_deadline_survives_a_restart(site) {
        let (host, desks) = site.host::<Desk>(Clerk::default()).await;
        let earliest = SystemTime::now() + Duration::from_millis(2500);
        start_with(&desks, "a", &[DeskEvent::Race("later".into(), 2500)]).await;
        let deadline = desks.summary("a").await.unwrap().deadline;
        host.shutdown().await;

        let (_, desks) = site.host::<Desk>(Clerk::default()).await;
        let again = desks.summary("a").await.unwrap().deadline;
        assert!(again.is_none() || again == deadline);
        assert_eq!(log_of(&desks, "a", 1).await, ["timeout"]);
        assert!(SystemTime::now() >= earliest);
    }

    async fn overdue_timers_fire_in_order_before_later_inputs(site) {
        let (host, desks) = site.host::<Desk>(Clerk::default()).await;
        let race = |how: &str, millis| DeskEvent::Race(how.into(), millis);
        start_with(&desks, "a", &[race("never", 900), race("never", 600)]).await;
        host.shutdown().await;
        tokio::time::sleep(Duration::from_secs(1)).await;

        let (_, desks) = site.host::<Desk>(Clerk::willing()).await;
        desks.send("a", note("event")).await.unwrap();
        let mut log = log_of(&desks, "a", 5).await;
        log[2..].sort();
        assert_eq!(log, ["timeout", "timeout", "event", "late never", "late never"]);
    }

    async fn a_kept_reply_keeps_its_place_among_the_deadlines(site) {
        let clerk = Clerk::default();
        let (_, desks) = site.host::<Desk>(clerk.clone()).await;
        let events = [DeskEvent::Race("later".into(), 3000), DeskEvent::Divide(1)];
        start_with(&desks, "early", &events).await;
        desks.reply(&clerk.key(0).await, answer("reply")).await.unwrap();
        start_with(&desks, "tardy", &events).await;
        tokio::time::sleep(Duration::from_millis(3100)).await;
        desks.reply(&clerk.key(1).await, answer("reply")).await.unwrap();

        for id in ["early", "tardy"] {
            desks.resume_skipping(id).await.unwrap();
        }
        assert_eq!(desks.read("early").await.unwrap().log, ["reply"]);
        assert_eq!(desks.read("tardy").await.unwrap().log, ["timeout", "late reply"]);
    }

    async fn timers_of_no_length_and_of_no_end(site) {
        let (_, desks) = site.host::<Desk>(Clerk::default()).await;
        let events = [u64::MAX, 0].map(|millis| DeskEvent::Race("later".into(), millis));
        start_with(&desks, "a", &events).await;
        assert_eq!(log_of(&desks, "a", 1).await, ["timeout"]);
        desks.send("a", note("on")).await.unwrap();
        assert_eq!(desks.read("a").await.unwrap().log, ["timeout", "on"]);
    }
}
