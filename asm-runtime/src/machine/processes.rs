//! The calls that concern events and processes.

use alloc::format;
use alloc::vec::Vec;
use core::fmt::{self, Debug, Display};

use super::{Awaited, Machine};
use crate::api::event::Event;
use crate::api::failure::Failure;
use crate::api::occurrence::Position;
use crate::api::status::Status;
use crate::api::ticket::Ticket;
use crate::contract::code::Code;
use crate::contract::observer::Observer;
use crate::contract::process::{FrameOf, Reactive, Source, Stage};
use crate::contract::program::Program;
use crate::contract::state_cell::StateCell;
use crate::engine::processes::view::Pause;
use crate::engine::processes::{PauseState, Turn};

impl<P: Reactive, O: Observer<P>> Machine<P, O> {
    /// Queues an event. Its process starts in a later step, after those that are ready now.
    ///
    /// # Errors
    /// If the machine has halted.
    #[inline(always)]
    pub fn send(&mut self, event: P::Event) -> Result<(), SendError<P::Event>> {
        if P::Code::halted(self.state()) {
            return Err(SendError { kind: SendErrorKind::Halted, event });
        }
        self.admit(P::frame(event));
        Ok(())
    }

    /// Does what [`send`](Self::send) and then [`run`](Self::run) do. It is faster, because an event
    /// that finds no process ready does not pass through the queue.
    ///
    /// ```
    /// use asm_runtime::{Machine, Status, asm};
    ///
    /// asm! {
    ///     machine Till {
    ///         dynamic takings: u32 = 0;
    ///         on coin(cents: u32) { takings += cents; }
    ///     }
    /// }
    ///
    /// let mut machine = Machine::new(Till::new());
    /// assert_eq!(machine.send_and_run(TillEvent::Coin(50)), Ok(Status::Idle));
    /// assert_eq!(machine.state().takings, 50);
    /// ```
    ///
    /// # Errors
    /// If the machine has halted, or else as `run`. After a failure the event is not lost: it has
    /// had its step, or it is still queued.
    #[inline(always)]
    #[doc(alias = "handle", alias = "dispatch")]
    pub fn send_and_run(&mut self, event: P::Event) -> Result<Status, EventError<P::Event>> {
        if O::WATCHES || !self.engine.is_at_rest(self.state.get()) {
            return self.queue_and_run(event);
        }
        let outcome = self.engine.run_event(self.state.get_mut(), P::frame(event));
        outcome.ok_or_else(|| EventError::Failed(self.held_failure()))
    }

    #[cold]
    #[inline(never)]
    fn queue_and_run(&mut self, event: P::Event) -> Result<Status, EventError<P::Event>> {
        self.send(event).map_err(EventError::Refused)?;
        let status = self.run().map_err(EventError::Failed)?;
        self.engine.note_rest(self.state.get());
        Ok(status)
    }
}

impl<P: Program, O: Observer<P>> Machine<P, O> {
    /// Queues the frame of an event. The machine must not have halted.
    #[inline(always)]
    pub(crate) fn admit(&mut self, event: FrameOf<P>) {
        self.note_event(&event);
        if let Some(scheduler) = self.engine.scheduler.get_mut() {
            scheduler.ready.push(Turn::Start(event, None));
        }
    }

    #[inline(always)]
    pub(super) fn note_event(&mut self, event: &FrameOf<P>) {
        self.settle();
        self.observer.before_event(event);
        self.observer.note(|| Event::Sent(format!("{event:?}")));
    }

    /// Lets the processes see an edit, or a reply that has been written, before anything else happens.
    #[inline(always)]
    pub(crate) fn settle(&mut self) {
        if let Some(scheduler) = self.engine.scheduler.get_mut() {
            scheduler.settle(self.state.get(), self.engine.exchange.get_mut());
        }
    }

    /// Gives up the process whose step has just failed, with the reply or event that it was given,
    /// and clears the failure. It says whether there was such a process.
    pub fn drop_failed_process(&mut self) -> bool {
        self.settle();
        let scheduler = self.engine.scheduler.get_mut();
        let exchange = self.engine.exchange.get_mut();
        let state = self.state.get();
        let is_dropped = scheduler.is_some_and(|scheduler| scheduler.drop_stalled(state, exchange));
        if is_dropped {
            self.engine.failure = None;
            self.observer.note(|| Event::Dropped);
        }
        is_dropped
    }

