//! The async driver and the explorer, beside hand-written code on the same crates.

#[path = "../harness/mod.rs"]
mod harness;

mod driver;
mod explore;

fn main() {
    let mut harness = harness::Harness::new();
    driver::compare(&mut harness);
    explore::compare(&mut harness);
    harness.report();
}
