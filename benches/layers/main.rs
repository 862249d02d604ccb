//! The async driver, snapshots and the explorer, beside hand-written code on the same crates.

#[path = "../harness/mod.rs"]
mod harness;

mod driver;
mod explore_commit;
mod explore_pollster;
mod explore_quorum;
mod snapshots;

fn main() {
    let mut harness = harness::Harness::new();
    driver::compare(&mut harness);
    explore_pollster::compare(&mut harness);
    explore_quorum::compare(&mut harness);
    explore_commit::compare(&mut harness);
    snapshots::compare(&mut harness);
    harness.report();
}
