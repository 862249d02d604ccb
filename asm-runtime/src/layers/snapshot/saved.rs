//! What a snapshot of any version says. Each value in it is [text](super::text).
//!
//! The types that derive `Deserialize` are also part of format 1, which must load for good.

use alloc::string::String;
use alloc::vec::Vec;
use core::time::Duration;

use serde::{Deserialize, Serialize};

use crate::contract::choice::Pick;

#[derive(Clone, Debug, Default)]
pub struct Machine {
    pub name: String,
    pub state: Vec<Symbol>,
    pub externals: Vec<External>,
    pub next_ticket: u64,
    pub untaken: Vec<Untaken>,
    pub late: Vec<Issued>,
    pub step: Option<Step>,
    pub failure: Option<Failure>,
    pub choices: Option<Choices>,
    /// The places of the running step's queries, if a symbol is `must_vary`.
    pub places: Vec<u64>,
    pub timers: Option<Timers>,
    pub processes: Option<Processes>,
    /// The symbols that a migration has dropped, which the running step may still name.
    pub removed: Vec<String>,
}

#[derive(Clone, Debug, Default)]
pub struct Processes {
    /// Whether the program had a `process main`.
    pub has_main: bool,
    pub is_stalled: bool,
    pub pauses: Vec<Pause>,
    pub ready: Vec<Ready>,
    pub points: Vec<Point>,
    pub calls: Option<Calls>,
}

#[derive(Clone, Debug)]
pub struct Calls {
    pub next: u64,
    pub end_of_main: Option<Frame>,
    /// The calls that have ended, with their results if they have any.
    pub results: Vec<(u64, Option<Frame>)>,
}

/// What waits for a process to end.
#[derive(Clone, Copy, Debug)]
pub enum Parent {
    Arm(Link),
    Call(u64),
}

impl Parent {
    pub fn arm(self) -> Option<Link> {
        if let Self::Arm(link) = self { Some(link) } else { None }
    }
}

impl Calls {
    /// Each place that holds a result, or has none.
    pub fn ends(&mut self) -> impl Iterator<Item = &mut Option<Frame>> {
        self.results.iter_mut().map(|(_, end)| end).chain([&mut self.end_of_main])
    }
}

/// A pause and one of its arms.
pub type Link = (u32, u8);

#[derive(Clone, Debug)]
pub struct Pause {
    pub frame: Frame,
    pub parent: Option<Parent>,
    pub first_ticket: u64,
    /// The arms whose queries are outstanding.
    pub open: Vec<u8>,
}

#[derive(Clone, Debug)]
pub enum Ready {
    /// A start or a result.
    Frame(Frame, Option<Parent>),
    Reply(Link, Reply),
    Until(u32),
}

#[derive(Clone, Debug)]
pub struct Frame {
    pub point: usize,
    pub values: Vec<String>,
}

#[derive(Clone, Debug)]
pub struct Point {
    pub stage: String,
    pub signature: String,
    pub branches: String,
    pub has_twin: bool,
    pub variables: Vec<Variable>,
    /// What a migration has said of its place. It is never saved.
    pub moves: Vec<Move>,
}

/// The pause that was the `from`th with this text is now the `to`th.
#[derive(Clone, Debug)]
pub struct Move {
    pub text: String,
    pub from: usize,
    pub to: usize,
}

#[derive(Clone, Debug)]
pub struct Variable {
    pub name: String,
    /// The type is `None` once a migration has changed it.
    pub ty: Option<String>,
}

impl Processes {
    /// The values that the processes have for a variable.
    pub fn values<'a>(&'a mut self, variable: &'a str) -> impl Iterator<Item = &'a mut String> {
        let ready = self
            .ready
            .iter_mut()
            .filter_map(|it| if let Ready::Frame(frame, _) = it { Some(frame) } else { None });
        let ends = self.calls.iter_mut().flat_map(Calls::ends).flatten();
        self.pauses.iter_mut().map(|pause| &mut pause.frame).chain(ready).chain(ends).filter_map(
            |frame| {
                let variables = &self.points.get(frame.point)?.variables;
                frame.values.get_mut(variables.iter().position(|it| it.name == *variable)?)
            },
        )
    }

    /// Drops the untaken results that have this name, such as `approve.(result)`.
    pub fn remove_results(&mut self, name: &str) {
        let is_meant = |end: &mut Frame| {
            self.points
                .get(end.point)
                .is_some_and(|it| it.variables.iter().any(|it| it.name == name))
        };
        self.calls.iter_mut().flat_map(Calls::ends).for_each(|end| drop(end.take_if(is_meant)));
    }
}

