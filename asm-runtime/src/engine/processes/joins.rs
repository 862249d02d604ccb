//! `join!` and `join_all`.
//!
//! A join has a slot with the process's variables, and right after it a slot for each of its sources,
//! which is a *part*. The result of a part is put aside. With the last of them, the join gets a turn.

use alloc::vec::Vec;

use super::{Scheduler, Turn};
use crate::contract::code::Code;
use crate::contract::process::{Outcome, Part, Parts, Point, Stage, Waiter, point};
use crate::contract::program::Program;
use crate::contract::step::layout::SPARE_CAPACITY;
use crate::engine::exchange::Exchange;

pub(super) struct Join<P: Program> {
    pub parts: Parts<P>,
    /// How many of them have no result yet.
    pub missing: usize,
}

impl<P: Program> Clone for Join<P> {
    fn clone(&self) -> Self {
        Self { parts: Parts(self.parts.0.clone()), missing: self.missing }
    }
}

impl<P: Program> Scheduler<P> {
    /// The join in this slot. If it is new, it gets room for so many parts.
    pub(super) fn add_join(&mut self, slot: u32, parts: usize) -> &mut Join<P> {
        let new = || Join { parts: Parts(Vec::with_capacity(parts)), missing: 0 };
        self.nesting.get_or_insert_default().joins.entry(slot).or_insert_with(new)
    }

    /// Adds the part in this slot to its join.
    pub(super) fn note_part(&mut self, slot: u32) {
        let Some(parent) = self.slots[slot].parent() else { return };
        let join = self.add_join(parent.slot, 0);
        join.parts.0.push(Part { slot, outcome: None });
        join.missing += 1;
    }

    /// Queues what has come for an arm, or puts it aside if that is a part. It takes over the link.
    #[inline(always)]
    pub(crate) fn deliver(&mut self, to: Waiter, outcome: Outcome<P>) {
        if const { P::Code::FLAGS.has_joins }
            && point::<P>(&self.slots[to.slot].frame).stage == Stage::Part
        {
            return self.put_aside(to.slot, outcome);
        }
        self.ready.push(match outcome {
            Outcome::Reply(reply) => Turn::Reply(to, reply),
            Outcome::Result(result) => Turn::Result(to, result),
        });
    }

    fn put_aside(&mut self, part: u32, outcome: Outcome<P>) {
        self.unlink(part);
        let Some((parent, nesting)) = self.slots[part].parent().zip(self.nesting.as_mut()) else {
            return;
        };
        let Some(join) = nesting.joins.get_mut(&parent.slot) else { return };
        let index = self.slots[part].number - self.slots[parent.slot].number - 1;
        join.parts.0[index as usize].outcome = Some(outcome);
        join.missing -= 1;
        if join.missing == 0 {
            self.link(parent);
            self.ready.push(Turn::Joined(parent.slot));
        }
    }

    /// Frees the parts of a pause that is decided, if it is a join. Those that still wait lose.
    #[inline(always)]
    pub(super) fn end_join(&mut self, id: u32, point: &Point, exchange: Option<&mut Exchange<P>>) {
        if const { P::Code::FLAGS.has_joins } && point.is_join() {
            self.end_parts(id, exchange);
        }
    }

    #[inline(never)]
    fn end_parts(&mut self, id: u32, mut exchange: Option<&mut Exchange<P>>) {
        let Some(nesting) = &mut self.nesting else { return };
        let join = nesting.joins.remove(&id);
        if nesting.joins.capacity() > SPARE_CAPACITY.max(8 * nesting.joins.len()) {
            nesting.joins.shrink_to(2 * nesting.joins.len());
        }
        for part in join.into_iter().flat_map(|join| join.parts.0) {
            match part.outcome {
                Some(_) => self.slots.remove(part.slot),
                None => _ = self.give_up(part.slot, exchange.as_deref_mut()),
            }
        }
    }

    pub(super) fn join(&self, id: u32) -> Option<&Join<P>> {
        self.nesting.as_ref().filter(|_| P::Code::FLAGS.has_joins)?.joins.get(&id)
    }
}
