//! Machines with many open queries.

use asm_durable::Retry;

use super::*;

asm! {
    #[asm(service, snapshot)]
    machine Survey {
        static width: u32;
        static poison: u32;
        dynamic sum: u32 = 0;
        dynamic done: u32 = 0;
        dynamic is_late: bool = false;
        external poll(voter: u32): u32;
        timer patience = Duration::from_secs(3600);
        process one(voter: u32) {
            select {
                vote = poll(voter) => { assert!(vote != poison); sum += vote; }
                patience => { is_late := true; }
            }
            done += 1;
        }
        process main {
            for voter in 0..width { spawn one(voter); }
            until(done == width).await;
        }
    }
}

#[derive(Clone, Copy)]
enum Voters {
    Prompt,
    /// They answer at different times, and every third only when it is asked again.
    Scattered,
    /// Every second one hangs.
    Half,
}

impl SurveyService for Voters {
    async fn poll(&self, _: Ticket, voter: u32) -> u32 {
        match self {
            Self::Scattered if voter.is_multiple_of(3) && asm_durable::attempt() == 1 => {
                retry_later("out").await
            }
            Self::Scattered => tokio::time::sleep(Duration::from_millis(voter.into())).await,
            Self::Half if voter.is_multiple_of(2) => std::future::pending().await,
            Self::Prompt | Self::Half => {}
        }
        voter
    }
}

on_both! {
    async fn the_replies_of_a_fan_out_share_commits(site) {
        let (host, surveys) = site.host::<Survey>(Voters::Prompt).await;
        surveys.start("a", Survey::new(3000, u32::MAX)).await.unwrap();
        assert_eq!(surveys.finished("a").await.unwrap().sum, (0..3000).sum::<u32>());
        assert!(host.counters().commits < 300, "{:?}", host.counters());
    }

    async fn a_fan_out_loses_no_reply_to_failures_or_a_panic(site) {
        let policy = Retry::new().backoff(Duration::from_millis(50), Duration::from_millis(50));
        let builder = site.builder::<Survey>(Voters::Scattered).retry::<Survey>(move |_| policy);
        let (host, surveys) = site.open::<Survey>(builder).await;
        surveys.start("a", Survey::new(200, 100)).await.unwrap();
        eventually(async || {
            let kept = surveys.summary("a").await.unwrap().kept_inputs;
            surveys.read("a").await.unwrap().done as usize + kept == 200
        })
        .await;
        surveys.resume_skipping("a").await.unwrap();
        let state = surveys.read("a").await.unwrap();
        assert_eq!((state.done, state.sum, state.is_late), (199, (0..200).sum::<u32>() - 100, false));
        assert_eq!((host.counters().retries, host.counters().unused_replies), (67, 0));
    }

    async fn a_fan_out_goes_on_after_a_restart(site) {
        let (host, surveys) = site.host::<Survey>(Voters::Half).await;
        surveys.start("a", Survey::new(200, u32::MAX)).await.unwrap();
        surveys.wait_until("a", |survey| survey.done == 100).await.unwrap();
        host.shutdown().await;

        let (host, surveys) = site.host::<Survey>(Voters::Prompt).await;
        assert_eq!(surveys.finished("a").await.unwrap().sum, (0..200).sum::<u32>());
        assert_eq!((host.counters().replies, host.counters().unused_replies), (100, 0));
    }
}
