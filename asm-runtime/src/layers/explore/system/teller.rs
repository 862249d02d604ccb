//! Puts the moves of a system into words, and draws them.

use alloc::collections::BTreeMap;
use alloc::format;
use alloc::string::{String, ToString};
use alloc::vec::Vec;
use core::panic::AssertUnwindSafe;
use std::panic::catch_unwind;

use super::body::Source;
use super::link::{Name, Stage};
use super::moves::{Change, Note, SystemAction};
use super::{System, SystemSituation};
use crate::api::ticket::Ticket;
use crate::layers::explore::action::Action;
use crate::layers::explore::space::{Move, Space};
use crate::layers::explore::story::{Teller, Told};
use crate::layers::record::diagram::escape;

/// The run of a [`System`]'s counterexample.
#[derive(Clone, Debug, Default)]
pub struct SystemRecord {
    /// In order of appearance.
    lanes: Vec<Name>,
    lines: Vec<String>,
}

impl SystemRecord {
    /// The run as a Mermaid sequence diagram, with a lane for each machine and one for the
    /// environment. A link and its answer are drawn when they arrive.
    pub fn mermaid(&self) -> String {
        let mut diagram = String::from("sequenceDiagram\n");
        for (index, name) in self.lanes.iter().enumerate() {
            diagram += &format!("    participant M{index} as {}\n", escape(name));
        }
        diagram += "    participant E as environment\n";
        self.lines.iter().for_each(|line| diagram.extend(["    ", line, "\n"]));
        diagram
    }

    fn lane(&mut self, name: &Name) -> String {
        let index = self.lanes.iter().position(|it| it == name).unwrap_or_else(|| {
            self.lanes.push(name.clone());
            self.lanes.len() - 1
        });
        format!("M{index}")
    }

    fn note(&mut self, name: &Name, text: &str) {
        let lane = self.lane(name);
        self.lines.push(format!("Note over {lane}: {}", escape(text)));
    }

    fn arrow(&mut self, (from, arrow, to): (&Name, &str, &Name), ticket: Ticket, text: &str) {
        let [from, to] = [from, to].map(|name| self.lane(name));
        self.lines.push(format!("{from}{arrow}{to}: [{}] {}", ticket.0, escape(text)));
    }
}

pub struct SystemTeller<'a> {
    system: &'a System,
    now: SystemSituation,
    /// The query of each link, by its sender and its ticket.
    queries: BTreeMap<(Name, Ticket), String>,
    record: SystemRecord,
}

impl<'a> SystemTeller<'a> {
    pub fn new(system: &'a System) -> Self {
        let now = system.start(0);
        let lanes = now.members.iter().map(|member| member.name.clone()).collect();
        let record = SystemRecord { lanes, lines: Vec::new() };
        Self { system, now, queries: BTreeMap::new(), record }
    }

    /// Such as `#0 Debit(5) of Shop "a"`.
    fn link(&self, sender: &Name, ticket: Ticket) -> String {
        format!("{ticket} {} of {sender}", self.queries[&(sender.clone(), ticket)])
    }

    /// Tells and draws the move, apart from what it does with links.
    fn begin(&mut self, Move { action, picks }: &Move<SystemAction>) -> Told {
        let member = &self.now.members[action.position()];
        match *action {
            SystemAction::Own(_, action) => {
                if let Action::Reply(ticket, Source::Link) = action {
                    let reply = member.links.answer(ticket).map(|it| format!("{:?}", it.reply));
                    let arrow = (&member.links.get(ticket).to, "-->>", &member.name);
                    self.record.arrow(arrow, ticket, &reply.unwrap_or_default());
                }
                let lane = self.record.lane(&member.name);
                let taken = Move { action, picks: picks.clone() };
                let (told, drawn) = member.body.tell(taken, &member.links, &lane);
                self.record.lines.extend(drawn);
                told
            }
            SystemAction::Arrival(_, ticket) => {
                let to = &member.links.get(ticket).to;
                let is_going_on =
                    self.now.find(to).is_ok_and(|at| self.now.members[at].links.starter.is_some());
                let link = self.link(&member.name, ticket);
                if !is_going_on {
                    let query = &self.queries[&(member.name.clone(), ticket)];
                    self.record.arrow((&member.name, "->>", to), ticket, query);
                }
                let verb = if is_going_on { "brings its event" } else { "arrives" };
                Told { heading: format!("{link} {verb}"), effects: Vec::new(), is_whole: true }
            }
        }
    }

