//! Which candidate a `choose` takes.
//!
//! That is a function of the seed, the step and the place, so it needs no memory to stay fixed while
//! the step waits.

use alloc::boxed::Box;
use alloc::vec::Vec;

use crate::api::hashing::mix;
use crate::contract::notes::Notes;

/// A loop that goes on while it is given the first candidate would never end for the explorer. So
/// the choices of one step beyond this many are drawn from the seed.
const MAX_FIRST_PICKS: usize = 1024;

/// A place in the rules, in one instance of each loop around it.
#[inline(always)]
pub fn place<const N: usize>(number: u64, instances: [usize; N]) -> u64 {
    instances.into_iter().fold(mix(number), |place, instance| mix(place ^ instance as u64))
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Pick {
    /// The explorer's own picks have the complement of their place, as their candidates are sorted.
    pub(crate) place: u64,
    pub(crate) index: usize,
    pub(crate) count: usize,
}

impl Pick {
    #[inline(always)]
    pub(crate) fn is_at(&self, place: u64) -> bool {
        self.place == !place || self.place == place
    }
}

/// What decides a choice that has not been picked.
#[derive(Clone, Copy, Default, PartialEq)]
#[cfg_attr(not(feature = "explore"), allow(dead_code))]
pub(crate) enum ChoiceSource {
    #[default]
    Seed,
    /// The seed, and the choice is added to the picks.
    NotedSeed,
    /// The first candidate is taken, and added to the picks.
    First,
    /// The seed, for a simulation. The choice is added to the picks as the explorer's own.
    Random,
}

impl ChoiceSource {
    #[inline(always)]
    fn is_explorer(self) -> bool {
        matches!(self, Self::First | Self::Random)
    }
}

#[derive(Default)]
pub struct Chooser {
    pub(crate) seed: u64,
    /// How many steps have ended.
    pub(crate) steps: u64,
    /// The choices that the explorer has made for the running step.
    pub(crate) picks: Vec<Pick>,
    pub(crate) source: ChoiceSource,
    /// Whether the running step has passed over a candidate.
    pub(crate) has_alternative: bool,
    /// Whether some candidate is known to change the state as it is.
    pub(crate) can_move: bool,
    /// Whether a choice has depended on the order of a hash table whose items cannot be sorted.
    pub(crate) is_unsteady: bool,
    /// Whether a step has passed [`MAX_FIRST_PICKS`].
    pub(crate) is_too_deep: bool,
    /// Where the chosen items are written down, if anyone wants them.
    pub(crate) notes: Option<Box<Notes>>,
}

/// A copy takes no notes.
impl Clone for Chooser {
    #[inline]
    fn clone(&self) -> Self {
        Self { picks: self.picks.clone(), notes: None, ..*self }
    }

    /// The explorer copies a machine for each move, and this keeps the buffer of the picks.
    #[inline]
    fn clone_from(&mut self, source: &Self) {
        self.seed = source.seed;
        self.steps = source.steps;
        self.picks.clone_from(&source.picks);
        self.source = source.source;
        self.has_alternative = source.has_alternative;
        self.can_move = source.can_move;
        self.is_unsteady = source.is_unsteady;
        self.is_too_deep = source.is_too_deep;
    }
}

impl Chooser {
    /// An index below `count`, which is not 0.
    #[inline(always)]
    pub(crate) fn pick(&mut self, place: u64, count: usize) -> usize {
        self.has_alternative |= count > 1;
        if self.source == ChoiceSource::Seed && self.picks.is_empty() {
            return self.draw(place, count);
        }
        if let Some(pick) = self.picked(place) {
            return pick.index.min(count - 1);
        }
        self.pick_anew(place, count)
    }

    #[inline]
    fn pick_anew(&mut self, place: u64, count: usize) -> usize {
        let index = match self.source {
            ChoiceSource::Seed => return self.draw(place, count),
            ChoiceSource::First if count > 1 && self.has_too_many_picks() => {
                self.is_too_deep = true;
                return self.draw(place, count);
            }
            ChoiceSource::First => 0,
            ChoiceSource::NotedSeed | ChoiceSource::Random => self.draw(place, count),
        };
        let place = if self.source.is_explorer() { !place } else { place };
        self.picks.push(Pick { place, index, count });
        index
    }

    #[inline]
    fn has_too_many_picks(&self) -> bool {
        self.picks.len() >= MAX_FIRST_PICKS
            && self.picks.iter().filter(|pick| pick.count > 1).count() >= MAX_FIRST_PICKS
    }

    #[inline(always)]
    fn picked(&self, place: u64) -> Option<&Pick> {
        self.picks.iter().find(|pick| pick.is_at(place))
    }

    /// Whether the explorer makes, or has made, the choice at this place.
    #[inline(always)]
    pub(crate) fn explores(&self, place: u64) -> bool {
        self.picked(place).map_or(self.source.is_explorer(), |pick| pick.place != place)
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
        if self.source == ChoiceSource::Seed {
            self.picks.clear();
        }
    }
}
