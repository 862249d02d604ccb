//! The queries of the running step. Equal queries are one query: the Lipari convention.

use alloc::vec::Vec;
use core::hash::Hasher;

use hashbrown::{HashMap, HashTable};
use rustc_hash::{FxBuildHasher, FxHasher};

use super::layout::{Cells, Layout, SPARE_CAPACITY};
use super::ranks::{LANES, Ranks, lane};
use crate::api::ticket::Ticket;
use crate::contract::code::Code;
use crate::contract::program::Program;
use crate::contract::query_code::{LastTickets, LastTicketsOf, LocationOf, QueryCode};
use crate::contract::step::progress::Progress;
use crate::contract::step::wants::{Arena, Asking, Want};

/// Up to this many queries are compared one by one, which needs no index and no `Hash`.
const SCAN_LIMIT: usize = 16;

pub(crate) struct Issued<P: Program> {
    pub query: P::Query,
    /// The first reply location announced.
    pub location: Option<LocationOf<P>>,
    pub is_cancelled: bool,
    /// Whether a term has stood for it, in an evaluation that checks.
    pub is_reached: bool,
}

pub struct Queries<P: Program, L: Layout> {
    /// The ticket of the first query; the others follow it.
    pub(crate) first: u64,
    pub(crate) len: usize,
    pub(crate) issued: L::Cells<Issued<P>>,
    /// For each occurrence, the last ticket for which it has nothing left to cause or announce.
    /// A ticket of an earlier step matches nothing, so the array is never cleared.
    last_tickets: LastTicketsOf<P>,
    /// A loop asks in the same order every round, so the next query is tried first.
    ///
    /// Without it the benchmark `gather, beside a removal` takes 342 instructions in place of 228.
    pub(crate) expected: usize,
    /// What was expected before the last jump. A loop with two stages goes to and fro between them.
    ///
    /// Without it the benchmark `nested fan-out, two stages` takes 993 instructions in place of 885.
    expected_before: usize,
    /// These mean nothing while a scan would be short.
    ranks: Ranks,
    /// This index is built only when a scan would be long, and only for the lanes that are searched.
    index: HashTable<usize>,
    /// For each lane, the prefix of `issued` that it covers. This means nothing while it is empty.
    indexed: [usize; LANES],
    /// The second and later reply locations of any ticket, late ones too, numbered from 0.
    further: HashMap<(Ticket, u32), LocationOf<P>, FxBuildHasher>,
    /// The place of each query, in a program that has `must_vary` ones.
    places: Vec<u64>,
    /// How many queries of gathered symbols have no reply.
    ungathered: usize,
    /// Whether a reply of another symbol has come since the rules were evaluated.
    pub(crate) has_news: bool,
    pub(crate) arena: Arena<P>,
    pub(crate) progress: Progress,
}

pub(crate) fn query_hash<P: Program>(query: &P::Query, place: u64) -> u64 {
    let mut hasher = FxHasher::default();
    if P::Code::VARIES {
        hasher.write_u64(place);
    }
    P::Code::hash_query(query, &mut hasher);
    hasher.finish()
}

impl<P: Program, L: Layout> Queries<P, L> {
    pub(crate) const HAS_LOCATIONS: bool = size_of::<Option<LocationOf<P>>>() != 0;
    /// Whether every term stands for the same query, and has nothing to announce. No occurrence
    /// then needs to remember its ticket.
    ///
    /// Without it the benchmark `event loop` takes 91 instructions in place of 78.
    pub(crate) const IS_SINGLE: bool = L::HAS_ONE_CELL && !Self::HAS_LOCATIONS;
    pub(crate) const HAS_LOOPS: bool = !L::IS_SMALL && P::Code::FLAGS.loops > 0;
    /// Whether some symbol is [gathered](crate::contract::query_code::External::is_gathered).
    ///
    /// Without it the benchmark `gather, beside a removal` takes 659 instructions in place of 228.
    pub(crate) const GATHERS: bool = !L::IS_SMALL && {
        let mut index = 0;
        while index < P::Code::EXTERNALS.len() && !P::Code::EXTERNALS[index].is_gathered {
            index += 1;
        }
        index < P::Code::EXTERNALS.len()
    };

