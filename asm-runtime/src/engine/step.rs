//! One evaluation of the rules, and the end of a step if the history is final.

use alloc::vec::Vec;

use crate::api::event::Event;
use crate::api::failure::Failure;
use crate::api::status::Status;
use crate::contract::choice::{Chooser, Source};
use crate::contract::code::{BuffersOf, Code};
use crate::contract::mode::Branch;
use crate::contract::observer::Observer;
use crate::contract::optional::Optional;
use crate::contract::program::Program;
use crate::contract::query_code::LayoutOf;
use crate::contract::step::answer::Answers;
use crate::contract::step::queries::Queries;
use crate::engine::exchange::Exchange;
use crate::engine::modes::{Hasty, Running, Tracking, can_move};
use crate::engine::processes::Scheduler;

/// Up to this many queries in a step, keeping the progress of its loops costs more than it saves.
const FEW_QUERIES: usize = 12;

/// Takes back the queries of an evaluation that a panic cuts short.
struct Unfinished<'a, P: Program> {
    queries: Option<&'a mut Queries<P, LayoutOf<P>>>,
    issued: usize,
}

impl<P: Program> Drop for Unfinished<'_, P> {
    #[inline(always)]
    fn drop(&mut self) {
        if let Some(queries) = &mut self.queries {
            queries.take_back(self.issued);
        }
    }
}

/// `None` for a failure, which the engine then holds. It holds none when it is called.
pub(crate) type Outcome = Option<Status>;

type ExchangeOf<P> = Optional<<<P as Program>::Code as Code<P>>::HasQueries, Exchange<P>>;

/// All of a machine but its state and its observer.
pub(crate) struct Engine<P: Program> {
    pub exchange: ExchangeOf<P>,
    pub buffers: BuffersOf<P>,
    pub failure: Option<Failure>,
    pub chooser: Optional<<P::Code as Code<P>>::HasChoices, Chooser>,
    pub scheduler: Optional<<P::Code as Code<P>>::HasProcesses, Scheduler<P>>,
}

impl<P: Program> Engine<P> {
    /// A second copy of a long program would cost more build time than it saves.
    const SPECIALISES: bool = P::OCCURRENCES.len() <= 32;

    #[inline]
    pub fn new() -> Self {
        Self {
            exchange: Optional::new(Exchange::new),
            buffers: Default::default(),
            failure: None,
            chooser: Optional::new(Chooser::default),
            scheduler: Optional::new(Scheduler::new),
        }
    }

    #[inline(always)]
    pub fn is_in_step(&self) -> bool {
        self.exchange.get().is_some_and(Exchange::is_running)
    }

    #[inline(always)]
    pub fn has_untaken(&self) -> bool {
        self.exchange.get().is_some_and(Exchange::has_untaken)
    }

    #[inline(always)]
    pub fn step(&mut self, state: &mut P, observer: &mut impl Observer<P>) -> Outcome {
        if const { P::Code::RUNS_PROCESSES } {
            self.take_turn(state, observer)
        } else if self.is_in_step() {
            self.go_on(state, observer)
        } else if P::Code::halted(state) {
            Some(Status::Halted)
        } else if Self::IS_TINY {
            self.begin(state, observer, &mut { Branch::ANY })
        } else {
            self.begin_apart(state, observer)
        }
    }

    #[inline(never)]
    fn begin_apart(&mut self, state: &mut P, observer: &mut impl Observer<P>) -> Outcome {
        self.begin(state, observer, &mut { Branch::ANY })
    }

    /// Begins a step, and tells which branch it takes.
    #[inline(always)]
    pub(super) fn begin<O: Observer<P>>(
        &mut self,
        state: &mut P,
        observer: &mut O,
        branch: &mut Branch,
    ) -> Outcome {
        if const { P::Code::FLAGS.writes_rows && !O::WATCHES } {
            if let Some(outcome) = self.hasten::<{ Branch::ANY.0 }>(state, branch) {
                return outcome;
            }
        }
        if Self::SPECIALISES {
            self.advance::<true, O>(state, observer, branch)
        } else {
            self.go_on_apart(state, observer)
        }
    }

