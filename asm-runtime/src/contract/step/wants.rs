//! Queries and reply locations that a term would like to send.
//!
//! Whether a term causes its query depends on the guards around it, which have their values only
//! after it has. So terms pass sets of wants upwards, guards drop some, and the rule commits the
//! rest. A want that would change nothing is never made, so most sets are empty.

use alloc::vec::Vec;
use core::ops::Range;

use crate::contract::code::Code;
use crate::contract::program::Program;
use crate::contract::query_code::LocationOf;

#[derive(Clone, Copy)]
pub(crate) struct Asking {
    pub occurrence: usize,
    /// Whether it is in a loop, and so can stand for several queries in one step.
    pub repeats: bool,
    /// The instance of a loop that asks, if the progress of loops is kept.
    pub instance: u32,
    /// What tells a `must_vary` query from the equal ones; 0 for any other.
    pub place: u64,
}

pub struct Want<P: Program> {
    pub(crate) asking: Asking,
    pub(crate) query: P::Query,
    pub(crate) location: Option<LocationOf<P>>,
}

/// A bit mask for [`Few`], and a range of the arena for [`Many`].
#[derive(Clone, Copy)]
pub struct WantSet(u64);

impl WantSet {
    pub const EMPTY: Self = Self(0);

    #[inline(always)]
    pub fn is_empty(self) -> bool {
        self.0 == 0
    }

    #[inline(always)]
    fn range(start: usize, end: usize) -> Self {
        Self((end as u64) << 32 | start as u64)
    }

    #[inline(always)]
    fn bounds(self) -> (usize, usize) {
        (self.0 as u32 as usize, (self.0 >> 32) as usize)
    }
}

/// Where the wants of one rule wait.
pub trait Wants<P: Program> {
    /// `position` counts the rule's query terms in program order.
    fn add(&mut self, arena: &mut Arena<P>, position: usize, want: Want<P>) -> WantSet;
    fn union(arena: &mut Arena<P>, a: WantSet, b: WantSet) -> WantSet;
    /// Hands over each want of the set once, in program order.
    fn drain<S: Sink<P>>(&mut self, set: WantSet, sink: &mut S);
}

pub trait Sink<P: Program> {
    fn arena(&mut self) -> &mut Arena<P>;
    fn accept(&mut self, want: Want<P>);
}

/// The wants of a rule with a few query terms, each evaluated once. It compiles to locals.
///
/// Without it the benchmark `event loop` takes 127 instructions in place of 78.
pub struct Few<P: Program, const N: usize>([Option<Want<P>>; N]);

impl<P: Program, const N: usize> Few<P, N> {
    pub const EMPTY: Self = Self([const { None }; N]);
}

impl<P: Program, const N: usize> Wants<P> for Few<P, N> {
    #[inline(always)]
    fn add(&mut self, _: &mut Arena<P>, position: usize, want: Want<P>) -> WantSet {
        self.0[position] = Some(want);
        WantSet(1 << position)
    }

    #[inline(always)]
    fn union(_: &mut Arena<P>, a: WantSet, b: WantSet) -> WantSet {
        WantSet(a.0 | b.0)
    }

    #[inline(always)]
    fn drain<S: Sink<P>>(&mut self, set: WantSet, sink: &mut S) {
        const { assert!(N <= 4) };
        // The positions are spelled out, because a loop would keep the array in memory.
        macro_rules! drain {
            ($($position:literal)*) => {$(
                if $position < N && set.0 & 1 << $position != 0 {
                    if let Some(want) = self.0[$position].take() {
                        sink.accept(want);
                    }
                }
            )*};
        }
        drain!(0 1 2 3);
    }
}

/// The wants of quorums, abbreviations and long rules. They are kept in the machine's arena.
pub struct Many;

enum Entry<P: Program> {
    Want(Want<P>),
    /// A link stands for a set that lies elsewhere, so that a union copies nothing.
    Link(WantSet),
    Committed,
}

/// The value of one instance of a quorum, and the round in which it came.
pub(crate) struct Vote {
    pub truth: bool,
    pub round: u32,
}

pub struct Arena<P: Program> {
    entries: Vec<Entry<P>>,
    /// The rest of each set that a link interrupted.
    interrupted: Vec<WantSet>,
    /// Those of a quorum come before those of the quorums inside it.
    votes: Vec<Vote>,
}

impl<P: Program> Arena<P> {
    pub(crate) fn new() -> Self {
        Self { entries: Vec::new(), interrupted: Vec::new(), votes: Vec::new() }
    }

    #[inline(always)]
    pub(crate) fn clear(&mut self) {
        self.entries.clear();
        self.interrupted.clear();
        if const { P::Code::FLAGS.times_guards } {
            self.votes.clear();
        }
    }

    /// Adds to a quorum's `own` votes. Any after those belong to quorums that have ended.
    #[inline(always)]
    pub(crate) fn add_vote(&mut self, own: &mut Range<usize>, vote: Vote) {
        if own.start == own.end {
            *own = self.votes.len()..self.votes.len();
        }
        self.votes.truncate(own.end);
        self.votes.push(vote);
        own.end += 1;
    }

    #[inline(always)]
    pub(crate) fn votes(&mut self, own: Range<usize>) -> &mut [Vote] {
        &mut self.votes[own]
    }

    #[inline(never)]
    fn link(&mut self, a: WantSet, b: WantSet) -> WantSet {
        self.entries.extend([Entry::Link(a), Entry::Link(b)]);
        WantSet::range(self.entries.len() - 2, self.entries.len())
    }
}

impl<P: Program> Wants<P> for Many {
    #[inline(always)]
    fn add(&mut self, arena: &mut Arena<P>, _: usize, want: Want<P>) -> WantSet {
        let start = arena.entries.len();
        arena.entries.push(Entry::Want(want));
        WantSet::range(start, start + 1)
    }

    #[inline(always)]
    fn union(arena: &mut Arena<P>, a: WantSet, b: WantSet) -> WantSet {
        if b.is_empty() {
            a
        } else if a.is_empty() {
            b
        } else if a.bounds().1 == b.bounds().0 {
            WantSet::range(a.bounds().0, b.bounds().1)
        } else {
            arena.link(a, b)
        }
    }

    #[inline(always)]
    fn drain<S: Sink<P>>(&mut self, set: WantSet, sink: &mut S) {
        let mut next = Some(set).filter(|set| !set.is_empty());
        while let Some(set) = next {
            let (mut at, mut end) = set.bounds();
            while at < end {
                let entry = core::mem::replace(&mut sink.arena().entries[at], Entry::Committed);
                at += 1;
                match entry {
                    Entry::Want(want) => sink.accept(want),
                    Entry::Link(linked) => {
                        sink.arena().interrupted.push(WantSet::range(at, end));
                        (at, end) = linked.bounds();
                    }
                    Entry::Committed => {}
                }
            }
            next = sink.arena().interrupted.pop();
        }
    }
}
