//! A machine from the parts that were saved of it.

use alloc::vec::Vec;
use core::time::Duration;

use super::Machine;
use crate::api::failure::Failure;
use crate::api::ticket::Ticket;
use crate::contract::choice::Chooser;
use crate::contract::code::{BuffersOf, Code};
use crate::contract::inspection::{Inspection, Inspector};
use crate::contract::process::{FrameOf, Outcome, Waiter};
use crate::contract::program::Program;
use crate::contract::query_code::{LocationOf, QueryCode};
use crate::contract::step::answer::Answer;
use crate::contract::step::layout::Heap;
use crate::contract::step::queries::Queries;
use crate::contract::step::wants::Want;
pub(crate) use crate::engine::exchange::Held;
use crate::engine::exchange::{Exchange, Open};
use crate::engine::processes::{PauseState, Scheduler, Slot, Turn};

/// What a saved machine had besides its state. Its tickets are in order, and its replies fit their
/// queries.
pub(crate) struct Traffic<P: Program> {
    pub chooser: Chooser,
    /// The ticket of the running step's first query, or else the next to be issued.
    pub first_ticket: Ticket,
    pub untaken: Vec<(Ticket, P::Query)>,
    pub late: Vec<(Ticket, Asked<P>)>,
    /// The queries of the running step, with `None` for a query of a symbol that the program no
    /// longer has.
    pub step: Vec<Option<Asked<P>>>,
    /// The replies to the step, by the index of their query. The rules have not seen the last round.
    pub rounds: Vec<Vec<(usize, P::Reply)>>,
    pub held: Vec<Held<Vec<LocationOf<P>>, P::Reply>>,
    /// The processes, unless the program that was saved had none.
    pub processes: Option<RestoredProcesses<P>>,
    /// The latest time that the timers were told, and their deadlines.
    pub timers: Option<(Duration, Vec<(Ticket, Duration)>)>,
}

pub(crate) struct Asked<P: Program> {
    pub query: P::Query,
    pub locations: Vec<LocationOf<P>>,
    pub is_cancelled: bool,
    pub place: u64,
}

/// The processes of a saved machine, while they are put together again.
pub(crate) struct RestoredProcesses<P: Program>(Scheduler<P>);

impl<P: Program> RestoredProcesses<P> {
    pub fn new() -> Self {
        Self(Scheduler::empty())
    }

    /// Adds a pause. Waiters name the pauses by the order in which they were added.
    pub fn add_pause(
        &mut self,
        frame: FrameOf<P>,
        first_ticket: u64,
        parent: Option<Waiter>,
        pause_state: PauseState,
    ) {
        let mut slot = Slot::new(frame, first_ticket, parent);
        slot.pause_state = pause_state;
        self.0.pause(slot);
    }

    /// Notes that a ticket, a process or an entry of the queue refers to the waiter's pause.
    pub fn link(&mut self, waiter: Waiter) {
        self.0.link(waiter);
    }

    /// Queues a process that is at its start.
    pub fn queue_start(&mut self, start: FrameOf<P>, parent: Option<Waiter>) {
        self.0.ready.push(Turn::Start(start, parent));
    }

    /// Queues a reply for the arm that awaits it.
    pub fn queue_reply(&mut self, to: Waiter, reply: P::Reply) {
        self.0.deliver(to, Outcome::Reply(reply));
    }

    /// Queues the result of a process for the arm that has called it.
    pub fn queue_result(&mut self, to: Waiter, result: FrameOf<P>) {
        self.0.deliver(to, Outcome::Result(result));
    }

    /// Queues a pause whose condition has held, and links the queue to it.
    pub fn queue_woken(&mut self, pause: u32) {
        self.0.link(Waiter { slot: pause, arm: 0 });
        self.0.ready.push(Turn::Until(pause));
    }

