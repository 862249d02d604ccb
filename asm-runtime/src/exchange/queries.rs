//! The queries of the running step. Equal queries are one query: the Lipari convention.

use alloc::vec::Vec;
use core::hash::Hasher;

use hashbrown::{HashMap, HashTable};
use rustc_hash::{FxBuildHasher, FxHasher};

use super::SPARE_CAPACITY;
use crate::support::{Arena, Asking, Code, LocationOf, SlotsOf, Want};
use crate::{Program, Ticket};

/// Up to this many queries, a scan beats a hash.
const SCAN_LIMIT: usize = 16;

pub(crate) struct Issued<P: Program> {
    pub query: P::Query,
    /// The first reply location announced.
    pub location: Option<LocationOf<P>>,
    /// An index into the arrivals, or one of the two constants.
    pub answer: u32,
}

impl<P: Program> Issued<P> {
    pub const OPEN: u32 = u32::MAX;
    pub const CANCELLED: u32 = u32::MAX - 1;

    #[inline(always)]
    pub fn is_open(&self) -> bool {
        self.answer == Self::OPEN
    }
}

pub struct Queries<P: Program> {
    /// The ticket of `issued[0]`; the others follow it.
    pub(crate) first: u64,
    pub(crate) issued: Vec<Issued<P>>,
    /// For each occurrence, the last ticket for which it has nothing left to cause or announce.
    /// A ticket of an earlier step matches nothing, so slots are never cleared.
    slots: SlotsOf<P>,
    /// A loop asks in the same order every round, so the next query is tried first.
    expected: usize,
    /// Covers a prefix of `issued`, and is built only when a scan would be long.
    index: HashTable<u32>,
    /// The second and later reply locations of any ticket, late ones too, numbered from 0.
    further: HashMap<(Ticket, u32), LocationOf<P>, FxBuildHasher>,
    pub(crate) arena: Arena<P>,
}

pub(crate) fn query_hash<P: Program>(query: &P::Query) -> u64 {
    let mut hasher = FxHasher::default();
    P::Code::hash_query(query, &mut hasher);
    hasher.finish()
}

impl<P: Program> Queries<P> {
    pub(crate) fn new() -> Self {
        Self {
            first: 0,
            issued: Vec::new(),
            slots: P::Code::NO_SLOTS,
            expected: 0,
            index: HashTable::new(),
            further: HashMap::default(),
            arena: Arena::new(),
        }
    }

    /// Called at the start of an evaluation that needs the arena.
    #[inline(always)]
    pub fn clear_arena(&mut self) {
        self.arena.clear();
    }

    #[inline(always)]
    pub(crate) fn begin_step(&mut self, first: u64) {
        self.first = first;
        if Self::may_index() && !self.index.is_empty() {
            self.index.clear();
        }
    }

    #[inline(always)]
    fn may_index() -> bool {
        const { !matches!(P::QUERY_BOUND, Some(..=SCAN_LIMIT)) }
    }

    #[inline(always)]
    fn position(&self, ticket: u64) -> usize {
        usize::try_from(ticket.wrapping_sub(self.first)).unwrap_or(usize::MAX)
    }

    #[inline(always)]
    pub(crate) fn entry(&self, ticket: Ticket) -> Option<&Issued<P>> {
        self.issued.get(self.position(ticket.0))
    }

    #[inline(always)]
    pub(crate) fn entry_mut(&mut self, ticket: Ticket) -> Option<&mut Issued<P>> {
        let position = self.position(ticket.0);
        self.issued.get_mut(position)
    }

    pub(crate) fn tickets(&self) -> impl Iterator<Item = (Ticket, &Issued<P>)> {
        (self.first..).map(Ticket).zip(&self.issued)
    }

    /// The query of an occurrence that has already done its causing and announcing in this step.
    #[inline(always)]
    pub(crate) fn recall(&self, occurrence: usize) -> Option<&Issued<P>> {
        self.entry(Ticket(self.slots.as_ref()[occurrence]))
    }

