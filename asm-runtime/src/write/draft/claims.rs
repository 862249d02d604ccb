//! Which parts a step changes, so that overlapping changes clash.
//!
//! The old state does not move during an evaluation, so a part is known by its address in it. Behind
//! the user's `Index` or `Deref` an address can mislead: one part may have two ways to it, and a
//! default may stand in for many. Such a location is *in doubt*, and its claims are checked on the draft.

use hashbrown::HashMap;
use hashbrown::hash_map::Entry;
use rustc_hash::FxBuildHasher;

use super::parts::Handling;

#[derive(Clone, Copy, PartialEq)]
pub enum Claimed {
    Set,
    Sum,
    Call,
    /// Something inside it is changed, by this `seq` alone if by one.
    Inside(Option<Owner>),
    /// It is changed by this `seq`.
    Taken(Owner),
    /// It stands in for several parts, which are changed in different ways.
    Mixed,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Claim {
    First,
    /// The same part has had a change of the same sort.
    Again,
    Overlap,
    /// It overlaps, unless the address stands in for a part that does not exist yet.
    Doubtful,
}

impl Claim {
    #[inline(always)]
    pub fn is_clear(self) -> bool {
        matches!(self, Self::First | Self::Again)
    }
}

pub(super) enum Taking {
    Granted,
    Refused { depth: usize },
}

/// One run of a `seq`.
pub type Owner = u32;

/// A symbol, and a number for one of its locations.
pub type LocationId = (usize, u64);

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Key {
    /// A field may have the address of its struct, so the depth is part of the key.
    Part {
        depth: usize,
        address: usize,
    },
    /// The end of a way, however long that is.
    End {
        size: usize,
        address: usize,
    },
    Doubt,
}

#[derive(Default)]
pub struct Claims {
    parts: HashMap<(LocationId, Key), Claimed, FxBuildHasher>,
    /// The last claim, if it was clear and on a whole location. A loop tends to repeat it.
    ///
    /// Without it a `forall` that pushes to a list takes 223 instructions for an item in place of 56.
    last_whole: Option<(LocationId, Claimed)>,
    last_owner: Owner,
    /// The type of the parts behind the user's code that have deferred changes.
    deferred_type: Option<&'static str>,
}

#[inline(always)]
pub fn address<T: ?Sized>(part: &T) -> usize {
    core::ptr::from_ref(part).addr()
}

/// The location itself, and each part on the way down from it.
fn keys(path: &[usize]) -> impl Iterator<Item = (usize, Key)> {
    let addresses = [0].into_iter().chain(path.iter().copied()).enumerate();
    addresses.map(|(depth, address)| (depth, Key::Part { depth, address }))
}

impl Claims {
    #[inline(always)]
    pub fn clear(&mut self) {
        if !self.parts.is_empty() {
            self.parts.clear();
            self.last_whole = None;
            self.deferred_type = None;
        }
    }

    pub fn new_owner(&mut self) -> Owner {
        self.last_owner = self.last_owner.wrapping_add(1);
        self.last_owner
    }

    pub(super) fn doubt(&mut self, location: LocationId) {
        self.parts.insert((location, Key::Doubt), Claimed::Mixed);
    }

    pub(super) fn is_in_doubt(&self, location: LocationId) -> bool {
        self.parts.contains_key(&(location, Key::Doubt))
    }

    pub(super) fn is_taken_by(&self, location: LocationId, path: &[usize], owner: Owner) -> bool {
        keys(path).any(|(_, key)| self.parts.get(&(location, key)) == Some(&Claimed::Taken(owner)))
    }

    /// Gives a part to a `seq`, if nothing else has a claim on it.
    pub(super) fn take(&mut self, location: LocationId, path: &[usize], owner: Owner) -> Taking {
        for (depth, key) in keys(path) {
            let known = self.parts.entry((location, key)).or_insert(Claimed::Inside(Some(owner)));
            *known = match (*known, depth == path.len()) {
                (Claimed::Taken(taker), _) if taker == owner => break,
                (Claimed::Inside(inside), true) if inside == Some(owner) => Claimed::Taken(owner),
                (Claimed::Inside(inside), false) => {
                    Claimed::Inside(inside.filter(|it| *it == owner))
                }
                _ => return Taking::Refused { depth },
            };
        }
        Taking::Granted
    }