#[derive(Clone, Debug)]
pub struct Timers {
    pub time: Duration,
    pub deadlines: Vec<(u64, Duration)>,
}

#[derive(Clone, Debug)]
pub struct Choices {
    pub seed: u64,
    pub steps: u64,
    pub picks: Vec<Pick>,
}

#[derive(Clone, Debug)]
pub struct Symbol {
    pub name: String,
    /// The declaration is `None` once a migration has changed the symbol's type.
    pub declaration: Option<String>,
    pub value: Value,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields, rename_all = "snake_case")]
pub enum Value<Text = String> {
    Single(Text),
    /// `entries` is a list in which keys and values take turns.
    Sparse {
        initial: Text,
        entries: Text,
    },
    /// Both fields are lists. `corners` are the first and the last key, if there are any.
    Dense {
        corners: Text,
        cells: Text,
    },
    /// A list in which keys and values take turns.
    Finite(Text),
}

impl<Text> Value<Text> {
    pub fn map<Other>(self, convert: impl Fn(Text) -> Other) -> Value<Other> {
        match self {
            Self::Single(text) => Value::Single(convert(text)),
            Self::Sparse { initial, entries } => {
                Value::Sparse { initial: convert(initial), entries: convert(entries) }
            }
            Self::Dense { corners, cells } => {
                Value::Dense { corners: convert(corners), cells: convert(cells) }
            }
            Self::Finite(text) => Value::Finite(convert(text)),
        }
    }
}

#[derive(Clone, Debug)]
pub struct External {
    pub name: String,
    /// The declaration is `None` once a migration has changed the symbol's types.
    pub declaration: Option<String>,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Query {
    pub symbol: String,
    pub arguments: Vec<String>,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Location {
    pub symbol: String,
    pub key: String,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Untaken {
    pub ticket: u64,
    pub query: Query,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Issued {
    pub ticket: u64,
    pub query: Query,
    pub locations: Vec<Location>,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Reply {
    pub ticket: u64,
    pub symbol: String,
    pub value: String,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Step {
    pub queries: Vec<Issued>,
    pub cancelled: Vec<u64>,
    /// The rounds that the rules have seen.
    pub rounds: Vec<Vec<Reply>>,
    pub next_round: Vec<Reply>,
    pub held: Vec<Held>,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Held {
    /// How many of the step's own replies came before it.
    pub after: u32,
    pub reply: Reply,
    pub locations: Vec<Location>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Failure {
    pub kind: FailureKind,
    pub message: String,
}

/// A copy of the public enum, so that the stored form does not move with it.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum FailureKind {
    Fail,
    Clash,
    Fault,
    Invariant,
}

impl Machine {
    pub fn queries(&mut self) -> impl Iterator<Item = &mut Query> {
        let running = self.step.iter_mut().flat_map(|step| &mut step.queries);
        let issued = self.late.iter_mut().chain(running).map(|issued| &mut issued.query);
        self.untaken.iter_mut().map(|untaken| &mut untaken.query).chain(issued)
    }

    pub fn replies(&mut self) -> impl Iterator<Item = &mut Reply> {
        let ready = self.processes.iter_mut().flat_map(|processes| &mut processes.ready);
        let ready =
            ready.filter_map(|it| if let Ready::Reply(_, reply) = it { Some(reply) } else { None });
        ready.chain(self.step.iter_mut().flat_map(|Step { rounds, next_round, held, .. }| {
            rounds
                .iter_mut()
                .flatten()
                .chain(next_round)
                .chain(held.iter_mut().map(|held| &mut held.reply))
        }))
    }

    pub fn points(&mut self) -> impl Iterator<Item = &mut Point> {
        self.processes.iter_mut().flat_map(|processes| &mut processes.points)
    }

    /// The reply locations of each ticket.
    pub fn locations(&mut self) -> impl Iterator<Item = &mut Vec<Location>> {
        let running = self.step.iter_mut().flat_map(|Step { queries, held, .. }| {
            let held = held.iter_mut().map(|held| &mut held.locations);
            queries.iter_mut().map(|issued| &mut issued.locations).chain(held)
        });
        self.late.iter_mut().map(|issued| &mut issued.locations).chain(running)
    }
}

pub fn list(items: impl IntoIterator<Item = String>) -> String {
    alloc::format!("[{}]", items.into_iter().collect::<Vec<_>>().join(","))
}
