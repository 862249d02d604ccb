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
fn escape(text: impl Display) -> String {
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
            Event::Evaluated => continue,
            Event::Issued(ticket, query) => {
                format!("M->>E: [{}] {}", ticket.0, escape(format_args!("{query:?}")))
            }
            Event::Replied(ticket, reply, delivery) => {
                let (arrow, remark) = match delivery {
                    Delivery::OnTime => ("->>", ""),
                    Delivery::Late => ("-->>", ", late"),
                    Delivery::Discarded => ("--x", ", discarded"),
                };
                format!("E{arrow}M: [{}] {}{remark}", ticket.0, escape(format_args!("{reply:?}")))
            }
            Event::Updated(update) => format!("Note over M: {}", assignment(update)),
            Event::Written(ticket, update) => {
                format!("Note over M: [{}] {}", ticket.0, assignment(update))
            }
            Event::Ended(outcome) => {
                step += 1;
                match outcome {
                    Ok(status) => format!("Note over M,E: step {step} ends, {status:?}"),
                    Err(failure) => {
                        format!("Note over M,E: step {step} fails, {}", escape(failure))
                    }
                }
            }
            Event::Cancelled(ticket) => format!("M--xE: [{}] cancelled", ticket.0),
            Event::Edited => "E->>M: changes the state".into(),
            Event::FailureCleared => "E->>M: clears the failure".into(),
            Event::Sent(event) => format!("E->>M: {}", escape(event)),
            Event::Ran(process) => format!("Note over M: {}", escape(process.replace('`', ""))),
            Event::Dropped => "E->>M: drops the failed process".into(),
        };
        diagram.extend(["    ", &line, "\n"]);
    }
    diagram
}
