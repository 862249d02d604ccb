//! Histories as values, and the paper's questions about them.

use alloc::vec::Vec;
use core::fmt::{self, Debug, Display};

use crate::api::value::Value;
use crate::contract::choice::Chooser;
use crate::contract::program::Program;
use crate::contract::pure::evaluation::{Evaluation, Segment, Verdict};
use crate::contract::query_code::QueryCode;

pub(crate) type Round<P> = Vec<(<P as Program>::Query, <P as Program>::Reply)>;

/// The replies of one step, in rounds. The replies of a round are simultaneous.
///
/// A machine's history also has that step's choices, and a new one those of a first step with seed 0.
pub struct History<P: Program> {
    pub(crate) rounds: Vec<Round<P>>,
    /// The places that the first replies answer, if a symbol is `must_vary`.
    pub(crate) places: Vec<u64>,
    pub(crate) chooser: Chooser,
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
        Self { rounds: Vec::new(), places: Vec::new(), chooser: Chooser::default() }
    }

    /// This history and one more round. An empty round adds nothing. A reply to a `must_vary` query
    /// answers the first such query that is pending.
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
            let mut answered = self.rounds.iter().flatten().chain(&replies);
            if !must_vary::<P>(&query)
                && answered.any(|(other, _)| P::Code::same_query(&query, other))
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
        self.walk(state).issued.into_iter().map(|issued| issued.query).collect()
    }

    /// The issued queries that have no reply.
    pub fn pending(&self, state: &P) -> Vec<P::Query> {
        let Walk { issued, places, .. } = self.walk(state);
        let is_answered = |it: &CausedQuery<P>| {
            self.rounds
                .iter()
                .flatten()
                .zip(&places)
                .any(|((query, _), place)| it.is(query, *place))
        };
        issued
            .into_iter()
            .filter(|issued| !is_answered(issued))
            .map(|issued| issued.query)
            .collect()
    }

    /// Whether every reply answers a query that was issued before its round.
    pub fn is_coherent(&self, state: &P) -> bool {
        self.walk_proper(state).is_coherent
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
        let walk = self.walk_proper(state);
        walk.is_coherent && !walk.has_ended
    }

    /// Gives `use_it` the whole history as a segment.
    pub(crate) fn whole<T>(&self, state: &P, use_it: impl FnOnce(Segment<'_, P>) -> T) -> T {
        let is_known =
            !P::Code::VARIES || self.places.len() == self.rounds.iter().flatten().count();
        let found = (!is_known).then(|| self.walk_proper(state).places);
        use_it(self.segment(self.rounds.len(), found.as_ref().unwrap_or(&self.places)))
    }

    pub(crate) fn segment<'a>(&'a self, length: usize, places: &'a [u64]) -> Segment<'a, P> {
        Segment { rounds: &self.rounds[..length], places, chooser: &self.chooser }
    }

    /// Evaluates each proper initial segment.
    fn walk_proper(&self, state: &P) -> Walk<P> {
        let mut walk =
            Walk { issued: Vec::new(), places: Vec::new(), is_coherent: true, has_ended: false };
        for (length, round) in self.rounds.iter().enumerate() {
            walk.add(&Evaluation::of(state, self.segment(length, &walk.places)));
            for (query, _) in round {
                let known = self.places.get(walk.places.len()).copied();
                let mut open = walk.issued.iter_mut().filter(|issued| !issued.is_answered);
                let answered = open.find(|issued| issued.is(query, known.unwrap_or(issued.place)));
                walk.is_coherent &= answered.is_some();
                walk.places.push(answered.map_or(0, |issued| {
                    issued.is_answered = true;
                    issued.place
                }));
            }
        }
        walk
    }

    fn walk(&self, state: &P) -> Walk<P> {
        let mut walk = self.walk_proper(state);
        walk.add(&Evaluation::of(state, self.segment(self.rounds.len(), &walk.places)));
        walk
    }
}

fn must_vary<P: Program>(query: &P::Query) -> bool {
    P::Code::VARYING.contains(&P::Code::asked(query))
}

/// What some initial segments of a history show.
struct Walk<P: Program> {
    issued: Vec<CausedQuery<P>>,
    /// The places of the replies so far.
    places: Vec<u64>,
    is_coherent: bool,
    has_ended: bool,
}

struct CausedQuery<P: Program> {
    query: P::Query,
    place: u64,
    is_answered: bool,
}

impl<P: Program> CausedQuery<P> {
    fn is(&self, query: &P::Query, place: u64) -> bool {
        self.place == place && P::Code::same_query(&self.query, query)
    }
}

impl<P: Program> Walk<P> {
    fn add(&mut self, evaluation: &Evaluation<P>) {
        self.has_ended |= evaluation.verdict() != Verdict::NotFinal;
        for cause in evaluation.caused() {
            if !self.issued.iter().any(|issued| issued.is(cause.query(), cause.place)) {
                self.issued.push(CausedQuery {
                    query: cause.query().clone(),
                    place: cause.place,
                    is_answered: false,
                });
            }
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
        Self {
            rounds: self.rounds.clone(),
            places: self.places.clone(),
            chooser: self.chooser.clone(),
        }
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
