//! Why a link has no result.

use core::fmt::{self, Display};

/// What a `link` is answered with if the machine that it names cannot give a result.
///
/// It is a value, so a machine can store it, and a snapshot can hold it. To make one, as a reply on a bare
/// `Machine` or in the explorer, convert its kind: `LinkError::from(LinkErrorKind::Missing)`.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize), serde(transparent))]
pub struct LinkError(LinkErrorKind);

/// The sorts of [`LinkError`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub enum LinkErrorKind {
    /// No machine has the id, or it was abandoned before it had answered.
    Missing,
    /// The id that [`Route::run`](crate::Route::run) was to start belongs to a machine already.
    Taken,
    /// The machine had halted, or it halted or dropped the process before there was a result.
    Halted,
    /// The id, the event or the new machine is beyond what a host can keep, or an operator has given
    /// the link up. Nothing has acted.
    Invalid,
}

impl LinkError {
    /// What is wrong.
    pub fn kind(&self) -> LinkErrorKind {
        self.0
    }
}

impl From<LinkErrorKind> for LinkError {
    fn from(kind: LinkErrorKind) -> Self {
        Self(kind)
    }
}

impl Display for LinkError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self.0 {
            LinkErrorKind::Missing => "the link's machine is missing",
            LinkErrorKind::Taken => "the link's id is taken",
            LinkErrorKind::Halted => "the link's machine has halted without a result",
            LinkErrorKind::Invalid => "the link's id or values cannot be kept",
        })
    }
}

impl core::error::Error for LinkError {}
