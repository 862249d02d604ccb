//! The instances of a `forall` or a quorum that this evaluation has to visit.

use crate::contract::mode::Mode;
use crate::contract::program::Program;
use crate::contract::step::layout::Layout;
use crate::contract::step::progress::{InstanceState, NONE};
use crate::contract::step::queries::Queries;

pub struct Instances<I> {
    items: I,
    /// The loop's number, if its progress is being kept.
    pub(super) id: Option<usize>,
    position: usize,
    /// Whether a rule before this instance waits.
    was_waiting: bool,
}

/// Begins a loop. `id` is `None` for a loop inside another.
#[inline(always)]
pub fn instances<P: Program, M: Mode<P>, R: IntoIterator>(
    id: Option<usize>,
    range: R,
    queries: &mut Queries<P, M::Layout>,
) -> Instances<R::IntoIter> {
    let id = id.filter(|_| M::TRACKS);
    id.inspect(|id| queries.progress.enter_loop(*id));
    Instances { items: range.into_iter(), id, position: 0, was_waiting: false }
}

impl<I: Iterator> Instances<I> {
    #[inline(always)]
    pub fn next<P: Program, L: Layout>(&mut self, queries: &mut Queries<P, L>) -> Option<I::Item> {
        let Some(id) = self.id.filter(|_| queries.progress.is_probing) else {
            self.position += 1;
            let item = self.items.next()?;
            self.id.inspect(|id| queries.progress.next_noted(*id));
            return Some(item);
        };
        let (position, first_query) = queries.progress.next_woken(id)?;
        queries.expected = first_query;
        let skipped = position - core::mem::replace(&mut self.position, position + 1);
        let item = self.items.nth(skipped);
        queries.progress.is_spoilt |= item.is_none();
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
            queries.progress.leave_instance(if waits {
                InstanceState::Pending
            } else {
                InstanceState::Other
            });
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

/// Computes an abbreviation that all instances share, so that its queries count for none of them.
#[inline(always)]
pub fn outside_loops<P: Program, L: Layout, T>(
    queries: &mut Queries<P, L>,
    compute: impl FnOnce(&mut Queries<P, L>) -> T,
) -> T {
    let instance = queries.progress.suspend(NONE, 0);
    let value = compute(queries);
    queries.progress.suspend(instance.0, instance.1);
    value
}
