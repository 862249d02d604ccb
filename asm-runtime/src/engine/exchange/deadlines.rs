//! When the started timers are due.

use alloc::collections::{BTreeMap, BTreeSet};
use core::time::Duration;

use super::Exchange;
use crate::api::ticket::Ticket;
use crate::contract::program::Program;

/// Fewer deadlines than this are not searched for those that have lost their use.
const FEW: usize = 16;

#[derive(Clone, Default)]
pub(crate) struct Deadlines {
    /// The latest time that the machine has been told.
    time: Duration,
    by_ticket: BTreeMap<Ticket, Duration>,
    in_order: BTreeSet<(Duration, Ticket)>,
    /// How many deadlines were left by the last search.
    kept: usize,
}

impl<P: Program> Exchange<P> {
    #[cfg(any(feature = "tokio", feature = "serde"))]
    pub(crate) fn time(&self) -> Duration {
        self.deadlines.as_ref().map_or(Duration::ZERO, |deadlines| deadlines.time)
    }

    /// Gives a timer its deadline, unless it has one.
    pub(crate) fn set_deadline(&mut self, ticket: Ticket, now: Duration, deadline: Duration) {
        let mut all = self.deadlines.take().unwrap_or_default();
        all.time = all.time.max(now);
        all.in_order.insert((*all.by_ticket.entry(ticket).or_insert(deadline), ticket));
        if all.in_order.len() > FEW.max(2 * all.kept) {
            all.by_ticket.retain(|ticket, _| self.open_query(*ticket).is_some());
            all.in_order.retain(|(_, ticket)| self.open_query(*ticket).is_some());
            all.kept = all.in_order.len();
        }
        self.deadlines = Some(all);
    }

    /// Notes the time, and lets go of the earliest deadlines, as far as they have lost their use.
    pub(crate) fn note_time(&mut self, now: Duration) {
        let Some(mut all) = self.deadlines.take() else { return };
        all.time = all.time.max(now);
        while all.in_order.first().is_some_and(|(_, ticket)| self.open_query(*ticket).is_none()) {
            all.in_order.pop_first().inspect(|(_, ticket)| _ = all.by_ticket.remove(ticket));
        }
        self.deadlines = Some(all);
    }

    /// The deadlines of the outstanding timers, earliest first.
    pub(crate) fn deadlines(&self) -> impl Iterator<Item = (Duration, Ticket)> {
        let started = self.deadlines.iter().flat_map(|all| &all.in_order);
        started.copied().filter(|(_, ticket)| self.open_query(*ticket).is_some())
    }
}
