//! Paused processes whose conditions are the same, so that one can be tried for all.

use alloc::collections::VecDeque;
use alloc::vec::Vec;
use core::ops::{Index, IndexMut, Range};

use crate::contract::process::FrameOf;
use crate::contract::program::Program;
use crate::engine::processes::slots::{PauseId, Slots};

#[derive(Clone, Default)]
pub(super) struct Cohort {
    /// The oldest pause comes first. Some may have gone on by another arm.
    pub members: VecDeque<PauseId>,
    /// The hash of the condition, unless it has a variable that cannot be compared.
    pub hash: Option<u64>,
    /// Its entries among the [`Readers`](super::readers::Readers).
    pub reads: Range<u32>,
}

impl Cohort {
    /// Drops the first members as far as they have gone on, and gives the next with its frame.
    #[inline]
    pub fn first<'s, P: Program>(
        &mut self,
        slots: &'s Slots<P>,
    ) -> Option<(PauseId, &'s FrameOf<P>)> {
        loop {
            let first = *self.members.front()?;
            match slots.open(first) {
                Some(slot) => return Some((first, &slot.frame)),
                None => self.members.pop_front(),
            };
        }
    }

    /// Takes over the `others`. Where all of one side are older, that costs only the smaller side.
    pub fn merge(&mut self, others: &mut VecDeque<PauseId>) {
        let members = &mut self.members;
        if members.len() < others.len() {
            core::mem::swap(members, others);
        }
        if others.back() < members.front() {
            others.drain(..).rev().for_each(|other| members.push_front(other));
        } else if others.front() > members.back() {
            members.append(others);
        } else {
            let older = members.partition_point(|member| Some(member) < others.front());
            members.append(others);
            members.make_contiguous()[older..].sort();
        }
    }

    /// Takes out the first `count` members, at the cost of the smaller side.
    pub fn split_front(&mut self, count: usize) -> VecDeque<PauseId> {
        if 2 * count < self.members.len() {
            return self.members.drain(..count).collect();
        }
        let rest = self.members.split_off(count);
        core::mem::replace(&mut self.members, rest)
    }
}

pub(super) type CohortId = u32;

/// A free cohort keeps its memory for the next.
#[derive(Clone, Default)]
pub(super) struct Cohorts {
    all: Vec<Cohort>,
    free: Vec<CohortId>,
}

impl Cohorts {
    /// Adds a cohort that has no member yet.
    pub fn add(&mut self, hash: Option<u64>) -> CohortId {
        let id = self.free.pop().unwrap_or_else(|| {
            self.all.push(Cohort::default());
            self.all.len() as CohortId - 1
        });
        self[id].hash = hash;
        id
    }

    /// The cohort must have no members and no reads.
    pub fn remove(&mut self, id: CohortId) {
        self.free.push(id);
    }

    pub fn is_empty(&self) -> bool {
        self.free.len() == self.all.len()
    }
}

impl Index<CohortId> for Cohorts {
    type Output = Cohort;

    #[inline(always)]
    fn index(&self, id: CohortId) -> &Cohort {
        &self.all[id as usize]
    }
}

impl IndexMut<CohortId> for Cohorts {
    #[inline(always)]
    fn index_mut(&mut self, id: CohortId) -> &mut Cohort {
        &mut self.all[id as usize]
    }
}
