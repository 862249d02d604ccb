//! When the started timers are due.
//!
//! Timers of one duration are due in the order of their tickets, so each such series has a *lane*, which
//! is a plain queue. Only a timer that fits no lane is sorted.
//!
//! Without lanes the benchmark `sliding window` takes 2,805 instructions in place of 1,996.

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
    /// No timer is due before this.
    ///
    /// Without it each call of `fire_timer` that finds nothing due takes 110 instructions more.
    quiet_until: Duration,
    /// In each, the times do not fall and the tickets rise.
    lanes: Vec<VecDeque<Deadline>>,
    others: BTreeSet<Deadline>,
    other_tickets: HashSet<Ticket, FxBuildHasher>,
    /// No started timer has this ticket, or a later one.
    end: u64,
    /// How many more deadlines can come before the next search.
    room: usize,
}

impl Deadlines {
    #[inline]
    fn advance_to(&mut self, now: Duration) {
        if self.time < now {
            self.time = now;
        }
    }

    #[inline]
    fn has(&self, ticket: Ticket) -> bool {
        ticket.0 < self.end && self.has_earlier(ticket)
    }

    #[cold]
    fn has_earlier(&self, ticket: Ticket) -> bool {
        let is_in =
            |lane: &VecDeque<Deadline>| lane.binary_search_by_key(&ticket, |it| it.1).is_ok();
        self.lanes.iter().any(is_in) || self.other_tickets.contains(&ticket)
    }

    #[inline]
    fn insert(&mut self, deadline @ (due, ticket): Deadline) {
        self.end = self.end.max(ticket.0 + 1);
        if due < self.quiet_until {
            self.quiet_until = due;
        }
        let fits = |last: &Deadline| last.0 <= due && last.1 < ticket;
        match self.lanes.iter_mut().find(|lane| lane.back().is_none_or(fits)) {
            Some(lane) => lane.push_back(deadline),
            None => self.insert_apart(deadline),
        }
    }

    #[inline(never)]
    fn insert_apart(&mut self, deadline @ (_, ticket): Deadline) {
        if self.lanes.len() < MAX_LANES {
            self.lanes.push([deadline].into());
        } else {
            self.others.insert(deadline);
            self.other_tickets.insert(ticket);
        }
    }

    #[inline(never)]
    fn retain(&mut self, is_open: impl Fn(Ticket) -> bool) {
        for lane in &mut self.lanes {
            // A `Vec` does this in half the time, and the conversions allocate nothing.
            let mut list = Vec::from(core::mem::take(lane));
            list.retain(|(_, ticket)| is_open(*ticket));
            *lane = list.into();
            lane.shrink_to(4 * lane.len() + 2 * FEW);
        }
        self.others.retain(|(_, ticket)| is_open(*ticket) || !self.other_tickets.remove(ticket));
        self.other_tickets.shrink_to(4 * self.others.len());
        let kept = self.others.len() + self.lanes.iter().map(VecDeque::len).sum::<usize>();
        self.room = FEW.max(2 * kept);
    }

    /// Drops the earliest deadlines as far as they have lost their use, and gives the next.
    #[inline]
    fn trim(&mut self, is_open: impl Fn(Ticket) -> bool) -> Option<Deadline> {
        while let Some((_, ticket)) = self.others.first().filter(|it| !is_open(it.1)) {
            self.other_tickets.remove(ticket);
            self.others.pop_first();
            self.room += 1;
        }
        let mut next = self.others.first().copied();
        for lane in &mut self.lanes {
            while let Some(&first) = lane.front() {
                if is_open(first.1) {
                    next = Some(next.map_or(first, |next| next.min(first)));
                    break;
                }
                lane.pop_front();
                self.room += 1;
            }
        }
        self.quiet_until = next.map_or(Duration::MAX, |(due, _)| due);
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
        let all = self.deadlines.get_or_insert_default();
        all.advance_to(now);
        if all.has(ticket) {
            return;
        }
        all.insert((deadline, ticket));
        match all.room.checked_sub(1) {
            Some(room) => all.room = room,
            None => self.drop_useless_deadlines(),
        }
    }

    #[inline(never)]
    fn drop_useless_deadlines(&mut self) {
        let Some(mut all) = self.deadlines.take() else { return };
        all.retain(|ticket| self.is_outstanding(ticket));
        self.deadlines = Some(all);
    }

    /// Notes the time, and gives the timer with the [next deadline](Self::next_deadline) if that is due.
    #[inline(always)]
    pub(crate) fn note_time(&mut self, now: Duration) -> Option<Ticket> {
        let all = self.deadlines.as_mut()?;
        all.advance_to(now);
        if now < all.quiet_until { None } else { self.due_timer(now) }
    }

    #[inline(never)]
    fn due_timer(&mut self, now: Duration) -> Option<Ticket> {
        let mut all = self.deadlines.take()?;
        let next = all.trim(|ticket| self.is_outstanding(ticket));
        self.deadlines = Some(all);
        next.filter(|(due, _)| *due <= now).map(|(_, ticket)| ticket)
    }

    #[inline(always)]
    fn is_outstanding(&self, ticket: Ticket) -> bool {
        self.open_query(ticket).is_some()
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
