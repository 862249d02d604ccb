//! Why a step failed, and where.

use alloc::boxed::Box;
use alloc::string::String;
use core::fmt::{self, Display};

use crate::api::occurrence::{Position, at};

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
    pub(crate) fn store_in(self, slot: &mut Option<Self>) {
        *slot = Some(self);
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

/// A place in the program that can make a step fail: how, in what words, and where.
#[derive(Clone, Copy, PartialEq)]
pub struct Site(pub FailureKind, pub &'static str, pub Position);

/// The site of an update, whose words depend on the values.
pub const fn update_at(file: &'static str, line: u32, column: u32) -> Site {
    Site(FailureKind::Clash, "", at(file, line, column))
}

/// An index into the program's sites. Hot code passes this around and builds no message.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Fault(pub u32);

/// `Ok`, for where nothing else gives the type of the error.
#[inline(always)]
pub fn ok<T>(value: T) -> Result<T, Fault> {
    Ok(value)
}
