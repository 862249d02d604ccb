//! The status of a machine. It is stored, so its serde form is a format.

use serde::{Deserialize, Serialize};

/// Where a machine is in its life.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Status {
    /// It has not halted. It may well be asleep.
    Running,
    /// It has halted, but a reply is owed to it or a message is still to be sent.
    Halted,
    /// It has halted and is owed nothing, so it can be deleted.
    Finished,
    /// It cannot go on, and keeps its inputs until it is resumed.
    SetAside,
}

impl Status {
    /// As it is stored.
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Running => "running",
            Self::Halted => "halted",
            Self::Finished => "finished",
            Self::SetAside => "set_aside",
        }
    }
}
