//! What a transition reports to the log and the counters.

/// What has happened, for the log and the counters.
pub enum Note {
    Started,
    Event,
    Replied(u64),
    /// A reply that nothing takes, and that is no repeat.
    Unused(u64),
    Deferred(u64),
    Fired(u64),
    Issued(u64),
    /// A link that is answered `Invalid`, and why.
    Unroutable(u64, String),
    Repeat,
    Kept,
    Dropped(String),
    SetAside(String),
    Resumed,
    Finished,
    Deleted,
}
