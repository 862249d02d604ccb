//! For each location, the cohorts whose conditions read it when they were last tried.

use alloc::vec::Vec;

use hashbrown::HashMap;
use rustc_hash::FxBuildHasher;

use super::cohort::{CohortId, Cohorts};
use crate::contract::footprint::{CellHash, Footprint, Symbols};

const END: u32 = u32::MAX;

#[derive(Clone, Default)]
pub(super) struct Readers {
    /// The first entry of each location's list. A whole symbol has its bit in place of a hash, and the
    /// readers of any of its elements have the complement of that.
    heads: HashMap<CellHash, u32, FxBuildHasher>,
    /// A cohort, and the rest of the list. An entry counts only while it is among the cohort's `reads`.
    entries: Vec<(CohortId, u32)>,
    /// The tables of which single cells are read.
    pub tables: Symbols,
    /// The other symbols of which single elements are read.
    pub collections: Symbols,
}

/// Whole symbols, the symbols that stand for all their elements, and cells.
type Locations<'a> = (Symbols, Symbols, &'a [CellHash]);

fn locations((wholes, collections, cells): Locations<'_>) -> impl Iterator<Item = CellHash> {
    bits(wholes).chain(bits(collections).map(|bit| !bit)).chain(cells.iter().copied())
}

fn bits(symbols: Symbols) -> impl Iterator<Item = Symbols> {
    let some = |bits: Symbols| Some(bits).filter(|bits| *bits != 0);
    let rests = core::iter::successors(some(symbols), move |bits| some(bits & (bits - 1)));
    rests.map(|bits| 1 << bits.trailing_zeros())
}

impl Readers {
    pub fn len(&self) -> usize {
        self.entries.len()
    }

    pub fn add(&mut self, cohorts: &mut Cohorts, id: CohortId, read: &Footprint) {
        let start = self.entries.len() as u32;
        for location in locations((read.wholes, read.collections, &read.cells)) {
            let rest = self.heads.insert(location, self.entries.len() as u32);
            self.entries.push((id, rest.unwrap_or(END)));
        }
        // A condition that has read nothing still needs an entry, by which `take_all` finds it.
        if self.entries.len() as u32 == start {
            self.entries.push((id, END));
        }
        self.tables |= read.tables;
        self.collections |= read.collections;
        cohorts[id].reads = start..u32::try_from(self.entries.len()).expect("too many processes");
    }

    /// Moves the readers of these locations to `out`, and says how many entries that leaves useless.
    pub fn take(
        &mut self,
        cohorts: &mut Cohorts,
        changed: Locations<'_>,
        out: &mut Vec<CohortId>,
    ) -> usize {
        let mut useless = 0;
        for location in locations(changed) {
            let mut at = self.heads.remove(&location).unwrap_or(END);
            while let Some(&(id, rest)) = self.entries.get(at as usize) {
                if cohorts[id].reads.contains(&at) {
                    useless += core::mem::take(&mut cohorts[id].reads).len();
                    out.push(id);
                }
                at = rest;
            }
        }
        useless
    }

    pub fn take_all(&mut self, cohorts: &mut Cohorts, out: &mut Vec<CohortId>) {
        for (at, (id, _)) in (0..).zip(core::mem::take(self).entries) {
            if cohorts[id].reads.contains(&at) {
                cohorts[id].reads = 0..0;
                out.push(id);
            }
        }
    }
}
