//! The async driver and the explorer, beside hand-written code on the same crates.

#[path = "../harness/mod.rs"]
mod harness;

mod driver;
mod explore_pollster;
mod explore_quorum;

fn main() {
    let mut harness = harness::Harness::new();
    driver::compare(&mut harness);
    explore_pollster::compare(&mut harness);
    explore_quorum::compare(&mut harness);
    harness.report();
}
