//! One reply in the history of the running step.

/// A reply to a query of the running step.
#[derive(Clone)]
pub struct Answer<Reply> {
    pub(crate) reply: Reply,
    /// One more than the number of answers in earlier rounds.
    pub(crate) round: u32,
    /// How many answers came before it.
    pub(crate) position: u32,
}
