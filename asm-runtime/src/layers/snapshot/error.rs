//! Why a snapshot is refused.

use alloc::format;
use alloc::string::String;
use core::fmt::{self, Display};

/// The sorts of [`RestoreError`].
///
/// *Needs the feature `serde`.*
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum RestoreErrorKind {
    /// A later release wrote the snapshot.
    NewerFormat,
    /// The snapshot is damaged, or contradicts itself.
    Corrupt,
    /// The snapshot is of a machine with another name.
    OtherMachine,
    /// A symbol is missing on one side, or is declared in another way. Migrate the [`Snapshot`](super::Snapshot).
    Symbol,
    /// A value does not fit its type. Migrate the [`Snapshot`](super::Snapshot).
    Value,
    /// The rules do not lead to its running step. See
    /// [`restore_with_step_begun_again`](super::Snapshot::restore_with_step_begun_again).
    Step,
    /// A process is at a pause that has been edited, or lacks a variable that it now needs.
    Process,
}

/// Why a snapshot or a [`Parcel`](super::Parcel) was refused, or a value could not be put in a parcel.
///
/// *Needs the feature `serde`.*
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct RestoreError {
    kind: RestoreErrorKind,
    message: String,
}

pub type Outcome<T> = Result<T, RestoreError>;

impl RestoreError {
    /// What is wrong.
    pub fn kind(&self) -> RestoreErrorKind {
        self.kind
    }

    pub(super) fn within(self, context: impl Display) -> Self {
        Self { message: format!("{context}{}", self.message), ..self }
    }
}

impl RestoreErrorKind {
    pub(super) fn because(self, why: impl Display) -> RestoreError {
        RestoreError { kind: self, message: format!("{why}") }
    }
}

pub(super) fn corrupt(why: &str) -> RestoreError {
    RestoreErrorKind::Corrupt.because(why)
}

pub(super) fn ensure(holds: bool, otherwise: &str) -> Outcome<()> {
    if holds { Ok(()) } else { Err(corrupt(otherwise)) }
}

impl Display for RestoreError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message)
    }
}

impl core::error::Error for RestoreError {}
