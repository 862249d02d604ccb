//! Processes. `tests/scheduling` compares random ones with a reference.

mod at_once;
mod blocks;
mod calls;
mod crowds;
mod driver;
mod explore;
mod failures;
mod joins;
mod keys;
mod scheduling;
mod spellings;
mod upgrades;

use asm_runtime::{Machine, Persist, Program, Status, Ticket};

/// Runs until nothing is ready, and gives the queries that have gone out.
fn settle<P: Program>(machine: &mut Machine<P>) -> Vec<(Ticket, P::Query)> {
    while machine.step().unwrap() == Status::Stepped {}
    crate::take(machine)
}

/// The same, for so many queries.
fn tickets<P: Program, const N: usize>(machine: &mut Machine<P>) -> [Ticket; N] {
    let tickets: Vec<_> = settle(machine).into_iter().map(|(ticket, _)| ticket).collect();
    tickets.try_into().unwrap()
}

fn reloaded<P: Persist, Q: Persist>(machine: &Machine<P>) -> Result<Machine<Q>, String> {
    serde_json::from_str(&serde_json::to_string(machine).unwrap())
        .map_err(|error| error.to_string())
}
