//! Format 1, which is only read. Its values are RON.

use alloc::string::String;
use alloc::vec::Vec;

use serde::Deserialize;

use super::error::{Outcome, ensure};
use super::saved::{self, Failure, Issued, Step, Untaken, list};
use super::text::from_ron;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Machine {
    name: String,
    state: Vec<Symbol>,
    externals: Vec<External>,
    next_ticket: u64,
    untaken: Vec<Untaken>,
    late: Vec<Issued>,
    step: Option<Step>,
    failure: Option<Failure>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Symbol {
    name: String,
    declaration: String,
    value: Value,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, rename_all = "snake_case")]
enum Value {
    Single(String),
    Sparse { initial: String, entries: Vec<(String, String)> },
    Dense { corners: Vec<String>, cells: Vec<String> },
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct External {
    name: String,
    declaration: String,
}

impl Machine {
    pub fn read(self) -> Outcome<saved::Machine> {
        let Self { name, state, externals, next_ticket, untaken, late, step, failure } = self;
        ensure(
            late.iter().all(|it| !it.locations.is_empty()),
            "a late query has no reply location",
        )?;
        let symbol = |Symbol { name, declaration, value }| saved::Symbol {
            name,
            declaration: Some(declaration),
            value: value.read(),
        };
        let external = |External { name, declaration }| saved::External {
            name,
            declaration: Some(declaration),
        };
        let state = state.into_iter().map(symbol).collect();
        let externals = externals.into_iter().map(external).collect();
        let mut machine = saved::Machine {
            name,
            state,
            externals,
            next_ticket,
            untaken,
            late,
            step,
            failure,
            choices: None,
            timers: None,
            processes: None,
            places: Vec::new(),
            removed: Vec::new(),
        };
        let convert = |text: &mut String| *text = from_ron(text);
        machine.queries().flat_map(|query| &mut query.arguments).for_each(convert);
        machine.replies().map(|reply| &mut reply.value).for_each(convert);
        machine.locations().flatten().map(|location| &mut location.key).for_each(convert);
        Ok(machine)
    }
}

impl Value {
    fn read(self) -> saved::Value {
        let all = |texts: Vec<String>| list(texts.iter().map(|text| from_ron(text)));
        match self {
            Self::Single(text) => saved::Value::Single(from_ron(&text)),
            Self::Sparse { initial, entries } => {
                let entries = all(entries.into_iter().flat_map(<[_; 2]>::from).collect());
                saved::Value::Sparse { initial: from_ron(&initial), entries }
            }
            Self::Dense { corners, cells } => {
                saved::Value::Dense { corners: all(corners), cells: all(cells) }
            }
        }
    }
}
