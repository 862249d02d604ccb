//! All traffic between a machine and its environment: the running step's history, the queries that
//! wait to be taken, and the late-reply store.

mod late;
mod queries;

use alloc::collections::VecDeque;
use alloc::format;
use alloc::vec::Vec;

pub(crate) use late::{LateStore, Open};
pub use queries::Queries;
pub(crate) use queries::{Issued, query_hash};

use crate::history::Round;
use crate::observer::{Event, Observer};
use crate::support::{Code, LocationOf};
use crate::{Delivery, Program, ReplyError, ReplyErrorKind, Ticket, Update};

/// Buffers up to this many entries are kept for reuse when they run empty.
const SPARE_CAPACITY: usize = 256;

/// A reply that came while the step was running.
pub struct Arrival<P: Program> {
    pub(crate) ticket: Ticket,
    pub(crate) reply: P::Reply,
    /// Rounds are numbered from 1, in rising order but with gaps.
    pub(crate) round: u32,
    /// The first reply location, if the query is from an earlier step.
    pub(crate) late: Option<LocationOf<P>>,
}

pub struct Exchange<P: Program> {
    pub(crate) queries: Queries<P>,
    /// In order of arrival, which is the order in which they reach their locations.
    pub(crate) arrivals: Vec<Arrival<P>>,
    /// The round that the next reply joins: one more than the arrivals that the rules have seen.
    pub(crate) round: u32,
    /// How many of the running step's queries have been taken.
    pub(crate) taken: usize,
    /// The untaken queries of steps that have ended.
    pub(crate) outbox: VecDeque<(Ticket, P::Query)>,
    pub(crate) late: LateStore<P::Query, LocationOf<P>>,
}

/// Stands in for [`Exchange`] in a machine without external symbols.
#[derive(Clone)]
pub struct NoQueries;

/// An [`Exchange`], or nothing.
pub trait Carrier<P: Program>: Clone {
    const ASKS: bool;
    fn empty() -> Self;
    fn get(&self) -> Option<&Exchange<P>>;
    fn get_mut(&mut self) -> Option<&mut Exchange<P>>;
}

impl<P: Program> Carrier<P> for NoQueries {
    const ASKS: bool = false;

    fn empty() -> Self {
        Self
    }

    #[inline(always)]
    fn get(&self) -> Option<&Exchange<P>> {
        None
    }

    #[inline(always)]
    fn get_mut(&mut self) -> Option<&mut Exchange<P>> {
        None
    }
}

impl<P: Program> Carrier<P> for Exchange<P> {
    const ASKS: bool = true;

    fn empty() -> Self {
        Self {
            queries: Queries::new(),
            arrivals: Vec::new(),
            round: 1,
            taken: 0,
            outbox: VecDeque::new(),
            late: LateStore::new(),
        }
    }

    #[inline(always)]
    fn get(&self) -> Option<&Self> {
        Some(self)
    }

    #[inline(always)]
    fn get_mut(&mut self) -> Option<&mut Self> {
        Some(self)
    }
}

impl<P: Program> Exchange<P> {
    /// The replies stay borrowed while the rules issue more queries, so reading one is no clone.
    #[inline(always)]
    pub fn split(&mut self) -> (&[Arrival<P>], &mut Queries<P>) {
        (&self.arrivals, &mut self.queries)
    }

    /// A step that issued nothing ends in the call that starts it.
    #[inline(always)]
    pub(crate) fn is_running(&self) -> bool {
        !self.queries.issued.is_empty()
    }

    #[inline(always)]
    pub(crate) fn has_untaken(&self) -> bool {
        !self.outbox.is_empty() || self.taken < self.queries.issued.len()
    }

    #[inline(always)]
    pub(crate) fn close_round(&mut self) {
        self.round = self.arrivals.len() as u32 + 1;
    }

    #[inline(always)]
    pub(crate) fn next_query(&mut self) -> Option<(Ticket, P::Query)> {
        if let Some(next) = self.outbox.pop_front() {
            if self.outbox.capacity() > SPARE_CAPACITY {
                self.shrink_outbox();
            }
            return Some(next);
        }
        let query = self.queries.issued.get(self.taken)?.query.clone();
        let ticket = Ticket(self.queries.first + self.taken as u64);
        self.taken += 1;
        Some((ticket, query))
    }

    #[cold]
    fn shrink_outbox(&mut self) {
        let needed = self.outbox.len().max(self.queries.issued.capacity());
        if needed < self.outbox.capacity() / 4 {
            self.outbox.shrink_to(2 * needed);
        }
    }

    #[inline(always)]
    pub(crate) fn reply(
        &mut self,
        state: &mut P,
        observer: &mut impl Observer<P>,
        ticket: Ticket,
        reply: P::Reply,
    ) -> Result<Delivery, ReplyError<P::Reply>> {
        let refuse = |kind, reply| Err(ReplyError { kind, ticket, reply });
        if let Some(entry) = self.queries.entry_mut(ticket) {
            if !P::Code::answers(&entry.query, &reply) {
                return refuse(ReplyErrorKind::WrongVariant, reply);
            }
            if entry.is_open() {
                entry.answer = self.arrivals.len() as u32;
                observer.note(|| Event::Replied(ticket, reply.clone(), Delivery::OnTime));
                self.arrivals.push(Arrival { ticket, reply, round: self.round, late: None });
                return Ok(Delivery::OnTime);
            }
        } else {
            match self.late.take_if(ticket, |query| P::Code::answers(query, &reply)) {
                Some(Some(Open { location, .. })) => {
                    observer.note(|| Event::Replied(ticket, reply.clone(), Delivery::Late));
                    if self.is_running() {
                        let late = Some(location);
                        self.arrivals.push(Arrival { ticket, reply, round: self.round, late });
                    } else {
                        write(&mut self.queries, state, observer, ticket, location, reply);
                    }
                    return Ok(Delivery::Late);
                }
                Some(None) => return refuse(ReplyErrorKind::WrongVariant, reply),
                None if ticket.0 >= self.queries.first => {
                    return refuse(ReplyErrorKind::UnknownTicket, reply);
                }
                None => {}
            }
        }
        observer.note(|| Event::Replied(ticket, reply, Delivery::Discarded));
        Ok(Delivery::Discarded)
    }

