//! What a machine keeps if one process can stand at several pauses, each in a slot of its own.

use alloc::boxed::Box;
use alloc::vec::Vec;

use hashbrown::HashMap;
use rustc_hash::FxBuildHasher;

use super::joins::Join;
use super::{PauseState, Scheduler, Slot, Turn};
use crate::api::event::Event;
use crate::api::ticket::Ticket;
use crate::contract::code::Code;
use crate::contract::observer::Observer;
use crate::contract::process::{Begun, FrameOf, ProcessCode, Source, Stage, Waiter, point};
use crate::contract::program::Program;
use crate::contract::step::layout::SPARE_CAPACITY;
use crate::engine::exchange::Exchange;

/// By their slots.
type Joins<P> = HashMap<u32, Join<P>, FxBuildHasher>;

pub(super) struct Nesting<P: Program> {
    /// Room for the pauses that one step begins.
    begun: Vec<Begun<P>>,
    /// By the slot of a `select` with an `async` arm, that of the pause in the block.
    pub inner: Vec<u32>,
    pub joins: Joins<P>,
}

impl<P: Program> Default for Nesting<P> {
    fn default() -> Self {
        Self { begun: Vec::new(), inner: Vec::new(), joins: HashMap::default() }
    }
}

impl<P: Program> Clone for Nesting<P> {
    fn clone(&self) -> Self {
        Self { begun: Vec::new(), inner: self.inner.clone(), joins: self.joins.clone() }
    }
}

/// Where a step notes the pauses that it begins, if the program has any such, and the open joins.
#[inline(always)]
pub(super) fn room_to_begin<P: Program>(
    nesting: &mut Option<Box<Nesting<P>>>,
) -> Option<(&mut Vec<Begun<P>>, &Joins<P>)> {
    const { P::Code::FLAGS.nests() }.then(|| {
        let Nesting { begun, joins, .. } = &mut **nesting.get_or_insert_default();
        begun.clear();
        (begun, &*joins)
    })
}

impl<P: Program> Scheduler<P> {
    /// Gives a slot to each pause that a step has begun on its way to `next`, and leaves the blocks that
    /// it has left. Gives the parent of `next`. A join comes before its parts, so that is filed too,
    /// and nothing is left to go on with.
    #[inline(always)]
    pub(super) fn nest(
        &mut self,
        next: &mut Option<FrameOf<P>>,
        mut parent: Option<Waiter>,
        mut exchange: Option<&mut Exchange<P>>,
        observer: &mut impl Observer<P>,
    ) -> Option<Waiter> {
        if self.nesting.as_ref().is_some_and(|nesting| !nesting.begun.is_empty()) {
            let is_join = |next: &mut _| P::Code::FLAGS.has_joins && point::<P>(next).is_join();
            let join = next.take_if(is_join);
            let is_filed = join.is_some();
            parent = self.file_begun(join, parent, exchange.as_deref_mut(), observer);
            if is_filed {
                return None;
            }
        }
        let pause = next.as_ref().map(point::<P>).filter(|point| point.stage == Stage::Pause);
        self.leave_blocks(pause.map_or(0, |pause| pause.depth), parent, exchange)
    }

    #[inline(always)]
    fn file_begun(
        &mut self,
        mut join: Option<FrameOf<P>>,
        mut parent: Option<Waiter>,
        mut exchange: Option<&mut Exchange<P>>,
        observer: &mut impl Observer<P>,
    ) -> Option<Waiter> {
        // Taking them from the end costs less than a `Drain`.
        self.reverse_outputs();
        let mut done = (0, 0);
        while let Some(Begun { frame, sent, spawned }) = self.nesting.as_mut()?.begun.pop() {
            let pause = point::<P>(&frame);
            if !P::Code::FLAGS.has_joins || pause.stage != Stage::Part {
                parent = self.leave_blocks(pause.depth, parent, exchange.as_deref_mut());
            } else if let Some(join) = join.take() {
                parent =
                    self.leave_blocks(point::<P>(&join).depth, parent, exchange.as_deref_mut());
                let parts = self.nesting.as_ref()?.begun.len() + 1;
                self.slots.reserve(parts + 1);
                let slot = self.begin(join, parent, 0, exchange.as_deref_mut(), observer);
                self.add_join(slot, parts);
                parent = Some(Waiter { slot, arm: 0 });
            }
            let slot = self.begin(frame, parent, sent - done.0, exchange.as_deref_mut(), observer);
            if P::Code::FLAGS.spawns && spawned > done.1 {
                self.start_with_calls(slot, spawned - done.1);
            }
            if let Some(arm) = pause.block_arm.filter(|_| P::Code::FLAGS.has_blocks) {
                parent = Some(Waiter { slot, arm });
            }
            done = (sent, spawned);
        }
        self.reverse_outputs();
        if self.nesting.as_ref()?.begun.capacity() > SPARE_CAPACITY {
            self.free_room();
        }
        parent
    }

