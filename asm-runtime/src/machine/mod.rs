//! The machine that users drive.

pub mod calls;
mod debug;
pub mod internals;
mod picks;
pub mod processes;
#[cfg(feature = "serde")]
pub mod resume;
mod timers;

use alloc::vec::Vec;
use core::fmt::{self, Debug, Display};

use crate::api::event::Event;
use crate::api::failure::Failure;
use crate::api::occurrence::Occurrence;
use crate::api::status::Status;
use crate::api::ticket::{Delivery, ReplyError, ReplyErrorKind, Ticket};
use crate::contract::code::{Code, StateCellOf};
use crate::contract::observer::Observer;
use crate::contract::program::{Program, is_message};
use crate::contract::pure::history::History;
use crate::contract::query_code::QueryCode;
use crate::contract::state_cell::StateCell;
use crate::engine::exchange::Exchange;
use crate::engine::step::{Engine, StepOutcome};

/// Runs one program. It has no I/O, clock or thread: the caller takes queries and gives replies.
///
/// The second parameter, the [`Observer`], is `()` unless the run is recorded or traced.
///
/// # Example
///
/// ```
/// use asm_runtime::{Machine, Status, asm};
///
/// asm! {
///     machine Shop {
///         dynamic total: u32 = 0;
///         external price(item: u32): u32;
///         rule main { total := price(1) + price(2); halt := true; }
///     }
/// }
///
/// let mut machine = Machine::new(Shop::new());
/// assert_eq!(machine.step()?, Status::Waiting);
/// while let Some((ticket, ShopQuery::Price(item))) = machine.next_query() {
///     machine.reply(ticket, ShopReply::Price(10 * item))?;
/// }
/// assert_eq!(machine.step()?, Status::Halted);
/// assert_eq!(machine.state().total, 30);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub struct Machine<P: Program, O = ()> {
    state: StateCellOf<P>,
    engine: Engine<P>,
    observer: O,
}

impl<P: Program> Machine<P> {
    /// A machine that is about to make its first step.
    pub fn new(state: P) -> Self {
        Self { state: StateCell::new(state), engine: Engine::new(), observer: () }
    }

    /// This machine, with its choices drawn from this seed in place of 0. A step that is running
    /// keeps the seed that it has.
    #[must_use]
    pub fn with_seed(mut self, seed: u64) -> Self {
        self.fix_choices();
        if let Some(chooser) = self.engine.chooser.get_mut() {
            chooser.seed = seed;
        }
        self
    }
}

impl<P: Program, O: Observer<P>> Machine<P, O> {
    /// The state. While a step runs, it is the state before that step.
    #[inline]
    pub fn state(&self) -> &P {
        self.state.get()
    }

    /// The state, for the environment to change.
    ///
    /// # Errors
    /// While a step runs: the replies it has were given for the state as it is.
    #[doc(alias = "edit", alias = "update")]
    pub fn state_mut(&mut self) -> Result<&mut P, StepRunning> {
        if self.engine.is_in_step() {
            return Err(StepRunning);
        }
        self.before_outside_change();
        self.observer.note(|| Event::Edited);
        if let Some(scheduler) = self.engine.scheduler.get_mut() {
            scheduler.note_edit();
        }
        Ok(self.state.get_mut())
    }

    #[inline(always)]
    fn before_outside_change(&mut self) {
        self.settle();
        self.observer.before_change(self.state.get());
        self.engine.chooser.get_mut().into_iter().for_each(|it| it.can_move = false);
    }

    /// Gives up the machine. A running step makes no updates, and the replies that arrived during
    /// it are written to their locations.
    pub fn into_state(mut self) -> P {
        if let Some(exchange) = self.engine.exchange.get_mut() {
            exchange.end_step(self.state.get_mut(), &mut self.observer, true);
        }
        self.state.into_inner()
    }

    /// Starts a step or goes on with one, and ends at most one. The replies since the last call
    /// form one round: they count as simultaneous.
    ///
    /// # Errors
    /// If the step fails, and on every later call until [`clear_failure`](Self::clear_failure).
    #[inline(always)]
    pub fn step(&mut self) -> Result<Status, Failure> {
        self.unless_failed(
            #[inline(always)]
            |Self { state, engine, observer, .. }| match observer.is_heeded() {
                true => engine.step(state.get_mut(), observer),
                false => unheeded(engine.step(state.get_mut(), &mut ()), engine, observer),
            },
        )
    }

    /// Steps until the status is not [`Status::Stepped`] or a query waits to be taken.
    ///
    /// # Errors
    /// As [`step`](Self::step).
    #[inline(always)]
    pub fn run(&mut self) -> Result<Status, Failure> {
        self.run_while(|| true)
    }

    /// As [`run`](Self::run), but ends at most `steps` steps.
    ///
    /// # Errors
    /// As [`step`](Self::step).
    #[inline]
    pub fn run_for(&mut self, mut steps: u64) -> Result<Status, Failure> {
        self.run_while(move || steps.checked_sub(1).map(|left| steps = left).is_some())
    }

