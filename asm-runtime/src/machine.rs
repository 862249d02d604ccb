//! The machine that users drive.

use alloc::vec::Vec;
use core::fmt::{self, Debug, Display};

use crate::exchange::{Carrier, Exchange};
use crate::observer::{Event, Observer};
use crate::step::{advance, advance_while};
use crate::support::{BuffersOf, Code, ExchangeOf};
use crate::{
    Delivery, Evaluation, Failure, History, Occurrence, Program, ReplyError, ReplyErrorKind,
    Status, Ticket,
};

/// Runs one program. It has no I/O, clock or thread: the caller takes queries and gives replies.
///
/// The second parameter is `()` unless the run is recorded or traced.
pub struct Machine<P: Program, O = ()> {
    pub(crate) state: P,
    pub(crate) exchange: ExchangeOf<P>,
    buffers: BuffersOf<P>,
    pub(crate) failure: Option<Failure>,
    pub(crate) observer: O,
}

impl<P: Program> Machine<P> {
    /// A machine that is about to make its first step.
    pub fn new(state: P) -> Self {
        let (exchange, buffers) = (ExchangeOf::<P>::empty(), P::Code::buffers());
        Self { state, exchange, buffers, failure: None, observer: () }
    }
}

impl<P: Program, O: Observer<P>> Machine<P, O> {
    /// The state. While a step runs, it is the state before that step.
    #[inline]
    pub fn state(&self) -> &P {
        &self.state
    }

    /// The state, for the environment to change.
    ///
    /// # Errors
    /// While a step runs: the replies it has were given for the state as it is.
    pub fn state_mut(&mut self) -> Result<&mut P, StepRunning> {
        if self.is_in_step() {
            return Err(StepRunning);
        }
        self.observer.before_change(&self.state);
        self.observer.note(|| Event::Edited);
        Ok(&mut self.state)
    }

    /// Gives up the machine. A running step makes no updates, and the replies that arrived during
    /// it are written to their locations.
    pub fn into_state(mut self) -> P {
        if let Some(exchange) = self.exchange.get_mut() {
            exchange.end_step(&mut self.state, &mut self.observer);
        }
        self.state
    }

    /// Starts a step or goes on with one, and ends at most one. The replies since the last call
    /// form one round: they count as simultaneous.
    ///
    /// # Errors
    /// If the step fails, and on every later call until [`clear_failure`](Self::clear_failure).
    #[inline]
    pub fn step(&mut self) -> Result<Status, Failure> {
        self.unless_failed(|Self { state, exchange, buffers, observer, .. }| {
            if P::Code::halted(state) {
                return Ok(Status::Halted);
            }
            advance(state, exchange, buffers, observer)
        })
    }

    /// Steps until the status is not [`Status::Stepped`] or a query waits to be taken.
    ///
    /// # Errors
    /// As [`step`](Self::step).
    #[inline]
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
    pub fn run_with(
        &mut self,
        mut answer: impl FnMut(P::Query) -> P::Reply,
    ) -> Result<Status, RunError<P::Reply>> {
        loop {
            let outcome = self.run();
            let mut answered = false;
            while let Some((ticket, query)) = self.next_query() {
                self.reply(ticket, answer(query)).map_err(RunError::Reply)?;
                answered = true;
            }
            let status = outcome.map_err(RunError::Failed)?;
            if !answered || status == Status::Halted {
                return Ok(status);
            }
        }
    }

    /// The next query to send. Each issued query comes once, in program order.
    #[inline]
    pub fn next_query(&mut self) -> Option<(Ticket, P::Query)> {
        self.exchange.get_mut()?.next_query()
    }

    /// Gives the reply to a query, on time or late. It works after a halt or a failure too.
    ///
    /// # Errors
    /// If the ticket was never issued or the reply is of the wrong variant.
    #[inline]
    pub fn reply(
        &mut self,
        ticket: Ticket,
        reply: P::Reply,
    ) -> Result<Delivery, ReplyError<P::Reply>> {
        let Some(exchange) = self.exchange.get_mut() else {
            return Err(ReplyError { kind: ReplyErrorKind::UnknownTicket, ticket, reply });
        };
        self.observer.before_change(&self.state);
        exchange.reply(&mut self.state, &mut self.observer, ticket, reply)
    }