    /// Adds a call whose process has not ended, and gives the parent of that process. It gives
    /// `None` if the call cannot be there beside the others.
    pub fn add_call(&mut self, number: u64) -> Option<Waiter> {
        self.0.calls.reopen(number)
    }

    /// Notes how the process with this parent has ended.
    pub fn end_call(&mut self, parent: Waiter, end: Option<FrameOf<P>>) {
        self.0.calls.end(parent.slot, end);
    }

    /// Sets the number of the next call, and the frame with which `process main` has ended.
    pub fn begin_calls(&mut self, next: u64, end_of_main: Option<FrameOf<P>>) {
        self.0.calls.set_next_number(next);
        end_of_main.into_iter().for_each(|end| self.0.calls.end_main(end));
    }

    /// Queues `process main`, if the program has one.
    pub fn queue_main(&mut self) {
        self.0.start_main();
    }

    /// Notes that the step of the first process in the queue has failed, if there is one.
    pub fn stall(&mut self) {
        self.0.is_stalled = !self.0.ready.is_empty();
    }
}

impl<P: Program> Traffic<P> {
    pub fn has_repeated_query(&self) -> bool {
        let mut distinct = Queries::<P, Heap>::new();
        self.step.iter().flatten().any(|Asked { query, place, .. }| {
            let is_repeated = distinct.find(query, *place).is_some();
            distinct.push(query.clone(), *place, None);
            is_repeated
        })
    }

    /// Whether the rules wait under the saved history, have reached each query of the step, and ask
    /// for nothing else. Finality is monotone, so one evaluation settles it for every round.
    pub fn follows_from(&self, state: &P) -> bool {
        if self.step.is_empty() || self.step.iter().any(Option::is_none) {
            return self.step.is_empty();
        }
        let mut queries = Queries::<P, Heap>::new();
        for Asked { query, locations, place, .. } in self.step.iter().flatten() {
            queries.push(query.clone(), *place, locations.first().cloned());
        }
        let mut answers = alloc::vec![None; self.step.len()];
        let seen = self.rounds.split_last().map_or(&[][..], |(_, seen)| seen);
        for (round, replies) in (1..).zip(seen) {
            for (index, reply) in replies {
                answers[*index] = Some(Answer { reply: reply.clone(), round, position: 0 });
            }
        }
        let checking = Checking { step: &self.step, saved: queries.clone(), strays: false };
        let mut mode = Inspection::new(checking, self.chooser.clone());
        let mut updates = P::Code::NO_UPDATES;
        let mut buffers = BuffersOf::<P>::default();
        P::Code::evaluate(
            state,
            &answers,
            Some(&mut queries),
            &mut updates,
            &mut buffers,
            &mut mode,
        );
        mode.waits && !mode.inspector.strays && queries.iter().all(|entry| entry.is_reached)
    }
}

/// Compares what the rules ask with the queries of a saved step.
struct Checking<'a, P: Program> {
    step: &'a [Option<Asked<P>>],
    saved: Queries<P, Heap>,
    /// Whether the rules have asked or announced what the step has not.
    strays: bool,
}

impl<P: Program> Inspector<P> for Checking<'_, P> {
    const STOPS: bool = false;
    const CHECKS: bool = true;

    fn failed(&self) -> bool {
        self.strays
    }

    fn explain(&mut self, want: Want<P>, _: bool, _: bool) {
        let saved = self
            .saved
            .find(&want.query, want.asking.place)
            .and_then(|index| self.step[index].as_ref());
        self.strays |= !saved.is_some_and(|saved| {
            saved.is_cancelled || want.location.is_none_or(|it| saved.locations.contains(&it))
        });
    }
}

