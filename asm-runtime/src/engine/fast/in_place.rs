//! `run_with` for a program whose steps wait for one query and keep no reply for later.
//!
//! The query and its reply then stay in locals, and reach the exchange only if the run is cut short.

use core::mem::{ManuallyDrop, replace};

use crate::api::status::Status;
use crate::api::ticket::Ticket;
use crate::contract::code::Code;
use crate::contract::program::Program;
use crate::contract::query_code::{LayoutOf, QueryCode};
use crate::contract::step::answer::Answer;
use crate::contract::step::layout::Cells;
use crate::contract::step::queries::Queries;
use crate::contract::step::wants::Arena;
use crate::engine::exchange::Exchange;
use crate::engine::modes::Running;
use crate::engine::step::{Engine, StepOutcome};

/// Leaves the exchange as if the calls had gone through it, also after a panic.
struct Shortcut<'a, P: Program> {
    exchange: &'a mut Exchange<P>,
    next_ticket: u64,
    local: Local<P>,
    /// Whether the query in `local` has gone out.
    has_asked: bool,
    answers: [Option<Answer<P::Reply>>; 1],
}

impl<P: Program> Drop for Shortcut<'_, P> {
    #[inline(always)]
    fn drop(&mut self) {
        self.exchange.queries.first = self.next_ticket;
        let asked = self.local.0.issued.as_mut().first_mut().and_then(Option::take);
        if let Some(asked) = asked.filter(|_| self.has_asked) {
            self.exchange.queries.push(asked.query, 0, None);
            self.exchange.taken = 1;
            if let Some(answer) = self.answers[0].take() {
                self.exchange.accept(0, answer.reply);
            }
        }
    }
}

/// Drops by value what it may own, so that its address is never taken and it can stay in registers.
struct Local<P: Program>(ManuallyDrop<Queries<P, LayoutOf<P>>>);

impl<P: Program> Drop for Local<P> {
    #[inline(always)]
    fn drop(&mut self) {
        drop((
            replace(&mut self.0.issued, Cells::empty()),
            replace(&mut self.0.arena, Arena::new()),
        ));
    }
}

impl<P: Program> Engine<P> {
    /// Whether `run_with` can keep the query and its reply in locals.
    ///
    /// Without it the benchmark `run_with` takes 117 instructions in place of 22.
    pub const ANSWERS_IN_PLACE: bool = Queries::<P, LayoutOf<P>>::IS_SINGLE
        && P::Code::FLAGS.branches == 0
        && !P::Code::RUNS_PROCESSES
        && !P::Code::CHOOSES
        && !P::Code::FLAGS.defers
        && !P::Code::VARIES
        && {
            let mut index = 0;
            while index < P::OCCURRENCES.len() && !P::OCCURRENCES[index].role.issued {
                index += 1;
            }
            index == P::OCCURRENCES.len() && index <= 8
        };

    /// Runs until the machine halts, fails or is idle. It must be between steps, with nothing
    /// untaken. The error is a reply of the wrong variant.
    #[inline(always)]
    pub fn answer_in_place(
        &mut self,
        state: &mut P,
        answer: &mut impl FnMut(P::Query) -> P::Reply,
    ) -> Result<StepOutcome, (Ticket, P::Reply)> {
        let Self { exchange, buffers, failure, .. } = self;
        let exchange = exchange.get_mut().expect("the program has a query");
        let next_ticket = exchange.queries.first;
        let local = Local::<P>(ManuallyDrop::new(Queries::new()));
        let mut step = Shortcut { exchange, next_ticket, local, has_asked: false, answers: [None] };
        loop {
            let queries = &mut *step.local.0;
            queries.len = 0;
            let mut updates = P::Code::NO_UPDATES;
            let mut fresh = Running::<P, true>::new(None, None);
            P::Code::evaluate(state, &[], Some(queries), &mut updates, buffers, &mut fresh);
            let mut failed = fresh.failure;
            let mut moved = false;
            if let Some(query) =
                queries.get(0).filter(|_| queries.len > 0).map(|entry| &entry.query)
            {
                let sent = query.clone();
                step.has_asked = true;
                let reply = answer(sent);
                if !P::Code::answers(query, &reply) {
                    return Err((Ticket(step.next_ticket), reply));
                }
                step.answers = [Some(Answer { reply, round: 1, position: 0 })];
                let mut answered = Running::<P, false>::new(None, None);
                updates = P::Code::NO_UPDATES;
                P::Code::evaluate(
                    state,
                    &step.answers,
                    Some(queries),
                    &mut updates,
                    buffers,
                    &mut answered,
                );
                step.has_asked = false;
                step.answers = [None];
                failed = answered.failure;
                moved = true;
                step.next_ticket += 1;
            }
            let halts = P::Code::halts(&updates);
            moved |= failed.is_none() && P::Code::apply(state, &mut updates, buffers);
            let outcome = Self::conclude(failure, state, &mut (), failed, (halts, moved));
            if outcome != Some(Status::Stepped) {
                return Ok(outcome);
            }
        }
    }
}
