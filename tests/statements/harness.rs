//! Runs a body by one route, and compares what it did with what plain Rust does.

use std::any::Any;
use std::panic::{AssertUnwindSafe, catch_unwind};

use asm_runtime::{FailureKind, Status};

use crate::plain::{ASKED, Undefined, answer};
use crate::subject::{Process, Subject, Symbols};
use crate::types::Fallible;

const MOST_STEPS: usize = 10_000;

pub struct Case {
    pub seed: u64,
    /// The body as the process has it.
    pub text: &'static str,
    /// The manual does not say whether a bad index behind a user's `Deref` is a fault or a panic.
    pub has_user_deref: bool,
    pub plain: fn(&mut Symbols) -> Fallible<u32>,
}

/// Bodies that share their two machines.
pub struct Batch {
    pub cases: &'static [Case],
    pub seq: fn(u64, bool) -> Box<dyn Subject>,
    pub process: fn(u64) -> Box<dyn Process>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Route {
    Seq,
    RecordedSeq,
    /// A process that is saved and restored at each pause.
    Restored,
    /// A process whose every step is first run with `broken` set.
    Retried,
}

/// Why a body did not reach its end.
#[derive(Debug, PartialEq)]
enum Stop {
    Fault,
    Panic,
    /// The `fail` that `broken` forces.
    Forced,
}

struct Run {
    end: Result<Symbols, Stop>,
    asked: Vec<u32>,
}

fn run_plain(case: &Case) -> Run {
    ASKED.take();
    let ran = catch_unwind(|| {
        let mut symbols = Symbols::default();
        symbols.outcome = (case.plain)(&mut symbols);
        symbols
    });
    let end = ran.map_err(|why| {
        let is_fault = why.is::<Undefined>() || (is_bad_index(&*why) && !case.has_user_deref);
        if is_fault { Stop::Fault } else { Stop::Panic }
    });
    Run { end, asked: ASKED.take() }
}

fn is_bad_index(panic: &dyn Any) -> bool {
    let formatted = panic.downcast_ref::<String>().map(String::as_str);
    let message = formatted.or(panic.downcast_ref::<&str>().copied()).unwrap_or_default();
    message.contains("index") || message.contains("Out of bounds")
}

/// Makes one step. It is an error if the step stops short and yet changes the state.
fn step<S: Subject + ?Sized>(machine: &mut S) -> Result<Result<Status, Stop>, String> {
    let before = machine.symbols();
    let stop = match catch_unwind(AssertUnwindSafe(|| machine.step())) {
        Ok(Ok(status)) => return Ok(Ok(status)),
        Ok(Err(failure)) => match failure.kind() {
            FailureKind::Fault => Stop::Fault,
            FailureKind::Fail => Stop::Forced,
            _ => return Err(format!("it fails: {failure}")),
        },
        Err(_) => Stop::Panic,
    };
    match difference(&before, &machine.symbols()) {
        None => Ok(Err(stop)),
        Some(difference) => Err(format!("a failed step changes the state: {difference}")),
    }
}

fn run_seq(machine: &mut dyn Subject) -> Result<Result<Symbols, Stop>, String> {
    Ok(step(machine)?.map(|_| machine.symbols()))
}

fn run_process(machine: &mut dyn Process, route: Route) -> Result<Run, String> {
    let mut asked = Vec::new();
    for _ in 0..MOST_STEPS {
        if route == Route::Retried {
            machine.set_broken(true);
        }
        let mut stepped = step(machine)?;
        if route == Route::Retried && stepped == Err(Stop::Forced) {
            if let Some((_, x)) = machine.next_query() {
                return Err(format!("a failed step asks {x}"));
            }
            machine.set_broken(false);
            machine.clear_failure();
            stepped = step(machine)?;
        }
        let query = machine.next_query();
        asked.extend(query.map(|(_, x)| x));
        match (stepped, query) {
            (Err(stop), _) => return Ok(Run { end: Err(stop), asked }),
            (Ok(Status::Idle), None) => return Ok(Run { end: Ok(machine.symbols()), asked }),
            (Ok(_), None) => {}
            (Ok(_), Some((ticket, x))) => {
                if route == Route::Restored {
                    machine.save_and_restore().map_err(|why| format!("a snapshot fails: {why}"))?;
                }
                machine.reply(ticket, answer(x));
            }
        }
    }
    Err("it does not end".into())
}

/// The first symbol that differs.
fn difference(expected: &Symbols, found: &Symbols) -> Option<String> {
    if expected == found {
        return None;
    }
    let mut pairs = expected.listed().into_iter().zip(found.listed());
    let (expected, found) = pairs.find(|(expected, found)| expected != found)?;
    Some(format!("{found}, and should be {expected}"))
}

fn compare_ends(
    expected: &Result<Symbols, Stop>,
    found: &Result<Symbols, Stop>,
) -> Result<(), String> {
    match (expected, found) {
        (Ok(expected), Ok(found)) => match difference(expected, found) {
            None => Ok(()),
            Some(difference) => Err(format!("it ends with another state: {difference}")),
        },
        // An overflow, say, is a fault in an operator and a panic in a function.
        (Err(Stop::Panic), Err(Stop::Fault | Stop::Panic)) => Ok(()),
        (Err(Stop::Fault), Err(Stop::Fault)) => Ok(()),
        _ => Err(format!(
            "it stops otherwise: by {:?}, and should by {:?}",
            found.as_ref().err(),
            expected.as_ref().err()
        )),
    }
}

/// Says how the body differs from plain Rust, if it does.
pub fn check(batch: &Batch, case: &Case, route: Route) -> Result<(), String> {
    let expected = run_plain(case);
    if let Route::Seq | Route::RecordedSeq = route {
        let mut machine = (batch.seq)(case.seed, route == Route::RecordedSeq);
        return compare_ends(&expected.end, &run_seq(&mut *machine)?);
    }
    let found = run_process(&mut *(batch.process)(case.seed), route)?;
    if found.asked != expected.asked {
        return Err(format!(
            "it asks otherwise: {:?}, and should {:?}",
            found.asked, expected.asked
        ));
    }
    compare_ends(&expected.end, &found.end)
}