    pub(crate) fn new() -> Self {
        Self {
            first: 0,
            len: 0,
            issued: Cells::empty(),
            last_tickets: LastTickets::NONE,
            expected: 0,
            expected_before: 0,
            ranks: Ranks::default(),
            index: HashTable::new(),
            indexed: [0; LANES],
            further: HashMap::default(),
            places: Vec::new(),
            ungathered: 0,
            has_news: false,
            arena: Arena::new(),
            progress: Progress::default(),
        }
    }

    /// The generated code calls this at the start of an evaluation that has quorums or long rules.
    #[inline(always)]
    pub fn begin_evaluation(&mut self) {
        self.arena.clear();
        self.expected = 0;
    }

    #[inline(always)]
    pub(crate) fn forget_progress(&mut self) {
        if Self::HAS_LOOPS {
            self.progress.forget();
        }
    }

    #[inline(always)]
    fn is_gathered(query: &P::Query) -> bool {
        Self::GATHERS && P::Code::EXTERNALS[P::Code::asked(query)].is_gathered
    }

    /// The query with this index has its reply.
    #[inline(always)]
    pub(crate) fn note_reply(&mut self, index: usize) {
        if Self::GATHERS {
            match self.get(index).is_some_and(|entry| Self::is_gathered(&entry.query)) {
                true => self.ungathered -= 1,
                false => self.has_news = true,
            }
        }
        if Self::HAS_LOOPS {
            self.progress.wake(index);
        }
    }

    /// Whether an evaluation of the rules would issue nothing, and find that the step still waits.
    #[inline(always)]
    pub(crate) fn is_gathering(&self) -> bool {
        Self::GATHERS && self.ungathered > 0 && !self.has_news
    }

    /// Begins the next step. The caller has emptied the cells.
    #[inline(always)]
    pub(crate) fn begin_step(&mut self) {
        self.forget_progress();
        self.first += self.len as u64;
        self.len = 0;
        if Self::GATHERS {
            self.ungathered = 0;
            self.has_news = false;
        }
        if !L::IS_SMALL && !self.index.is_empty() {
            self.index.clear();
        }
    }

    /// The most queries that a step has had, or can have.
    pub(crate) fn capacity(&self) -> usize {
        self.issued.as_ref().len()
    }

    #[inline(always)]
    pub(crate) fn ticket(&self, index: usize) -> Ticket {
        Ticket(self.first + index as u64)
    }

    /// The index of a ticket. It is past the queries if the ticket is not one of theirs.
    #[inline(always)]
    pub(crate) fn index_of(&self, ticket: Ticket) -> usize {
        usize::try_from(ticket.0.wrapping_sub(self.first)).unwrap_or(usize::MAX)
    }

    #[inline(always)]
    pub(crate) fn get(&self, index: usize) -> Option<&Issued<P>> {
        self.issued.as_ref().get(index)?.as_ref()
    }

    #[inline(always)]
    pub(crate) fn get_mut(&mut self, index: usize) -> Option<&mut Issued<P>> {
        self.issued.as_mut().get_mut(index)?.as_mut()
    }

    #[inline(always)]
    pub(crate) fn iter(&self) -> impl Iterator<Item = &Issued<P>> {
        self.issued.as_ref().iter().take(self.len).map_while(Option::as_ref)
    }

    /// The query of an occurrence that has already done its causing and announcing in this step.
    ///
    /// Without it arguments are cloned again in each round, and the benchmark `run_with, a list as
    /// argument` takes 6,313 instructions in place of 4,080.
    #[inline(always)]
    pub(crate) fn recall(&self, occurrence: usize) -> Option<usize> {
        let index = if Self::IS_SINGLE {
            0
        } else {
            self.index_of(Ticket(self.last_tickets.as_ref()[occurrence]))
        };
        Some(index).filter(|index| *index < self.len)
    }