    pub(super) fn take_over(&mut self, location: LocationId, path: &[usize], owner: Owner) {
        self.last_whole = None;
        self.parts
            .extend(keys(path).last().map(|(_, key)| ((location, key), Claimed::Taken(owner))));
    }

    /// `path` has the address of each part on the way down, and `steps` whether the step to it is plain.
    #[inline(always)]
    pub fn claim(
        &mut self,
        location: LocationId,
        path: &[usize],
        steps: &[bool],
        sort: Claimed,
    ) -> Claim {
        let whole = (path.is_empty() && steps.is_empty()).then_some((location, sort));
        if whole.is_some() && whole == self.last_whole {
            return Claim::Again;
        }
        let claim = self.claim_each(location, path, steps, sort);
        self.last_whole = whole.filter(|_| claim.is_clear());
        claim
    }

    fn claim_each(
        &mut self,
        location: LocationId,
        path: &[usize],
        steps: &[bool],
        sort: Claimed,
    ) -> Claim {
        let plain = steps.iter().take_while(|is_plain| **is_plain).count();
        if plain < steps.len() {
            self.doubt(location);
        }
        let mut claim = Claim::First;
        for (depth, key) in keys(path) {
            let sort = if depth == path.len() { sort } else { Claimed::Inside(None) };
            claim = match self.add(location, key, sort) {
                Claim::Overlap if depth > plain => return Claim::Doubtful,
                Claim::Overlap => return Claim::Overlap,
                claim => claim,
            };
        }
        claim
    }

    fn add(&mut self, location: LocationId, key: Key, sort: Claimed) -> Claim {
        match self.parts.entry((location, key)) {
            Entry::Vacant(entry) => {
                entry.insert(sort);
                Claim::First
            }
            Entry::Occupied(mut earlier) => match (*earlier.get(), sort) {
                (Claimed::Inside(_), Claimed::Inside(_)) => {
                    earlier.insert(sort);
                    Claim::Again
                }
                (known, _) if known == sort => Claim::Again,
                _ => {
                    earlier.insert(Claimed::Mixed);
                    Claim::Overlap
                }
            },
        }
    }

    /// Whether a change behind the user's code can wait beside the others. Parts of one type do not
    /// hold one another, so their addresses tell whether they overlap.
    pub fn may_defer<T: ?Sized>(&mut self, _part: &T) -> bool {
        let name = core::any::type_name::<T>();
        *self.deferred_type.get_or_insert(name) == name
    }

    /// What a draft shows of a part before it is changed. `now` gives that part, if the draft has it.
    #[inline]
    pub fn inspect<'a, T: ?Sized + 'a>(
        &mut self,
        (location, sort): (LocationId, Claimed),
        handling: Handling<T>,
        old: &T,
        now: impl FnOnce() -> Option<&'a T>,
    ) -> Inspection {
        let end =
            self.add(location, Key::End { size: size_of_val(old), address: address(old) }, sort);
        if !self.is_in_doubt(location) {
            return Inspection::Trusted;
        }
        match now() {
            Some(now) => {
                let is_as_it_was = (handling.is_same)(old, now);
                Inspection::Found { address: address(now), is_as_it_was, end }
            }
            None => Inspection::Gone,
        }
    }
}

#[derive(Clone, Copy)]
pub enum Inspection {
    Trusted,
    Gone,
    /// `end` is the claim on the part by any way to it.
    Found {
        address: usize,
        is_as_it_was: bool,
        end: Claim,
    },
}

impl Inspection {
    /// Whether the change may go down to its part in the draft.
    #[inline]
    pub fn admits(self, claim: Claim) -> bool {
        claim != Claim::Overlap && !matches!(self, Self::Gone)
    }

    /// The claim, now that the change has reached its `part`.
    #[inline]
    pub fn settle<T: ?Sized>(self, claim: Claim, part: &T) -> Claim {
        let Self::Found { address: before, is_as_it_was, end } = self else { return claim };
        let is_new = before != address(part);
        match (claim, end) {
            _ if is_new && is_as_it_was => Claim::First,
            (Claim::First, Claim::First) if is_as_it_was => Claim::First,
            (Claim::Again, _) | (Claim::First, Claim::Again) => Claim::Again,
            _ => Claim::Overlap,
        }
    }
}
