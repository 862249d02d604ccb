//! Puts the moves of one machine into words.

use alloc::boxed::Box;
use alloc::format;
use alloc::string::{String, ToString};
use alloc::vec::Vec;
use core::fmt::Debug;
use core::panic::AssertUnwindSafe;
use std::panic::catch_unwind;

use super::Explorer;
use super::action::{Action, ActionOf};
use super::space::Move;
use super::story::{Teller, Told};
use crate::api::event::Event;
use crate::api::location::Update;
use crate::api::outline::Outline;
use crate::api::status::Status;
use crate::api::value::Value;
use crate::contract::choice::Pick;
use crate::contract::code::Code;
use crate::contract::identity::{Fields, Way};
use crate::contract::observer::EventOf;
use crate::contract::program::Program;
use crate::contract::pure::evaluation::called_rules;
use crate::layers::record::Record;
use crate::machine::Machine;
use crate::machine::processes::Paused;

pub struct MachineTeller<'e, P: Program + 'static> {
    explorer: &'e Explorer<P>,
    machine: Machine<P, Record<P>>,
}

impl<'e, P: Program + Clone> MachineTeller<'e, P> {
    pub fn new(explorer: &'e Explorer<P>, start: usize) -> Self {
        Self::from_machine(explorer, &explorer.starts[start])
    }

    pub fn from_machine(explorer: &'e Explorer<P>, machine: &Machine<P>) -> Self {
        Self { explorer, machine: machine.clone().recorded() }
    }
}

impl<'e, P: Program + Clone + Debug> Teller for MachineTeller<'e, P> {
    type Subject = P;
    type Action = ActionOf<'e, P>;

    fn state(&self) -> P {
        self.machine.state().clone()
    }

    fn show(&self, which: &str) -> Vec<String> {
        alloc::vec![format!("{which} state: {:?}", self.machine.state())]
    }

    fn make(&mut self, Move { action, picks }: &Move<Self::Action>) -> Told {
        let before = self.machine.unobserved();
        let told = self.machine.observer().events().len();
        let mut heading = action.describe(&self.machine, self.explorer);
        self.machine.begin_notes(Box::default());
        let made = catch_unwind(AssertUnwindSafe(|| {
            match action {
                Action::Step => drop(self.machine.step_with(&mut picks.clone())),
                _ => drop(action.perform(&mut self.machine, self.explorer)),
            }
            self.machine.settle();
        }));
        let notes = self.machine.end_notes(before.picks()).filter(|notes| !notes.is_empty());
        let events = &self.machine.observer().events()[told..];
        if action.is_step() {
            heading = actor(&before, picks, events, made.is_ok());
            heading.extend(notes.map(|notes| format!(", choosing {notes}")));
        }

        let mut changes = Changes(Vec::new());
        P::Code::visit_fields([before.state(), self.machine.state()], &mut changes);
        let mut effects: Vec<_> =
            events.iter().filter_map(|it| effect::<P>(it, &changes)).collect();
        if let Action::Edit(_) = action {
            effects.extend(changes.0.iter().map(|(field, value)| format!("{field} := {value}")));
        }
        if made.is_err() {
            effects.push("it panics".into());
        } else if action.is_step() && self.machine.is_in_step() {
            effects.push("it waits".into());
        }
        Told { heading, effects, is_whole: made.is_ok() }
    }

    fn waits(&self) -> (Vec<Paused<P::Query>>, Vec<String>) {
        let machine = &self.machine;
        let paused = machine.paused();
        let mut lines: Vec<_> = paused.iter().map(ToString::to_string).collect();
        if machine.is_in_step() {
            lines.extend(machine.waiting_for().iter().map(|it| format!("the step waits for {it}")));
        }
        let is_told = |ticket| paused.iter().flat_map(|it| &it.queries).any(|it| it.0 == ticket);
        let others = machine.late_queries().filter(|it| !is_told(it.ticket));
        lines.extend(others.map(|it| format!("{} {:?} has had no reply", it.ticket, it.query)));
        (paused, lines)
    }

    fn into_record(self) -> Record<P> {
        self.machine.record()
    }
}

/// Names the process that has made a step, or else the rules.
fn actor<P: Program>(
    before: &Machine<P>,
    picks: &[Pick],
    events: &[EventOf<P>],
    is_whole: bool,
) -> String {
    if let Some(Event::Ran(process)) = events.iter().find(|event| matches!(event, Event::Ran(_))) {
        return process.clone();
    }
    if !P::Code::FLAGS.has_rule_main {
        return "no process runs".into();
    }
    let verb = if before.is_in_step() { "goes on" } else { "runs" };
    let mut history = before.history();
    history.chooser.picks = picks.to_vec();
    let call = || history.whole(before.state(), |whole| called_rules(before.state(), whole));
    let called = is_whole.then(|| catch_unwind(AssertUnwindSafe(call)).ok()).flatten();
    match called.unwrap_or_default().join("`, `").as_str() {
        "" => format!("rule `main` {verb}"),
        called => format!("rule `main` {verb} with `{called}`"),
    }
}

fn effect<P: Program>(event: &EventOf<P>, changes: &Changes) -> Option<String> {
    match event {
        Event::Updated(update) | Event::Written(_, update) if changes.include(update) => {
            Some(update.to_string())
        }
        Event::Issued(ticket, query) => Some(format!("it asks {ticket} {query:?}")),
        Event::Ended(Ok(Status::Idle)) => Some("nothing changes".into()),
        Event::Ended(Err(failure)) => Some(format!("it fails: {failure}")),
        _ => None,
    }
}

/// The name and the new value of each field that a move has changed.
struct Changes(Vec<(&'static str, String)>);

impl Changes {
    fn include(&self, update: &Update) -> bool {
        self.0.iter().any(|(field, _)| *field == update.location().symbol())
    }
}

impl Fields for Changes {
    fn visit<T: Value>(&mut self, name: &'static str, [old, new]: [&T; 2], _: Way<T>) {
        let print = |value: &T| Outline::of(value.shown());
        if !old.is_same_if_alike(new) || print(old) != print(new) {
            self.0.push((name, format!("{:?}", new.shown())));
        }
    }
}
