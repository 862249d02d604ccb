//! A run as a Mermaid sequence diagram.

use alloc::format;
use alloc::string::String;
use core::fmt::Display;

use crate::api::event::Event;
use crate::api::location::Update;
use crate::api::ticket::Delivery;
use crate::contract::observer::EventOf;
use crate::contract::program::Program;

/// Mermaid reads a character's number as that character and as nothing else.
pub fn escape(text: impl Display) -> String {
    let escaped = |c: char| match c {
        ' ' | '(' | ')' | ',' | '.' | '_' | '=' | '/' | '-' => c.into(),
        _ if c.is_alphanumeric() => c.into(),
        _ => format!("#{};", u32::from(c)),
    };
    super::one_line(text).chars().map(escaped).collect()
}

fn assignment(update: &Update) -> String {
    format!("{} := {}", escape(update.location()), escape(update.value()))
}

pub fn draw<P: Program>(events: &[EventOf<P>]) -> String {
    let mut diagram = format!(
        "sequenceDiagram\n    participant M as {}\n    participant E as environment\n",
        escape(P::NAME)
    );
    let mut step = 0;
    for event in events {
        let line = match event {
            Event::Ended(outcome) => {
                step += 1;
                Some(match outcome {
                    Ok(status) => format!("Note over M,E: step {step} ends, {status:?}"),
                    Err(failure) => {
                        format!("Note over M,E: step {step} fails, {}", escape(failure))
                    }
                })
            }
            _ => line::<P>(event, "M"),
        };
        line.iter().for_each(|line| diagram.extend(["    ", line, "\n"]));
    }
    diagram
}

/// Draws an event of the machine in this lane, unless it is the start or the end of a step.
pub fn line<P: Program>(event: &EventOf<P>, lane: &str) -> Option<String> {
    Some(match event {
        Event::Evaluated | Event::Ended(_) => return None,
        Event::Issued(ticket, query) => {
            format!("{lane}->>E: [{}] {}", ticket.0, escape(format_args!("{query:?}")))
        }
        Event::Replied(ticket, reply, delivery) => {
            let (arrow, remark) = match delivery {
                Delivery::OnTime => ("->>", ""),
                Delivery::Late => ("-->>", ", late"),
                Delivery::Discarded => ("--x", ", discarded"),
            };
            format!("E{arrow}{lane}: [{}] {}{remark}", ticket.0, escape(format_args!("{reply:?}")))
        }
        Event::Updated(update) => format!("Note over {lane}: {}", assignment(update)),
        Event::Written(ticket, update) => {
            format!("Note over {lane}: [{}] {}", ticket.0, assignment(update))
        }
        Event::Cancelled(ticket) => format!("{lane}--xE: [{}] cancelled", ticket.0),
        Event::Edited => format!("E->>{lane}: changes the state"),
        Event::FailureCleared => format!("E->>{lane}: clears the failure"),
        Event::Sent(event) => format!("E->>{lane}: {}", escape(event)),
        Event::Ran(process) => format!("Note over {lane}: {}", escape(process.replace('`', ""))),
        Event::Dropped => format!("E->>{lane}: drops the failed process"),
    })
}
