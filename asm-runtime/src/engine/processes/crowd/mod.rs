//! Many processes that wait for conditions.
//!
//! Those with the same condition form a *cohort*, which is tried, woken and passed over as one. A
//! cohort whose condition fails is filed under the locations that it has read, and is tried again only
//! when one of those changes. The cohorts that one change wakes form a *batch*. It stands in the ready
//! queue for all their members, in the order of their pauses.
//!
//! A condition may panic, so a cohort stays in its list while it is tried.

mod cohort;
mod readers;

use alloc::collections::{BinaryHeap, VecDeque};
use alloc::vec::Vec;
use core::cell::RefCell;
use core::cmp::Reverse;
use core::hash::Hasher;

use hashbrown::HashMap;
use rustc_hash::FxBuildHasher;

use super::slots::{PauseId, Slots};
use crate::api::hashing::strong;
use crate::contract::code::Code;
use crate::contract::footprint::{Footprint, Symbols};
use crate::contract::process::{FrameOf, ProcessCode};
use crate::contract::program::Program;
use crate::contract::step::layout::SPARE_CAPACITY;
use cohort::{CohortId, Cohorts};
use readers::Readers;

/// Each cohort with the number of its first pause, which may have gone on since.
type Batch = BinaryHeap<Reverse<(u64, CohortId)>>;

/// Each cohort is in one of `returned`, `untried`, `readers`, `holding`, `batches` and `passed`.
#[derive(Clone, Default)]
pub(super) struct Crowd {
    cohorts: Cohorts,
    /// The cohorts that have begun to wait, and have yet to join one with the same condition.
    returned: Vec<CohortId>,
    untried: Vec<CohortId>,
    readers: Readers,
    /// The cohorts of the next batch, while it is put together.
    holding: Vec<CohortId>,
    batches: VecDeque<Batch>,
    /// An empty batch, which keeps its memory for the next.
    spare_batch: Batch,
    /// The cohorts of the first batch whose conditions have failed, while it is searched.
    passed: Vec<CohortId>,
    /// A waiting cohort for each hash of a condition.
    by_condition: HashMap<u64, CohortId, FxBuildHasher>,
    /// What has changed since the conditions were tried.
    pub changes: Footprint,
    /// Room for what one condition reads.
    read: Footprint,
    /// How many members there were at the last sweep, or have come since.
    members: usize,
    /// How many members and readers' entries may have lost their use since then.
    litter: usize,
}

impl Crowd {
    pub fn is_empty(&self) -> bool {
        self.cohorts.is_empty() && self.batches.is_empty()
    }

    /// Takes in a waiting pause. Its condition is tried by the next [`wake`](Self::wake).
    pub fn admit<P: Program>(&mut self, pause: PauseId, frame: &FrameOf<P>, slots: &Slots<P>) {
        let mut hasher = strong();
        hasher.write_usize(P::Code::point(frame));
        let hash = P::Code::hash_condition(frame, &mut hasher).then(|| hasher.finish());
        let twin = self.twin(hash, frame, slots);
        let id = self.cohorts.add(hash);
        // Most cohorts never get a second member.
        self.cohorts[id].members.reserve_exact(1);
        self.cohorts[id].members.push_back(pause);
        self.members += 1;
        self.enlist(id, twin);
    }

    /// The waiting cohort that has the frame's condition.
    fn twin<P: Program>(
        &mut self,
        hash: Option<u64>,
        frame: &FrameOf<P>,
        slots: &Slots<P>,
    ) -> Option<CohortId> {
        let id = *self.by_condition.get(&hash?)?;
        let (_, other) = self.cohorts[id].first(slots)?;
        P::Code::same_condition(frame, other).then_some(id)
    }

    /// Lets a cohort wait, as a part of its twin if it has one.
    fn enlist(&mut self, id: CohortId, twin: Option<CohortId>) {
        if let Some(twin) = twin {
            let mut members = core::mem::take(&mut self.cohorts[id].members);
            self.cohorts[twin].merge(&mut members);
            self.cohorts[id].members = members;
            self.cohorts.remove(id);
        } else {
            if let Some(hash) = self.cohorts[id].hash {
                self.by_condition.insert(hash, id);
            }
            self.untried.push(id);
        }
    }

    /// Keeps others from joining a cohort that no longer waits.
    fn delist(&mut self, id: CohortId) {
        let Some(hash) = self.cohorts[id].hash else { return };
        if let Some(other) = self.by_condition.remove(&hash).filter(|listed| *listed != id) {
            self.by_condition.insert(hash, other);
        }
    }

    /// Tries the conditions that the change concerns, and says whether that has made a new batch.
    pub fn wake<P: Program>(&mut self, state: &P, changed: Symbols, slots: &Slots<P>) -> bool {
        while let Some(&id) = self.returned.last() {
            let hash = self.cohorts[id].hash;
            let twin = self.cohorts[id].first(slots).and_then(|it| self.twin(hash, it.1, slots));
            self.returned.pop();
            self.enlist(id, twin);
        }
        // A change of unknown extent tends to be followed by another, so nothing is filed after one.
        let is_known = changed != Symbols::MAX && self.changes.wholes & self.readers.tables == 0;
        if is_known {
            P::Code::add_values(state, changed, &mut self.changes);
            let collections = self.changes.wholes & self.readers.collections;
            let locations =
                (changed & P::Code::FLAGS.watched, collections, &self.changes.cells[..]);
            self.litter += self.readers.take(&mut self.cohorts, locations, &mut self.untried);
        } else {
            self.readers.take_all(&mut self.cohorts, &mut self.untried);
            self.untried.append(&mut self.holding);
        }
        self.changes.clear();
        for at in (0..self.untried.len()).rev() {
            if self.try_cohort(self.untried[at], is_known, state, slots) {
                self.untried.swap_remove(at);
            }
        }
        let has_woken = !self.holding.is_empty();
        if has_woken {
            let mut batch = core::mem::take(&mut self.spare_batch);
            while let Some(id) = self.holding.pop() {
                self.delist(id);
                batch.push(Reverse((self.cohorts[id].members[0].number, id)));
            }
            self.batches.push_back(batch);
        }
        self.sweep_if_due(slots);
        has_woken
    }

