//! Makes a run that goes wrong once more, and tells it move by move.

use alloc::boxed::Box;
use alloc::format;
use alloc::string::{String, ToString};
use alloc::vec::Vec;
use core::any::Any;
use core::fmt::Debug;
use core::panic::AssertUnwindSafe;
use std::panic::{catch_unwind, resume_unwind};

use super::action::{Action, Move};
use super::{Counterexample, Explorer, Problem};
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
use crate::layers::record::{Record, one_line};
use crate::machine::Machine;

pub enum Trouble {
    Problem(Problem),
    Panic(Box<dyn Any + Send>),
}

pub struct Run<'e, P: Program> {
    /// The index of the machine that it starts from.
    pub start: usize,
    pub moves: Vec<Move<'e, P>>,
    pub endless: Option<Endless>,
    pub trouble: Trouble,
}

/// What more there is to tell of a run that goes on for ever.
pub struct Endless {
    /// How many moves come before the loop.
    pub loop_start: usize,
    /// For `leads_to`, how many come before the cause that no goal follows.
    pub cause: Option<usize>,
    /// The demands for fairness that no move of the search has met, each as the name of its method
    /// and its index among the calls of that.
    pub void_demands: Vec<(&'static str, usize)>,
}

impl Endless {
    /// The lines that stand after `made` of the run's `all` moves.
    fn signposts(&self, made: usize, all: usize) -> impl Iterator<Item = String> {
        let cause = (self.cause == Some(made))
            .then(|| "the cause holds here, and from here on the goal never does".into());
        let cycle = match (made == self.loop_start, made == all) {
            (false, false) => None,
            (true, false) => Some("the loop begins here:".into()),
            (false, true) => {
                Some(format!("the loop goes back to move {}, for ever", self.loop_start + 1))
            }
            (true, true) => Some(
                "the loop begins here, and has no move: the run stays as it is for ever".into(),
            ),
        };
        cause.into_iter().chain(cycle)
    }
}

impl<P: Program + Clone + Debug> Run<'_, P> {
    /// # Panics
    /// If the run ends in a panic: with its message, and then the run.
    pub fn tell(self, explorer: &Explorer<P>) -> Counterexample<P> {
        let Self { start, moves, endless, trouble } = self;
        let loop_start = endless.as_ref().map(|it| it.loop_start);
        let all = moves.len();
        let signposts = |made| endless.iter().flat_map(move |it| it.signposts(made, all));
        let machine = explorer.starts[start].clone().recorded();
        let mut teller = Teller { explorer, machine, lines: Vec::new() };
        let mut states = alloc::vec![teller.machine.state().clone()];
        teller.lines.extend([format!("first state: {:?}", states[0]), String::new()]);
        let mut is_whole = true;
        for (index, taken) in moves.iter().enumerate() {
            teller.lines.extend(signposts(index));
            is_whole = teller.make(index + 1, taken);
            states.push(teller.machine.state().clone());
        }

        let Teller { machine, mut lines, .. } = teller;
        lines.extend(signposts(all));
        lines.extend((!moves.is_empty() || loop_start.is_some()).then(String::new));
        lines.push(format!("last state: {:?}", machine.state()));
        let paused = if is_whole { machine.paused() } else { Vec::new() };
        lines.extend(paused.iter().map(ToString::to_string));
        if is_whole && machine.is_in_step() {
            lines.extend(machine.waiting_for().iter().map(|it| format!("the step waits for {it}")));
        }
        if is_whole {
            let is_told =
                |ticket| paused.iter().flat_map(|it| &it.queries).any(|it| it.0 == ticket);
            let others = machine.late_queries().filter(|it| !is_told(it.ticket));
            lines.extend(others.map(|it| format!("{} {:?} has had no reply", it.ticket, it.query)));
        }
        lines.extend(endless.iter().flat_map(|it| &it.void_demands).map(|(method, index)| {
            format!(
                "note: call {} of `{method}` matches no move that changes a situation, so it demands nothing",
                index + 1
            )
        }));
        let story = lines.iter().map(one_line).collect::<Vec<_>>().join("\n");
        match trouble {
            Trouble::Problem(problem) => Counterexample {
                problem,
                record: machine.record(),
                paused,
                states,
                loop_start,
                story,
            },
            Trouble::Panic(panic) => panic_with(panic, &story),
        }
    }
}

fn panic_with(panic: Box<dyn Any + Send>, story: &str) -> ! {
    let run = format!("This run leads to the panic.\n\n{story}");
    let text = panic.downcast_ref::<String>().map(String::as_str);
    match text.or_else(|| panic.downcast_ref::<&str>().copied()) {
        Some(text) => panic!("{text}\n\n{run}"),
        None => {
            std::eprintln!("{run}");
            resume_unwind(panic)
        }
    }
}

struct Teller<'e, P: Program + 'static> {
    explorer: &'e Explorer<P>,
    machine: Machine<P, Record<P>>,
    lines: Vec<String>,
}

impl<P: Program + Clone + Debug> Teller<'_, P> {
    /// Makes a move and tells of it. It says whether the move came to its end without a panic.
    fn make(&mut self, number: usize, Move { action, picks }: &Move<'_, P>) -> bool {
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
        self.lines.push(format!("{number:>4}. {heading}"));
        self.lines.extend(effects.iter().map(|effect| format!("        {effect}")));
        made.is_ok()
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
