//! A join in an `async` block goes on after a restart, and a cancel stops it.

use super::*;

asm! {
    #[asm(service, snapshot, no_lost_replies)]
    pub machine Survey {
        dynamic cancelled: bool = false;
        dynamic rounds: Vec<Vec<u32>> = Vec::new();
        #[asm(droppable)]
        external count(shop: u32): u32;
        timer rest = Duration::from_millis(200);
        timer deadline = Duration::from_secs(3600);

        on cancel { cancelled := true; }

        process main {
            select {
                async {
                    loop {
                        rounds.push(join_all(1..4, |shop| count(shop)).await);
                        join!(rest, count(0));
                    }
                } => {}
                until(cancelled) => {}
                deadline => {}
            }
        }
    }
}

struct Shops;

impl SurveyService for Shops {
    async fn count(&self, _: Ticket, shop: u32) -> u32 {
        tokio::time::sleep(Duration::from_millis(u64::from(40 - 10 * shop))).await;
        10 * shop
    }
}

on_both! {
    async fn a_loop_of_joins_survives_a_restart_and_is_stopped(site) {
        let (host, surveys) = site.host::<Survey>(Shops).await;
        surveys.start("a", Survey::new()).await.unwrap();
        eventually(async || !surveys.read("a").await.unwrap().rounds.is_empty()).await;
        host.shutdown().await;

        let (_host, surveys) = site.host::<Survey>(Shops).await;
        let before = surveys.read("a").await.unwrap().rounds.len();
        eventually(async || surveys.read("a").await.unwrap().rounds.len() > before).await;
        surveys.send("a", SurveyEvent::Cancel).await.unwrap();
        let rounds = surveys.finished("a").await.unwrap().rounds;
        assert!(rounds.iter().all(|round| *round == [10, 20, 30]), "{rounds:?}");
    }
}