    #[inline(always)]
    pub(super) fn go_on<O: Observer<P>>(&mut self, state: &mut P, observer: &mut O) -> Outcome {
        if const { !P::Code::ASKS } {
            unreachable!("a step without queries ends at once")
        } else if Self::IS_TINY {
            self.advance::<false, O>(state, observer, &mut { Branch::ANY })
        } else {
            self.go_on_apart(state, observer)
        }
    }

    #[inline(never)]
    fn go_on_apart<O: Observer<P>>(&mut self, state: &mut P, observer: &mut O) -> Outcome {
        self.advance::<false, O>(state, observer, &mut { Branch::ANY })
    }

    /// Makes a whole step, unless the evaluation gives up.
    #[inline(always)]
    pub(super) fn hasten<const BRANCH: u8>(
        &mut self,
        state: &mut P,
        branch: &mut Branch,
    ) -> Option<Outcome> {
        let mut updates = P::Code::NO_UPDATES;
        let mut mode = Hasty::<BRANCH> {
            chooser: self.chooser.get_mut(),
            has_given_up: false,
            branch: Branch::ANY,
        };
        let queries = self.exchange.get_mut().map(|exchange| &mut exchange.queries);
        let mut moved = false;
        if const { P::Code::FLAGS.defers } {
            moved = P::Code::evaluate_in_place(
                state,
                &[],
                queries,
                &mut updates,
                &mut self.buffers,
                &mut mode,
            )?;
        } else {
            P::Code::evaluate(state, &[], queries, &mut updates, &mut self.buffers, &mut mode);
        }
        if mode.has_given_up {
            return None;
        }
        *branch = mode.branch;
        let halts = P::Code::halts(&updates);
        moved |= P::Code::apply(state, &mut updates, &mut self.buffers);
        let moved = self.end_choices(state, moved);
        Some(Self::conclude(&mut self.failure, state, &mut (), None, (halts, moved)))
    }

    /// A step that has changed nothing is not idle if another candidate would have.
    #[inline(always)]
    fn end_choices(&mut self, state: &P, moved: bool) -> bool {
        let Some(chooser) = self.chooser.get_mut() else { return moved };
        let is_in_doubt = !moved && chooser.has_alternative && chooser.source == Source::Seed;
        chooser.can_move = is_in_doubt && (chooser.can_move || can_move(state));
        chooser.end_step();
        moved || chooser.can_move
    }

    /// Gives `evaluate` the history, and takes its queries back if it panics.
    #[inline(always)]
    fn with_history<T>(
        exchange: &mut ExchangeOf<P>,
        evaluate: impl FnOnce(&Answers<P>, Option<&mut Queries<P, LayoutOf<P>>>) -> T,
    ) -> T {
        let (answers, queries) = match exchange.get_mut() {
            Some(Exchange { answers, queries, .. }) => (AsRef::as_ref(&*answers), Some(queries)),
            None => (&[][..], None),
        };
        let issued = queries.as_ref().map_or(0, |queries| queries.len);
        let mut unfinished = Unfinished::<P> { queries, issued };
        let evaluated = evaluate(answers, unfinished.queries.as_deref_mut());
        core::mem::forget(unfinished);
        evaluated
    }

    /// Issues what the new replies cause. If the step is final, that may be only the first of it.
    #[inline(always)]
    fn still_waits(&mut self, state: &P) -> bool {
        loop {
            let Some(Exchange { queries, .. }) = self.exchange.get_mut() else { return false };
            queries.progress.begin(queries.len, P::Code::FLAGS.loops);
            let mut mode =
                Tracking { chooser: self.chooser.get_mut(), waiting: false, setbacks: 0 };
            Self::with_history(
                &mut self.exchange,
                #[inline(always)]
                |answers, queries| {
                    P::Code::evaluate(
                        state,
                        answers,
                        queries,
                        &mut { P::Code::NO_UPDATES },
                        &mut self.buffers,
                        &mut mode,
                    );
                },
            );
            let counts = self.exchange.get_mut().is_some_and(|it| it.queries.progress.end());
            if counts || !mode.waiting {
                return mode.waiting;
            }
        }
    }

