//! How far the instances of a waiting step's loops have come, so that a reply costs only those
//! that wait for it.
//!
//! One evaluation *notes* which instance looks at which open query. Later ones *probe*: they run the
//! rules outside the loops, and the instances that a reply has woken. A probe can show only that the
//! step still waits, and issue what those instances ask next. If anything else changes, the rules are
//! evaluated in full.

use alloc::vec::Vec;

use crate::api::failure::Fault;

/// Stands for the rules outside the loops, and for the end of a list.
pub const NONE: u32 = u32::MAX;

#[derive(Clone, Copy, PartialEq)]
pub enum Standing {
    Pending,
    True,
    False,
    /// Final or faulty.
    Other,
}

struct Instance {
    in_loop: u32,
    /// The first query that it looks at, by which it is known again.
    first_query: u32,
    standing: Standing,
}

#[derive(Default)]
pub struct Loop {
    is_noted: bool,
    first_instance: u32,
    /// How many instances have each standing.
    counts: [usize; 4],
    woken: Vec<u32>,
    /// For a quorum that has a value.
    pub settled: Option<(u32, Result<bool, Fault>)>,
}

impl Loop {
    #[inline(always)]
    pub fn count(&self, standing: Standing) -> usize {
        self.counts[standing as usize]
    }
}

#[derive(Default)]
pub struct Progress {
    pub is_probing: bool,
    /// Whether the notes are those of the running step.
    is_valid: bool,
    /// Whether the running pass has met something that the notes cannot express.
    pub is_spoilt: bool,
    /// The instance that is being evaluated.
    pub current: u32,
    first_query: u32,
    pub loops: Vec<Loop>,
    instances: Vec<Instance>,
    /// For each query, the start of its list in `waiters`.
    first_waiters: Vec<u32>,
    /// An instance, and the rest of the list.
    waiters: Vec<(u32, u32)>,
}

impl Progress {
    #[inline(always)]
    pub fn forget(&mut self) {
        self.is_valid = false;
    }

    #[inline(always)]
    pub fn begin(&mut self, queries: usize, loops: usize) {
        self.is_spoilt = false;
        self.current = NONE;
        self.is_probing = core::mem::take(&mut self.is_valid);
        if !self.is_probing {
            self.begin_noting(queries, loops);
        }
    }

    #[inline(never)]
    fn begin_noting(&mut self, queries: usize, loops: usize) {
        self.loops.resize_with(loops, Loop::default);
        for old in &mut self.loops {
            old.woken.clear();
            *old = Loop { woken: core::mem::take(&mut old.woken), ..Loop::default() };
        }
        self.instances.clear();
        self.instances.reserve(queries);
        self.waiters.clear();
        self.waiters.reserve(queries);
        self.first_waiters.clear();
        self.first_waiters.resize(queries, NONE);
    }

    /// Says whether the evaluation counts.
    #[inline(always)]
    pub fn end(&mut self) -> bool {
        self.is_valid = !self.is_spoilt;
        self.is_valid || !self.is_probing
    }

    /// Sets the current instance and its first query, and gives the old ones.
    #[inline(always)]
    pub fn suspend(&mut self, current: u32, first_query: u32) -> (u32, u32) {
        (
            core::mem::replace(&mut self.current, current),
            core::mem::replace(&mut self.first_query, first_query),
        )
    }

    /// A term has looked for its query, which is `open` if it has no reply.
    #[inline(always)]
    pub fn look_at(&mut self, query: usize, is_open: bool) {
        if self.first_query == NONE {
            self.first_query = query as u32;
        }
        if is_open {
            self.wait_for(query, self.current);
        }
    }

    #[inline]
    pub fn wait_for(&mut self, query: usize, instance: u32) {
        if query >= self.first_waiters.len() {
            self.first_waiters.resize(query + 1, NONE);
        }
        let first = &mut self.first_waiters[query];
        // What is outside the loops was noted, and a probe finds it unchanged.
        let is_known = instance == NONE && self.is_probing
            || self.waiters.get(*first as usize).is_some_and(|waiter| waiter.0 == instance);
        if !is_known {
            self.waiters.push((instance, *first));
            *first = self.waiters.len() as u32 - 1;
        }
    }

    #[inline(always)]
    pub fn wake(&mut self, query: usize) {
        if !self.is_valid {
            return;
        }
        let mut next = self.first_waiters.get(query).copied().unwrap_or(NONE);
        while let Some(&(id, rest)) = self.waiters.get(next as usize) {
            match self.instances.get(id as usize) {
                Some(instance) => self.loops[instance.in_loop as usize].woken.push(id),
                None => self.is_valid = false,
            }
            next = rest;
        }
    }

    #[inline(always)]
    pub fn enter_loop(&mut self, id: usize) {
        let entered = &mut self.loops[id];
        if !self.is_probing {
            self.is_spoilt |= core::mem::replace(&mut entered.is_noted, true);
            entered.first_instance = self.instances.len() as u32;
        } else {
            self.is_spoilt |= !entered.is_noted;
            if entered.woken.len() > 1 {
                entered.woken.sort_unstable_by(|a, b| b.cmp(a));
                entered.woken.dedup();
            }
        }
    }

    /// Where the next instance to evaluate is in the loop's range, and its first query.
    #[inline(always)]
    pub fn next_woken(&mut self, id: usize) -> Option<(usize, usize)> {
        let probed = &mut self.loops[id];
        self.current = probed.woken.pop()?;
        self.first_query = NONE;
        let first_query = self.instances[self.current as usize].first_query;
        Some(((self.current - probed.first_instance) as usize, first_query as usize))
    }

    #[inline(always)]
    pub fn next_noted(&mut self, id: usize) {
        self.current = self.instances.len() as u32;
        self.first_query = NONE;
        let standing = Standing::Pending;
        self.instances.push(Instance { in_loop: id as u32, first_query: NONE, standing });
        self.loops[id].counts[standing as usize] += 1;
    }

    #[inline(always)]
    pub fn leave_instance(&mut self, standing: Standing) {
        let instance = &mut self.instances[core::mem::replace(&mut self.current, NONE) as usize];
        // A range that is built anew may have another order.
        let first_query = core::mem::replace(&mut instance.first_query, self.first_query);
        self.is_spoilt |= first_query != NONE && first_query != self.first_query;
        let counts = &mut self.loops[instance.in_loop as usize].counts;
        counts[core::mem::replace(&mut instance.standing, standing) as usize] -= 1;
        counts[standing as usize] += 1;
    }
}
