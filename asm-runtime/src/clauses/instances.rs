//! The instances of a `forall` or a quorum that this evaluation has to visit.

use crate::contract::mode::Mode;
use crate::contract::program::Program;
use crate::contract::step::layout::Layout;
use crate::contract::step::progress::{Cursor, InstanceState, NONE, Progress};
use crate::contract::step::queries::Queries;

/// Up to this many instances, a quorum inside a loop costs less to evaluate whole.
///
/// With 0 the benchmark `nested quorums` takes 1,461 instructions in place of 947.
const FEW_VOTERS: usize = 8;

pub struct Instances<I> {
    items: I,
    /// The loop's number, if its progress is being kept.
    pub(super) id: Option<usize>,
    /// Whether it visits only the woken instances.
    pub(super) is_probed: bool,
    /// Where the evaluation was when it entered the loop.
    pub(super) outside: Cursor,
    position: usize,
    /// Whether a rule before this instance waits.
    was_waiting: bool,
}

/// Begins a `forall`. `site` numbers the loops of the text whose progress can be kept.
#[inline(always)]
pub fn instances<P: Program, M: Mode<P>, R: IntoIterator>(
    site: Option<usize>,
    range: R,
    queries: &mut Queries<P, M::Layout>,
) -> Instances<R::IntoIter> {
    Instances::new(site.filter(|_| M::TRACKS), range.into_iter(), &mut queries.progress)
}

/// Begins a quorum.
#[inline(always)]
pub fn voters<P: Program, M: Mode<P>, R: IntoIterator>(
    site: Option<usize>,
    range: R,
    queries: &mut Queries<P, M::Layout>,
) -> Instances<R::IntoIter> {
    let items = range.into_iter();
    let progress = &mut queries.progress;
    let is_tracked = M::TRACKS
        && (progress.cursor.instance == NONE
            || items.size_hint().1.is_none_or(|most| most > FEW_VOTERS));
    Instances::new(site.filter(|_| is_tracked), items, progress)
}

impl<I: Iterator> Instances<I> {
    #[inline(always)]
    fn new(site: Option<usize>, items: I, progress: &mut Progress) -> Self {
        let (id, is_probed, outside) = match site {
            Some(site) => {
                let (id, is_probed) = progress.enter_loop(site);
                (Some(id), is_probed, progress.cursor)
            }
            None => (None, false, Cursor::OUTSIDE),
        };
        Self { items, id, is_probed, outside, position: 0, was_waiting: false }
    }

    #[inline(always)]
    pub fn next<P: Program, L: Layout>(&mut self, queries: &mut Queries<P, L>) -> Option<I::Item> {
        let Some(id) = self.id.filter(|_| self.is_probed) else {
            let item = self.items.next()?;
            if let Some(id) = self.id {
                queries.progress.next_noted(id, self.position);
            }
            self.position += 1;
            return Some(item);
        };
        let (position, anchor) = queries.progress.next_woken(id)?;
        queries.expected = anchor;
        let skipped = position - core::mem::replace(&mut self.position, position + 1);
        let item = self.items.nth(skipped);
        if item.is_none() {
            queries.progress.spoil();
            queries.progress.cursor = self.outside;
        }
        item
    }

    /// Where the last item was in the range.
    #[inline(always)]
    pub fn nth(&self) -> usize {
        self.position - 1
    }

    /// The generated code calls this before the rules of an instance.
    #[inline(always)]
    pub fn enter<P: Program>(&mut self, mode: &mut impl Mode<P>) {
        if self.id.is_some() {
            self.was_waiting |= mode.replace_waiting(false);
        }
    }

    #[inline(always)]
    pub fn leave<P: Program, M: Mode<P>>(
        &mut self,
        queries: &mut Queries<P, M::Layout>,
        mode: &mut M,
    ) {
        if self.id.is_some() {
            let waits = mode.replace_waiting(self.was_waiting);
            let state = if waits { InstanceState::Pending } else { InstanceState::Other };
            queries.progress.leave_instance(state, self.outside);
        }
    }

    /// The generated code calls this after the last instance of a `forall`.
    #[inline(always)]
    pub fn finish<P: Program, M: Mode<P>>(self, queries: &Queries<P, M::Layout>, mode: &mut M) {
        if self.id.is_some_and(|id| queries.progress.loops[id].count(InstanceState::Pending) > 0) {
            mode.wait();
        }
    }
}

/// Computes an abbreviation that is declared inside `depth` loops. Its queries count for the instance
/// there, and not for the inner one that happens to use it first.
#[inline(always)]
pub fn outside_loops<P: Program, M: Mode<P>, T>(
    queries: &mut Queries<P, M::Layout>,
    depth: u32,
    compute: impl FnOnce(&mut Queries<P, M::Layout>) -> T,
) -> T {
    let cursor = M::TRACKS.then(|| queries.progress.suspend(depth));
    let value = compute(queries);
    if let Some(cursor) = cursor {
        queries.progress.cursor = cursor;
    }
    value
}