    #[inline(always)]
    fn advance<const FRESH: bool, O: Observer<P>>(
        &mut self,
        state: &mut P,
        observer: &mut O,
        branch: &mut Branch,
    ) -> Outcome {
        observer.before_change(state);
        let mut issued = 0;
        let mut is_long = false;
        if let Some(Exchange { queries, answered, .. }) = self.exchange.get_mut() {
            if FRESH {
                // It is 0 already; this tells the optimiser.
                queries.len = 0;
            }
            issued = queries.len;
            is_long = issued > FEW_QUERIES && issued > *answered as usize;
        }
        let mut waits = false;
        let mut moved = false;
        if const { !FRESH && Queries::<P, LayoutOf<P>>::HAS_LOOPS } {
            waits = is_long && self.still_waits(state);
        }
        let mut spawned = self.scheduler.get_mut().map(|scheduler| &mut scheduler.spawned);
        spawned.iter_mut().for_each(|spawned| spawned.clear());
        let mut updates = P::Code::NO_UPDATES;
        let mut mode = Running::<P, FRESH>::new(self.chooser.get_mut(), spawned);
        mode.waiting = waits;
        if !waits {
            if !FRESH {
                self.exchange.get_mut().into_iter().for_each(|it| it.queries.forget_progress());
            }
            let buffers = &mut self.buffers;
            Self::with_history(
                &mut self.exchange,
                #[inline(always)]
                |answers, mut queries| {
                    if const { P::Code::FLAGS.defers && !O::WATCHES } {
                        let queries = queries.as_deref_mut();
                        match P::Code::evaluate_in_place(
                            state,
                            answers,
                            queries,
                            &mut updates,
                            buffers,
                            &mut mode,
                        ) {
                            Some(changed) => return moved = changed,
                            None => (updates, mode.failure) = (P::Code::NO_UPDATES, None),
                        }
                        mode.spawned.iter_mut().for_each(|spawned| spawned.clear());
                    }
                    P::Code::evaluate(state, answers, queries, &mut updates, buffers, &mut mode);
                },
            );
        }
        *branch = mode.branch;

        observer.note(|| Event::Evaluated);
        if let Some(exchange) = self.exchange.get_mut() {
            if O::WATCHES {
                for (index, entry) in exchange.queries.iter().enumerate().skip(issued) {
                    observer.observe(Event::Issued(
                        exchange.queries.ticket(index),
                        entry.query.clone(),
                    ));
                }
            }
            if mode.waiting {
                if !FRESH {
                    exchange.seen = exchange.answered;
                }
                return Some(Status::Waiting);
            }
        }

        if let Some(spawned) = &mut mode.spawned {
            spawned.retain(|_| mode.failure.is_none());
            moved |= !spawned.is_empty();
        }
        let halts = P::Code::halts(&updates);
        if mode.failure.is_none() {
            if O::WATCHES {
                let mut described = Vec::new();
                P::Code::describe(state, &updates, &self.buffers, &mut described);
                for update in described {
                    observer.observe(Event::Updated(update));
                }
            }
            moved |= P::Code::apply(state, &mut updates, &mut self.buffers);
        }
        if let Some(exchange) = self.exchange.get_mut() {
            if !FRESH && Self::SPECIALISES || exchange.is_running() {
                moved = true;
                exchange.end_step(state, observer, !FRESH);
            }
        }
        let failure = mode.failure;
        let moved = self.end_choices(state, moved || failure.is_some());
        Self::conclude(&mut self.failure, state, observer, failure, (halts, moved))
    }

    #[inline(always)]
    pub(super) fn conclude(
        held: &mut Option<Failure>,
        state: &P,
        observer: &mut impl Observer<P>,
        failure: Option<Failure>,
        (halts, moved): (bool, bool),
    ) -> Outcome {
        let breach = || P::Code::check_invariants(state).err().map(Failure::at::<P>);
        if let Some(reason) = failure.or_else(breach) {
            observer.note(|| Event::Ended(Err(reason.clone())));
            reason.store_in(held);
            return None;
        }
        let status = if halts {
            Status::Halted
        } else if moved {
            Status::Stepped
        } else {
            Status::Idle
        };
        observer.note(|| Event::Ended(Ok(status)));
        Some(status)
    }
}