    /// Each paused process, and each `select` whose `late` blocks are still to run, oldest first.
    pub fn paused(&self) -> Vec<Paused<P::Query>> {
        let paused = |Pause { point, pause_state, queries, .. }: Pause<'_, P>| {
            let is_late = pause_state == PauseState::Decided;
            let is_left = |(arm, source): &(u8, Source)| match source {
                Source::Query(_) => !is_late && queries.iter().all(|query| query.0 != *arm),
                _ => !is_late || point.arms[usize::from(*arm)].has_late,
            };
            let others =
                point.sources().filter(is_left).map(|(arm, _)| point.arms[usize::from(arm)].text);
            Paused {
                process: point.process(),
                position: point.position,
                is_late,
                others: others.collect(),
                queries: queries
                    .iter()
                    .map(|(_, ticket, query)| (*ticket, (*query).clone()))
                    .collect(),
            }
        };
        let mut all: Vec<Paused<P::Query>> = Vec::new();
        for pause in self.processes().into_iter().flat_map(|view| view.pauses) {
            let is_part = pause.point.stage == Stage::Part;
            let own = paused(pause);
            match all.last_mut().filter(|_| is_part) {
                Some(join) => join.queries.extend(own.queries),
                None => all.push(own),
            }
        }
        all
    }

    pub(super) fn awaited_by_processes(&self) -> Vec<Awaited<P::Query>> {
        let mut awaited = Vec::new();
        for Pause { point, queries, .. } in
            self.processes().into_iter().flat_map(|view| view.pauses)
        {
            awaited.extend(queries.into_iter().map(|(arm, ticket, query)| {
                let origins =
                    point.queries().filter(|it| it.0 == arm).map(|it| &P::OCCURRENCES[it.1]);
                let process = Some(point.process());
                Awaited { ticket, query: query.clone(), origins: origins.collect(), process }
            }));
        }
        awaited
    }
}

/// Where a process is paused, and for what. Prints as
/// `` `pay` at src/main.rs:12:9 waits for #3 Charge(500), until(cancelled) ``.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Paused<Query> {
    /// The name of the process: the innermost, if one has called another.
    pub process: &'static str,
    /// The position of the `.await` or the `select`.
    pub position: Position,
    /// Whether the process has gone on, and only `late` blocks wait here.
    pub is_late: bool,
    /// The outstanding queries and timers.
    pub queries: Vec<(Ticket, Query)>,
    /// The other sources as they are written: conditions, calls, and queries that are answered or cancelled.
    pub others: Vec<&'static str>,
}

impl<Query: Debug> Display for Paused<Query> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let late = if self.is_late { "a late block of " } else { "" };
        let queries = self.queries.iter().map(|(ticket, query)| format!("{ticket} {query:?}"));
        let sources: Vec<_> =
            queries.chain(self.others.iter().map(|text| (*text).into())).collect();
        write!(f, "{late}`{}` at {} waits for {}", self.process, self.position, sources.join(", "))
    }
}

/// Why an event was refused.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum SendErrorKind {
    /// The machine has halted.
    Halted,
    /// The driver has as many events queued as it may.
    Full,
    /// The driver stopped before it had accepted and saved the event.
    Stopped,
}

/// A refused event.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct SendError<E> {
    pub(crate) kind: SendErrorKind,
    pub(crate) event: E,
}

impl<E> SendError<E> {
    /// Why it was refused.
    pub fn kind(&self) -> SendErrorKind {
        self.kind
    }

    /// Hands the event back.
    pub fn into_event(self) -> E {
        self.event
    }
}

impl<E: Debug> Display for SendError<E> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let why = match self.kind {
            SendErrorKind::Halted => "the machine has halted",
            SendErrorKind::Full => "too many events are queued",
            SendErrorKind::Stopped => "the driver has stopped",
        };
        write!(f, "the event {:?} was refused: {why}", self.event)
    }
}

impl<E: Debug> core::error::Error for SendError<E> {}

/// Why [`Machine::send_and_run`] stopped.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum EventError<E> {
    /// The machine did not take the event.
    Refused(SendError<E>),
    /// The machine took the event, and a step failed or had failed before.
    Failed(Failure),
}

impl<E: Debug> Display for EventError<E> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Refused(error) => Display::fmt(error, f),
            Self::Failed(failure) => Display::fmt(failure, f),
        }
    }
}

impl<E: Debug> core::error::Error for EventError<E> {}