    #[inline(always)]
    pub(crate) fn remember(&mut self, asking: Asking, index: usize) {
        if !asking.repeats && !Self::IS_SINGLE {
            self.last_tickets.as_mut()[asking.occurrence] = self.ticket(index).0;
        }
    }

    #[inline(always)]
    pub(crate) fn place(&self, index: usize) -> u64 {
        if P::Code::VARIES { self.places[index] } else { 0 }
    }

    #[inline(always)]
    fn is_at(&self, index: usize, query: &P::Query, place: u64) -> bool {
        self.get(index).is_some_and(|entry| P::Code::same_query(&entry.query, query))
            && (!P::Code::VARIES || self.places[index] == place)
    }

    #[inline(always)]
    pub(crate) fn find(&mut self, query: &P::Query, place: u64) -> Option<usize> {
        if !L::IS_SMALL && self.len > SCAN_LIMIT {
            return if self.ranks.is_new::<P>(query) {
                None
            } else {
                self.find_by_hash(query, place)
            };
        }
        (0..self.len.min(self.capacity())).find(|index| self.is_at(*index, query, place))
    }

    #[inline(always)]
    pub(crate) fn find_next(&mut self, query: &P::Query, place: u64) -> Option<usize> {
        let found = if self.is_at(self.expected, query, place) {
            self.expected
        } else {
            self.find_after_jump(query, place)?
        };
        self.expected = found + 1;
        Some(found)
    }

    #[inline(always)]
    fn find_after_jump(&mut self, query: &P::Query, place: u64) -> Option<usize> {
        let found = if !L::IS_SMALL && self.is_at(self.expected_before, query, place) {
            self.expected_before
        } else {
            self.find(query, place)?
        };
        self.expected_before = self.expected;
        Some(found)
    }

    #[inline(never)]
    fn find_by_hash(&mut self, query: &P::Query, place: u64) -> Option<usize> {
        let hash_at = |at: &usize| {
            let place = if P::Code::VARIES { self.places[*at] } else { 0 };
            self.issued.as_ref()[*at]
                .as_ref()
                .map_or(0, |entry| query_hash::<P>(&entry.query, place))
        };
        if self.index.is_empty() {
            self.indexed = [0; LANES];
        }
        let own = lane::<P>(query);
        let start = core::mem::replace(&mut self.indexed[own], self.len);
        if start < self.len {
            let is_own = |at: &usize| {
                self.issued.as_ref()[*at].as_ref().is_some_and(|it| lane::<P>(&it.query) == own)
            };
            let missing = (start..self.len).filter(is_own);
            self.index.reserve(missing.clone().count(), hash_at);
            missing.for_each(|at| _ = self.index.insert_unique(hash_at(&at), at, hash_at));
        }
        self.index.find(query_hash::<P>(query, place), |at| self.is_at(*at, query, place)).copied()
    }

    #[inline(always)]
    pub(crate) fn push(
        &mut self,
        query: P::Query,
        place: u64,
        location: Option<LocationOf<P>>,
    ) -> usize {
        let index = self.len;
        if !L::IS_SMALL && index >= SCAN_LIMIT {
            if index == SCAN_LIMIT {
                self.rank_all();
            }
            self.ranks.add::<P>(&query);
        }
        self.ungathered += usize::from(Self::is_gathered(&query));
        self.issued.put(index, Issued { query, location, is_cancelled: false, is_reached: false });
        if P::Code::VARIES {
            self.places.truncate(index);
            self.places.push(place);
        }
        self.len = index + 1;
        index
    }

    #[cold]
    fn rank_all(&mut self) {
        let mut ranks = Ranks::default();
        self.iter().for_each(|entry| ranks.add::<P>(&entry.query));
        self.ranks = ranks;
    }

