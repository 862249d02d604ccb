//! The `async` arm of a `select`.
//!
//! The `select` has a slot for its other sources, which stays open while the block goes from pause to
//! pause. Each of those pauses has that slot as its parent, and has all of the process's variables. So
//! whichever slot a result is for, the process goes on from the innermost.

use super::{PauseState, Scheduler, Turn};
use crate::api::failure::Fault;
use crate::contract::code::Code;
use crate::contract::process::{ProcessCode, Source, Waiter, point};
use crate::contract::program::Program;
use crate::contract::step::layout::SPARE_CAPACITY;
use crate::engine::exchange::Exchange;

impl<P: Program> Scheduler<P> {
    /// Notes that the pause in this slot is where the block of its parent stands.
    #[inline(always)]
    pub(super) fn note_inner(&mut self, id: u32) {
        let Some(parent) = self.slots[id].parent() else { return };
        let inner = &mut self.nesting.get_or_insert_default().inner;
        let bound = self.slots.bound();
        if inner.len() != bound {
            inner.resize(bound, 0);
            inner.shrink_to(SPARE_CAPACITY.max(4 * bound));
        }
        inner[parent.slot as usize] = id;
    }

    /// The pause from which the waiter's process goes on, and the number that its arm has there.
    #[inline(always)]
    pub(super) fn innermost(&self, mut waiter: Waiter) -> Waiter {
        let Some(nesting) = self.nesting.as_ref().filter(|_| P::Code::FLAGS.has_blocks) else {
            return waiter;
        };
        let mut outer = point::<P>(&self.slots[waiter.slot].frame);
        while outer.has_block() {
            waiter.slot = nesting.inner[waiter.slot as usize];
            outer = point::<P>(&self.slots[waiter.slot].frame);
            waiter.arm += outer.arms.len() as u8;
        }
        waiter
    }

    /// The `until` arm, around the pause of the first turn, that wins in place of that turn's result.
    #[inline(always)]
    pub(super) fn interruption(&self, state: &P) -> Result<Option<u8>, Fault> {
        let id = match self.ready.front() {
            _ if const { !P::Code::FLAGS.has_blocks } => return Ok(None),
            Some(Turn::Reply(to, _) | Turn::Result(to, _)) => to.slot,
            Some(Turn::Joined(id)) => *id,
            _ => return Ok(None),
        };
        let point = point::<P>(&self.slots[id].frame);
        if point.depth == 0 {
            return Ok(None);
        }
        let outside = self.innermost(Waiter { slot: id, arm: point.arms.len() as u8 });
        P::Code::interruption(state, &self.slots[outside.slot].frame, outside.arm)
    }

    /// Decides each `select` above `parent` until only `depth` of them are left. Gives the parent then.
    #[inline(always)]
    pub(super) fn leave_blocks(
        &mut self,
        depth: u8,
        mut parent: Option<Waiter>,
        mut exchange: Option<&mut Exchange<P>>,
    ) -> Option<Waiter> {
        let is_arm = |parent: &Waiter| P::Code::FLAGS.has_blocks && parent.caller::<P>().is_none();
        while let Some(Waiter { slot, arm }) = parent.filter(is_arm) {
            let select = &self.slots[slot];
            let point = point::<P>(&select.frame);
            let is_block = select.pause_state != PauseState::Decided
                && point.arms[usize::from(arm)].source == Source::Block;
            if !is_block || point.depth < depth {
                break;
            }
            parent = self.give_up(slot, exchange.as_deref_mut());
        }
        parent
    }
}