    /// Runs until the machine halts or is idle, with `answer` as the environment. Queries that go
    /// out together are answered in one round. It returns [`Status::Waiting`] only if the step
    /// needs a query that was taken before this call.
    ///
    /// # Errors
    /// If a step fails, once its queries are answered, or if `answer` gives the wrong variant.
    #[inline(never)]
    pub fn run_with(
        &mut self,
        mut answer: impl FnMut(P::Query) -> P::Reply,
    ) -> Result<Status, RunError<P::Reply>> {
        loop {
            let outcome =
                if const { Engine::<P>::ANSWERS_IN_PLACE && !O::WATCHES } && self.is_at_a_start() {
                    let wrong = |(ticket, reply)| ReplyError {
                        kind: ReplyErrorKind::WrongVariant,
                        ticket,
                        reply,
                    };
                    let outcome = self.engine.answer_in_place(self.state.get_mut(), &mut answer);
                    let outcome = outcome.map_err(|refused| RunError::Reply(wrong(refused)))?;
                    self.unless_failed(|_| outcome)
                } else if Engine::<P>::ANSWERS_IN_PLACE {
                    self.step()
                } else {
                    self.run()
                };
            let mut answered = false;
            while let Some((ticket, query)) = self.next_query() {
                self.reply(ticket, answer(query)).map_err(RunError::Reply)?;
                answered = true;
            }
            let status = outcome.map_err(RunError::Failed)?;
            if status == Status::Halted || !answered && status != Status::Stepped {
                return Ok(status);
            }
        }
    }

    fn is_at_a_start(&self) -> bool {
        !(self.is_over() || self.is_in_step() || self.has_untaken())
    }

    /// The next query to send. Each issued query comes once, in program order.
    #[inline(always)]
    pub fn next_query(&mut self) -> Option<(Ticket, P::Query)> {
        self.engine.exchange.get_mut()?.next_query()
    }

    /// Gives the reply to a query, on time or late. It works after a halt or a failure too.
    ///
    /// # Errors
    /// If the ticket was never issued or the reply is of the wrong variant.
    #[inline(always)]
    pub fn reply(
        &mut self,
        ticket: Ticket,
        reply: P::Reply,
    ) -> Result<Delivery, ReplyError<P::Reply>> {
        self.before_outside_change();
        let Some(exchange) = self.engine.exchange.get_mut() else {
            return Err(ReplyError { kind: ReplyErrorKind::UnknownTicket, ticket, reply });
        };
        let scheduler = self.engine.scheduler.get_mut();
        exchange.reply(self.state.get_mut(), &mut self.observer, scheduler, ticket, reply)
    }

    /// The queries whose reply would still be used, oldest first.
    pub fn outstanding(&self) -> impl Iterator<Item = (Ticket, &P::Query)> {
        self.engine.exchange.get().into_iter().flat_map(Exchange::outstanding)
    }

    /// Whether the query is a message, which must be sent though no reply is awaited: some rule sends
    /// its symbol with `issue` and no reply location.
    pub fn is_message(&self, query: &P::Query) -> bool {
        is_message::<P>(P::Code::symbol(query))
    }

    /// Gives up an outstanding query, and says whether it was one. Its reply will be discarded, so
    /// a step or a process that cannot go on without it waits for good, and its `late` block never runs.
    pub fn cancel(&mut self, ticket: Ticket) -> bool {
        self.settle();
        let waiter = self.engine.exchange.get().and_then(|exchange| exchange.waiter(ticket));
        if let Some((scheduler, waiter)) = self.engine.scheduler.get_mut().zip(waiter) {
            scheduler.unlink(waiter.slot);
        }
        let cancelled =
            self.engine.exchange.get_mut().is_some_and(|exchange| exchange.cancel(ticket));
        if cancelled {
            self.observer.note(|| Event::Cancelled(ticket));
        }
        cancelled
    }

    /// The failure that [`step`](Self::step) repeats, if there is one.
    pub fn failure(&self) -> Option<&Failure> {
        self.engine.failure.as_ref()
    }

    /// Lets the machine step again after a failure, and returns the failure.
    pub fn clear_failure(&mut self) -> Option<Failure> {
        self.engine.failure.take().inspect(|_| self.observer.note(|| Event::FailureCleared))
    }

    /// The history of the running step; empty between steps.
    pub fn history(&self) -> History<P> {
        let exchange = self.engine.exchange.get();
        History {
            rounds: exchange.map(Exchange::rounds).unwrap_or_default(),
            places: exchange.filter(|_| P::Code::VARIES).map(Exchange::places).unwrap_or_default(),
            chooser: self.chooser().cloned().unwrap_or_default(),
        }
    }