    /// Issues the query unless this step already has, and announces the location.
    #[inline(always)]
    pub(crate) fn issue(&mut self, Want { asking, query, location }: Want<P>) -> usize {
        let index = match (self.find(&query, asking.place), location) {
            (Some(index), Some(location)) => {
                self.announce(index, location);
                index
            }
            (Some(index), None) => index,
            (None, location) => self.push(query, asking.place, location),
        };
        self.remember(asking, index);
        index
    }

    #[inline(never)]
    pub(crate) fn announce(&mut self, index: usize, location: LocationOf<P>) {
        let ticket = self.ticket(index);
        let Some(entry) = self.get_mut(index).filter(|entry| !entry.is_cancelled) else { return };
        match &entry.location {
            None => entry.location = Some(location),
            Some(first) if *first == location => {}
            Some(_) => self.add_further_location(ticket, location),
        }
    }

    /// Sets the second and later reply locations of a ticket that has none yet.
    #[inline]
    pub(crate) fn set_further_locations(
        &mut self,
        ticket: Ticket,
        locations: impl Iterator<Item = LocationOf<P>>,
    ) {
        (0..)
            .zip(locations)
            .for_each(|(nth, location)| _ = self.further.insert((ticket, nth), location));
    }

    fn add_further_location(&mut self, ticket: Ticket, location: LocationOf<P>) {
        if self.further_locations(ticket).all(|known| *known != location) {
            let count = self.further_locations(ticket).count();
            self.further.insert((ticket, count as u32), location);
        }
    }

    #[inline(always)]
    pub(crate) fn has_further_locations(&self) -> bool {
        P::Code::FLAGS.shares_queries && !self.further.is_empty()
    }

    pub(crate) fn further_locations(&self, ticket: Ticket) -> impl Iterator<Item = &LocationOf<P>> {
        (0..).map_while(move |nth| self.further.get(&(ticket, nth)))
    }

    pub(crate) fn take_further_locations(
        &mut self,
        ticket: Ticket,
        each: impl FnMut(LocationOf<P>),
    ) {
        (0..).map_while(|nth| self.further.remove(&(ticket, nth))).for_each(each);
        let needed = self.further.len().max(self.capacity()).max(SPARE_CAPACITY);
        if needed < self.further.capacity() / 8 {
            self.further.shrink_to(2 * needed);
        }
    }

    /// Forgets all but the first `count` queries. Nobody has seen their tickets.
    #[cold]
    pub(crate) fn take_back(&mut self, count: usize) {
        for index in count..self.len {
            self.take_further_locations(self.ticket(index), drop);
            let entry = self.issued.as_mut()[index].take();
            self.ungathered -= usize::from(entry.is_some_and(|it| Self::is_gathered(&it.query)));
        }
        self.len = count;
        self.progress.forget();
        self.index.clear();
        let end = self.ticket(count).0;
        self.last_tickets
            .as_mut()
            .iter_mut()
            .filter(|ticket| **ticket >= end)
            .for_each(|ticket| *ticket = u64::MAX);
    }
}

impl<P: Program> Clone for Issued<P> {
    fn clone(&self) -> Self {
        Self { query: self.query.clone(), location: self.location.clone(), ..*self }
    }
}

impl<P: Program, L: Layout> Clone for Queries<P, L> {
    fn clone(&self) -> Self {
        let mut copy = Self::new();
        copy.clone_from(self);
        copy
    }

    fn clone_from(&mut self, source: &Self) {
        self.first = source.first;
        self.len = source.len;
        if !L::IS_SMALL {
            self.ranks = source.ranks;
        }
        if Self::GATHERS {
            self.ungathered = source.ungathered;
            self.has_news = source.has_news;
        }
        self.issued.copy_from(&source.issued, source.len);
        self.last_tickets.clone_from(&source.last_tickets);
        if P::Code::VARIES {
            self.places.clone_from(&source.places);
        }
        self.progress.forget();
        self.index.clear();
        if const { P::Code::FLAGS.shares_queries }
            && !(self.further.is_empty() && source.further.is_empty())
        {
            self.further.clone_from(&source.further);
        }
    }
}
