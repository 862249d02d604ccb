//! A state of the search: a real machine, compared without its ticket numbers.

use core::fmt::{self, Debug};
use core::hash::{BuildHasher, Hash, Hasher};
use std::hash::{BuildHasherDefault, DefaultHasher};

use super::recycled::Recycled;
use crate::engine::exchange::{Carrier, Exchange};
use crate::engine::observer::Observer;
use crate::engine::step::Status;
use crate::machine::Machine;
use crate::notions::code::{Code, LocationOf};
use crate::notions::program::Program;
use crate::notions::ticket::{Delivery, Ticket};
use crate::table::sparse::hash_unordered;

/// One move of the machine or of its environment. Replies with no `Step` between them are
/// simultaneous, and a late reply can come between any two moves.
#[derive(Clone, PartialEq)]
pub enum Action<Query, Reply> {
    Step,
    Reply(Ticket, Query, Reply),
    Lose(Ticket, Query),
}

pub type ActionOf<P> = Action<<P as Program>::Query, <P as Program>::Reply>;

impl<Query: Debug, Reply: Debug> Debug for Action<Query, Reply> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Step => f.write_str("step"),
            Self::Reply(ticket, query, reply) => {
                write!(f, "{ticket} {query:?} is answered {reply:?}")
            }
            Self::Lose(ticket, query) => write!(f, "{ticket} {query:?} is never answered"),
        }
    }
}

/// Makes the move, and says whether it gives the machine a reason to step.
pub fn perform<P: Program, O: Observer<P>>(
    machine: &mut Machine<P, O>,
    action: ActionOf<P>,
) -> bool {
    match action {
        Action::Step => machine.step() == Ok(Status::Stepped),
        Action::Reply(ticket, query, reply) => match machine.reply(ticket, reply) {
            Ok(delivery) => delivery == Delivery::OnTime || !machine.engine.is_in_step(),
            Err(error) => panic!(
                "{:?} is listed as a reply to {query:?}, but is of another variant",
                error.into_reply()
            ),
        },
        Action::Lose(ticket, _) => {
            machine.cancel(ticket);
            false
        }
    }
}

pub struct Node<P: Program + 'static> {
    pub machine: Recycled<Machine<P>>,
    pub can_step: bool,
    /// A bit for each watched query.
    pub issued: u64,
    /// The number of moves that led here. It is no part of the situation.
    pub depth: usize,
}

impl<P: Program + Clone> Node<P> {
    pub fn start(state: &P) -> Self {
        Self {
            machine: Recycled::new(Machine::new(state.clone())),
            can_step: !P::Code::halted(state),
            issued: 0,
            depth: 0,
        }
    }

    pub fn after(&self, action: ActionOf<P>, watched: &[P::Query]) -> Self {
        let mut next = Self { machine: self.machine.clone(), depth: self.depth + 1, ..*self };
        next.can_step &= !matches!(action, Action::Step);
        next.can_step |= perform(&mut next.machine, action);
        next.can_step &= !next.machine.is_over();
        while let Some((_, query)) = next.machine.next_query() {
            let bit = watched.iter().position(|watched| P::Code::same_query(watched, &query));
            next.issued |= bit.map_or(0, |bit| 1 << bit);
        }
        next
    }
}

impl<P: Program + Clone> Clone for Node<P> {
    fn clone(&self) -> Self {
        Self { machine: self.machine.clone(), ..*self }
    }
}

/// The reply locations of one ticket.
struct Locations<'a, P: Program>(&'a Exchange<P>, Ticket, Option<&'a LocationOf<P>>);

impl<P: Program> Hash for Locations<'_, P> {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        let Self(exchange, ticket, first) = *self;
        if exchange.queries.has_further_locations()
            && exchange.queries.further_locations(ticket).next().is_some()
        {
            hasher.write_u8(2);
            hash_unordered(
                first.into_iter().chain(exchange.queries.further_locations(ticket)),
                hasher,
            );
        } else {
            hasher.write_u8(first.is_some().into());
            first.into_iter().for_each(|location| location.hash(hasher));
        }
    }
}

impl<P: Program<Query: Hash, Reply: Hash> + Hash> Hash for Node<P> {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        (
            self.machine.state(),
            u128::from(self.issued) << 2
                | u128::from(self.can_step) << 1
                | u128::from(self.machine.failure().is_some()),
        )
            .hash(hasher);
        let Some(exchange) = self.machine.engine.exchange.get() else { return };
        let late = exchange.late.iter();
        hash_unordered(
            late.map(|(ticket, open)| {
                (&open.query, Locations(exchange, ticket, Some(&open.location)))
            }),
            hasher,
        );

        let queries = &exchange.queries;
        hasher.write_usize(queries.len);
        if queries.len == 0 {
            return;
        }
        (exchange.seen, exchange.held.len()).hash(hasher);
        // The order within a round matters only where replies are written, but a later round can
        // still announce a location for any of them.
        let is_ordered = P::OCCURRENCES.iter().any(|term| term.reply_location().is_some());
        for (index, entry) in queries.iter().enumerate() {
            let answer = exchange.answer(index).map(|answer| {
                (
                    &answer.reply,
                    u64::from(answer.round) << 32
                        | u64::from(if is_ordered { answer.position } else { 0 }),
                )
            });
            let locations = Locations(exchange, queries.ticket(index), entry.location.as_ref());
            (&entry.query, entry.is_cancelled, answer, locations).hash(hasher);
        }
        for held in &exchange.held {
            (held.after, &held.reply, Locations(exchange, held.ticket, Some(&held.location)))
                .hash(hasher);
        }
    }
}

/// The search tells situations apart by a 64-bit hash, and so does this.
impl<P: Program<Query: Hash, Reply: Hash> + Hash> PartialEq for Node<P> {
    fn eq(&self, other: &Self) -> bool {
        let hasher = BuildHasherDefault::<DefaultHasher>::default();
        hasher.hash_one(self) == hasher.hash_one(other)
    }
}

impl<P: Program + Debug> Debug for Node<P> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        Debug::fmt(&*self.machine, f)
    }
}
