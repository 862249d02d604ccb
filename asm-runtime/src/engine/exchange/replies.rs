//! A reply's way to the history and to its reply locations.

use alloc::format;

use super::{Exchange, Open};
use crate::api::event::Event;
use crate::api::location::Update;
use crate::api::ticket::{Delivery, ReplyError, ReplyErrorKind, Ticket};
use crate::contract::observer::Observer;
use crate::contract::process::Outcome;
use crate::contract::program::Program;
use crate::contract::query_code::{LocationOf, QueryCode};
use crate::contract::step::answer::Answer;
use crate::contract::step::layout::{Cells, SPARE_CAPACITY};
use crate::engine::processes::Scheduler;

/// A late reply that came while a later step was running.
#[derive(Clone)]
pub(crate) struct Held<Location, Reply> {
    /// How many of that step's answers came before it.
    pub after: u32,
    pub ticket: Ticket,
    pub location: Location,
    pub reply: Reply,
}

impl<P: Program> Exchange<P> {
    #[inline(always)]
    pub(crate) fn reply(
        &mut self,
        state: &mut P,
        observer: &mut impl Observer<P>,
        scheduler: Option<&mut Scheduler<P>>,
        ticket: Ticket,
        reply: P::Reply,
    ) -> Result<Delivery, ReplyError<P::Reply>> {
        let refuse = |kind, reply| Err(ReplyError { kind, ticket, reply });
        let index = self.queries.index_of(ticket);
        if let Some(entry) = self.queries.get(index) {
            if !P::Code::answers(&entry.query, &reply) {
                return refuse(ReplyErrorKind::WrongVariant, reply);
            }
            if self.is_open(index) {
                observer.note(|| Event::Replied(ticket, reply.clone(), Delivery::OnTime));
                self.accept(index, reply);
                return Ok(Delivery::OnTime);
            }
        } else {
            match self.late.take_if(ticket, |open| P::Code::answers(&open.query, &reply)) {
                Some(Some(Open { location, .. })) => {
                    observer.note(|| Event::Replied(ticket, reply.clone(), Delivery::Late));
                    if let Some(scheduler) = scheduler {
                        self.hand_over(state, observer, scheduler, (ticket, location), reply);
                    } else if self.is_running() {
                        self.held.push(Held { after: self.answered, ticket, location, reply });
                    } else {
                        self.write(state, observer, ticket, location, reply);
                    }
                    return Ok(Delivery::Late);
                }
                Some(None) => return refuse(ReplyErrorKind::WrongVariant, reply),
                None if ticket.0 >= self.queries.first => {
                    return refuse(ReplyErrorKind::UnknownTicket, reply);
                }
                None if self.abandoned.is_empty() => {}
                None => drop(self.abandoned.remove(&ticket)),
            }
        }
        observer.note(|| Event::Replied(ticket, reply, Delivery::Discarded));
        Ok(Delivery::Discarded)
    }

    /// Gives a late reply to the process that awaits it, or else writes it. In a program with
    /// processes no step waits, so a reply is never held.
    #[inline(always)]
    fn hand_over(
        &mut self,
        state: &mut P,
        observer: &mut impl Observer<P>,
        scheduler: &mut Scheduler<P>,
        (ticket, location): (Ticket, LocationOf<P>),
        reply: P::Reply,
    ) {
        let has_further = self.queries.has_further_locations()
            && self.queries.further_locations(ticket).next().is_some();
        if has_further {
            self.queries.further_locations(ticket).for_each(|it| scheduler.note_written(state, it));
        }
        let Some(waiter) = P::Code::waiter(&location) else {
            scheduler.note_written(state, &location);
            return self.write(state, observer, ticket, location, reply);
        };
        if has_further {
            self.write_further(state, observer, ticket, reply.clone());
        }
        scheduler.deliver(waiter, Outcome::Reply(reply));
    }

    /// Adds a reply to the round that the rules have yet to see.
    #[inline(always)]
    pub(crate) fn accept(&mut self, index: usize, reply: P::Reply) {
        let position = self.answered;
        let round = self.seen + 1;
        self.answers.put(index, Answer { reply, round, position });
        self.answered = position + 1;
        self.queries.note_reply(index);
    }

    /// Writes the replies in order of arrival, so that the last reply for a location stays in it.
    #[inline(never)]
    pub(super) fn write_in_order(&mut self, state: &mut P, observer: &mut impl Observer<P>) {
        self.order.resize(self.answered as usize, 0);
        for (index, answer) in self.answers.as_ref().iter().take(self.queries.len).enumerate() {
            if let Some(answer) = answer {
                self.order[answer.position as usize] = index;
            }
        }
        let written = if self.held.is_empty() { 0 } else { self.write_held(state, observer) };
        for position in written..self.answered {
            self.write_answer(state, observer, position);
        }
    }

    /// Writes the held replies. It also writes the answers that came before the last held reply,
    /// and says how many those are.
    #[inline(never)]
    fn write_held(&mut self, state: &mut P, observer: &mut impl Observer<P>) -> u32 {
        let mut held = core::mem::take(&mut self.held);
        let mut written = 0;
        for Held { after, ticket, location, reply } in held.drain(..) {
            (written..after).for_each(|position| self.write_answer(state, observer, position));
            written = after;
            self.write(state, observer, ticket, location, reply);
        }
        held.shrink_to(SPARE_CAPACITY.max(4 * self.queries.capacity()));
        self.held = held;
        written
    }

    #[inline(always)]
    fn write_answer(&mut self, state: &mut P, observer: &mut impl Observer<P>, position: u32) {
        let index = self.order[position as usize];
        let Some(answer) = self.answers.as_mut().get_mut(index).and_then(Option::take) else {
            return;
        };
        if let Some(location) = self.queries.get_mut(index).and_then(|entry| entry.location.take())
        {
            self.write(state, observer, self.queries.ticket(index), location, answer.reply);
        }
    }

    /// Writes a reply to every location of its ticket.
    #[inline(always)]
    pub(super) fn write(
        &mut self,
        state: &mut P,
        observer: &mut impl Observer<P>,
        ticket: Ticket,
        first: LocationOf<P>,
        reply: P::Reply,
    ) {
        if self.queries.has_further_locations() {
            self.write_further(state, observer, ticket, reply.clone());
        }
        write_one(state, observer, ticket, first, reply);
    }

    #[inline(never)]
    fn write_further(
        &mut self,
        state: &mut P,
        observer: &mut impl Observer<P>,
        ticket: Ticket,
        reply: P::Reply,
    ) {
        self.queries.take_further_locations(ticket, |location| {
            write_one(state, observer, ticket, location, reply.clone());
        });
    }
}

#[inline(always)]
fn write_one<P: Program>(
    state: &mut P,
    observer: &mut impl Observer<P>,
    ticket: Ticket,
    location: LocationOf<P>,
    reply: P::Reply,
) {
    observer.note(|| {
        let value = format!("Some({:?})", P::Code::replied(&reply).1);
        Event::Written(ticket, Update::new(P::Code::locate(&location), value))
    });
    P::Code::write(state, location, reply);
}
