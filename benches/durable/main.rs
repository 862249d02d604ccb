//! `asm-durable` on SQLite: its rate beside bare `rusqlite`, crowds of queries, links, and a million sleeping machines.

#[path = "../harness/family.rs"]
mod family;
#[path = "../harness/gather.rs"]
mod gather;
#[path = "../harness/mod.rs"]
mod harness;
#[path = "../harness/shop.rs"]
mod shop;

mod bare;
mod crowds;
mod links;
mod rate;
mod sleepers;

use tokio::runtime::Runtime;

/// The system's temporary folder may be in memory, where a sync costs nothing.
fn folder() -> tempfile::TempDir {
    tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR")).unwrap()
}

fn main() {
    let runtime = Runtime::new().unwrap();
    if sleepers::play_child(&runtime) {
        return;
    }
    let mut harness = harness::Harness::new();
    rate::compare(&mut harness, &runtime);
    crowds::compare(&mut harness, &runtime);
    links::compare(&mut harness, &runtime);
    let memory = sleepers::compare(&mut harness, &runtime);
    harness.report();
    memory.into_iter().for_each(|table| println!("\n{table}"));
}
