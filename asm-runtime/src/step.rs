//! One evaluation of the rules, and the end of a step if the history is final.

use alloc::string::String;
use alloc::vec::Vec;

use crate::exchange::Carrier;
use crate::failure::Fault;
use crate::observer::{Event, Observer};
use crate::support::{BuffersOf, Code, ExchangeOf, Mode};
use crate::{Failure, Location, Program};

/// Where a call left the machine.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Status {
    /// A step ended, and another can follow.
    Stepped,
    /// The step is not final: it needs a reply.
    Waiting,
    /// The step issued nothing and changed no value. Only a late reply or the environment can
    /// move the machine.
    Idle,
    /// `halt` holds.
    Halted,
}

struct Running {
    waiting: bool,
    failure: Option<Failure>,
}

impl<P: Program> Mode<P> for Running {
    const EXPLAINS: bool = false;
    // With queries, the rules after a failed one still decide what is issued and what is final.
    const STOPS: bool = !ExchangeOf::<P>::ASKS;

    #[inline(always)]
    fn wait(&mut self) {
        self.waiting = true;
    }

    #[inline(always)]
    fn fail(&mut self, fault: Fault) {
        if self.failure.is_none() {
            self.failure = Some(Failure::at::<P>(fault));
        }
    }

    #[inline(always)]
    fn clash(&mut self, location: Location, updates: [(String, Fault); 2]) {
        if self.failure.is_none() {
            self.failure = Some(Failure::clash::<P>(&location, &updates));
        }
    }

    #[inline(always)]
    fn failed(&self) -> bool {
        self.failure.is_some()
    }
}

/// Takes back the queries of an evaluation that a panic cuts short.
struct Unfinished<'a, P: Program> {
    exchange: &'a mut ExchangeOf<P>,
    issued: usize,
}

impl<P: Program> Drop for Unfinished<'_, P> {
    #[inline(always)]
    fn drop(&mut self) {
        if let Some(exchange) = self.exchange.get_mut() {
            exchange.queries.take_back(self.issued);
        }
    }
}

/// The machine has neither halted nor failed.
#[inline(always)]
pub(crate) fn advance<P: Program, O: Observer<P>>(
    state: &mut P,
    exchange: &mut ExchangeOf<P>,
    buffers: &mut BuffersOf<P>,
    observer: &mut O,
) -> Result<Status, Failure> {
    observer.before_change(state);
    let mut updates = P::Code::no_updates();
    let mut mode = Running { waiting: false, failure: None };
    let issued = exchange.get().map_or(0, |exchange| exchange.queries.issued.len());
    let unfinished = Unfinished::<P> { exchange, issued };
    P::Code::evaluate(state, unfinished.exchange, &mut updates, buffers, &mut mode);
    core::mem::forget(unfinished);

    observer.note(|| Event::Evaluated);
    if let Some(exchange) = exchange.get_mut() {
        if O::WATCHES {
            for (ticket, entry) in exchange.queries.tickets().skip(issued) {
                observer.observe(Event::Issued(ticket, entry.query.clone()));
            }
        }
        if mode.waiting {
            exchange.close_round();
            return Ok(Status::Waiting);
        }
    }

    let mut moved = false;
    if mode.failure.is_none() {
        if O::WATCHES {
            let mut described = Vec::new();
            P::Code::describe(state, &updates, buffers, &mut described);
            for update in crate::evaluation::distinct(described) {
                observer.observe(Event::Updated(update));
            }
        }
        moved = P::Code::apply(state, &mut updates, buffers);
    }
    if let Some(exchange) = exchange.get_mut().filter(|exchange| exchange.is_running()) {
        moved = true;
        exchange.end_step(state, observer);
    }
    let outcome = match mode.failure {
        Some(failure) => Err(failure),
        None => match P::Code::check_invariants(state) {
            Err(fault) => Err(Failure::at::<P>(fault)),
            Ok(()) if P::Code::halted(state) => Ok(Status::Halted),
            Ok(()) if moved => Ok(Status::Stepped),
            Ok(()) => Ok(Status::Idle),
        },
    };
    observer.note(|| Event::Ended(outcome.clone()));
    outcome
}

/// Not inlined: as arguments these references are known not to alias, which lets the optimiser
/// keep the state in registers for the whole loop.
#[inline(never)]
pub(crate) fn advance_while<P: Program, O: Observer<P>>(
    state: &mut P,
    exchange: &mut ExchangeOf<P>,
    buffers: &mut BuffersOf<P>,
    observer: &mut O,
    mut may_go_on: impl FnMut() -> bool,
) -> Result<Status, Failure> {
    if P::Code::halted(state) {
        return Ok(Status::Halted);
    }
    while may_go_on() {
        match advance(state, exchange, buffers, observer) {
            Ok(Status::Stepped)
                if !exchange.get().is_some_and(|exchange| exchange.has_untaken()) => {}
            outcome => return outcome,
        }
    }
    let running = exchange.get().is_some_and(|exchange| exchange.is_running());
    Ok(if running { Status::Waiting } else { Status::Stepped })
}
