//! Histories as values, and the paper's questions about them.

use alloc::vec::Vec;
use core::fmt::{self, Debug, Display};

use crate::notions::code::Code;
use crate::notions::program::Program;
use crate::notions::value::Value;
use crate::pure::evaluation::{Evaluation, Verdict};

pub(crate) type Round<P> = Vec<(<P as Program>::Query, <P as Program>::Reply)>;

/// The replies of one step, in rounds. The replies of a round are simultaneous.
pub struct History<P: Program> {
    pub(crate) rounds: Vec<Round<P>>,
}

/// Why a round cannot extend a [`History`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum HistoryError {
    /// A query would have two replies.
    AnsweredTwice,
    /// A reply's variant is not its query's.
    WrongVariant,
}

impl<P: Program> History<P> {
    /// The empty history, with which every step begins.
    pub fn new() -> Self {
        Self { rounds: Vec::new() }
    }

    /// This history and one more round. An empty round adds nothing.
    ///
    /// # Errors
    /// If a query is answered twice, or by a reply of another variant.
    pub fn then(
        &self,
        round: impl IntoIterator<Item = (P::Query, P::Reply)>,
    ) -> Result<Self, HistoryError> {
        let mut replies: Round<P> = Vec::new();
        for (query, reply) in round {
            if !P::Code::answers(&query, &reply) {
                return Err(HistoryError::WrongVariant);
            }
            if self.reply_to(&query).is_some() || among::<P>(&query, replies.iter().map(|(q, _)| q))
            {
                return Err(HistoryError::AnsweredTwice);
            }
            replies.push((query, reply));
        }
        let mut longer = self.clone();
        longer.rounds.extend(Some(replies).filter(|replies| !replies.is_empty()));
        Ok(longer)
    }

    /// The rounds, earliest first.
    pub fn rounds(&self) -> impl ExactSizeIterator<Item = &[(P::Query, P::Reply)]> {
        self.rounds.iter().map(Vec::as_slice)
    }

    /// The answer function.
    pub fn reply_to(&self, query: &P::Query) -> Option<&P::Reply> {
        let mut replies = self.rounds.iter().flatten();
        replies.find(|(other, _)| P::Code::same_query(query, other)).map(|(_, reply)| reply)
    }

    /// The queries that this history or an initial segment of it causes, in order of issue.
    pub fn issued(&self, state: &P) -> Vec<P::Query> {
        let mut issued = Vec::new();
        self.segments(state).for_each(|evaluation| add_caused(&mut issued, &evaluation));
        issued
    }

    /// The issued queries that have no reply.
    pub fn pending(&self, state: &P) -> Vec<P::Query> {
        let mut queries = self.issued(state);
        queries.retain(|query| self.reply_to(query).is_none());
        queries
    }

    /// Whether every reply answers a query that was issued before its round.
    pub fn is_coherent(&self, state: &P) -> bool {
        let mut issued = Vec::new();
        self.rounds.iter().zip(self.segments(state)).all(|(round, before)| {
            add_caused(&mut issued, &before);
            round.iter().all(|(query, _)| among::<P>(query, &issued))
        })
    }

    /// Whether no query is pending.
    pub fn is_complete(&self, state: &P) -> bool {
        self.pending(state).is_empty()
    }

    /// Whether the step ends here, in success or failure.
    pub fn is_final(&self, state: &P) -> bool {
        state.evaluate(self).verdict() != Verdict::NotFinal
    }

    /// Whether it is coherent and no proper initial segment of it is final.
    pub fn is_attainable(&self, state: &P) -> bool {
        let mut proper = self.segments(state).take(self.rounds.len());
        self.is_coherent(state) && proper.all(|before| before.verdict() == Verdict::NotFinal)
    }

    pub(crate) fn answers(&self) -> &[Round<P>] {
        &self.rounds
    }

    /// The evaluation of each initial segment, from the empty one to the whole history.
    fn segments(&self, state: &P) -> impl Iterator<Item = Evaluation<P>> {
        (0..=self.rounds.len()).map(|length| Evaluation::of(state, &self.rounds[..length]))
    }
}

fn among<'a, P: Program + 'a>(
    query: &P::Query,
    others: impl IntoIterator<Item = &'a P::Query>,
) -> bool {
    others.into_iter().any(|other| P::Code::same_query(query, other))
}

fn add_caused<P: Program>(issued: &mut Vec<P::Query>, evaluation: &Evaluation<P>) {
    for cause in evaluation.caused() {
        if !among::<P>(cause.query(), &*issued) {
            issued.push(cause.query().clone());
        }
    }
}

impl<P: Program> Default for History<P> {
    fn default() -> Self {
        Self::new()
    }
}

impl<P: Program> Clone for History<P> {
    fn clone(&self) -> Self {
        Self { rounds: self.rounds.clone() }
    }
}

/// The order within a round does not matter.
impl<P: Program> PartialEq for History<P> {
    fn eq(&self, other: &Self) -> bool {
        self.rounds.len() == other.rounds.len()
            && self.rounds.iter().zip(&other.rounds).all(|(ours, theirs)| {
                ours.len() == theirs.len()
                    && ours.iter().all(|answer| theirs.iter().any(|other| answer.is_same(other)))
            })
    }
}

impl<P: Program> Debug for History<P> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("History").field(&self.rounds).finish()
    }
}

impl Display for HistoryError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::AnsweredTwice => "a history has at most one reply to each query",
            Self::WrongVariant => "a reply is of the wrong variant for its query",
        })
    }
}

impl core::error::Error for HistoryError {}
