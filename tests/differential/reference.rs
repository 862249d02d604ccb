//! The paper's three definitions, read literally. Timing guards walk the initial segments of the
//! history, and nothing is cached.

use std::collections::{BTreeMap, BTreeSet};

use asm_runtime::FailureKind;

use crate::ast::{Applied, PARAMETER, Program, Range, Term, Value};
use crate::substitution::Substitution;

/// A filled template, or a location.
pub type Tuple = (&'static str, Vec<i64>);
pub type Round = BTreeMap<Tuple, Value>;
pub type Picks = BTreeMap<Tuple, usize>;
/// The locations that have been written.
pub type State = BTreeMap<Tuple, Value>;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Stuck {
    Pending,
    Fault,
}

pub type Valued<T = Value> = Result<T, Stuck>;

#[derive(Clone, Debug)]
pub struct Cause {
    pub query: Tuple,
    pub location: Option<Tuple>,
    /// Whether the origin is of one of the three sorts in the paper's proposition.
    pub may_go_unanswered: bool,
}

#[derive(Default)]
pub struct Outcome {
    pub caused: Vec<Cause>,
    pub announced: Vec<Cause>,
    pub is_waiting: bool,
    pub failures: Vec<FailureKind>,
    pub updates: BTreeSet<(Tuple, Value)>,
    /// How each location has been changed.
    pub sorts: BTreeMap<Tuple, Sort>,
    /// A choice that has yet to be picked, and how many candidates it has.
    pub open_choice: Option<(Tuple, usize)>,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Sort {
    Update,
    Sum,
    Seq,
}

#[derive(Clone, Copy)]
pub struct View<'a> {
    pub program: &'a Program,
    pub state: &'a State,
    pub history: &'a [Round],
    pub picks: &'a Picks,
}

pub fn read(state: &State, location: &Tuple) -> Value {
    state.get(location).copied().unwrap_or(match location.0 {
        "x" | "f" | "d" | "e" => Value::Int(0),
        "y" => Value::Int(1),
        "flag" | "halt" => Value::Bool(false),
        _ => Value::Undef,
    })
}

/// A strict function has no value until all its arguments have; then a fault wins.
fn all<T>(values: impl IntoIterator<Item = Valued<T>>) -> Valued<Vec<T>> {
    let values: Vec<_> = values.into_iter().collect();
    if values.iter().any(|value| matches!(value, Err(Stuck::Pending))) {
        Err(Stuck::Pending)
    } else {
        values.into_iter().collect()
    }
}

pub fn both<A, B>(a: Valued<A>, b: Valued<B>) -> Valued<(A, B)> {
    all([
        a.as_ref().map(drop).map_err(|stuck| *stuck),
        b.as_ref().map(drop).map_err(|stuck| *stuck),
    ])?;
    Ok((a?, b?))
}

pub fn apply(operator: &str, a: Value, b: Value) -> Option<Value> {
    use Value::{Bool, Int};
    match (operator, a, b) {
        ("==", ..) => Some(Bool(a == b)),
        ("!=", ..) => Some(Bool(a != b)),
        ("<", ..) => Some(Bool(a < b)),
        ("&", Bool(a), Bool(b)) => Some(Bool(a & b)),
        ("|", Bool(a), Bool(b)) => Some(Bool(a | b)),
        ("+", Int(a), Int(b)) => a.checked_add(b).map(Int),
        ("-", Int(a), Int(b)) => a.checked_sub(b).map(Int),
        ("*", Int(a), Int(b)) => a.checked_mul(b).map(Int),
        ("/", Int(a), Int(b)) => a.checked_div(b).map(Int),
        ("%", Int(a), Int(b)) => a.checked_rem(b).map(Int),
        _ => panic!("{a:?} {operator} {b:?} is ill-typed"),
    }
}

/// What `instances` guards decide, of which these are some.
fn decision(threshold: i64, instances: usize, values: &[Valued]) -> Option<bool> {
    let count =
        |truth| values.iter().filter(|value| **value == Ok(Value::Bool(truth))).count() as i64;
    if count(true) >= threshold {
        Some(true)
    } else {
        (instances as i64 - count(false) < threshold).then_some(false)
    }
}

impl View<'_> {
    fn integer(self, term: &Term) -> Valued<i64> {
        match self.value(term)? {
            Value::Int(value) => Ok(value),
            other => panic!("{other:?} is not a number"),
        }
    }

    pub fn tuple(self, (name, arguments): &Applied) -> Valued<Tuple> {
        let values = all(arguments.iter().map(|argument| self.integer(argument)))?;
        match (*name, &values[..]) {
            ("d", [..-1 | 3..]) | ("m", [..0 | 3..]) | ("e", [..0 | 3 | 4 | 6..]) => {
                Err(Stuck::Fault)
            }
            ("twin", _) => Ok(("g", values)),
            _ => Ok((name, values)),
        }
    }

    pub fn request(
        self,
        query: &Applied,
        location: Option<&Applied>,
    ) -> Valued<(Tuple, Option<Tuple>)> {
        both(self.tuple(query), location.map(|location| self.tuple(location)).transpose())
    }

    pub fn instances<T>(
        self,
        range: &Range,
        instance: impl Fn(Substitution) -> T,
    ) -> Valued<Vec<T>> {
        let instance =
            |index| instance(Substitution(&range.variable, &Term::Literal(Value::Int(index))));
        Ok((0..self.integer(&range.end)?).map(instance).collect())
    }

    /// A Kleene connective or a quorum, as a threshold and its operands.
    fn vote(self, term: &Term) -> Option<Valued<(i64, Vec<Term>)>> {
        match term {
            Term::Kleene(deciding, sides) => {
                Some(Ok((if *deciding { 1 } else { 2 }, sides.to_vec())))
            }
            Term::Quorum(threshold, range, body) => {
                let instances = self.instances(range, |substitution| substitution.term(body));
                Some(
                    instances
                        .map(|instances| (threshold.unwrap_or(instances.len() as i64), instances)),
                )
            }
            _ => None,
        }
    }

    pub fn value(self, term: &Term) -> Valued {
        match term {
            Term::Literal(value) => Ok(*value),
            Term::Variable(name) => panic!("{name} is not bound"),
            Term::Read(location) => Ok(read(self.state, &self.tuple(location)?)),
            Term::Ask(query, location) => {
                let (query, _) = self.request(query, location.as_ref())?;
                self.history
                    .iter()
                    .find_map(|round| round.get(&query).copied())
                    .ok_or(Stuck::Pending)
            }
            Term::Derived(..) => self.value(&self.operands(term)[0]),
            Term::Strict(operator, sides) => {
                let (a, b) = both(self.value(&sides[0]), self.value(&sides[1]))?;
                apply(operator, a, b).ok_or(Stuck::Fault)
            }
            Term::If(parts) => {
                self.value(&parts[1 + usize::from(self.value(&parts[0])? == Value::Bool(false))])
            }
            Term::Not(operand) => Ok(Value::Bool(self.value(operand)? == Value::Bool(false))),
            Term::Unwrap(operand) => Some(self.value(operand)?)
                .filter(|value| *value != Value::Undef)
                .ok_or(Stuck::Fault),
            Term::Timing(word, sides) => self.timing(word, sides).map(Value::Bool),
            Term::Kleene(..) | Term::Quorum(..) => {
                let (threshold, operands) = self.vote(term).unwrap()?;
                let values: Vec<_> = operands.iter().map(|operand| self.value(operand)).collect();
                decision(threshold, values.len(), &values)
                    .map(Value::Bool)
                    .ok_or_else(|| all(values).unwrap_err())
            }
        }
    }

    fn timing(self, word: &str, sides: &[Term; 2]) -> Valued<bool> {
        for length in 0..=self.history.len() {
            let values = sides
                .each_ref()
                .map(|side| View { history: &self.history[..length], ..self }.value(side));
            if values.contains(&Err(Stuck::Fault)) {
                return Err(Stuck::Fault);
            }
            let [s, t] = values.map(|value| value.is_ok());
            if s || t {
                return Ok(match word {
                    "no_later" => s,
                    "before" => !t,
                    "no_earlier" => t,
                    "after" => !s,
                    _ => s && t,
                });
            }
        }
        Err(Stuck::Pending)
    }

    fn operands(self, term: &Term) -> Vec<Term> {
        match term {
            Term::Literal(_) | Term::Variable(_) => Vec::new(),
            Term::Read((_, arguments)) | Term::Ask((_, arguments), _) => arguments.clone(),
            Term::Derived(index, argument) => {
                vec![Substitution(PARAMETER, argument).term(&self.program.derived[*index])]
            }
            Term::Strict(_, sides) | Term::Timing(_, sides) => sides.to_vec(),
            Term::If(parts) => {
                let taken = self
                    .value(&parts[0])
                    .map(|holds| &parts[1 + usize::from(holds == Value::Bool(false))]);
                [&parts[0]].into_iter().chain(taken).cloned().collect()
            }
            Term::Not(operand) | Term::Unwrap(operand) => vec![(**operand).clone()],
            Term::Kleene(..) | Term::Quorum(..) => {
                self.vote(term).unwrap().map(|(_, operands)| operands).unwrap_or_default()
            }
        }
    }

    fn cause(self, term: &Term, may_go_unanswered: bool) -> Option<Cause> {
        let Term::Ask(query, location) = term else { return None };
        let (query, location) = self.request(query, location.as_ref()).ok()?;
        Some(Cause { query, location, may_go_unanswered })
    }

    pub fn caused(self, term: &Term, is_raced: bool, is_issued: bool, found: &mut Vec<Cause>) {
        if self.value(term) == Err(Stuck::Pending) {
            found.extend(self.cause(term, is_raced || is_issued));
            let is_raced =
                is_raced || matches!(term, Term::Kleene(..) | Term::Quorum(..) | Term::Timing(..));
            self.operands(term)
                .iter()
                .for_each(|operand| self.caused(operand, is_raced, false, found));
        }
    }

    pub fn announced(self, term: &Term, found: &mut Vec<Cause>) {
        if self.value(term).is_ok() {
            found.extend(self.cause(term, false).filter(|cause| cause.location.is_some()));
        }
        let operands = self.operands(term);
        let vote = self.vote(term).and_then(Result::ok).map(|(threshold, _)| {
            (threshold, operands.iter().map(|operand| self.value(operand)).collect::<Vec<_>>())
        });
        for (index, operand) in operands.iter().enumerate() {
            let others_decide = vote.as_ref().is_some_and(|(threshold, values)| {
                decision(
                    *threshold,
                    values.len(),
                    &[&values[..index], &values[index + 1..]].concat(),
                )
                .is_some()
            });
            if !others_decide {
                self.announced(operand, found);
            }
        }
    }

    pub fn breach(self) -> Option<FailureKind> {
        match self.value(&self.program.invariant) {
            Ok(value) => (value == Value::Bool(false)).then_some(FailureKind::Invariant),
            Err(_) => Some(FailureKind::Fault),
        }
    }
}
