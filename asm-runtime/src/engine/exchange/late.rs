//! The late-reply store: tickets that outlived their step and have a reply location.
//!
//! Tickets are consecutive numbers, so recent ones sit in a window that they index directly. Where
//! the window has thinned out, the survivors move to a hash map: an old ticket pins no memory.

use alloc::vec::Vec;

use hashbrown::HashMap;
use rustc_hash::FxBuildHasher;

use crate::api::ticket::Ticket;
use crate::contract::step::layout::SPARE_CAPACITY;

#[derive(Clone)]
pub(crate) struct Open<Query, Location> {
    pub query: Query,
    pub location: Location,
}

pub(crate) struct LateStore<Query, Location> {
    /// The loser of a race tends to answer before the next is lost, so it waits outside the window.
    ///
    /// Without it the benchmark `pause` takes 391 instructions in place of 348, and `race` 338 in place of
    /// 310.
    newest: Option<(Ticket, Open<Query, Location>)>,
    /// The ticket of `window[0]`.
    base: u64,
    window: Vec<Option<Open<Query, Location>>>,
    /// How many slots of the window are filled.
    live: usize,
    /// With fewer filled slots than this, the window is given back to the allocator.
    release_below: usize,
    /// These tickets are all older than `base`.
    stragglers: HashMap<Ticket, Open<Query, Location>, FxBuildHasher>,
}

impl<Query, Location> LateStore<Query, Location> {
    pub fn new() -> Self {
        Self {
            newest: None,
            base: 0,
            window: Vec::new(),
            live: 0,
            release_below: 0,
            stragglers: HashMap::default(),
        }
    }

    pub fn copy_from(&mut self, source: &Self)
    where
        Query: Clone,
        Location: Clone,
    {
        self.newest.clone_from(&source.newest);
        self.base = source.base;
        self.live = source.live;
        self.release_below = source.release_below;
        self.window.clone_from(&source.window);
        if !(self.stragglers.is_empty() && source.stragglers.is_empty()) {
            self.stragglers.clone_from(&source.stragglers);
        }
    }

    /// Tickets come in rising order. Room for `step_size` of them is worth keeping.
    #[inline(always)]
    pub fn insert(&mut self, ticket: Ticket, open: Open<Query, Location>, step_size: usize) {
        if self.newest.is_some() {
            self.make_way(step_size);
        }
        self.newest = Some((ticket, open));
    }

    #[inline(never)]
    fn make_way(&mut self, step_size: usize) {
        let Some((ticket, open)) = self.newest.take() else { return };
        if self.live == 0 {
            self.window.clear();
            self.base = ticket.0;
        }
        let len = self.window.len();
        if ticket.0 - self.base == len as u64 && len < self.window.capacity() {
            self.window.push(Some(open));
            self.live += 1;
        } else {
            self.put_further_on(ticket, open, step_size);
        }
    }

    #[inline(never)]
    fn put_further_on(&mut self, ticket: Ticket, open: Open<Query, Location>, step_size: usize) {
        if ticket.0 - self.base >= self.window.capacity() as u64 {
            self.make_room(ticket, step_size);
        }
        while (self.window.len() as u64) < ticket.0 - self.base {
            self.window.push(None);
        }
        self.window.push(Some(open));
        self.live += 1;
    }

    #[cold]
    fn make_room(&mut self, ticket: Ticket, step_size: usize) {
        // The window starts at the first ticket from which a quarter of it is filled.
        let mut start = ticket.0;
        for (number, slot) in (self.base..).zip(&mut self.window) {
            if slot.is_some() && ticket.0 - number <= 4 * self.live as u64 {
                start = number;
                break;
            }
            if let Some(open) = slot.take() {
                self.stragglers.insert(Ticket(number), open);
                self.live -= 1;
            }
        }
        self.window.drain(..(start - self.base).min(self.window.len() as u64) as usize);
        self.base = start;

        // Growing by a quarter, not doubling, bounds the memory per ticket.
        let needed = (ticket.0 - start) as usize + 1;
        self.window.reserve_exact(needed + needed / 4 + 8 - self.window.len());
        let large = self.window.capacity() > SPARE_CAPACITY.max(4 * step_size);
        self.release_below = if large { self.window.capacity() / 64 } else { 0 };
    }

