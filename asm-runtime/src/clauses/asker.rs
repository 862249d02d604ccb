//! The paper's clauses for query terms, timing guards and Kleene connectives.

use crate::api::failure::Fault;
use crate::clauses::term::{Needs, Term, Timing};
use crate::contract::code::Code;
use crate::contract::mode::Mode;
use crate::contract::program::Program;
use crate::contract::query_code::LocationOf;
use crate::contract::step::answer::{Answer, Answers};
use crate::contract::step::queries::Queries;
use crate::contract::step::wants::{Arena, Asking, Few, Many, Sink, Want, WantSet, Wants};
use crate::hint::unlikely;

/// Evaluates the terms of one rule against the history.
pub struct Asker<'h, 'q, P: Program, W, M: Mode<P>> {
    answers: &'h Answers<P>,
    pub queries: &'q mut Queries<P, M::Layout>,
    wants: W,
    /// The occurrence under `issue`, whose reply the rule does not need.
    issued: Option<usize>,
    /// The place of the next query term, if its symbol is `must_vary`.
    place: u64,
}

/// The asker for a rule with `N` query terms, each of which is evaluated once.
#[inline(always)]
pub fn few<'h, 'q, P: Program, M: Mode<P>, const N: usize>(
    answers: &'h Answers<P>,
    queries: &'q mut Queries<P, M::Layout>,
) -> Asker<'h, 'q, P, Few<P, N>, M> {
    Asker::new(answers, queries, Few::EMPTY)
}

/// The asker for any other rule.
#[inline(always)]
pub fn many<'h, 'q, P: Program, M: Mode<P>>(
    answers: &'h Answers<P>,
    queries: &'q mut Queries<P, M::Layout>,
) -> Asker<'h, 'q, P, Many, M> {
    Asker::new(answers, queries, Many)
}

impl<'h, 'q, P: Program, W: Wants<P>, M: Mode<P>> Asker<'h, 'q, P, W, M> {
    #[inline(always)]
    fn new(answers: &'h Answers<P>, queries: &'q mut Queries<P, M::Layout>, wants: W) -> Self {
        Self { answers, queries, wants, issued: None, place: 0 }
    }

    /// Sets the place of the next term, which is of a `must_vary` symbol.
    #[inline(always)]
    pub fn at(&mut self, place: u64) -> &mut Self {
        self.place = place;
        self
    }

