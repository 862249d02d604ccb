//! A run as a table with a row for each event.

use alloc::format;
use alloc::string::{String, ToString};
use core::fmt;

use super::one_line;
use crate::api::event::Event;
use crate::api::ticket::Delivery;
use crate::contract::observer::EventOf;
use crate::contract::program::Program;
use crate::machine::Machine;

/// What an event is called and what it says, if it says anything on its own.
pub fn describe<P: Program>(event: &EventOf<P>) -> Option<(&'static str, String)> {
    let (name, detail) = match event {
        Event::Evaluated => return None,
        Event::Issued(ticket, query) => ("query", format!("{ticket} {query:?}")),
        Event::Replied(ticket, reply, delivery) => {
            let name = match delivery {
                Delivery::OnTime => "reply",
                Delivery::Late => "late reply",
                Delivery::Discarded => "discarded",
            };
            (name, format!("{ticket} {reply:?}"))
        }
        Event::Updated(update) => ("update", update.to_string()),
        Event::Written(ticket, update) => ("write", format!("{ticket} {update}")),
        Event::Ended(Ok(status)) => ("end", format!("{status:?}")),
        Event::Ended(Err(failure)) => ("failure", failure.to_string()),
        Event::Cancelled(ticket) => ("cancel", ticket.to_string()),
        Event::Edited => ("edit", "the environment changes the state".into()),
        Event::FailureCleared => ("clear", "the failure is cleared".into()),
        Event::Sent(event) => ("event", event.clone()),
        Event::Ran(process) => ("process", process.clone()),
        Event::Dropped => ("drop", "the failed process is given up".into()),
    };
    Some((name, one_line(detail)))
}

pub fn write<P: Program>(
    events: &[EventOf<P>],
    start: &Machine<P>,
    f: &mut fmt::Formatter<'_>,
) -> fmt::Result {
    let mut in_step = start.is_in_step();
    let (seen, come) = start.replies();
    let mut step = usize::from(in_step);
    let mut round = start.history().rounds().len();
    let mut is_round_open = seen < come;

    writeln!(f, "step  round  event       detail")?;
    for event in events {
        match event {
            Event::Evaluated if in_step => is_round_open = false,
            Event::Evaluated => {
                in_step = true;
                step += 1;
                round = 0;
                is_round_open = false;
            }
            Event::Replied(.., Delivery::OnTime) if !is_round_open => {
                round += 1;
                is_round_open = true;
            }
            _ => {}
        }
        if let Some((name, detail)) = describe::<P>(event) {
            let has_round =
                matches!(event, Event::Issued(..) | Event::Replied(.., Delivery::OnTime));
            let [step, round] = [(in_step, step), (has_round, round)]
                .map(|(shown, n)| if shown { n.to_string() } else { String::new() });
            writeln!(f, "{step:>4}  {round:>5}  {name:<10}  {detail}")?;
        }
        in_step &= !matches!(event, Event::Ended(_));
    }
    Ok(())
}