impl<P: Program> Machine<P> {
    /// Resumes a machine where it was. The traffic must [follow from](Traffic::follows_from) the
    /// state.
    pub(crate) fn resume(state: P, traffic: Traffic<P>, failure: Option<Failure>) -> Self {
        let mut machine = Self::new(state);
        machine.engine.failure = failure;
        if let Some(chooser) = machine.engine.chooser.get_mut() {
            *chooser = traffic.chooser;
        }
        if let Some(scheduler) = machine.engine.scheduler.get_mut() {
            traffic.processes.into_iter().for_each(|saved| *scheduler = saved.0);
            scheduler.note_edit();
        }
        let Some(exchange) = machine.engine.exchange.get_mut() else { return machine };
        exchange.queries.first = traffic.first_ticket.0;
        traffic.late.into_iter().for_each(|(ticket, asked)| keep_late(exchange, ticket, asked));
        for (index, Asked { query, locations, is_cancelled, place }) in
            traffic.step.into_iter().flatten().enumerate()
        {
            let location = register(exchange, exchange.queries.ticket(index), locations);
            exchange.queries.push(query, place, location);
            if is_cancelled {
                exchange.cancel(exchange.queries.ticket(index));
            }
        }
        for round in traffic.rounds {
            exchange.seen = exchange.answered;
            round.into_iter().for_each(|(index, reply)| exchange.accept(index, reply));
        }
        for Held { after, ticket, location, reply } in traffic.held {
            let location = register(exchange, ticket, location);
            exchange.held.extend(location.map(|location| Held { after, ticket, location, reply }));
        }
        exchange.outbox.extend(traffic.untaken);
        exchange.taken = exchange.queries.len;
        if let Some((time, mut deadlines)) = traffic.timers {
            // A timer that has become an `external` symbol is the environment's to answer.
            deadlines.retain(|it| exchange.open_query(it.0).is_some_and(P::Code::is_timer));
            deadlines.into_iter().for_each(|(ticket, at)| exchange.set_deadline(ticket, time, at));
        }
        machine
    }

    /// Resumes a machine without its running step. That step makes no updates. Its replies are
    /// written, and its other queries become late ones.
    pub(crate) fn resume_between_steps(
        mut state: P,
        mut traffic: Traffic<P>,
        failure: Option<Failure>,
    ) -> Self {
        let mut step = core::mem::take(&mut traffic.step);
        traffic.chooser.picks.clear();
        let mut held = core::mem::take(&mut traffic.held).into_iter().peekable();
        let mut write = |locations: Vec<LocationOf<P>>, reply: P::Reply| {
            locations
                .into_iter()
                .for_each(|location| P::Code::write(&mut state, location, reply.clone()));
        };
        let answers = core::mem::take(&mut traffic.rounds).into_iter().flatten();
        for (position, (index, reply)) in (0..).zip(answers) {
            while let Some(late) = held.next_if(|late| late.after <= position) {
                write(late.location, late.reply);
            }
            // A reply with no location cannot be kept, so its query is outstanding again.
            if let Some(asked) = step[index].take_if(|asked| !asked.locations.is_empty()) {
                write(asked.locations, reply);
            }
        }
        held.for_each(|late| write(late.location, late.reply));
        let first = traffic.first_ticket.0;
        traffic.first_ticket.0 += step.len() as u64;
        let open = (first..).zip(step).filter_map(|(number, asked)| Some((Ticket(number), asked?)));
        traffic.late.extend(open.filter(|(_, asked)| !asked.is_cancelled));
        Self::resume(state, traffic, failure)
    }
}

fn keep_late<P: Program>(exchange: &mut Exchange<P>, ticket: Ticket, asked: Asked<P>) {
    match register(exchange, ticket, asked.locations) {
        Some(location) => exchange.late.insert(ticket, Open { query: asked.query, location }, 0),
        None => drop(exchange.abandoned.insert(ticket, asked.query)),
    }
}

/// Gives the first location, and registers the others.
fn register<P: Program>(
    exchange: &mut Exchange<P>,
    ticket: Ticket,
    locations: Vec<LocationOf<P>>,
) -> Option<LocationOf<P>> {
    let mut locations = locations.into_iter();
    let first = locations.next();
    exchange.queries.set_further_locations(ticket, locations);
    first
}