    /// The queries that keep the running step from ending, or for which processes are
    /// [paused](Self::paused), and the terms that need them.
    pub fn waiting_for(&self) -> Vec<Awaited<P::Query>> {
        let Some(exchange) = self.engine.exchange.get().filter(|exchange| exchange.is_running())
        else {
            return self.awaited_by_processes();
        };
        let evaluation = self.state().evaluate(&self.history());
        let mut queries = exchange.queries.clone();
        let mut origins = alloc::vec![Vec::new(); queries.len];
        for cause in evaluation.caused().iter().filter(|cause| cause.awaited) {
            if let Some(index) = queries.find(cause.query(), cause.place) {
                origins[index].extend(cause.origins());
            }
        }
        let needed =
            queries.iter().zip(origins).enumerate().filter(|(_, (_, origins))| !origins.is_empty());
        needed
            .map(|(index, (entry, origins))| Awaited {
                ticket: queries.ticket(index),
                query: entry.query.clone(),
                origins,
                process: None,
            })
            .collect()
    }

    #[inline(always)]
    fn run_while(&mut self, may_go_on: impl FnMut() -> bool) -> Result<Status, Failure> {
        self.unless_failed(
            #[inline(always)]
            |Self { state, engine, observer, .. }| match observer.is_heeded() {
                true => engine.run(state, observer, may_go_on),
                false => unheeded(engine.run(state, &mut (), may_go_on), engine, observer),
            },
        )
    }

    #[inline(always)]
    fn unless_failed(
        &mut self,
        go_on: impl FnOnce(&mut Self) -> Option<Status>,
    ) -> Result<Status, Failure> {
        let status = if self.engine.failure.is_none() { go_on(self) } else { None };
        status.ok_or_else(|| self.held_failure())
    }

    #[inline(always)]
    fn held_failure(&self) -> Failure {
        #[cold]
        fn repeat(failure: Option<&Failure>) -> Failure {
            failure.expect("a step that gives no status stores its failure").clone()
        }
        repeat(self.failure())
    }
}

/// Tells an observer that has been left out if the outcome is a failure.
#[inline(always)]
fn unheeded<P: Program>(
    outcome: StepOutcome,
    engine: &Engine<P>,
    observer: &mut impl Observer<P>,
) -> StepOutcome {
    engine.failure.iter().for_each(|failure| observer.note(|| Event::Ended(Err(failure.clone()))));
    outcome
}

impl<P: Program + Clone, O> Machine<P, O> {
    fn copy_with<Other>(&self, observer: Other) -> Machine<P, Other> {
        let engine = Engine {
            exchange: self.engine.exchange.clone(),
            buffers: Default::default(),
            failure: self.engine.failure.clone(),
            chooser: self.engine.chooser.clone(),
            scheduler: self.engine.scheduler.clone(),
        };
        Machine { state: StateCell::new(self.state.get().clone()), engine, observer }
    }
}

impl<P: Program + Clone, O: Clone> Clone for Machine<P, O> {
    fn clone(&self) -> Self {
        self.copy_with(self.observer.clone())
    }

    fn clone_from(&mut self, source: &Self) {
        P::Code::copy_state(self.state.get_mut(), source.state.get());
        self.engine.exchange.clone_from(&source.engine.exchange);
        self.engine.failure.clone_from(&source.engine.failure);
        self.engine.chooser.clone_from(&source.engine.chooser);
        self.engine.scheduler.clone_from(&source.engine.scheduler);
        self.observer.clone_from(&source.observer);
    }
}

/// A query that the running step or a process waits for. Prints as `#3 Fetch(1) at src/main.rs:12:9`.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Awaited<Query> {
    /// The query's ticket.
    pub ticket: Ticket,
    /// The query.
    pub query: Query,
    /// The terms that need its reply.
    pub origins: Vec<&'static Occurrence>,
    /// The process that is paused for it.
    pub process: Option<&'static str>,
}

impl<Query: Debug> Display for Awaited<Query> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {:?}", self.ticket, self.query)?;
        self.origins.iter().enumerate().try_for_each(|(n, origin)| {
            write!(f, "{} {}", if n == 0 { " at" } else { "," }, origin.position())
        })?;
        self.process.iter().try_for_each(|process| write!(f, " in `{process}`"))
    }
}

/// The state cannot be changed while a step runs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct StepRunning;

impl Display for StepRunning {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("the state cannot be changed while a step runs")
    }
}

impl core::error::Error for StepRunning {}

/// Why [`Machine::run_with`] stopped.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum RunError<Reply> {
    /// A step failed.
    Failed(Failure),
    /// The closure gave a reply of the wrong variant.
    Reply(ReplyError<Reply>),
}

impl<Reply: Debug> Display for RunError<Reply> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Failed(failure) => Display::fmt(failure, f),
            Self::Reply(error) => Display::fmt(error, f),
        }
    }
}

impl<Reply: Debug> core::error::Error for RunError<Reply> {}
