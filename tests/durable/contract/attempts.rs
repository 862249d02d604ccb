//! Retry policies, and the end of handlers at a shutdown.

use std::sync::atomic::{AtomicU8, Ordering::SeqCst};

use asm_durable::Retry;

use super::*;

const HASTY: Retry = Retry::new().backoff(Duration::from_millis(1), Duration::from_millis(5));

/// Its handler blocks a thread. The number is 1 while it does, and 2 afterwards.
#[derive(Clone, Default)]
struct Blocker(Arc<AtomicU8>);

impl DeskService for Blocker {
    async fn ask(&self, _: Ticket, _: String) -> String {
        self.0.store(1, SeqCst);
        tokio::task::block_in_place(|| std::thread::sleep(Duration::from_millis(700)));
        self.0.store(2, SeqCst);
        std::future::pending().await
    }

    async fn tell(&self, _: Ticket, _: String) {}
}

on_both! {
    async fn a_summary_shows_the_last_attempt_and_its_error(site) {
        let clerk = Clerk::default();
        let (_, desks) = site.host::<Desk>(clerk.clone()).await;
        start_with(&desks, "a", &[query("numbered")]).await;
        let has_failed_thrice = |it: &asm_durable::Failing| it.attempt >= 3;
        eventually(async || desks.summary("a").await.unwrap().failing.iter().any(has_failed_thrice)).await;
        let summary = desks.summary("a").await.unwrap();
        let [failing] = &summary.failing[..] else { panic!("{summary:?}") };
        let number = failing.attempt;
        assert_eq!((&failing.key, &failing.error), (&clerk.key(0).await, &format!("no. {number}")));
        assert!(summary.to_string().ends_with(&format!("attempt {number} of #0 failed: no. {number}")), "{summary}");
        desks.reply(&failing.key, answer("by hand")).await.unwrap();
        assert_eq!(desks.summary("a").await.unwrap().failing, []);
    }

    async fn each_query_has_its_number_of_attempts(site) {
        let clerk = Clerk::default();
        let builder = site.builder::<Desk>(clerk.clone()).retry::<Desk>(|query| match query {
            DeskQuery::Ask(how) if how == "numbered" => HASTY.max_attempts(2),
            _ => HASTY.max_attempts(4),
        });
        let (_, desks) = site.open::<Desk>(builder).await;
        start_with(&desks, "patient", &[query("flaky")]).await;
        start_with(&desks, "a", &[query("numbered")]).await;
        assert_eq!(log_of(&desks, "patient", 1).await, ["flaky"]);
        for last in [2, 4] {
            until_status(&desks, "a", Status::SetAside).await;
            let summary = desks.summary("a").await.unwrap();
            let [failing] = &summary.failing[..] else { panic!("{summary:?}") };
            assert_eq!((failing.attempt as usize, &failing.error), (last, &format!("no. {last}")));
            let trouble = summary.trouble.unwrap();
            assert_eq!(trouble, format!("query #0: attempt {last} was its last, and failed: no. {last}"));
            assert_eq!(clerk.calls_for("a"), last);
            if last == 2 { desks.resume("a").await } else { desks.resume_skipping("a").await }.unwrap();
        }
        let key = desks.summary("a").await.unwrap().deferred.remove(0);
        assert!(clerk.keys().iter().all(|it| it.id() != "a" || *it == key));
        assert_eq!(desks.reply(&key, answer("by hand")).await, Ok(true));
    }

    async fn an_attempt_that_hangs_is_ended_and_repeated(site) {
        let clerk = Clerk::default();
        let policy = HASTY.time_limit(Duration::from_millis(300));
        let (host, desks) = site.open::<Desk>(site.builder::<Desk>(clerk.clone()).retry::<Desk>(move |_| policy)).await;
        start_with(&desks, "a", &[query("stuck")]).await;
        assert_eq!(log_of(&desks, "a", 1).await, ["stuck"]);
        assert_eq!((clerk.keys().len(), host.counters().retries), (2, 1));
    }

    async fn attempts_are_counted_across_a_restart(site) {
        let (host, desks) = site.host::<Desk>(Clerk::default()).await;
        start_with(&desks, "a", &[query("numbered")]).await;
        let attempt = async |desks: &Machines<Desk>| {
            desks.summary("a").await.unwrap().failing.first().map_or(0, |it| it.attempt)
        };
        eventually(async || attempt(&desks).await >= 3).await;
        host.shutdown().await;

        let (host, desks) = site.host::<Desk>(Clerk::default()).await;
        eventually(async || host.counters().retries > 0 && attempt(&desks).await > 3).await;
        assert!(u64::from(attempt(&desks).await) >= host.counters().retries + 3);
    }

    async fn a_shutdown_waits_for_a_handler_that_blocks(site) {
        let blocker = Blocker::default();
        let test = move || tokio::runtime::Runtime::new().unwrap().block_on(async {
            let (host, desks) = site.host::<Desk>(blocker.clone()).await;
            start_with(&desks, "a", &[query("")]).await;
            eventually(async || blocker.0.load(SeqCst) > 0).await;
            host.shutdown().await;
            blocker.0.load(SeqCst)
        });
        assert_eq!(tokio::task::spawn_blocking(test).await.unwrap(), 2);
    }
}
