//! All traffic between a machine and its environment: the running step's history, the queries that
//! wait to be taken, and the late-reply store.

mod deadlines;
mod late;
mod replies;
mod waiters;

use alloc::boxed::Box;
use alloc::collections::{BTreeMap, VecDeque};
use alloc::vec::Vec;

pub(crate) use late::{LateStore, Open};
pub(crate) use replies::Held;

use crate::api::ticket::Ticket;
use crate::contract::code::Code;
use crate::contract::observer::Observer;
use crate::contract::program::Program;
use crate::contract::pure::history::Round;
use crate::contract::query_code::{LayoutOf, LocationOf};
use crate::contract::step::answer::Answer;
use crate::contract::step::layout::{Cells, Layout, SPARE_CAPACITY};
use crate::contract::step::queries::{Issued, Queries};

type CellsOf<P, T> = <LayoutOf<P> as Layout>::Cells<T>;

pub(crate) struct Exchange<P: Program> {
    pub(crate) queries: Queries<P, LayoutOf<P>>,
    /// The answers, at the indices of their queries. They are kept apart, so that the rules can
    /// borrow replies while they issue more queries.
    pub(crate) answers: CellsOf<P, Answer<P::Reply>>,
    pub(crate) answered: u32,
    /// How many of the answers the rules have seen.
    pub(crate) seen: u32,
    /// How many of the running step's queries have been taken.
    pub(crate) taken: usize,
    /// Room for sorting the answers by arrival when the step ends.
    order: Vec<usize>,
    pub(crate) held: Vec<Held<LocationOf<P>, P::Reply>>,
    /// The untaken queries of steps that have ended.
    pub(crate) outbox: VecDeque<(Ticket, P::Query)>,
    pub(crate) late: LateStore<P::Query, LocationOf<P>>,
    /// The queries with no reply location of a saved step that was begun again.
    pub(crate) abandoned: BTreeMap<Ticket, P::Query>,
    deadlines: Option<Box<deadlines::Deadlines>>,
}

impl<P: Program> Exchange<P> {
    pub(crate) fn new() -> Self {
        Self {
            queries: Queries::new(),
            answers: Cells::empty(),
            order: Vec::new(),
            answered: 0,
            seen: 0,
            taken: 0,
            held: Vec::new(),
            outbox: VecDeque::new(),
            late: LateStore::new(),
            abandoned: BTreeMap::new(),
            deadlines: None,
        }
    }

    /// A step that issued nothing ends in the call that starts it.
    #[inline(always)]
    pub(crate) fn is_running(&self) -> bool {
        self.queries.len != 0
    }

    #[inline(always)]
    pub(crate) fn has_untaken(&self) -> bool {
        !self.outbox.is_empty() || self.taken < self.queries.len
    }

    #[inline(always)]
    pub(crate) fn next_query(&mut self) -> Option<(Ticket, P::Query)> {
        if let Some(next) = self.outbox.pop_front() {
            if self.outbox.capacity() > SPARE_CAPACITY {
                self.shrink_outbox();
            }
            return Some(next);
        }
        let next = (self.queries.ticket(self.taken), self.queries.get(self.taken)?.query.clone());
        self.taken += 1;
        Some(next)
    }

    pub(crate) fn untaken(&self) -> impl Iterator<Item = (Ticket, &P::Query)> {
        let running = self.queries.iter().enumerate().skip(self.taken);
        let ended = self.outbox.iter().map(|(ticket, query)| (*ticket, query));
        ended.chain(running.map(|(index, entry)| (self.queries.ticket(index), &entry.query)))
    }

    #[cold]
    fn shrink_outbox(&mut self) {
        let needed = self.outbox.len().max(self.queries.capacity());
        if needed < self.outbox.capacity() / 4 {
            self.outbox.shrink_to(2 * needed);
        }
    }

    /// Writes the replies that came during the step, and keeps only the tickets that a late reply
    /// has a use for.
    #[inline(always)]
    pub(crate) fn end_step(
        &mut self,
        state: &mut P,
        observer: &mut impl Observer<P>,
        has_replies: bool,
    ) {
        // With one reply there is no order to keep, and one pass over the queries does it all.
        // Without this the benchmark `race` takes 378 instructions in place of 310.
        if has_replies
            && Queries::<P, LayoutOf<P>>::HAS_LOCATIONS
            && (self.answered > 1 || !self.held.is_empty())
        {
            self.write_in_order(state, observer);
        }
        if self.taken < self.queries.len {
            for (index, entry) in self.queries.iter().enumerate().skip(self.taken) {
                self.outbox.push_back((self.queries.ticket(index), entry.query.clone()));
            }
        }
        CellsOf::<P, u32>::each(
            self.queries.len,
            #[inline(always)]
            |index| {
                let answers = if has_replies { self.answers.as_mut() } else { &mut [] };
                let answer = answers.get_mut(index).and_then(Option::take);
                let entry = self.queries.issued.as_mut().get_mut(index).and_then(Option::take);
                // A query that is cancelled or written has lost its location.
                let Some(Issued { query, location: Some(location), .. }) = entry else { return };
                let ticket = self.queries.ticket(index);
                match answer {
                    Some(answer) => self.write(state, observer, ticket, location, answer.reply),
                    None => self.late.insert(ticket, Open { query, location }, self.queries.len),
                }
            },
        );
        if has_replies {
            self.answered = 0;
            self.seen = 0;
        }
        self.queries.begin_step();
        self.taken = 0;
    }

