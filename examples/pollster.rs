//! The paper's pollster: every reply is late, and they come in any order.

use std::error::Error;

use asm_runtime::{Machine, Status};

#[path = "machines/pollster.rs"]
mod pollster;
use pollster::{Pollster, PollsterQuery, PollsterReply};

fn main() -> Result<(), Box<dyn Error>> {
    let answers = [30, 12, 7, 41, 10];
    let mut machine = Machine::new(Pollster::new(5));

    let mut tickets = Vec::new();
    while machine.run()? == Status::Stepped {
        while let Some((ticket, PollsterQuery::Q(person))) = machine.next_query() {
            println!("questionnaire {ticket} goes to person {person}");
            tickets.push(ticket);
        }
    }
    println!("the pollster is idle, with {} replies outstanding\n", machine.outstanding().count());

    for person in [3, 0, 1, 4, 2] {
        let delivery = machine.reply(tickets[person], PollsterReply::Q(answers[person]))?;
        let status = machine.run()?;
        let Pollster { i, sum, .. } = machine.state();
        println!(
            "person {person} answers {:>2} ({delivery:?}): the first {i} add up to {sum:>3}, {status:?}",
            answers[person],
        );
    }
    assert!(machine.state().halt);
    assert_eq!(machine.state().sum, answers.iter().sum::<u64>());
    Ok(())
}
