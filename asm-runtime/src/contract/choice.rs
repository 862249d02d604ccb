//! Which candidate a `choose` takes.
//!
//! That is a function of the seed, the step and the place, so it needs no memory to stay fixed while
//! the step waits.

use alloc::vec::Vec;

/// A place in the rules, in one instance of each loop around it.
#[inline(always)]
pub fn place<const N: usize>(number: u64, instances: [usize; N]) -> u64 {
    instances.into_iter().fold(mix(number), |place, instance| mix(place ^ instance as u64))
}

/// SplitMix64's output function. Runs with one seed are alike in every release, so it must not change.
#[inline(always)]
fn mix(mut bits: u64) -> u64 {
    bits = bits.wrapping_add(0x9e37_79b9_7f4a_7c15);
    bits = (bits ^ bits >> 30).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    bits = (bits ^ bits >> 27).wrapping_mul(0x94d0_49bb_1331_11eb);
    bits ^ bits >> 31
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Pick {
    pub(crate) place: u64,
    pub(crate) index: usize,
    pub(crate) count: usize,
}

/// What decides a choice that has not been picked.
#[derive(Clone, Copy, Default, PartialEq)]
#[cfg_attr(not(feature = "record"), allow(dead_code))]
pub(crate) enum Source {
    #[default]
    Seed,
    /// The seed, and the choice is added to the picks.
    NotedSeed,
    /// The first candidate is taken, and added to the picks.
    First,
}

#[derive(Clone, Default)]
pub struct Chooser {
    pub(crate) seed: u64,
    /// How many steps have ended.
    pub(crate) steps: u64,
    /// The choices that the explorer has made for the running step.
    pub(crate) picks: Vec<Pick>,
    pub(crate) source: Source,
    /// Whether the running step has passed over a candidate.
    pub(crate) has_alternative: bool,
    /// Whether some candidate is known to change the state as it is.
    pub(crate) can_move: bool,
}

impl Chooser {
    /// An index below `count`, which is not 0.
    #[inline(always)]
    pub(crate) fn pick(&mut self, place: u64, count: usize) -> usize {
        self.has_alternative |= count > 1;
        if self.source == Source::Seed && self.picks.is_empty() {
            return self.draw(place, count);
        }
        if let Some(pick) = self.picks.iter().find(|pick| pick.place == place) {
            return pick.index.min(count - 1);
        }
        let index = if self.source == Source::First { 0 } else { self.draw(place, count) };
        if self.source != Source::Seed {
            self.picks.push(Pick { place, index, count });
        }
        index
    }

    #[inline(always)]
    fn draw(&self, place: u64, count: usize) -> usize {
        let bits = mix(mix(mix(self.seed) ^ self.steps) ^ place);
        ((u128::from(bits) * count as u128) >> 64) as usize
    }

    #[inline(always)]
    pub(crate) fn end_step(&mut self) {
        self.steps = self.steps.wrapping_add(1);
        self.has_alternative = false;
        if self.source == Source::Seed {
            self.picks.clear();
        }
    }
}
