//! One machine is set aside with its inputs, and the others go on.

use asm_durable::{ErrorKind, Status, limits};

use super::*;
use crate::refusal;

on_both! {
    async fn a_failed_step_sets_its_machine_aside(site) {
        let clerk = Clerk::default();
        let (host, desks) = site.host::<Desk>(clerk.clone()).await;
        start_with(&desks, "bad", &[query("later"), DeskEvent::Divide(12), note("kept")]).await;
        let key = clerk.key(0).await;
        assert_eq!(refusal(desks.reply(&key, DeskReply::Tell).await), ErrorKind::Mismatch);
        assert_eq!(desks.reply(&key, answer("reply")).await, Ok(true));
        assert_eq!(desks.reply(&key, answer("another")).await, Ok(false));
        assert_eq!(desks.send_once("bad", "k", note("once")).await, Ok(true));
        assert_eq!(desks.send_once("bad", "k", note("once")).await, Ok(false));
        start_with(&desks, "good", &[query("fine")]).await;
        assert_eq!(log_of(&desks, "good", 1).await, ["fine"]);
        assert_eq!(refusal(desks.resume("good").await), ErrorKind::WrongStatus);
        assert_eq!(refusal(desks.finished("bad").await), ErrorKind::SetAside);
        host.shutdown().await;

        let (_, desks) = site.host::<Desk>(clerk).await;
        let list = desks.list(Status::SetAside, None, 9).await.unwrap();
        let [bad] = &list[..] else { panic!("{list:?}") };
        assert!(bad.id == "bad" && bad.kept_inputs >= 3 && bad.trouble.as_ref().unwrap().contains("mod.rs"), "{bad:?}");
        assert_eq!(refusal(desks.resume("bad").await), ErrorKind::SetAside);
        desks.resume_with("bad", |desk| desk.divisor = 4).await.unwrap();
        assert_eq!(desks.read("bad").await.unwrap().log, ["3", "kept", "reply", "once"]);
        assert_eq!(desks.list(Status::SetAside, None, 9).await, Ok(vec![]));
    }

    async fn a_panic_in_a_step_does_the_same(site) {
        let (_, desks) = site.host::<Desk>(Clerk::default()).await;
        for id in ["mended", "skipped"] {
            start_with(&desks, id, &[note("a"), DeskEvent::Insist, note("b"), DeskEvent::Insist, note("c")]).await;
        }
        assert_eq!(desks.summary("mended").await.unwrap().to_string(), r#""mended" is set aside; a panic: no\ndivisor"#);
        desks.resume_with("mended", |desk| desk.divisor = 1).await.unwrap();
        assert_eq!(desks.read("mended").await.unwrap().log, ["a", "insisted", "b", "insisted", "c"]);

        // Each call gives up one thing.
        assert_eq!(refusal(desks.resume_skipping("skipped").await), ErrorKind::SetAside);
        assert_eq!(desks.read("skipped").await.unwrap().log, ["a", "b"]);
        desks.resume_skipping("skipped").await.unwrap();
        assert_eq!(desks.read("skipped").await.unwrap().log, ["a", "b", "c"]);
    }

    async fn so_does_a_machine_or_a_reply_that_is_too_large(site) {
        let (host, desks) = site.host::<Desk>(Clerk::default()).await;
        start_with(&desks, "grown", &[DeskEvent::Grow(limits::MACHINE_BYTES), note("next")]).await;
        assert!(desks.summary("grown").await.unwrap().trouble.unwrap().contains("the limit is"));
        desks.resume_skipping("grown").await.unwrap();
        assert_eq!(desks.read("grown").await.unwrap().log, ["next"]);

        start_with(&desks, "answered", &[query("huge")]).await;
        until_status(&desks, "answered", Status::SetAside).await;
        host.shutdown().await;
        let (_, desks) = site.host::<Desk>(Clerk::willing()).await;
        desks.resume("answered").await.unwrap();
        assert_eq!(log_of(&desks, "answered", 1).await, ["huge"]);
    }

    async fn a_query_whose_reply_is_given_up_can_be_answered_from_outside(site) {
        let (_, desks) = site.host::<Desk>(Clerk::default()).await;
        start_with(&desks, "a", &[query("huge")]).await;
        until_status(&desks, "a", Status::SetAside).await;
        desks.resume_skipping("a").await.unwrap();
        let summary = desks.summary("a").await.unwrap();
        let ([key], []) = (&summary.deferred[..], &summary.with_handlers[..]) else { panic!("{summary:?}") };
        assert_eq!(desks.reply(key, answer("small")).await, Ok(true));
        assert_eq!(desks.read("a").await.unwrap().log, ["small"]);
    }

    async fn what_is_kept_has_a_bound_that_loses_no_reply(site) {
        let (host, desks) = site.host::<Desk>(Clerk::default()).await;
        let large = note(&"x".repeat(limits::KEPT_BYTES / 5));
        start_with(&desks, "a", &[query("never"), DeskEvent::Divide(1)]).await;
        for _ in 0..5 {
            desks.send("a", &large).await.unwrap();
        }
        assert_eq!(refusal(desks.send_once("a", "k", note("more")).await), ErrorKind::Backlog);
        host.shutdown().await;

        let (_, desks) = site.host::<Desk>(Clerk::willing()).await;
        eventually(async || desks.summary("a").await.unwrap().kept_inputs == 6).await;
        desks.resume_skipping("a").await.unwrap();
        assert_eq!(desks.send_once("a", "k", note("more")).await, Ok(true));
        assert_eq!(desks.read("a").await.unwrap().log[5..], ["never", "more"]);
    }
}