    #[inline(always)]
    fn reverse_outputs(&mut self) {
        fn reverse<T>(list: &mut [T]) {
            if list.len() > 1 {
                list.reverse();
            }
        }
        reverse(&mut self.sent);
        if const { P::Code::FLAGS.spawns } {
            reverse(&mut self.spawned);
        }
        self.nesting.iter_mut().for_each(|nesting| reverse(&mut nesting.begun));
    }

    #[cold]
    fn free_room(&mut self) {
        self.sent.shrink_to(SPARE_CAPACITY);
        self.spawned.shrink_to(SPARE_CAPACITY);
        self.nesting.iter_mut().for_each(|nesting| nesting.begun.shrink_to(SPARE_CAPACITY));
    }

    /// Gives a pause its slot, and issues so many queries. The last of them are its own.
    #[inline(always)]
    fn begin(
        &mut self,
        frame: FrameOf<P>,
        parent: Option<Waiter>,
        queries: usize,
        exchange: Option<&mut Exchange<P>>,
        observer: &mut impl Observer<P>,
    ) -> u32 {
        let arms = point::<P>(&frame).query_arms;
        let others = queries - arms.len();
        let first_ticket = exchange.as_ref().map_or(0, |it| it.queries.first + others as u64);
        let mut slot = Slot::new(frame, first_ticket, parent);
        slot.links = arms.len() as u16;
        let slot = self.pause(slot);
        let Some(exchange) = exchange else { return slot };
        for at in 0..queries {
            let Some((query, location)) = self.sent.pop() else { break };
            let waiter = at.checked_sub(others).map(|own| Waiter { slot, arm: arms[own] });
            observer.note(|| Event::Issued(Ticket(exchange.queries.first), query.clone()));
            exchange.send(query, waiter, location);
        }
        slot
    }

    /// Queues so many processes. The last of them are the calls for which the slot waits.
    fn start_with_calls(&mut self, slot: u32, count: usize) {
        let point = point::<P>(&self.slots[slot].frame);
        let calls = || point.sources().filter(|(_, source)| matches!(source, Source::Call(_)));
        let others = core::iter::repeat_n(None, count - calls().count());
        for parent in others.chain(calls().map(|(arm, _)| Some(Waiter { slot, arm }))) {
            let Some(start) = self.spawned.pop() else { break };
            parent.into_iter().for_each(|parent| self.link(parent));
            self.ready.push(Turn::Start(start, parent));
        }
    }

    /// Decides a pause for which no turn has come, so that all its sources lose. Gives its parent.
    #[inline(always)]
    pub(super) fn give_up(
        &mut self,
        id: u32,
        exchange: Option<&mut Exchange<P>>,
    ) -> Option<Waiter> {
        let Slot { frame, pause_state, .. } = &self.slots[id];
        debug_assert!(*pause_state != PauseState::Decided);
        let index = P::Code::point(frame);
        let late = P::Code::late(frame);
        // The link keeps the slot until it is decided, and then frees it unless a `late` block waits.
        self.link(Waiter { slot: id, arm: 0 });
        let parent = self.decide(id, (index, None), late, exchange);
        self.unlink(id);
        parent
    }
}