    #[inline(always)]
    pub(crate) fn remember(&mut self, asking: Asking, index: usize) {
        if !asking.repeats {
            self.slots.as_mut()[asking.occurrence] = self.first + index as u64;
        }
    }

    #[inline(always)]
    pub(crate) fn find(&mut self, query: &P::Query) -> Option<usize> {
        if Self::may_index() && self.issued.len() > SCAN_LIMIT {
            return self.find_by_hash(query);
        }
        self.issued.iter().position(|entry| P::Code::same_query(&entry.query, query))
    }

    #[inline(always)]
    pub(crate) fn find_next(&mut self, query: &P::Query) -> Option<usize> {
        let found = match self.issued.get(self.expected) {
            Some(entry) if P::Code::same_query(&entry.query, query) => self.expected,
            _ => self.find(query)?,
        };
        self.expected = found + 1;
        Some(found)
    }

    #[inline(never)]
    fn find_by_hash(&mut self, query: &P::Query) -> Option<usize> {
        let Self { issued, index, .. } = self;
        let hash_at = |at: &u32| query_hash::<P>(&issued[*at as usize].query);
        for at in index.len() as u32..issued.len() as u32 {
            index.insert_unique(hash_at(&at), at, hash_at);
        }
        let same = |at: &u32| P::Code::same_query(&issued[*at as usize].query, query);
        index.find(query_hash::<P>(query), same).map(|at| *at as usize)
    }

    /// Issues the query unless this step already has, and announces the location.
    #[inline(always)]
    pub(crate) fn issue(&mut self, Want { asking, query, location }: Want<P>) {
        let index = if let Some(index) = self.find(&query) {
            if let Some(location) = location {
                self.announce(index, location);
            }
            index
        } else {
            let index = self.issued.len();
            self.issued.push(Issued { query, location, answer: Issued::<P>::OPEN });
            index
        };
        self.remember(asking, index);
    }

    #[inline(never)]
    fn announce(&mut self, index: usize, location: LocationOf<P>) {
        let entry = &mut self.issued[index];
        match &entry.location {
            _ if entry.answer == Issued::<P>::CANCELLED => {}
            None => entry.location = Some(location),
            Some(first) if *first == location => {}
            Some(_) => self.add_further_location(Ticket(self.first + index as u64), location),
        }
    }

    pub(crate) fn add_further_location(&mut self, ticket: Ticket, location: LocationOf<P>) {
        if self.further_locations(ticket).all(|known| *known != location) {
            let count = self.further_locations(ticket).count();
            self.further.insert((ticket, count as u32), location);
        }
    }

    #[inline(always)]
    pub(crate) fn has_further_locations(&self) -> bool {
        P::Code::SHARES_QUERIES && !self.further.is_empty()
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
        let needed = self.further.len().max(self.issued.capacity()).max(SPARE_CAPACITY);
        if needed < self.further.capacity() / 8 {
            self.further.shrink_to(2 * needed);
        }
    }

    /// Forgets all but the first `count` queries. Nobody has seen their tickets.
    #[cold]
    pub(crate) fn take_back(&mut self, count: usize) {
        for index in count..self.issued.len() {
            self.take_further_locations(Ticket(self.first + index as u64), drop);
        }
        self.issued.truncate(count);
        self.index.clear();
        let end = self.first + count as u64;
        self.slots
            .as_mut()
            .iter_mut()
            .filter(|slot| **slot >= end)
            .for_each(|slot| *slot = u64::MAX);
    }
}

impl<P: Program> Clone for Issued<P> {
    fn clone(&self) -> Self {
        Self { query: self.query.clone(), location: self.location.clone(), answer: self.answer }
    }
}

impl<P: Program> Clone for Queries<P> {
    fn clone(&self) -> Self {
        Self {
            first: self.first,
            issued: self.issued.clone(),
            slots: self.slots.clone(),
            further: self.further.clone(),
            ..Self::new()
        }
    }
}
