//! The status of a machine. It is stored, so its serde form is a format.

use serde::{Deserialize, Serialize};

/// Where a machine is in its life.
///
/// The outcome of a single step is an [`asm_runtime::Status`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Status {
    /// The machine has not halted. It may well be asleep.
    Running,
    /// The machine has halted, but a reply is owed to it or a message is still to be sent.
    Halted,
    /// The machine has halted and is owed nothing, so it can be deleted.
    Finished,
    /// The machine cannot go on, and keeps its inputs until it is resumed.
    SetAside,
}

impl Status {
    /// Whether a wait for the machine ends.
    pub(crate) fn ends_waits(self) -> bool {
        matches!(self, Self::Finished | Self::SetAside)
    }

    pub(crate) fn named(name: &str) -> Option<Self> {
        let all = [Self::Running, Self::Halted, Self::Finished, Self::SetAside];
        all.into_iter().find(|status| status.name() == name)
    }

    /// The status as it is stored.
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Running => "running",
            Self::Halted => "halted",
            Self::Finished => "finished",
            Self::SetAside => "set_aside",
        }
    }
}
