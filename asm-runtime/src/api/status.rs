//! The outcome of a step that has not failed.

/// Where a call left the machine.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Status {
    /// A step ended, and another can follow.
    Stepped,
    /// The step is not final: it needs a reply.
    Waiting,
    /// The step issued nothing and changed no value. Only a late reply or the environment can
    /// move the machine.
    Idle,
    /// `halt` holds.
    Halted,
}
