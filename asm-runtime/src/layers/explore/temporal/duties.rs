//! Fairness, as duties that a situation owes and a move meets.

use alloc::boxed::Box;
use alloc::vec::Vec;
use std::sync::{Mutex, PoisonError};

use hashbrown::HashMap;
use rustc_hash::FxBuildHasher;

/// A fair run does not owe a duty for good without meeting it. Nor does it owe a strong one again
/// and again without meeting it.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Duty {
    /// The machine at this position can step. No machine starts in a loop, so none changes its
    /// position there.
    Step(usize),
    /// A query with this fingerprint is due a reply.
    Reply(u64),
    /// The user's demands, each by its index.
    Weak(usize),
    Strong(usize),
    /// A bound has hidden what a situation owes. No move meets this, so no fair run stays there.
    Unknown,
}

impl Duty {
    pub fn is_strong(&self) -> bool {
        matches!(self, Self::Strong(_) | Self::Unknown)
    }
}

/// A sorted set of duties, by its index in [`Sets`].
pub type SetId = u32;

pub type Sets = Vec<Box<[Duty]>>;

type Numbers = HashMap<Box<[Duty]>, SetId, FxBuildHasher>;

/// Numbers the sets that the threads of a search come upon. There are few of them.
#[derive(Default)]
pub struct SharedSets(Mutex<Numbers>);

impl SharedSets {
    pub fn to_sets(&self) -> Sets {
        let numbers = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let mut sets: Vec<_> = numbers.iter().collect();
        sets.sort_unstable_by_key(|(_, id)| **id);
        sets.into_iter().map(|(set, _)| set.clone()).collect()
    }
}

/// The numbers that one thread has had from the [`SharedSets`].
#[derive(Default)]
pub struct KnownSets(Numbers);

impl KnownSets {
    #[inline]
    pub fn number(&mut self, set: &[Duty], shared: &SharedSets) -> SetId {
        self.0.get(set).copied().unwrap_or_else(|| {
            let mut numbers = shared.0.lock().unwrap_or_else(PoisonError::into_inner);
            let next = numbers.len() as SetId;
            let id = *numbers.entry(set.into()).or_insert(next);
            self.0.insert(set.into(), id);
            id
        })
    }
}

/// Room for judging one loop after another.
#[derive(Default)]
pub struct Tally {
    owed: Vec<SetId>,
    met: Vec<SetId>,
    met_duties: Vec<Duty>,
    unmet: Vec<Duty>,
}

impl Tally {
    /// The duties that a run fails if it repeats situations that owe `owed`, by moves that meet `met`.
    pub fn unmet(
        &mut self,
        sets: &Sets,
        owed: impl Iterator<Item = SetId>,
        met: impl Iterator<Item = SetId>,
    ) -> &[Duty] {
        let set = |id: &SetId| &sets[*id as usize];
        fill(&mut self.owed, owed);
        fill(&mut self.met, met);
        fill(&mut self.met_duties, self.met.iter().flat_map(set).copied());
        fill(&mut self.unmet, self.owed.iter().flat_map(set).copied());
        self.unmet.retain(|duty| {
            self.met_duties.binary_search(duty).is_err()
                && (duty.is_strong() || self.owed.iter().all(|id| set(id).contains(duty)))
        });
        &self.unmet
    }
}

/// Makes `list` the sorted set of the items.
fn fill<T: Ord>(list: &mut Vec<T>, items: impl Iterator<Item = T>) {
    list.clear();
    items.for_each(|item| list.push(item));
    list.sort_unstable();
    list.dedup();
}
