//! When the started timers are due.
//!
//! Timers of one duration are due in the order of their tickets, so each such series has a *lane*, which
//! is a plain queue. Only a timer that fits no lane is sorted.
//!
//! Without lanes the benchmark `sliding window` takes 3,323 instructions in place of 2,579.

use alloc::collections::{BTreeSet, VecDeque};
use alloc::vec::Vec;
use core::time::Duration;

use hashbrown::HashSet;
use rustc_hash::FxBuildHasher;

use super::Exchange;
use crate::api::ticket::Ticket;
use crate::contract::program::Program;

/// Fewer deadlines than this are not searched for those that have lost their use.
const FEW: usize = 16;
const MAX_LANES: usize = 4;

type Deadline = (Duration, Ticket);

#[derive(Clone, Default)]
pub(crate) struct Deadlines {
    /// The latest time that the machine has been told.
    time: Duration,
    /// In each, the times do not fall and the tickets rise.
    lanes: Vec<VecDeque<Deadline>>,
    others: BTreeSet<Deadline>,
    other_tickets: HashSet<Ticket, FxBuildHasher>,
    /// No started timer has this ticket, or a later one.
    end: u64,
    len: usize,
    /// How many deadlines were left by the last search.
    kept: usize,
}

impl Deadlines {
    #[inline]
    fn has(&self, ticket: Ticket) -> bool {
        let is_in =
            |lane: &VecDeque<Deadline>| lane.binary_search_by_key(&ticket, |it| it.1).is_ok();
        ticket.0 < self.end
            && (self.lanes.iter().any(is_in) || self.other_tickets.contains(&ticket))
    }

    #[inline]
    fn insert(&mut self, deadline @ (due, ticket): Deadline) {
        self.end = self.end.max(ticket.0 + 1);
        self.len += 1;
        let fits = |last: &Deadline| last.0 <= due && last.1 < ticket;
        if let Some(lane) = self.lanes.iter_mut().find(|lane| lane.back().is_none_or(fits)) {
            lane.push_back(deadline);
        } else if self.lanes.len() < MAX_LANES {
            self.lanes.push([deadline].into());
        } else {
            self.others.insert(deadline);
            self.other_tickets.insert(ticket);
        }
    }

    #[inline(never)]
    fn retain(&mut self, is_open: impl Fn(Ticket) -> bool) {
        for lane in &mut self.lanes {
            lane.retain(|(_, ticket)| is_open(*ticket));
            lane.shrink_to(4 * lane.len() + 2 * FEW);
        }
        self.others.retain(|(_, ticket)| is_open(*ticket) || !self.other_tickets.remove(ticket));
        self.other_tickets.shrink_to(4 * self.others.len());
        self.len = self.others.len() + self.lanes.iter().map(VecDeque::len).sum::<usize>();
        self.kept = self.len;
    }

    /// Drops the earliest deadlines as far as they have lost their use, and gives the next.
    #[inline]
    fn trim(&mut self, is_open: impl Fn(Ticket) -> bool) -> Option<Deadline> {
        while let Some((_, ticket)) = self.others.first().filter(|it| !is_open(it.1)) {
            self.other_tickets.remove(ticket);
            self.others.pop_first();
            self.len -= 1;
        }
        let mut next = self.others.first().copied();
        for lane in &mut self.lanes {
            while let Some(&first) = lane.front() {
                if is_open(first.1) {
                    next = Some(next.map_or(first, |next| next.min(first)));
                    break;
                }
                lane.pop_front();
                self.len -= 1;
            }
        }
        next
    }
}

impl<P: Program> Exchange<P> {
    #[cfg(any(feature = "tokio", feature = "serde"))]
    pub(crate) fn time(&self) -> Duration {
        self.deadlines.as_ref().map_or(Duration::ZERO, |deadlines| deadlines.time)
    }

    /// Gives a timer its deadline, unless it has one.
    #[inline]
    pub(crate) fn set_deadline(&mut self, ticket: Ticket, now: Duration, deadline: Duration) {
        let mut all = self.deadlines.take().unwrap_or_default();
        all.time = all.time.max(now);
        if !all.has(ticket) {
            all.insert((deadline, ticket));
        }
        if all.len > FEW.max(2 * all.kept) {
            all.retain(|ticket| self.open_query(ticket).is_some());
        }
        self.deadlines = Some(all);
    }

    /// Notes the time, and gives the [next deadline](Self::next_deadline).
    #[inline]
    pub(crate) fn note_time(&mut self, now: Duration) -> Option<Deadline> {
        let mut all = self.deadlines.take()?;
        all.time = all.time.max(now);
        let next = all.trim(|ticket| self.open_query(ticket).is_some());
        self.deadlines = Some(all);
        next
    }

    /// The earliest deadline of an outstanding timer.
    pub(crate) fn next_deadline(&self) -> Option<Deadline> {
        let all = self.deadlines.as_ref()?;
        let is_open = |(_, ticket): &&Deadline| self.open_query(*ticket).is_some();
        let firsts = all.lanes.iter().filter_map(|lane| lane.iter().find(is_open));
        firsts.chain(all.others.iter().find(is_open)).min().copied()
    }

    /// The deadlines of the outstanding timers, earliest first.
    #[cfg(feature = "serde")]
    pub(crate) fn deadlines(&self) -> Vec<Deadline> {
        let started =
            self.deadlines.iter().flat_map(|all| all.lanes.iter().flatten().chain(&all.others));
        let mut open: Vec<_> =
            started.copied().filter(|(_, ticket)| self.open_query(*ticket).is_some()).collect();
        open.sort();
        open
    }
}
