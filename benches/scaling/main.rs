//! How step time, memory and build time grow. It counts allocations, which slows them down, so the
//! other benchmarks are separate programs.

#[path = "../harness/mod.rs"]
mod harness;
#[path = "../../tests/downstream/scratch.rs"]
mod scratch;

mod build_time;
mod memory;
mod step_time;

fn main() {
    let mut harness = harness::Harness::new();
    step_time::compare(&mut harness);
    harness.report();
    // `cargo test --benches` does not pass this flag, and these two take minutes.
    if std::env::args().any(|argument| argument == "--bench") {
        memory::report();
        build_time::report();
    }
}
