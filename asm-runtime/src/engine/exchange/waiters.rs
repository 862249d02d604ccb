//! The queries of processes. A paused process is the first reply location of those that it awaits.

use super::{Exchange, Open};
use crate::api::ticket::Ticket;
use crate::contract::code::Code;
use crate::contract::process::Waiter;
use crate::contract::program::Program;
use crate::contract::query_code::{LocationOf, QueryCode};

impl<P: Program> Exchange<P> {
    /// Issues a query of its own, in a step that has ended.
    #[inline(always)]
    pub(crate) fn send(
        &mut self,
        query: P::Query,
        waiter: Option<Waiter>,
        location: Option<LocationOf<P>>,
    ) {
        let ticket = Ticket(self.queries.first);
        self.queries.first += 1;
        let (first, second) = match waiter.and_then(P::Code::location_of) {
            None => (location, None),
            waiter => (waiter, location),
        };
        if let Some(location) = first {
            self.late.insert(ticket, Open { query: query.clone(), location }, 0);
        }
        if const { P::Code::FLAGS.shares_queries } && second.is_some() {
            self.queries.set_further_locations(ticket, second.into_iter());
        }
        self.outbox.push_back((ticket, query));
    }

    pub(crate) fn waiter(&self, ticket: Ticket) -> Option<Waiter> {
        P::Code::waiter(&self.late.get(ticket)?.location)
    }

    /// The query, if a process waits for it.
    pub(crate) fn awaited(&self, ticket: Ticket) -> Option<&P::Query> {
        self.waiter(ticket).and_then(|_| self.open_query(ticket))
    }

    /// Takes the paused process from a ticket's reply locations, and says whether there was one.
    /// The ticket stays outstanding if it has a location in the state too.
    #[inline]
    pub(crate) fn drop_waiter(&mut self, ticket: Ticket) -> bool {
        if self.queries.has_further_locations() {
            return self.drop_first_location(ticket);
        }
        let taken = self.late.take_if(ticket, |open| P::Code::waiter(&open.location).is_some());
        taken.flatten().is_some()
    }

    #[inline(never)]
    fn drop_first_location(&mut self, ticket: Ticket) -> bool {
        if self.waiter(ticket).is_none() {
            return false;
        }
        let mut other = None;
        self.queries.take_further_locations(ticket, |location| other = Some(location));
        match other.zip(self.late.get_mut(ticket)) {
            Some((location, open)) => open.location = location,
            None => drop(self.late.take_if(ticket, |_| true)),
        }
        true
    }
}
