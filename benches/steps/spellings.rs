//! One algorithm, written in several ways.

use std::hint::black_box;

use asm_runtime::{Machine, Program, Status};

pub fn run_to_halt<P: Program>(state: P) -> P {
    let mut machine = Machine::new(black_box(state));
    assert_eq!(machine.run(), Ok(Status::Halted));
    machine.into_state()
}

/// Gives `$run` for each of these machines, in which `M` is that machine.
macro_rules! each {
    ($($Machine:path),+ => $run:expr) => {
        &[$(&|| { use $Machine as M; $run }),+]
    };
}
pub(crate) use each;
