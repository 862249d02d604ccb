//! The explorer finds the deadlock at a table of five, and clears the mended table.

#[path = "machines/philosophers.rs"]
mod machine;

use asm_runtime::explore::{Explorer, Problem};
use machine::Table;

fn main() {
    let explore = |is_mended| {
        let explorer = Explorer::new(Table::new(5, is_mended), |_| Vec::new());
        explorer.sometimes("somebody eats", |now| now.state().eats(0) == Ok(true)).check()
    };
    let report = explore(false);
    let deadlock = report.counterexample().expect("everybody can take a left fork");
    assert_eq!(deadlock.problem, Problem::Stuck);
    println!("Left fork first: {deadlock}");

    let report = explore(true);
    report.assert_passed();
    println!("Lower fork first: {report}");
}