    pub(crate) fn cancel(&mut self, ticket: Ticket) -> bool {
        let index = self.queries.index_of(ticket);
        let is_open = self.is_open(index);
        let cancelled = match self.queries.get_mut(index) {
            Some(entry) if is_open => {
                entry.is_cancelled = true;
                entry.location = None;
                true
            }
            Some(_) => false,
            None => {
                self.late.take_if(ticket, |_| true).is_some()
                    || self.abandoned.remove(&ticket).is_some()
            }
        };
        if cancelled {
            self.queries.take_further_locations(ticket, drop);
        }
        cancelled
    }

    #[inline(always)]
    pub(crate) fn answer(&self, index: usize) -> Option<&Answer<P::Reply>> {
        self.answers.as_ref().get(index)?.as_ref()
    }

    #[inline(always)]
    fn is_open(&self, index: usize) -> bool {
        self.queries.get(index).is_some_and(|entry| !entry.is_cancelled)
            && self.answer(index).is_none()
    }

    /// The query, if it is outstanding.
    #[inline(always)]
    pub(crate) fn open_query(&self, ticket: Ticket) -> Option<&P::Query> {
        let index = self.queries.index_of(ticket);
        match self.queries.get(index) {
            Some(entry) => self.is_open(index).then_some(&entry.query),
            None => match self.late.get(ticket) {
                Some(open) => Some(&open.query),
                None if self.abandoned.is_empty() => None,
                None => self.abandoned_query(ticket),
            },
        }
    }

    #[cold]
    fn abandoned_query(&self, ticket: Ticket) -> Option<&P::Query> {
        self.abandoned.get(&ticket)
    }

    pub(crate) fn has_location(&self, ticket: Ticket) -> bool {
        let entry = self.queries.get(self.queries.index_of(ticket));
        entry.is_some_and(|entry| entry.location.is_some()) || self.late.get(ticket).is_some()
    }

    #[inline]
    pub(crate) fn has_late_queries(&self) -> bool {
        !self.late.is_empty() || !self.abandoned.is_empty()
    }

    /// The outstanding queries of earlier steps, oldest first, each with its first reply location.
    #[inline]
    pub(crate) fn late_queries(
        &self,
    ) -> impl Iterator<Item = (Ticket, &P::Query, Option<&LocationOf<P>>)> {
        let mut late = self
            .late
            .iter()
            .map(|(ticket, open)| (ticket, &open.query, Some(&open.location)))
            .peekable();
        let mut abandoned =
            self.abandoned.iter().map(|(ticket, query)| (*ticket, query, None)).peekable();
        core::iter::from_fn(move || match abandoned.peek() {
            None => late.next(),
            Some((next, ..)) => {
                late.next_if(|(ticket, ..)| ticket < next).or_else(|| abandoned.next())
            }
        })
    }

    pub(crate) fn outstanding(&self) -> impl Iterator<Item = (Ticket, &P::Query)> {
        let late = self.late_queries().map(|(ticket, query, _)| (ticket, query));
        let open = (0..self.queries.len).filter(|index| self.is_open(*index));
        late.chain(open.filter_map(|index| {
            Some((self.queries.ticket(index), &self.queries.get(index)?.query))
        }))
    }

    /// The running step's answers in order of arrival, each with the index of its query.
    fn arrived(&self) -> Vec<(usize, &Answer<P::Reply>)> {
        let answers = (0..self.queries.len).filter_map(|index| Some((index, self.answer(index)?)));
        let mut arrived: Vec<_> = answers.collect();
        arrived.sort_unstable_by_key(|(_, answer)| answer.position);
        arrived
    }

    /// The places of the answers, in order of arrival.
    pub(crate) fn places(&self) -> Vec<u64> {
        self.arrived().into_iter().map(|(index, _)| self.queries.place(index)).collect()
    }

    /// The running step's history, with the round that the rules have yet to see.
    pub(crate) fn rounds(&self) -> Vec<Round<P>> {
        let answer = |(index, answer): &(usize, &Answer<P::Reply>)| {
            Some((self.queries.get(*index)?.query.clone(), answer.reply.clone()))
        };
        let arrived = self.arrived();
        let rounds = arrived.chunk_by(|a, b| a.1.round == b.1.round);
        rounds.map(|round| round.iter().filter_map(answer).collect()).collect()
    }
}

impl<P: Program> Clone for Exchange<P> {
    fn clone(&self) -> Self {
        let mut copy = Self::new();
        copy.clone_from(self);
        copy
    }

    fn clone_from(&mut self, source: &Self) {
        self.queries.clone_from(&source.queries);
        self.answers.copy_from(&source.answers, source.queries.len);
        self.answered = source.answered;
        self.seen = source.seen;
        self.taken = source.taken;
        self.held.clear();
        self.outbox.clear();
        if !(source.held.is_empty() && source.outbox.is_empty()) {
            self.held.extend_from_slice(&source.held);
            self.outbox.extend(source.outbox.iter().cloned());
        }
        self.late.copy_from(&source.late);
        if const { P::Code::FLAGS.has_timers } {
            self.deadlines.clone_from(&source.deadlines);
        }
        if !(self.abandoned.is_empty() && source.abandoned.is_empty()) {
            self.abandoned.clone_from(&source.abandoned);
        }
    }
}
