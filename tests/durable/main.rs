//! `asm-durable`. The tests on Restate are ignored unless `.ci/restate` runs them.

mod agreement;
mod backups;
mod contract;
mod crowds;
mod damage;
mod files;
mod kill;
mod load;
mod paused;
#[cfg(feature = "restate")]
mod restate;
mod sample;
mod site;

use std::fmt::Debug;
use std::time::Duration;

use asm_durable::{Error, ErrorKind};

/// Only a test that fails waits this long.
const PATIENCE: Duration = Duration::from_secs(120);

fn refusal<T: Debug>(result: Result<T, Error>) -> ErrorKind {
    result.unwrap_err().kind()
}

async fn eventually(mut holds: impl AsyncFnMut() -> bool) {
    while !holds().await {
        tokio::time::sleep(Duration::from_millis(10)).await;
    }
}

fn run(test: impl Future<Output = ()>) {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
    runtime.block_on(async { tokio::time::timeout(PATIENCE, test).await.expect("it hangs") });
}