    /// The queries whose reply would still be used, oldest first.
    pub fn outstanding(&self) -> impl Iterator<Item = (Ticket, &P::Query)> {
        self.exchange.get().into_iter().flat_map(Exchange::outstanding)
    }

    /// Gives up an outstanding query, and says whether it was one. Its reply will be discarded, so
    /// a step that cannot end without it waits for good.
    pub fn cancel(&mut self, ticket: Ticket) -> bool {
        let cancelled = self.exchange.get_mut().is_some_and(|exchange| exchange.cancel(ticket));
        if cancelled {
            self.observer.note(|| Event::Cancelled(ticket));
        }
        cancelled
    }

    /// The failure that [`step`](Self::step) repeats, if there is one.
    pub fn failure(&self) -> Option<&Failure> {
        self.failure.as_ref()
    }

    /// Lets the machine step again after a failure, and returns the failure.
    pub fn clear_failure(&mut self) -> Option<Failure> {
        self.failure.take().inspect(|_| self.observer.note(|| Event::FailureCleared))
    }

    /// The history of the running step; empty between steps.
    pub fn history(&self) -> History<P> {
        History { rounds: self.exchange.get().map(Exchange::rounds).unwrap_or_default() }
    }

    /// The queries that keep the running step from ending, and the terms that need them.
    pub fn waiting_for(&self) -> Vec<Awaited<P::Query>> {
        let Some(exchange) = self.exchange.get().filter(|exchange| exchange.is_running()) else {
            return Vec::new();
        };
        let evaluation = Evaluation::of(&self.state, &exchange.rounds());
        let mut queries = exchange.queries.clone();
        let mut origins = alloc::vec![Vec::new(); queries.issued.len()];
        for cause in evaluation.caused().iter().filter(|cause| cause.awaited) {
            if let Some(index) = queries.find(cause.query()) {
                origins[index].extend(cause.origins());
            }
        }
        let needed = queries.tickets().zip(origins).filter(|(_, origins)| !origins.is_empty());
        needed
            .map(|((ticket, entry), origins)| Awaited {
                ticket,
                query: entry.query.clone(),
                origins,
            })
            .collect()
    }

    pub(crate) fn is_in_step(&self) -> bool {
        self.exchange.get().is_some_and(Exchange::is_running)
    }

    #[inline]
    fn run_while(&mut self, may_go_on: impl FnMut() -> bool) -> Result<Status, Failure> {
        self.unless_failed(|Self { state, exchange, buffers, observer, .. }| {
            advance_while(state, exchange, buffers, observer, may_go_on)
        })
    }

    #[inline(always)]
    fn unless_failed(
        &mut self,
        go_on: impl FnOnce(&mut Self) -> Result<Status, Failure>,
    ) -> Result<Status, Failure> {
        #[cold]
        fn keep(slot: &mut Option<Failure>, failure: Failure) -> Failure {
            slot.insert(failure).clone()
        }
        match self.failure.take().map_or_else(|| go_on(self), Err) {
            Ok(status) => Ok(status),
            Err(failure) => Err(keep(&mut self.failure, failure)),
        }
    }
}

impl<P: Program + Clone, O: Clone> Clone for Machine<P, O> {
    fn clone(&self) -> Self {
        Self {
            state: self.state.clone(),
            exchange: self.exchange.clone(),
            buffers: P::Code::buffers(),
            failure: self.failure.clone(),
            observer: self.observer.clone(),
        }
    }
}

impl<P: Program + Debug, O: Observer<P>> Debug for Machine<P, O> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Machine")
            .field("state", &self.state)
            .field("history", &self.history())
            .field("outstanding", &self.outstanding().collect::<Vec<_>>())
            .field("failure", &self.failure)
            .finish()
    }
}

/// A query that the running step waits for. Prints as `#3 Fetch(1) at src/main.rs:12:9`.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Awaited<Query> {
    /// Its ticket.
    pub ticket: Ticket,
    /// The query.
    pub query: Query,
    /// The terms that need its reply.
    pub origins: Vec<&'static Occurrence>,
}

impl<Query: Debug> Display for Awaited<Query> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {:?}", self.ticket, self.query)?;
        self.origins.iter().enumerate().try_for_each(|(n, origin)| {
            write!(f, "{} {}", if n == 0 { " at" } else { "," }, origin.position())
        })
    }
}

/// The state cannot be changed while a step runs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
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