    /// Writes the held replies, and keeps only the tickets that a late reply has a use for.
    #[inline(always)]
    pub(crate) fn end_step(&mut self, state: &mut P, observer: &mut impl Observer<P>) {
        let queries = &mut self.queries;
        for Arrival { ticket, reply, late, .. } in self.arrivals.drain(..) {
            if let Some(location) = late.or_else(|| queries.entry_mut(ticket)?.location.take()) {
                write(queries, state, observer, ticket, location, reply);
            }
        }
        let (first, count) = (queries.first, queries.issued.len());
        for (index, entry) in queries.issued.drain(..).enumerate() {
            let ticket = Ticket(first + index as u64);
            let (untaken, open) = (index >= self.taken, entry.is_open());
            match entry.location {
                Some(location) if open => {
                    if untaken {
                        self.outbox.push_back((ticket, entry.query.clone()));
                    }
                    self.late.insert(ticket, Open { query: entry.query, location }, count);
                }
                _ if untaken => self.outbox.push_back((ticket, entry.query)),
                _ => {}
            }
        }
        queries.begin_step(first + count as u64);
        (self.round, self.taken) = (1, 0);
    }

    pub(crate) fn cancel(&mut self, ticket: Ticket) -> bool {
        let cancelled = match self.queries.entry_mut(ticket) {
            Some(entry) if entry.is_open() => {
                (entry.answer, entry.location) = (Issued::<P>::CANCELLED, None);
                true
            }
            Some(_) => false,
            None => self.late.take_if(ticket, |_| true).is_some(),
        };
        if cancelled {
            self.queries.take_further_locations(ticket, drop);
        }
        cancelled
    }

    pub(crate) fn outstanding(&self) -> impl Iterator<Item = (Ticket, &P::Query)> {
        let late = self.late.iter().map(|(ticket, open)| (ticket, &open.query));
        let running = self.queries.tickets().filter(|(_, entry)| entry.is_open());
        late.chain(running.map(|(ticket, entry)| (ticket, &entry.query)))
    }

    /// The running step's history, with the round that the rules have yet to see.
    pub(crate) fn rounds(&self) -> Vec<Round<P>> {
        let answer = |arrival: &Arrival<P>| {
            let entry = self.queries.entry(arrival.ticket)?;
            Some((entry.query.clone(), arrival.reply.clone()))
        };
        let rounds = self.arrivals.chunk_by(|a, b| a.round == b.round);
        let rounds = rounds.map(|round| round.iter().filter_map(answer).collect::<Round<P>>());
        rounds.filter(|round| !round.is_empty()).collect()
    }

    /// Fills an empty exchange with a history that the user built.
    pub(crate) fn assume(&mut self, rounds: &[Round<P>]) {
        for (round, replies) in (1..).zip(rounds) {
            for (query, reply) in replies {
                let answer = self.arrivals.len() as u32;
                self.queries.issued.push(Issued { query: query.clone(), location: None, answer });
                let ticket = Ticket(answer.into());
                self.arrivals.push(Arrival { ticket, reply: reply.clone(), round, late: None });
            }
        }
    }
}

/// Writes a reply to every location of its ticket.
#[inline(always)]
fn write<P: Program>(
    queries: &mut Queries<P>,
    state: &mut P,
    observer: &mut impl Observer<P>,
    ticket: Ticket,
    first: LocationOf<P>,
    reply: P::Reply,
) {
    if queries.has_further_locations() {
        write_further(queries, state, observer, ticket, &reply);
    }
    write_one(state, observer, ticket, first, reply);
}

#[inline(never)]
fn write_further<P: Program>(
    queries: &mut Queries<P>,
    state: &mut P,
    observer: &mut impl Observer<P>,
    ticket: Ticket,
    reply: &P::Reply,
) {
    queries.take_further_locations(ticket, |location| {
        write_one(state, observer, ticket, location, reply.clone());
    });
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
        let value = format!("Some({:?})", P::Code::reply_value(&reply));
        Event::Written(ticket, Update::new(P::Code::locate(&location), value))
    });
    P::Code::write(state, location, reply);
}

impl<P: Program> Clone for Arrival<P> {
    fn clone(&self) -> Self {
        Self { reply: self.reply.clone(), late: self.late.clone(), ..*self }
    }
}

impl<P: Program> Clone for Exchange<P> {
    fn clone(&self) -> Self {
        Self {
            queries: self.queries.clone(),
            arrivals: self.arrivals.clone(),
            outbox: self.outbox.clone(),
            late: self.late.clone(),
            ..*self
        }
    }
}
