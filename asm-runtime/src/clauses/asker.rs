//! The paper's clauses for query terms, timing guards and Kleene connectives.

use crate::clauses::term::{Needs, Term, Timing};
use crate::clauses::wants::{Arena, Sink, Want, WantSet, Wants};
use crate::engine::exchange::{Answer, Queries};
use crate::notions::code::{LocationOf, Mode};
use crate::notions::program::Program;

/// What the compiler knows about one use of a query term.
#[derive(Clone, Copy)]
pub struct Asking {
    pub occurrence: usize,
    /// Whether it is in a loop, and so can stand for several queries in one step.
    pub repeats: bool,
    /// Whether its value is needed, which under `issue` it is not.
    pub awaited: bool,
}

/// Evaluates the terms of one rule against the history.
pub struct Asker<'h, 'q, P: Program, W, M: Mode<P>> {
    answers: &'h [Option<Answer<P::Reply>>],
    pub queries: &'q mut Queries<P, M::Layout>,
    wants: W,
}

impl<'h, 'q, P: Program, W: Wants<P>, M: Mode<P>> Asker<'h, 'q, P, W, M> {
    #[inline(always)]
    pub fn new(
        answers: &'h [Option<Answer<P::Reply>>],
        queries: &'q mut Queries<P, M::Layout>,
        wants: W,
    ) -> Self {
        Self { answers, queries, wants }
    }

    #[inline(always)]
    fn answer(&self, index: usize) -> Term<&'h P::Reply> {
        match self.answers.get(index) {
            Some(Some(Answer { reply, round, .. })) => {
                // Tells the optimiser that an answered term is not pending.
                let round = round & (Needs::NEVER >> 1);
                Term { needs: Needs { round, ..Needs::NONE }, value: Ok(reply) }
            }
            _ => Term::pending(Needs::NONE),
        }
    }

    /// The value of a query term that an earlier round has dealt with. Its arguments cannot have
    /// changed, so they are not evaluated again.
    #[inline(always)]
    pub fn recall(&self, occurrence: usize) -> Option<Term<&'h P::Reply>> {
        if M::FRESH {
            return None;
        }
        let Some(index) = self.queries.recall(occurrence) else {
            // Most terms are asked in the first round.
            crate::support::unlikely();
            return None;
        };
        Some(self.answer(index))
    }

    /// A query term whose arguments have values: the reply, or else the query is caused.
    #[inline(always)]
    pub fn ask(
        &mut self,
        position: usize,
        asking: Asking,
        query: P::Query,
        location: Option<LocationOf<P>>,
    ) -> Term<&'h P::Reply> {
        let found = match (M::FRESH, asking.repeats) {
            (true, _) => None,
            (false, true) => self.queries.find_next(&query),
            (false, false) => self.queries.find(&query),
        };
        let mut term = Term::pending(Needs::NONE);
        if let Some(index) = found {
            term = self.answer(index);
            if location.is_none()
                || self.queries.get(index).is_some_and(|entry| location == entry.location)
            {
                if !M::EXPLAINS {
                    self.queries.remember(asking, index);
                }
                return term;
            }
        }
        let want =
            self.wants.add(&mut self.queries.arena, position, Want { asking, query, location });
        if term.needs.is_pending() {
            term.needs.causes = want;
        } else {
            term.needs.announces = want;
        }
        term
    }

    #[inline(always)]
    pub(super) fn union(&mut self, a: WantSet, b: WantSet) -> WantSet {
        W::union(&mut self.queries.arena, a, b)
    }

    /// A strict function needs all that its arguments need.
    #[inline(always)]
    pub fn both(&mut self, a: Needs, b: Needs) -> Needs {
        Needs {
            round: a.round.max(b.round),
            causes: self.union(a.causes, b.causes),
            announces: self.union(a.announces, b.announces),
        }
    }

    /// A query term's time includes its arguments'.
    #[inline(always)]
    pub fn after<T>(&mut self, arguments: Needs, term: Term<T>) -> Term<T> {
        Term { needs: self.both(arguments, term.needs), value: term.value }
    }

    /// It has a value as soon as either side has, and then it causes nothing.
    #[inline(always)]
    pub fn timing(&mut self, timing: Timing, s: Term<()>, t: Term<()>) -> Term<bool> {
        let round = s.needs.round.min(t.needs.round);
        if round == Needs::NEVER {
            return Term::pending(self.both(s.needs, t.needs));
        }
        let value = match (s.value, t.value) {
            (Err(fault), _) if s.needs.round == round => Err(fault),
            (_, Err(fault)) if t.needs.round == round => Err(fault),
            _ => Ok(timing.holds(s.needs.round, t.needs.round)),
        };
        let announces = self.union(s.needs.announces, t.needs.announces);
        Term { needs: Needs { announces, ..Needs::NONE }, value }
    }

    /// `&&` if `false` is `deciding`, else `||`. An operand is not live if the other decides.
    #[inline(always)]
    pub fn kleene(&mut self, deciding: bool, a: Term<bool>, b: Term<bool>) -> Term<bool> {
        match (a.value == Ok(deciding), b.value == Ok(deciding)) {
            (true, true) => Term::query_free(Ok(deciding)),
            (true, false) => a,
            (false, true) => b,
            (false, false) => {
                Term { needs: self.both(a.needs, b.needs), value: a.value.and(b.value) }
            }
        }
    }

    /// The rule is reached: its queries go out and its locations are announced.
    #[inline(always)]
    pub fn commit(mut self, needs: Needs, mode: &mut M) {
        let mut sink = Commit { queries: self.queries, mode, answered: false };
        if M::EXPLAINS {
            self.wants.drain(needs.causes, &mut sink);
            sink.answered = true;
            self.wants.drain(needs.announces, &mut sink);
        } else {
            let all = W::union(sink.arena(), needs.causes, needs.announces);
            if !all.is_empty() {
                self.wants.drain(all, &mut sink);
            }
        }
    }
}

struct Commit<'a, P: Program, M: Mode<P>> {
    queries: &'a mut Queries<P, M::Layout>,
    mode: &'a mut M,
    answered: bool,
}

impl<P: Program, M: Mode<P>> Sink<P> for Commit<'_, P, M> {
    #[inline(always)]
    fn arena(&mut self) -> &mut Arena<P> {
        &mut self.queries.arena
    }

    #[inline(always)]
    fn accept(&mut self, want: Want<P>) {
        if M::EXPLAINS {
            self.mode.explain(want, self.answered);
        } else {
            self.queries.issue(want);
        }
    }
}
