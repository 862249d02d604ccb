//! Hot step loops beside hand-written Rust. Baselines use checked arithmetic, as machines do.

#[path = "../harness/mod.rs"]
mod harness;

mod life;
mod loops;
mod pollster;
mod quorum;
mod race;

fn main() {
    let mut harness = harness::Harness::new();
    loops::compare(&mut harness);
    race::compare(&mut harness);
    pollster::compare(&mut harness);
    life::compare(&mut harness);
    quorum::compare(&mut harness);
    harness.report();
}
