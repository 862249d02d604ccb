//! Random programs under random schedules, beside a literal reference interpreter. Each program is
//! a test named after its seed; the build script writes their text.

mod ast;
mod environment;
mod random;
mod reference;
mod rules;
mod substitution;

use std::collections::BTreeSet;
use std::fmt::Debug;

use asm_runtime::{Cause, Machine, Persist, Status, Ticket, Verdict};
use ast::Value;
use environment::Reference;
use reference::{Outcome, Tuple};

trait Subject: Persist + Clone + PartialEq + Debug {
    fn start() -> Self;
    fn reply(query: &Self::Query, value: i64) -> Self::Reply;
    /// Every location, or at least those whose value is not the initial one.
    fn cells(&self) -> Vec<(Tuple, Value)>;
}

macro_rules! subject {
    ($seed:literal) => {
        impl crate::Subject for M {
            fn start() -> Self {
                Self::new()
            }

            fn reply(query: &MQuery, value: i64) -> MReply {
                match query {
                    MQuery::A => MReply::A(value),
                    MQuery::B => MReply::B(value),
                    MQuery::P => MReply::P(value > 0),
                    MQuery::G(_) => MReply::G(value),
                    MQuery::Twin(_) => MReply::Twin(value),
                    MQuery::Roll => MReply::Roll(value),
                    MQuery::H(..) => MReply::H(value),
                }
            }

            fn cells(&self) -> Vec<(crate::Tuple, crate::Value)> {
                use crate::Value::{Bool, Int, Undef};
                let optional = |value: Option<i64>| value.map_or(Undef, Int);
                let scalars = [
                    ("x", Int(self.x)),
                    ("y", Int(self.y)),
                    ("r", optional(self.r)),
                    ("s", optional(self.s)),
                ];
                let scalars = scalars
                    .into_iter()
                    .chain([("flag", Bool(self.flag)), ("halt", Bool(self.halt))]);
                let mut cells: Vec<_> =
                    scalars.map(|(name, value)| ((name, vec![]), value)).collect();
                cells.extend(self.f.iter().map(|(key, value)| (("f", vec![*key]), Int(*value))));
                cells.extend(self.d.iter().map(|(key, value)| (("d", vec![key]), Int(*value))));
                cells.extend(self.e.iter().map(|(key, value)| (("e", vec![*key]), Int(*value))));
                cells.extend(
                    self.l.iter().map(|(key, value)| (("l", vec![*key]), optional(*value))),
                );
                cells
                    .extend(self.m.iter().map(|(key, value)| (("m", vec![key]), optional(*value))));
                cells
            }
        }

        #[test]
        fn agrees() {
            crate::play::<M>($seed);
        }
    };
}

// Random programs leave names unused, compare a term with itself, and so on.
#[allow(unused, irrefutable_let_patterns, clippy::all)]
mod programs {
    include!(concat!(env!("OUT_DIR"), "/programs.rs"));
}

fn elements((name, values): &Tuple) -> String {
    values
        .iter()
        .filter(|_| *name != ast::ROLL)
        .fold(name.to_string(), |text, value| format!("{text}, {value}"))
}

/// The caused queries, the announced ones, the updates and the verdict.
type Account = ([BTreeSet<String>; 3], Verdict);

fn account_of_machine<P: Subject>(machine: &Machine<P>) -> Account {
    let evaluation = machine.state().evaluate(&machine.history());
    let texts = |causes: &[Cause<P>]| causes.iter().map(ToString::to_string).collect();
    let updates = evaluation.updates().iter().map(ToString::to_string).collect();
    ([texts(evaluation.caused()), texts(evaluation.announced()), updates], evaluation.verdict())
}

fn account(outcome: &Outcome) -> Account {
    let text = |cause: &reference::Cause| {
        let location = cause.location.as_ref().map(|it| format!(", rl, {}", elements(it)));
        format!("⟨{}{}⟩", elements(&cause.query), location.unwrap_or_default())
    };
    let update = |((name, key), value): &(Tuple, Value)| {
        let value = match value {
            Value::Int(value) if ["r", "s", "l", "m"].contains(name) => format!("Some({value})"),
            Value::Int(value) => value.to_string(),
            Value::Bool(value) => value.to_string(),
            Value::Undef => "None".into(),
        };
        format!("{name}{} := {value}", key.iter().map(|key| format!("({key})")).collect::<String>())
    };
    let [caused, announced] =
        [&outcome.caused, &outcome.announced].map(|it| it.iter().map(text).collect());
    let verdict = match outcome.failures[..] {
        _ if outcome.is_waiting => Verdict::NotFinal,
        [] => Verdict::Succeeds,
        _ => Verdict::Fails,
    };
    ([caused, announced, outcome.updates.iter().map(update).collect()], verdict)
}

