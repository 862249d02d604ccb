//! One reply in the history of the running step.

use crate::contract::program::Program;

/// The replies of the running step, at the indices of their queries.
pub type Answers<P> = [Option<Answer<<P as Program>::Reply>>];

/// A reply to a query of the running step.
#[derive(Clone)]
pub struct Answer<Reply> {
    pub(crate) reply: Reply,
    /// The reply's round, which is one more than the number of answers in earlier rounds.
    pub(crate) round: u32,
    /// How many answers came before it.
    pub(crate) position: u32,
}
