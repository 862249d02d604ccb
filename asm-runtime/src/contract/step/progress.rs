//! How far the instances of a waiting step's loops have come, so that a reply costs only those
//! that wait for it.
//!
//! One evaluation *notes* which instance looks at which open query. Later ones *probe*: they run the
//! rules outside the loops, the instances that a reply has woken, and the instances around those. A
//! probe can show only that the step still waits, and issue what those instances ask next.
//!
//! What an instance has seen for itself may change any loop inside it, so a reply to that has those
//! loops noted again. For the rules outside the loops, that is a full evaluation.

use alloc::vec::Vec;

use crate::api::failure::Fault;

/// This number stands for the rules outside the loops, and for the end of a list.
pub const NONE: u32 = u32::MAX;
/// An anchor that will be the instance's first query, once that is issued.
const UNISSUED: u32 = u32::MAX - 1;

#[derive(Clone, Copy, PartialEq)]
pub enum InstanceState {
    Pending,
    True,
    False,
    /// The instance is final or faulty.
    Other,
}

struct Instance {
    in_loop: u32,
    /// Where its item is in the loop's range.
    position: u32,
    /// The first query that it looks at. A range that is built anew may have another order, which
    /// shows when the instance at this position does not look at that query again.
    anchor: u32,
    first_inner_loop: u32,
    next_woken: u32,
    is_woken: bool,
    state: InstanceState,
}

/// A loop of the text, in one instance of the loop around it.
pub struct Loop {
    site: u32,
    outer: u32,
    /// How many loops are around its instances, with itself.
    depth: u32,
    next_sibling: u32,
    first_woken: u32,
    /// The evaluation that has last entered it.
    entered: u32,
    /// How many instances have each state.
    counts: [u32; 4],
    /// The round and the value, if the loop is a quorum that has a value.
    pub settled: Option<(u32, Result<bool, Fault>)>,
}

impl Loop {
    #[inline(always)]
    pub fn count(&self, state: InstanceState) -> usize {
        self.counts[state as usize] as usize
    }
}

/// Where an evaluation is.
#[derive(Clone, Copy, Default)]
pub struct Cursor {
    pub instance: u32,
    /// The same until the instance has met its anchor, and then `NONE`.
    unanchored: u32,
}

impl Cursor {
    pub const OUTSIDE: Self = Self { instance: NONE, unanchored: NONE };
}

#[derive(Default)]
pub struct Progress {
    is_probing: bool,
    /// Whether the notes are those of the running step.
    is_valid: bool,
    /// Whether the running evaluation has met something that the notes cannot express.
    is_spoilt: bool,
    /// Whether a quorum in an instance has been decided, so that the rest of the probe must be repeated.
    is_in_doubt: bool,
    evaluations: u32,
    pub cursor: Cursor,
    /// The anchor of the last instance that a probe has entered.
    last_anchor: u32,
    pub loops: Vec<Loop>,
    /// For each site, its loop if that is an outermost one.
    outermost: Vec<u32>,
    instances: Vec<Instance>,
    /// How many instances the full evaluation has noted.
    noted: usize,
    /// For each query, the start of its list in `waiters`.
    first_waiters: Vec<u32>,
    /// An instance, and the rest of the list.
    waiters: Vec<(u32, u32)>,
    /// The instances to visit again, and whether their loops must be noted again.
    doubtful: Vec<(u32, bool)>,
    /// The queries that the repeated probe must look at, since the new loops have no anchors.
    witnesses: hashbrown::HashSet<u32, rustc_hash::FxBuildHasher>,
    /// Room for sorting the woken instances of a loop.
    sorted: Vec<u32>,
}

impl Progress {
    #[inline(always)]
    pub fn forget(&mut self) {
        self.is_valid = false;
    }

    #[inline(always)]
    pub fn spoil(&mut self) {
        self.is_spoilt = true;
    }

    /// Whether the probe may have gone astray. A later evaluation then knows what is still wanted.
    #[inline(always)]
    pub fn is_muted(&self) -> bool {
        self.is_probing && (self.is_spoilt || self.is_in_doubt)
    }

