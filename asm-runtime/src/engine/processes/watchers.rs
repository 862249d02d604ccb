//! The processes that wait for a condition. They are kept by pause, so that a step looks only at
//! those whose conditions read what it has changed. Where that is many, they move to a [`Crowd`].

use alloc::boxed::Box;
use alloc::vec::Vec;

use super::crowd::Crowd;
use super::queue::{Queue, Turn};
use super::slots::{PauseId, Slot, Slots};
use crate::contract::code::Code;
use crate::contract::footprint::{Footprint, Symbols};
use crate::contract::process::ProcessCode;
use crate::contract::program::Program;

/// Up to this many processes at one pause are tried one by one.
///
/// With 0 the benchmark `sliding window` takes 3,389 instructions in place of 1,996.
const FEW: usize = 8;

#[derive(Clone)]
struct Group {
    point: usize,
    /// What the conditions at that point read.
    reads: Symbols,
    /// Those that have not been woken. Some may have gone on by another arm.
    pauses: Vec<PauseId>,
    /// How many of them may have.
    gone: usize,
}

#[derive(Clone, Default)]
pub(super) struct Watchers {
    groups: Vec<Group>,
    pub crowd: Option<Box<Crowd>>,
    /// Those that are about to be queued. They stay here if a condition panics.
    woken: Vec<PauseId>,
}

impl Watchers {
    #[inline]
    pub fn add<P: Program>(&mut self, point: usize, pause: PauseId) {
        let at = self.groups.iter().position(|group| group.point == point).unwrap_or_else(|| {
            let reads = P::Code::POINTS[point].reads;
            self.groups.push(Group { point, reads, pauses: Vec::new(), gone: 0 });
            self.groups.len() - 1
        });
        let pauses = &mut self.groups[at].pauses;
        if pauses.len() == pauses.capacity() {
            pauses.reserve_exact(pauses.len() / 8 + 4);
        }
        pauses.push(pause);
    }

    /// Learns that a pause is decided. One that was woken has left its group already.
    #[inline]
    pub fn remove_one<P: Program>(&mut self, point: usize, was_woken: bool, slots: &Slots<P>) {
        if let Some(crowd) = &mut self.crowd {
            crowd.note_gone(slots);
            self.crowd.take_if(|crowd| crowd.is_empty());
        }
        if was_woken {
            return;
        }
        let Some(group) = self.groups.iter_mut().find(|group| group.point == point) else { return };
        group.gone += 1;
        if 2 * group.gone > group.pauses.len() && !group.pauses.is_empty() {
            group.pauses.retain(|pause| slots.open(*pause).is_some());
            group.pauses.shrink_to(4 * group.pauses.len() + 4);
            group.gone = 0;
        }
    }

    /// Where to note which cells change, if anything has a use for that.
    #[inline(always)]
    pub fn changes<P: Program>(&mut self) -> Option<&mut Footprint> {
        let crowd = self.crowd.as_mut().filter(|_| P::Code::FLAGS.watched != 0);
        crowd.map(|crowd| &mut crowd.changes)
    }

    /// Queues the processes whose conditions now hold. A faulty condition wakes its process too,
    /// whose step then fails.
    #[inline(never)]
    pub fn wake<P: Program>(
        &mut self,
        state: &P,
        changed: Symbols,
        slots: &mut Slots<P>,
        ready: &mut Queue<P>,
    ) {
        let is_crowded = |group: &Group| group.pauses.len() > FEW && group.reads & changed != 0;
        if self.crowd.is_some() || self.groups.iter().any(is_crowded) {
            return self.wake_crowd(state, changed, slots, ready);
        }
        for group in self.groups.iter_mut().filter(|group| group.reads & changed != 0) {
            // For so few, `retain` costs more than its work.
            let mut at = 0;
            while let Some(&pause) = group.pauses.get(at) {
                match slots.open(pause) {
                    Some(slot) if !holds(state, slot) => {
                        at += 1;
                        continue;
                    }
                    Some(_) => self.woken.push(pause),
                    None => {}
                }
                if at + 1 == group.pauses.len() {
                    group.pauses.pop();
                } else {
                    group.pauses.remove(at);
                }
            }
        }
        if self.woken.len() > 1 {
            self.woken.sort_unstable_by(|a, b| b.cmp(a));
        }
        while let Some(pause) = self.woken.pop() {
            slots[pause.slot].wake();
            ready.push(Turn::Until(pause.slot));
        }
    }

    #[inline(never)]
    fn wake_crowd<P: Program>(
        &mut self,
        state: &P,
        changed: Symbols,
        slots: &Slots<P>,
        ready: &mut Queue<P>,
    ) {
        while let Some(pause) = self.woken.pop() {
            self.add::<P>(P::Code::point(&slots[pause.slot].frame), pause);
        }
        for group in &mut self.groups {
            let point = &P::Code::POINTS[group.point];
            let newest = || group.pauses.iter().rev().find_map(|pause| slots.open(*pause));
            if point.reads & changed == 0
                || point.is_uniform && newest().is_none_or(|slot| !holds(state, slot))
            {
                continue;
            }
            // A condition that reads no cell gains from the crowd only once it is woken.
            let are_all_moved = point.is_uniform || point.reads_cells && changed != Symbols::MAX;
            group.pauses.retain(|pause| {
                let Some(slot) = slots.open(*pause) else { return false };
                let is_moved = are_all_moved || holds(state, slot);
                if is_moved {
                    self.crowd.get_or_insert_default().admit(*pause, &slot.frame, slots);
                }
                !is_moved
            });
        }
        if self.crowd.as_mut().is_some_and(|crowd| crowd.wake(state, changed, slots)) {
            ready.push(Turn::Batch);
        }
    }
}

#[inline(always)]
fn holds<P: Program>(state: &P, slot: &Slot<P>) -> bool {
    P::Code::until(state, &slot.frame, &()) != Ok(None)
}