/// What the compiler claims about impatience must hold of every final history.
fn check_impatience<P: Subject>(machine: &Machine<P>, has_places: bool) {
    let (state, history) = (machine.state(), machine.history());
    assert!(history.is_attainable(state));
    assert!(P::QUERY_BOUND.is_none_or(|bound| history.issued(state).len() <= bound));
    assert!(!P::PATIENT || history.is_complete(state));
    // A history that is built by hand has other choices, and answers the places in order.
    if has_places {
        return;
    }
    let mut segment = asm_runtime::History::new();
    for round in history.rounds().chain([&[][..]]) {
        for cause in state
            .evaluate(&segment)
            .caused()
            .iter()
            .filter(|cause| history.reply_to(cause.query()).is_none())
        {
            assert!(
                cause.origins().iter().all(|origin| !origin.is_blocking()),
                "{cause} was called blocking"
            );
        }
        segment = segment.then(round.to_vec()).unwrap();
    }
}

struct Run<'a, P: Subject> {
    machine: Machine<P>,
    reference: Reference<'a>,
    queries: Vec<P::Query>,
    restores: bool,
    random: fastrand::Rng,
}

impl<P: Subject> Run<'_, P> {
    fn checkpoint(&mut self) {
        if self.restores {
            self.machine = if self.random.bool() {
                serde_json::from_str(&serde_json::to_string(&self.machine).unwrap()).unwrap()
            } else {
                postcard::from_bytes(&postcard::to_stdvec(&self.machine).unwrap()).unwrap()
            };
        }
        let is_changed = |(location, value): &(Tuple, Value)| {
            reference::read(&reference::State::new(), location) != *value
        };
        let ours: reference::State =
            self.machine.state().cells().into_iter().filter(is_changed).collect();
        assert_eq!(ours, self.reference.state.clone().into_iter().filter(is_changed).collect());
        let open = (0..)
            .zip(&self.reference.tickets)
            .filter(|(_, ticket)| ticket.is_open)
            .map(|(number, _)| number);
        assert!(self.machine.outstanding().map(|(ticket, _)| u64::from(ticket)).eq(open));
    }

    fn step(&mut self) {
        let expected = if self.reference.is_over() {
            self.reference.failures.is_empty().then_some(Status::Halted)
        } else {
            let has_changes = self.reference.program.has_changes;
            let settled = |(mut texts, verdict): Account| {
                texts[2].retain(|_| verdict == Verdict::Succeeds || !has_changes);
                (texts, verdict)
            };
            let seen = settled(account_of_machine(&self.machine));
            let outcome = self.reference.evaluate(|outcome| settled(account(outcome)) == seen);
            assert_eq!(seen, settled(account(&outcome)));
            if !outcome.is_waiting {
                check_impatience(&self.machine, self.reference.program.has_places);
            }
            self.reference.step(outcome)
        };
        let status = if self.random.bool() { self.machine.step() } else { self.machine.run_for(1) };
        assert_eq!(status.as_ref().ok(), expected.as_ref(), "{status:?}");
        if let Err(failure) = status {
            assert!(self.reference.failures.contains(&failure.kind()), "{failure}");
            if self.random.bool() {
                self.machine.clear_failure();
                self.reference.failures.clear();
            }
        }
        self.checkpoint();
        while let Some((ticket, query)) = self.machine.next_query() {
            assert_eq!(u64::from(ticket), self.queries.len() as u64);
            assert_eq!(
                P::tuple(&query),
                format!("⟨{}⟩", elements(&self.reference.tickets[self.queries.len()].query))
            );
            self.queries.push(query);
        }
        assert_eq!(self.queries.len(), self.reference.tickets.len());
    }

    fn reply(&mut self) {
        let (from, repeats) = (
            if self.random.u8(..3) > 0 { self.reference.first } else { 0 },
            self.random.u8(..10) == 0,
        );
        let candidates: Vec<_> = (from..self.queries.len())
            .filter(|ticket| repeats || self.reference.tickets[*ticket].is_open)
            .collect();
        let Some(ticket) = self.random.choice(candidates) else { return };
        let number = self.random.i64(0..3);
        let value = if self.reference.tickets[ticket].query.0 == "p" {
            Value::Bool(number > 0)
        } else {
            Value::Int(number)
        };
        let delivery = self
            .machine
            .reply(Ticket::from(ticket as u64), P::reply(&self.queries[ticket], number));
        assert_eq!(delivery, Ok(self.reference.reply(ticket, value)));
        self.checkpoint();
    }
}

/// Some runs save and restore the machine after every call.
fn play<P: Subject>(seed: u64) {
    let program = random::program(seed);
    for schedule in 0..12 {
        let (machine, reference, random) = (
            Machine::new(P::start()).with_seed(schedule),
            Reference::new(&program),
            fastrand::Rng::with_seed(schedule),
        );
        let mut run =
            Run { machine, reference, queries: Vec::new(), restores: schedule % 4 == 3, random };
        for _ in 0..14 {
            run.step();
            (0..run.random.u8(..4)).for_each(|_| run.reply());
        }
    }
}