    #[inline(always)]
    pub fn begin(&mut self, queries: usize, sites: usize) {
        self.is_spoilt = false;
        self.is_in_doubt = false;
        self.cursor = Cursor::OUTSIDE;
        self.evaluations += 1;
        // A loop that is noted again leaves its old instances behind.
        let is_tidy = self.instances.len() <= 2 * self.noted + 4 * queries;
        self.is_probing = core::mem::take(&mut self.is_valid) && is_tidy;
        if !self.is_probing {
            self.begin_noting(queries, sites);
        }
    }

    #[inline(never)]
    fn begin_noting(&mut self, queries: usize, sites: usize) {
        self.evaluations = 0;
        self.loops.clear();
        self.outermost.clear();
        self.outermost.resize(sites, NONE);
        self.instances.clear();
        self.instances.reserve(queries);
        self.waiters.clear();
        self.waiters.reserve(queries);
        self.first_waiters.clear();
        self.first_waiters.resize(queries, NONE);
        self.doubtful.clear();
        self.witnesses.clear();
    }

    /// Ends an evaluation, and says whether its result can be trusted.
    #[inline(always)]
    pub fn end(&mut self) -> bool {
        self.is_valid = !self.is_spoilt && (self.is_in_doubt || self.witnesses.is_empty());
        if !self.is_probing {
            self.noted = self.instances.len();
            return true;
        }
        while let Some((instance, is_changed)) = self.doubtful.pop() {
            self.wake_instance(instance, is_changed);
        }
        self.is_valid && !self.is_in_doubt
    }

    /// A probe has found that a quorum no longer has the value that was noted.
    #[cold]
    pub fn doubt(&mut self) {
        if self.cursor.instance == NONE {
            return self.spoil();
        }
        self.is_in_doubt = true;
        self.doubtful.push((self.cursor.instance, true));
        self.witnesses.extend(Some(self.last_anchor).filter(|anchor| *anchor < UNISSUED));
    }

    /// Moves out to the instance that has `depth` loops around it, and gives the old cursor.
    #[inline]
    pub fn suspend(&mut self, depth: u32) -> Cursor {
        let mut at = self.cursor.instance;
        while let Some(instance) = self.instances.get(at as usize) {
            let around = &self.loops[instance.in_loop as usize];
            if around.depth <= depth {
                break;
            }
            at = around.outer;
        }
        core::mem::replace(&mut self.cursor, Cursor { instance: at, unanchored: NONE })
    }

    /// A term has found its query, which `is_open` if it has no reply.
    #[inline(always)]
    pub fn look_at(&mut self, query: usize, is_open: bool) {
        if let Some(Instance { anchor, .. }) =
            self.instances.get_mut(self.cursor.unanchored as usize)
        {
            if *anchor == NONE || *anchor == query as u32 {
                *anchor = query as u32;
                self.cursor.unanchored = NONE;
            }
        }
        if !self.witnesses.is_empty() && !self.is_in_doubt {
            self.witnesses.remove(&(query as u32));
        }
        if is_open {
            self.wait_for(query, self.cursor.instance);
        }
    }

    /// A term has found that its query is a new one.
    #[inline(always)]
    pub fn miss(&mut self) {
        let instance = self.instances.get_mut(self.cursor.unanchored as usize);
        if let Some(instance) = instance.filter(|instance| instance.anchor == NONE) {
            instance.anchor = UNISSUED;
            self.cursor.unanchored = NONE;
        }
    }

    #[inline(always)]
    pub fn issued(&mut self, query: usize, by: u32) {
        if let Some(instance) =
            self.instances.get_mut(by as usize).filter(|it| it.anchor == UNISSUED)
        {
            instance.anchor = query as u32;
        }
        self.wait_for(query, by);
    }

