//! The value of a term or guard that holds queries.

use crate::api::failure::Fault;
use crate::contract::step::wants::WantSet;

/// When a term got its value, and what it wants of the environment if its rule is reached.
#[derive(Clone, Copy)]
pub struct Needs {
    /// The latest round among the replies that it needs; 0 if none.
    pub(super) round: u32,
    pub(super) causes: WantSet,
    /// The reply locations of its live terms whose query is already answered.
    pub(super) announces: WantSet,
}

impl Needs {
    pub const NONE: Self = Self { round: 0, causes: WantSet::EMPTY, announces: WantSet::EMPTY };
    /// A time later than every round, so that the time of a strict function is simply a maximum.
    pub(super) const NEVER: u32 = u32::MAX;

    #[inline(always)]
    pub fn is_pending(self) -> bool {
        self.round == Self::NEVER
    }
}

const NO_VALUE: Fault = Fault(u32::MAX);

#[derive(Clone, Copy)]
pub struct Term<T> {
    pub needs: Needs,
    /// The value means nothing while the term is pending.
    pub value: Result<T, Fault>,
}

/// A term with no query and no fault.
#[inline(always)]
pub fn known<T>(value: T) -> Term<T> {
    Term::query_free(Ok(value))
}

impl<T> Term<T> {
    #[inline(always)]
    pub fn query_free(value: Result<T, Fault>) -> Self {
        Self { needs: Needs::NONE, value }
    }

    #[inline(always)]
    pub fn flattened(term: Result<Self, Fault>) -> Self {
        match term {
            Ok(term) => term,
            Err(fault) => Self::query_free(Err(fault)),
        }
    }

    #[inline(always)]
    pub fn pending(needs: Needs) -> Self {
        Self { needs: Needs { round: Needs::NEVER, ..needs }, value: Err(NO_VALUE) }
    }

    #[inline(always)]
    pub fn as_ref(&self) -> Term<&T> {
        Term { needs: self.needs, value: self.value.as_ref().map_err(|fault| *fault) }
    }

    /// An operand of a timing guard, of which only the time and a fault matter.
    #[inline(always)]
    pub(super) fn timed(self) -> Term<()> {
        let fault = self.value.err().filter(|fault| *fault != NO_VALUE);
        Term { needs: self.needs, value: fault.map_or(Ok(()), Err) }
    }

    #[inline(always)]
    pub fn map<U>(self, function: impl FnOnce(T) -> U) -> Term<U> {
        Term { needs: self.needs, value: self.value.map(function) }
    }
}

impl Term<&bool> {
    #[inline(always)]
    pub fn copied(self) -> Term<bool> {
        Term { needs: self.needs, value: self.value.copied() }
    }
}

impl Term<bool> {
    #[inline(always)]
    pub fn negated(self) -> Self {
        self.map(|value| !value)
    }
}

#[derive(Clone, Copy)]
pub enum Timing {
    NoLater,
    Before,
    NoEarlier,
    After,
    Simultaneous,
}

impl Timing {
    #[inline(always)]
    pub fn holds(self, s: u32, t: u32) -> bool {
        match self {
            Self::NoLater => s <= t,
            Self::Before => s < t,
            Self::NoEarlier => s >= t,
            Self::After => s > t,
            Self::Simultaneous => s == t,
        }
    }
}
