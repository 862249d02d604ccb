//! Why a step failed, and where.

use alloc::boxed::Box;
use alloc::format;
use alloc::string::String;
use core::fmt::{self, Display};

use crate::api::location::Location;
use crate::contract::code::Code;
use crate::contract::program::{Position, Program};

/// The sorts of [`Failure`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum FailureKind {
    /// A `fail` rule was reached.
    Fail,
    /// Two updates gave one location different values.
    Clash,
    /// A rule needed a value that overflowed, divided by zero, was `undef` or was out of range.
    Fault,
    /// An invariant does not hold after a step.
    Invariant,
}

/// A failed step. Its `Display` names the source position.
#[derive(Clone, PartialEq, Eq)]
pub struct Failure(Box<(FailureKind, String)>);

impl Failure {
    /// What went wrong.
    pub fn kind(&self) -> FailureKind {
        self.0.0
    }

    pub(crate) fn new(kind: FailureKind, message: String) -> Self {
        Self(Box::new((kind, message)))
    }

    #[cold]
    #[inline(never)]
    pub(crate) fn at<P: Program>(fault: Fault) -> Self {
        let Site(kind, text, ..) = fault.site::<P>();
        Self::new(kind, format!("{text} at {}", fault.position::<P>()))
    }

    #[cold]
    #[inline(never)]
    pub(crate) fn store_in(self, slot: &mut Option<Self>) {
        *slot = Some(self);
    }

    #[cold]
    pub(crate) fn clash<P: Program>(location: &Location, updates: &[(String, Fault); 2]) -> Self {
        let [first, second] =
            updates.each_ref().map(|(value, site)| format!("{value} at {}", site.position::<P>()));
        Self::new(
            FailureKind::Clash,
            format!("clash: `{location}` is set to {first} and to {second}"),
        )
    }
}

impl Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0.1)
    }
}

impl fmt::Debug for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Failure").field("kind", &self.kind()).field("message", &self.0.1).finish()
    }
}

impl core::error::Error for Failure {}

/// A place in the program that can make a step fail: how, in what words, and its line and column.
#[derive(Clone, Copy, PartialEq)]
pub struct Site(pub FailureKind, pub &'static str, pub u32, pub u32);

/// The site of an update, whose words depend on the values.
pub const fn update_at(line: u32, column: u32) -> Site {
    Site(FailureKind::Clash, "", line, column)
}

/// An index into the program's sites. Hot code passes this around and builds no message.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Fault(pub u32);

impl Fault {
    fn site<P: Program>(self) -> Site {
        P::Code::SITES[self.0 as usize]
    }

    fn position<P: Program>(self) -> Position {
        let Site(.., line, column) = self.site::<P>();
        Position { file: P::Code::FILE, line, column }
    }
}

/// `Ok`, for where nothing else gives the type of the error.
#[inline(always)]
pub fn ok<T>(value: T) -> Result<T, Fault> {
    Ok(value)
}

/// For the method of a `pub derived` symbol.
#[cold]
pub fn failure<P: Program>(fault: Fault) -> Failure {
    Failure::at::<P>(fault)
}