    #[inline(always)]
    fn answer(&mut self, index: usize) -> Term<&'h P::Reply> {
        if M::TRACKS {
            self.queries.progress.look_at(index, !matches!(self.answers.get(index), Some(Some(_))));
        }
        match self.answers.get(index) {
            Some(Some(Answer { reply, round, .. })) => {
                // Tells the optimiser that an answered term is not pending.
                let round = round & (Needs::NEVER >> 1);
                Term { needs: Needs { round, ..Needs::NONE }, value: Ok(reply) }
            }
            _ => Term::pending(Needs::NONE),
        }
    }

    /// Evaluates a query term whose arguments cost nothing, with no reply location. `position`
    /// counts the rule's query terms, and `occurrence` the program's.
    #[inline(always)]
    pub fn term(
        &mut self,
        position: usize,
        occurrence: usize,
        query: P::Query,
    ) -> Term<&'h P::Reply> {
        self.request(
            position,
            occurrence,
            #[inline(always)]
            || Ok((query, None)),
        )
    }

    /// Evaluates any query term whose arguments have values. If an earlier round has dealt with it,
    /// they cannot have changed and are not evaluated again.
    #[inline(always)]
    pub fn request(
        &mut self,
        position: usize,
        occurrence: usize,
        request: impl FnOnce() -> Result<(P::Query, Option<LocationOf<P>>), Fault>,
    ) -> Term<&'h P::Reply> {
        let instance = if M::TRACKS { self.queries.progress.cursor.instance } else { 0 };
        let asking = Asking {
            occurrence,
            repeats: P::OCCURRENCES[occurrence].role.repeats,
            instance,
            place: core::mem::take(&mut self.place),
        };
        if !M::FRESH && !asking.repeats {
            if let Some(index) = self.queries.recall(occurrence) {
                return self.answer(index);
            }
            // Most terms are asked in the first round.
            unlikely();
        }
        match request() {
            Ok((query, location)) => self.ask(position, Want { asking, query, location }),
            Err(fault) => Term::query_free(Err(fault)),
        }
    }

    /// Gives the reply if there is one, and otherwise causes the query.
    #[inline(always)]
    fn ask(&mut self, position: usize, want: Want<P>) -> Term<&'h P::Reply> {
        let Want { asking, query, location } = want;
        let found = match (M::FRESH, asking.repeats) {
            (true, _) => None,
            (false, true) => self.queries.find_next(&query, asking.place),
            (false, false) => self.queries.find(&query, asking.place),
        };
        let mut term = Term::pending(Needs::NONE);
        if let Some(index) = found {
            term = self.answer(index);
            if let Some(entry) = self.queries.get_mut(index).filter(|_| M::CHECKS) {
                entry.is_reached = true;
            }
            if location.is_none()
                || self.queries.get(index).is_some_and(|entry| location == entry.location)
            {
                if !M::EXPLAINS {
                    self.queries.remember(asking, index);
                }
                return term;
            }
        } else if M::TRACKS {
            self.queries.progress.miss();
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
    fn both(&mut self, a: Needs, b: Needs) -> Needs {
        Needs {
            round: a.round.max(b.round),
            causes: self.union(a.causes, b.causes),
            announces: self.union(a.announces, b.announces),
        }
    }

    #[inline(always)]
    fn all<const N: usize>(&mut self, operands: [Needs; N]) -> Needs {
        let Some((mut needs, others)) =
            operands.split_first().map(|(first, others)| (*first, others))
        else {
            return Needs::NONE;
        };
        for operand in others {
            needs = self.both(needs, *operand);
        }
        needs
    }

    /// A function of the `operands`, which has a value once they all have.
    #[inline(always)]
    pub fn strict<T, const N: usize>(
        &mut self,
        operands: [Needs; N],
        function: impl FnOnce() -> Result<T, Fault>,
    ) -> Term<T> {
        let needs = self.all(operands);
        if needs.is_pending() { Term::pending(needs) } else { Term { needs, value: function() } }
    }

    /// A query term whose arguments hold queries. Its time includes theirs.
    #[inline(always)]
    pub fn after<T, const N: usize>(
        &mut self,
        arguments: [Needs; N],
        term: impl FnOnce(&mut Self) -> Term<T>,
    ) -> Term<T> {
        let arguments = self.all(arguments);
        if arguments.is_pending() {
            return Term::pending(arguments);
        }
        let term = term(self);
        Term { needs: self.both(arguments, term.needs), value: term.value }
    }

    /// A timing guard has a value as soon as either side has, and then it causes nothing.
    #[inline(always)]
    fn timing(&mut self, timing: Timing, s: Term<()>, t: Term<()>) -> Term<bool> {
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
        Term { needs: Needs { round, announces, ..Needs::NONE }, value }
    }

    /// Evaluates `&&` if `deciding` is `false`, and otherwise `||`. An operand is not live if the
    /// other decides.
    #[inline(always)]
    fn kleene(&mut self, deciding: bool, a: Term<bool>, b: Term<bool>) -> Term<bool> {
        match (a.value == Ok(deciding), b.value == Ok(deciding)) {
            (true, true) => Term {
                needs: Needs { round: a.needs.round.min(b.needs.round), ..Needs::NONE },
                ..a
            },
            (true, false) => a,
            (false, true) => b,
            (false, false) => {
                Term { needs: self.both(a.needs, b.needs), value: a.value.and(b.value) }
            }
        }
    }

    /// A rule that needs the `operands` is reached. Says whether they have values.
    #[inline(always)]
    pub fn reach<const N: usize>(&mut self, operands: [Needs; N], mode: &mut M) -> bool {
        let needs = self.all(operands);
        self.commit(needs, mode);
        if needs.is_pending() {
            mode.wait();
        }
        !needs.is_pending()
    }

    /// The queries go out and the locations are announced.
    #[inline(always)]
    fn commit(&mut self, needs: Needs, mode: &mut M) {
        if M::TRACKS && self.queries.progress.is_muted() {
            return;
        }
        let mut sink = Commit { queries: self.queries, mode, answered: false, issued: self.issued };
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

// These are methods of the first operand, so that a guard's expansion reads from left to right.
impl<T> Term<T> {
    #[inline(always)]
    pub fn timing<U, P: Program, W: Wants<P>, M: Mode<P>>(
        self,
        timing: Timing,
        other: Term<U>,
        asker: &mut Asker<'_, '_, P, W, M>,
    ) -> Term<bool> {
        asker.timing(timing, self.timed(), other.timed())
    }

    /// A query term under `issue`, which has all it needs without the reply.
    #[inline(always)]
    pub fn issued<P: Program, W: Wants<P>, M: Mode<P>>(
        self,
        occurrence: usize,
        asker: &mut Asker<'_, '_, P, W, M>,
    ) -> Term<()> {
        asker.issued = Some(occurrence);
        Term { needs: Needs { round: 0, ..self.needs }, ..self.timed() }
    }

    /// The rule of this term is reached. Without a value it waits or fails.
    #[inline(always)]
    pub fn decide<P: Program, W: Wants<P>, M: Mode<P>>(
        self,
        asker: &mut Asker<'_, '_, P, W, M>,
        mode: &mut M,
    ) -> Option<T> {
        if !asker.reach([self.needs], mode) {
            return None;
        }
        match self.value {
            Ok(value) => Some(value),
            Err(fault) => {
                mode.fail(fault);
                None
            }
        }
    }
}

macro_rules! connectives {
    ($($name:ident: $deciding:literal),*) => {
        impl Term<bool> {$(
            #[inline(always)]
            pub fn $name<'h, 'q, P: Program, W: Wants<P>, M: Mode<P>>(
                self,
                asker: &mut Asker<'h, 'q, P, W, M>,
                right: impl FnOnce(&mut Asker<'h, 'q, P, W, M>) -> Self,
            ) -> Self {
                // The left side decides, and the right side could change neither the time nor what
                // is announced.
                // Without this, a step whose guard rarely comes to its query takes 15 instructions in place
                // of 7, and with a `String` as argument 264 in place of 76.
                if self.value == Ok($deciding) && self.needs.announces.is_empty() && (!M::CHECKS && !P::Code::FLAGS.times_guards || self.needs.round == 0) {
                    return self;
                }
                let right = right(asker);
                asker.kleene($deciding, self, right)
            }
        )*}
    };
}

connectives!(and: false, or: true);

struct Commit<'a, P: Program, M: Mode<P>> {
    queries: &'a mut Queries<P, M::Layout>,
    mode: &'a mut M,
    answered: bool,
    issued: Option<usize>,
}

impl<P: Program, M: Mode<P>> Sink<P> for Commit<'_, P, M> {
    #[inline(always)]
    fn arena(&mut self) -> &mut Arena<P> {
        &mut self.queries.arena
    }

    #[inline(always)]
    fn accept(&mut self, want: Want<P>) {
        if M::EXPLAINS {
            let awaited = self.issued != Some(want.asking.occurrence);
            self.mode.explain(want, self.answered, awaited);
        } else {
            let instance = want.asking.instance;
            let index = self.queries.issue(want);
            if M::TRACKS {
                self.queries.progress.issued(index, instance);
            }
        }
    }
}
