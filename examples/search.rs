//! Asks a list of shards, and answers with the first few or at a deadline. Later answers go to a cache.

use std::collections::BTreeMap;
use std::error::Error;
use std::time::Duration;

use asm_runtime::{Driver, Machine, Ticket, asm};

asm! {
    #[asm(service, no_lost_replies)]
    machine Search {
        static shards: Vec<String>;
        static enough: usize;
        dynamic cache: BTreeMap<String, Vec<String>> = BTreeMap::new();
        dynamic answer: Option<Vec<String>>;
        external lookup(shard: String): Vec<String>;
        timer deadline = Duration::from_millis(300);

        process ask(shard: String) {
            cache.insert(shard.clone(), lookup(shard).await);
        }

        process main {
            for shard in shards { spawn ask(shard); }
            select { until(cache.len() >= enough) => {} deadline => {} }
            answer := Some(cache.values().flatten().cloned().collect());
        }
    }
}

struct Shards;

impl SearchService for Shards {
    async fn lookup(&self, _: Ticket, shard: String) -> Vec<String> {
        let delay = if shard == "far" { 900 } else { 10 };
        tokio::time::sleep(Duration::from_millis(delay)).await;
        vec![format!("a page from {shard}")]
    }
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<(), Box<dyn Error>> {
    // Two shards are enough at once. For three, the deadline comes first.
    for enough in [2, 3] {
        let search = Search::new(["east", "far", "west"].map(String::from).into(), enough);
        let mut driver = Driver::with_service(Machine::new(search), Shards);
        driver.run_until(|search| search.answer.is_some()).await?;
        let answer = driver.machine().state().answer.clone().unwrap_or_default();
        println!("asking for {enough}, the caller gets {answer:?}");
        assert_eq!(answer, ["a page from east", "a page from west"]);

        driver.run().await?;
        let cache = &driver.machine().state().cache;
        println!("and later the cache has {:?}", cache.keys());
        assert_eq!(cache.len(), 3);
    }
    Ok(())
}
