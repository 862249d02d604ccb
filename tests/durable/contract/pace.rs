//! A back end may hurry with handlers that have been quick. One that then is not loses nothing by it.

use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

use asm_durable::Host;

use super::*;

/// Makes the host expect quick answers.
async fn warm_up(desks: &Machines<Desk>, id: &str) {
    let id = format!("before {id}");
    start_with(desks, &id, &[]).await;
    for count in 1..=6 {
        desks.send(&id, query("done")).await.unwrap();
        log_of(desks, &id, count).await;
    }
}

/// Its handlers call their own machine, or hang. It counts those that hang.
#[derive(Clone, Default)]
struct Meddler(Arc<AtomicUsize>);

struct Hanging(Arc<AtomicUsize>);

impl Drop for Hanging {
    fn drop(&mut self) {
        self.0.fetch_sub(1, SeqCst);
    }
}

impl DeskService for Meddler {
    async fn ask(&self, _: Ticket, how: String) -> String {
        let key = Key::current();
        let desks = Host::current().machines::<Desk>().unwrap();
        match &*how {
            "send" => desks.send(key.id(), note("sent")).await.unwrap(),
            "look" => {
                return desks.summary(key.id()).await.unwrap().with_handlers.len().to_string();
            }
            "overtake" => {
                // The event is on its way before the reply.
                let mut sent = Box::pin(async move { desks.send(key.id(), note("sent")).await });
                _ = tokio::time::timeout(Duration::from_millis(10), &mut sent).await.map_err(
                    |_| {
                        tokio::spawn(sent);
                    },
                );
            }
            "never" => {
                self.0.fetch_add(1, SeqCst);
                let _hanging = Hanging(Arc::clone(&self.0));
                std::future::pending().await
            }
            _ => {}
        }
        how
    }

    async fn tell(&self, _: Ticket, _: String) {}
}

on_both! {
    async fn a_handler_that_turns_slow_or_fails_is_called_no_more_often(site) {
        let clerk = Clerk::default();
        let (_, desks) = site.host::<Desk>(clerk.clone()).await;
        let hows = ["never", "slow", "flaky", "later"];
        for how in hows {
            warm_up(&desks, how).await;
            start_with(&desks, how, &[query(how), note("meanwhile")]).await;
        }
        eventually(async || !desks.summary("later").await.unwrap().deferred.is_empty()).await;
        let key = desks.summary("later").await.unwrap().deferred.remove(0);
        desks.reply(&key, answer("later")).await.unwrap();
        for how in &hows[1..] {
            assert!(log_of(&desks, how, 2).await.contains(&how.to_string()));
        }
        // That is longer than a lease on Restate.
        tokio::time::sleep(Duration::from_secs(10)).await;
        assert_eq!(hows.map(|id| clerk.calls_for(id)), [1, 1, 4, 1]);
    }

    async fn a_handler_that_turns_slow_is_called_again_after_a_restart(site) {
        let clerk = Clerk::default();
        let (host, desks) = site.host::<Desk>(clerk.clone()).await;
        warm_up(&desks, "a").await;
        start_with(&desks, "a", &[query("never")]).await;
        let key = clerk.key(6).await;
        host.shutdown().await;

        let clerk = Clerk::willing();
        let (_, desks) = site.host::<Desk>(clerk.clone()).await;
        assert_eq!(log_of(&desks, "a", 1).await, ["never"]);
        assert_eq!(clerk.keys(), [key]);
    }

    /// The short timers hide the long one from an alarm that looks at the machine meanwhile.
    async fn a_timer_fires_after_shorter_ones_have_lost_to_quick_handlers(site) {
        let (_, desks) = site.host::<Desk>(Clerk::default()).await;
        for id in ["a", "b", "c", "d", "e", "f"] {
            warm_up(&desks, id).await;
            let start = Instant::now();
            start_with(&desks, id, &[DeskEvent::Sleep(2000)]).await;
            while start.elapsed() < Duration::from_millis(1600) {
                desks.send(id, DeskEvent::Lose("brief".into(), 200)).await.unwrap();
            }
            desks.wait_until(id, |desk| desk.log.contains(&"awake".into())).await.unwrap();
        }
    }

    async fn a_handler_can_call_its_own_machine(site) {
        let (host, desks) = site.host::<Desk>(Meddler::default()).await;
        for (how, log) in [("look", &["1"][..]), ("send", &["sent", "send"]), ("overtake", &["sent", "overtake"])] {
            warm_up(&desks, how).await;
            start_with(&desks, how, &[query(how)]).await;
            assert_eq!(log_of(&desks, how, log.len()).await, log);
        }
        assert_eq!(host.counters().retries, 0);
    }

    async fn a_handler_is_aborted_if_its_machine_is_abandoned_but_not_if_it_is_deleted(site) {
        let meddler = Meddler::default();
        let (_, desks) = site.host::<Desk>(meddler.clone()).await;
        for (count, id) in (1..).zip(["abandoned", "deleted", "abandoned when quick", "deleted when quick"]) {
            if id.ends_with("quick") {
                warm_up(&desks, id).await;
            }
            start_with(&desks, id, &[query("never"), DeskEvent::Close]).await;
            eventually(async || meddler.0.load(SeqCst) == count).await;
        }
        for ending in ["", " when quick"] {
            assert_eq!(desks.delete(&format!("deleted{ending}")).await, Ok(true));
            assert_eq!(desks.abandon(&format!("abandoned{ending}")).await, Ok(true));
        }
        eventually(async || meddler.0.load(SeqCst) <= 2).await;
        linger().await;
        assert_eq!(meddler.0.load(SeqCst), 2);
    }
}