    /// Idle steps wake nothing, and what they write must not pile up.
    pub fn limit_changes(&mut self) {
        if self.changes.cells.len() > SPARE_CAPACITY + self.members {
            self.changes.clear();
            self.changes.add_wholes(Symbols::MAX);
        }
    }

    /// Says whether the cohort has found another place. One whose condition fails does if it `is_filed`.
    fn try_cohort<P: Program>(
        &mut self,
        id: CohortId,
        is_filed: bool,
        state: &P,
        slots: &Slots<P>,
    ) -> bool {
        let Some((_, frame)) = self.cohorts[id].first(slots) else {
            self.delist(id);
            self.cohorts.remove(id);
            return true;
        };
        self.read.clear();
        let reader = RefCell::new(&mut self.read);
        if P::Code::until(state, frame, &reader) != Ok(None) {
            self.holding.push(id);
            return true;
        }
        if is_filed {
            self.readers.add(&mut self.cohorts, id, &self.read);
        }
        is_filed
    }

    /// A pause with a condition has been decided. It may be a member.
    pub fn note_gone<P: Program>(&mut self, slots: &Slots<P>) {
        self.litter += 1;
        self.sweep_if_due(slots);
    }

    /// Frees what has lost its use, once that may be half of all.
    fn sweep_if_due<P: Program>(&mut self, slots: &Slots<P>) {
        if 2 * self.litter <= SPARE_CAPACITY + self.members + self.readers.len() {
            return;
        }
        self.readers.take_all(&mut self.cohorts, &mut self.untried);
        self.litter = 0;
        self.members = 0;
        for id in core::mem::take(&mut self.untried) {
            let members = &mut self.cohorts[id].members;
            members.retain(|member| slots.open(*member).is_some());
            members.shrink_to(4 * members.len() + 4);
            self.members += members.len();
            if members.is_empty() {
                self.delist(id);
                self.cohorts.remove(id);
            } else {
                self.untried.push(id);
            }
        }
    }

    /// The cohort of the first batch with the oldest pause that is still open, and that pause's frame.
    fn oldest<'s, P: Program>(
        &mut self,
        slots: &'s Slots<P>,
    ) -> Option<(CohortId, &'s FrameOf<P>)> {
        let batch = self.batches.front_mut()?;
        loop {
            let Reverse((number, id)) = *batch.peek()?;
            let first = self.cohorts[id].first(slots);
            if let Some((_, frame)) = first.filter(|(first, _)| first.number == number) {
                return Some((id, frame));
            }
            batch.pop();
            match first {
                Some((first, _)) => batch.push(Reverse((first.number, id))),
                None => self.cohorts.remove(id),
            }
        }
    }

    /// Whether the first batch has a pause that is still open.
    pub fn has_woken<P: Program>(&mut self, slots: &Slots<P>) -> bool {
        self.oldest(slots).is_some()
    }

    /// Forgets the first batch, which has no open pause left.
    pub fn end_batch(&mut self) {
        self.spare_batch = self.batches.pop_front().unwrap_or_default();
    }

    /// Takes from the first batch the oldest pause whose condition holds. Those before it wait again.
    pub fn take_ready<P: Program>(&mut self, state: &P, slots: &Slots<P>) -> Option<PauseId> {
        // A search that has panicked begins again.
        while let Some(id) = self.passed.pop() {
            self.batches[0].push(Reverse((0, id)));
        }
        let mut ready = None;
        while let Some((id, frame)) = self.oldest(slots) {
            if P::Code::until(state, frame, &()) != Ok(None) {
                ready = self.cohorts[id].members.pop_front();
                break;
            }
            self.batches[0].pop();
            self.passed.push(id);
        }
        while let Some(id) = self.passed.pop() {
            let cohort = &mut self.cohorts[id];
            let count = match ready {
                Some(ready) => cohort.members.partition_point(|member| *member < ready),
                None => cohort.members.len(),
            };
            let Some(next) = cohort.members.get(count) else {
                self.returned.push(id);
                continue;
            };
            self.batches[0].push(Reverse((next.number, id)));
            let older = cohort.split_front(count);
            let hash = cohort.hash;
            let part = self.cohorts.add(hash);
            self.cohorts[part].members = older;
            self.returned.push(part);
        }
        ready
    }

    /// The open pauses of each batch, oldest first.
    pub fn woken<P: Program>(&self, slots: &Slots<P>) -> impl Iterator<Item = Vec<PauseId>> {
        self.batches.iter().enumerate().map(|(nth, batch)| {
            let passed = self.passed.iter().filter(|_| nth == 0);
            let cohorts = batch.iter().map(|Reverse((_, id))| id).chain(passed);
            let members = cohorts.flat_map(|id| &self.cohorts[*id].members).copied();
            let mut open: Vec<_> = members.filter(|it| slots.open(*it).is_some()).collect();
            open.sort_unstable();
            open
        })
    }
}
