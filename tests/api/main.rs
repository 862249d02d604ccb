//! Everything that needs no process of its own, in one binary, which builds faster than many.

mod abbreviations;
mod bounds;
mod changes;
mod choices;
mod clock;
mod costs;
mod driver;
mod explore;
mod faults;
mod forms;
mod hygiene;
mod impatience;
mod layering;
mod links;
mod memory;
mod modelling;
mod modules;
mod paper;
mod parallel;
mod payment;
mod places;
mod processes;
mod record;
mod running;
mod sameness;
mod scope;
mod sequences;
mod shortcuts;
mod snapshots;
mod statements;
mod stories;
mod sums;
mod system;
mod temporal;
mod timers;
mod unordered;
mod values;

#[path = "../../examples/machines"]
mod examples {
    pub mod broker;
    pub mod checkout;
    pub mod mutex;
    pub mod philosophers;
    pub mod pollster;
    pub mod replicator;
    pub mod two_phase_commit;
}

use asm_runtime::{Failure, Machine, Program, Ticket};

/// A machine `M` with these declarations and this `main`.
macro_rules! machine {
    ($($declarations:tt)*) => {
        asm_runtime::asm! { #[allow(dead_code)] machine M { $($declarations)* } }
    };
}
use machine;

fn take<P: Program>(machine: &mut Machine<P>) -> Vec<(Ticket, P::Query)> {
    std::iter::from_fn(|| machine.next_query()).collect()
}

/// Makes a step, and gives the tickets of its queries.
fn start<P: Program, const N: usize>(state: P) -> (Machine<P>, [Ticket; N]) {
    let mut machine = Machine::new(state);
    machine.step().unwrap();
    let tickets: Vec<_> = take(&mut machine).into_iter().map(|(ticket, _)| ticket).collect();
    (machine, tickets.try_into().unwrap())
}

fn after_step<P: Program>(state: P) -> Result<P, Failure> {
    let mut machine = Machine::new(state);
    machine.step().map(|_| machine.into_state())
}