    fn add(&mut self, mover: &Name, note: Note, effects: &mut Vec<String>) {
        let effect = match note {
            Note::Issued { ticket, query, to } => {
                let asks = format!("it asks {ticket} {query}");
                let line =
                    effects.iter_mut().find(|it| it.starts_with(&format!("it asks {ticket} ")));
                line.into_iter().for_each(|line| *line = format!("{asks}, a link to {to}"));
                let lane = self.record.lane(mover);
                let issues = format!("issues [{}] {}", ticket.0, escape(&query));
                self.record.lines.push(format!("Note over {lane}: {issues}"));
                self.queries.insert((mover.clone(), ticket), query);
                return;
            }
            Note::Faulted(failure) => format!("fails: {failure}"),
            Note::Started(state) => format!("starts as {state:?}"),
            Note::Accepted(event) => format!("accepts {event:?}"),
            Note::Answered { sender, ticket, error, reply } => {
                let link = self.link(&sender, ticket);
                effects.push(match (reply, error) {
                    (Some(reply), _) => format!("the answer to {link} will be {reply:?}"),
                    (None, Some(error)) => {
                        format!("{link} fails with {:?}, which nobody waits to hear", error.kind())
                    }
                    (None, None) => format!("nobody waits for the answer to {link}"),
                });
                return;
            }
        };
        self.record.note(mover, &effect);
        effects.push(format!("it {effect}"));
    }
}

impl Teller for SystemTeller<'_> {
    type Subject = System;
    type Action = SystemAction;

    fn state(&self) -> SystemSituation {
        self.now.clone()
    }

    fn show(&self, which: &str) -> Vec<String> {
        let states =
            self.now.members.iter().map(|it| format!("    {}: {:?}", it.name, it.body.state()));
        [format!("{which} states:")].into_iter().chain(states).collect()
    }

    fn make(&mut self, taken: &Move<SystemAction>) -> Told {
        let Move { action, picks } = taken;
        let mover = self.now.mover(*action).clone();
        let Told { heading, mut effects, is_whole } = self.begin(taken);
        let mut now = self.now.clone();
        let mut notes = Vec::new();
        let make = AssertUnwindSafe(|| {
            let step = <&System>::is_step(*action)
                .then(|| <&System>::begin_step(&mut now, *action, &mut picks.clone(), None));
            let change = Change { system: self.system, now: &mut now, notes: Some(&mut notes) };
            match step {
                Some(outcome) => drop(change.end_step(action.position(), outcome.status)),
                None => change.undergo(*action),
            }
        });
        let is_made = is_whole && catch_unwind(make).is_ok();
        notes.into_iter().for_each(|note| self.add(&mover, note, &mut effects));
        if is_made {
            self.now = now;
        } else if is_whole {
            effects.push("a link panics".into());
        }
        Told { heading: format!("{mover}: {heading}"), effects, is_whole: is_made }
    }

    fn waits(&self) -> (Vec<String>, Vec<String>) {
        let mut all_paused = Vec::new();
        let mut all_lines = Vec::new();
        let is_at_rest = !self.system.expects_news(&self.now)
            && <&System>::steps(&self.now)
                .all(|step| <&System>::is_plainly_idle(&self.now, step) != Some(false));
        for member in &self.now.members {
            let (paused, mut lines) = member.body.waits();
            for link in member.links.issued.iter().filter(|it| matches!(it.stage, Stage::Sent(_))) {
                let query = &self.queries[&(member.name.clone(), link.ticket)];
                lines.push(format!("{} {query} is on its way to {}", link.ticket, link.to));
            }
            if is_at_rest && lines.is_empty() && !member.body.has_ended() {
                lines.push("it has not halted".to_string());
            }
            all_paused.extend(paused.iter().map(|it| format!("{}: {it}", member.name)));
            all_lines.extend(lines.iter().map(|it| format!("{}: {it}", member.name)));
        }
        (all_paused, all_lines)
    }

    fn into_record(self) -> SystemRecord {
        self.record
    }
}