    #[inline]
    fn wait_for(&mut self, query: usize, instance: u32) {
        while query >= self.first_waiters.len() {
            self.first_waiters.push(NONE);
        }
        let first = &mut self.first_waiters[query];
        if self.waiters.get(*first as usize).is_none_or(|waiter| waiter.0 != instance) {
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
        while let Some(&(instance, rest)) = self.waiters.get(next as usize) {
            self.is_valid &= instance != NONE;
            self.wake_instance(instance, true);
            next = rest;
        }
    }

    /// Wakes the instances around it too.
    #[inline(always)]
    fn wake_instance(&mut self, mut id: u32, is_changed: bool) {
        if let Some(instance) = self.instances.get_mut(id as usize).filter(|_| is_changed) {
            instance.first_inner_loop = NONE;
        }
        while let Some(instance) = self.instances.get_mut(id as usize).filter(|it| !it.is_woken) {
            let around = &mut self.loops[instance.in_loop as usize];
            instance.is_woken = true;
            instance.next_woken = core::mem::replace(&mut around.first_woken, id);
            id = around.outer;
        }
    }

    /// Gives the loop that the site has in the current instance, and says whether it is noted.
    #[inline(always)]
    pub fn enter_loop(&mut self, site: usize) -> (usize, bool) {
        let mut id = match self.instances.get(self.cursor.instance as usize) {
            Some(outer) => outer.first_inner_loop,
            None => self.outermost[site],
        };
        while let Some(known) = self.loops.get_mut(id as usize) {
            if known.site as usize == site {
                let entered = core::mem::replace(&mut known.entered, self.evaluations);
                if entered == self.evaluations {
                    self.spoil();
                    break;
                }
                let first = self.instances.get(known.first_woken as usize);
                if first.is_some_and(|first| first.next_woken != NONE) {
                    self.sort_woken(id as usize);
                }
                return (id as usize, true);
            }
            id = known.next_sibling;
        }
        (self.add_loop(site), false)
    }

    #[inline(never)]
    fn add_loop(&mut self, site: usize) -> usize {
        let outer = self.cursor.instance;
        if self.is_in_doubt || self.is_probing && outer == NONE {
            self.doubtful.push((outer, true));
            self.is_spoilt |= outer == NONE;
        }
        let (first, depth) = match self.instances.get_mut(outer as usize) {
            Some(it) => (&mut it.first_inner_loop, self.loops[it.in_loop as usize].depth + 1),
            None => (&mut self.outermost[site], 1),
        };
        let next_sibling = core::mem::replace(first, self.loops.len() as u32);
        self.loops.push(Loop {
            site: site as u32,
            outer,
            depth,
            next_sibling,
            first_woken: NONE,
            entered: self.evaluations,
            counts: [0; 4],
            settled: None,
        });
        self.loops.len() - 1
    }

    /// Puts them in the order of their positions, which is that of their numbers.
    #[inline(never)]
    fn sort_woken(&mut self, id: usize) {
        let first = &mut self.loops[id].first_woken;
        while let Some(instance) = self.instances.get(*first as usize) {
            self.sorted.push(core::mem::replace(first, instance.next_woken));
        }
        self.sorted.sort_unstable();
        while let Some(last) = self.sorted.pop() {
            self.instances[last as usize].next_woken = core::mem::replace(first, last);
        }
    }

    /// Enters the loop's next woken instance, and gives its position and its anchor.
    #[inline(always)]
    pub fn next_woken(&mut self, id: usize) -> Option<(usize, usize)> {
        let first = &mut self.loops[id].first_woken;
        let instance = self.instances.get_mut(*first as usize)?;
        self.cursor = Cursor { instance: *first, unanchored: *first };
        *first = instance.next_woken;
        instance.is_woken = false;
        if instance.anchor == UNISSUED {
            instance.anchor = NONE;
        }
        self.last_anchor = instance.anchor;
        Some((instance.position as usize, instance.anchor as usize))
    }

    /// Enters a new instance.
    #[inline(always)]
    pub fn next_noted(&mut self, id: usize, position: usize) {
        let new = self.instances.len() as u32;
        self.cursor = Cursor { instance: new, unanchored: new };
        self.instances.push(Instance {
            in_loop: id as u32,
            position: position as u32,
            anchor: NONE,
            first_inner_loop: NONE,
            next_woken: NONE,
            is_woken: false,
            state: InstanceState::Pending,
        });
        self.loops[id].counts[InstanceState::Pending as usize] += 1;
    }

    /// Leaves the current instance, and goes back to where its loop was entered.
    #[inline(always)]
    pub fn leave_instance(&mut self, state: InstanceState, outside: Cursor) {
        let Cursor { instance: id, unanchored } = core::mem::replace(&mut self.cursor, outside);
        let instance = &mut self.instances[id as usize];
        let counts = &mut self.loops[instance.in_loop as usize].counts;
        counts[core::mem::replace(&mut instance.state, state) as usize] -= 1;
        counts[state as usize] += 1;
        if self.is_in_doubt {
            self.doubtful.push((id, false));
        } else {
            self.is_spoilt |= unanchored != NONE && instance.anchor != NONE;
        }
    }
}