    /// Takes a ticket out. It gives `None` if the ticket is not here, and `Some(None)` if it does not fit.
    #[inline(always)]
    pub fn take_if(
        &mut self,
        ticket: Ticket,
        fits: impl FnOnce(&Open<Query, Location>) -> bool,
    ) -> Option<Option<Open<Query, Location>>> {
        match &self.newest {
            Some((newest, open)) if *newest == ticket => {
                Some(if fits(open) { self.newest.take().map(|(_, open)| open) } else { None })
            }
            _ => self.take_older_if(ticket, fits),
        }
    }

    #[inline]
    fn take_older_if(
        &mut self,
        ticket: Ticket,
        fits: impl FnOnce(&Open<Query, Location>) -> bool,
    ) -> Option<Option<Open<Query, Location>>> {
        let position = usize::try_from(ticket.0.wrapping_sub(self.base)).unwrap_or(usize::MAX);
        let Some(slot) = self.window.get_mut(position) else {
            let fits = fits(self.straggler(ticket)?);
            return Some(if fits { self.take_straggler(ticket) } else { None });
        };
        if !fits(slot.as_ref()?) {
            return Some(None);
        }
        let open = slot.take();
        self.live -= 1;
        if self.live < self.release_below {
            self.release_window();
        }
        Some(open)
    }

    #[inline(never)]
    fn straggler(&self, ticket: Ticket) -> Option<&Open<Query, Location>> {
        self.stragglers.get(&ticket)
    }

    #[inline(never)]
    fn take_straggler(&mut self, ticket: Ticket) -> Option<Open<Query, Location>> {
        let open = self.stragglers.remove(&ticket);
        if self.stragglers.len().max(SPARE_CAPACITY / 8) < self.stragglers.capacity() / 8 {
            self.stragglers.shrink_to(2 * self.stragglers.len());
        }
        open
    }

    #[cold]
    fn release_window(&mut self) {
        self.stragglers.reserve(self.live);
        let slots = (self.base..).zip(core::mem::take(&mut self.window));
        self.stragglers.extend(slots.filter_map(|(number, slot)| Some((Ticket(number), slot?))));
        self.live = 0;
        self.release_below = 0;
    }

    #[inline]
    pub fn get(&self, ticket: Ticket) -> Option<&Open<Query, Location>> {
        let position = usize::try_from(ticket.0.wrapping_sub(self.base)).unwrap_or(usize::MAX);
        match (&self.newest, self.window.get(position)) {
            (Some((newest, open)), _) if *newest == ticket => Some(open),
            (_, Some(slot)) => slot.as_ref(),
            (_, None) => self.straggler(ticket),
        }
    }

    pub fn get_mut(&mut self, ticket: Ticket) -> Option<&mut Open<Query, Location>> {
        let position = usize::try_from(ticket.0.wrapping_sub(self.base)).unwrap_or(usize::MAX);
        match (&mut self.newest, self.window.get_mut(position)) {
            (Some((newest, open)), _) if *newest == ticket => Some(open),
            (_, Some(slot)) => slot.as_mut(),
            (_, None) => self.stragglers.get_mut(&ticket),
        }
    }

    pub fn is_empty(&self) -> bool {
        self.newest.is_none() && self.live == 0 && self.stragglers.is_empty()
    }

    /// The tickets, oldest first.
    pub fn iter(&self) -> impl Iterator<Item = (Ticket, &Open<Query, Location>)> {
        let mut old: Vec<_> =
            self.stragglers.iter().map(|(ticket, open)| (*ticket, open)).collect();
        old.sort_unstable_by_key(|(ticket, _)| *ticket);
        let slots = (self.base..).zip(&self.window);
        let recent = slots.filter_map(|(number, slot)| Some((Ticket(number), slot.as_ref()?)));
        old.into_iter()
            .chain(recent)
            .chain(self.newest.iter().map(|(ticket, open)| (*ticket, open)))
    }
}
