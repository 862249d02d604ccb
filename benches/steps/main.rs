//! Hot step loops beside hand-written Rust. Baselines use checked arithmetic, as machines do.

#[path = "../harness/mod.rs"]
mod harness;

mod calls;
mod changes;
mod counting;
mod events;
mod fan_out;
mod gather;
mod handlers;
mod life;
mod loops;
mod matrices;
mod nesting;
mod parallel;
mod pollster;
mod processes;
mod quorum;
mod race;
mod sequences;
mod simulator;
mod small_steps;
mod spellings;
mod sums;
mod tables;
mod waiters;
mod window;

fn main() {
    let mut harness = harness::Harness::new();
    loops::compare(&mut harness);
    counting::compare(&mut harness);
    tables::compare(&mut harness);
    sums::compare(&mut harness);
    matrices::compare(&mut harness);
    parallel::compare(&mut harness);
    life::compare(&mut harness);
    simulator::compare(&mut harness);
    changes::compare(&mut harness);
    sequences::compare(&mut harness);
    small_steps::compare(&mut harness);
    handlers::compare(&mut harness);
    gather::compare(&mut harness);
    fan_out::compare(&mut harness);
    events::compare(&mut harness);
    processes::compare(&mut harness);
    calls::compare(&mut harness);
    nesting::compare(&mut harness);
    waiters::compare(&mut harness);
    window::compare(&mut harness);
    race::compare(&mut harness);
    pollster::compare(&mut harness);
    quorum::compare(&mut harness);
    harness.report();
}
