//! One evaluation of the rules, and the end of a step if the history is final.

use alloc::vec::Vec;

use crate::api::event::Event;
use crate::api::failure::Failure;
use crate::api::status::Status;
use crate::contract::choice::{ChoiceSource, Chooser};
use crate::contract::code::{BuffersOf, Code, UpdatesOf};
use crate::contract::mode::Branch;
use crate::contract::observer::Observer;
use crate::contract::optional::Optional;
use crate::contract::program::Program;
use crate::contract::query_code::LayoutOf;
use crate::contract::step::answer::Answers;
use crate::contract::step::queries::Queries;
use crate::engine::exchange::Exchange;
use crate::engine::modes::{Running, Speculative, Tracking, can_move};
use crate::engine::processes::Scheduler;

/// Up to this many queries in a step, keeping the progress of its loops costs more than it saves.
///
/// With 0 the benchmark `quorum` takes 5,810 instructions in place of 3,058.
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

/// What one evaluation of the rules has found, besides its updates.
struct Evaluated {
    /// Whether some rule is not final.
    waits: bool,
    failure: Option<Failure>,
    branch: Branch,
    /// Whether a deferred change has altered a part of a value.
    has_changed_parts: bool,
}

impl Evaluated {
    const WAITING: Self =
        Self { waits: true, failure: None, branch: Branch::ANY, has_changed_parts: false };
}

/// The status after a step, or `None` for a failure, which the engine then holds. The engine is
/// never asked to step while it holds one.
pub(crate) type StepOutcome = Option<Status>;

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
    /// Whether the rules are compiled a second time, for the empty history. A second copy of a long
    /// program would cost more build time than it saves.
    ///
    /// Without it the benchmark `race` takes 446 instructions in place of 310, and `event loop` 115
    /// in place of 78.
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
    pub fn step(&mut self, state: &mut P, observer: &mut impl Observer<P>) -> StepOutcome {
        if const { P::Code::RUNS_PROCESSES } {
            self.take_turn(state, observer)
        } else if self.is_in_step() {
            self.go_on(state, observer)
        } else if P::Code::halted(state) {
            Some(Status::Halted)
        } else if Self::INLINES_STEPS {
            self.begin(state, observer, &mut { Branch::ANY })
        } else {
            self.begin_apart(state, observer)
        }
    }

    #[inline(never)]
    fn begin_apart(&mut self, state: &mut P, observer: &mut impl Observer<P>) -> StepOutcome {
        self.begin(state, observer, &mut { Branch::ANY })
    }

    /// Begins a step, and tells which branch it takes.
    #[inline(always)]
    pub(super) fn begin<O: Observer<P>>(
        &mut self,
        state: &mut P,
        observer: &mut O,
        branch: &mut Branch,
    ) -> StepOutcome {
        if const { P::Code::FLAGS.writes_rows && !O::WATCHES } {
            if let Some(outcome) = self.speculate::<{ Branch::ANY.0 }>(state, branch) {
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
    pub(super) fn go_on<O: Observer<P>>(&mut self, state: &mut P, observer: &mut O) -> StepOutcome {
        if const { !P::Code::ASKS } {
            unreachable!("a step without queries ends at once")
        } else if let Some(exchange) =
            self.exchange.get_mut().filter(|it| it.queries.is_gathering())
        {
            observer.before_change(state);
            observer.note(|| Event::Evaluated);
            exchange.seen = exchange.answered;
            Some(Status::Waiting)
        } else if Self::INLINES_STEPS {
            self.advance::<false, O>(state, observer, &mut { Branch::ANY })
        } else {
            self.go_on_apart(state, observer)
        }
    }

    #[inline(never)]
    fn go_on_apart<O: Observer<P>>(&mut self, state: &mut P, observer: &mut O) -> StepOutcome {
        self.advance::<false, O>(state, observer, &mut { Branch::ANY })
    }

    /// Makes a whole step, unless the evaluation gives up.
    #[inline(always)]
    pub(super) fn speculate<const BRANCH: u8>(
        &mut self,
        state: &mut P,
        branch: &mut Branch,
    ) -> Option<StepOutcome> {
        let mut updates = P::Code::NO_UPDATES;
        let mut mode = Speculative::<BRANCH> {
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

    /// Ends the step's choices, and says whether the machine has moved. A step that has changed
    /// nothing is not idle if another candidate would have changed something.
    #[inline(always)]
    fn end_choices(&mut self, state: &P, moved: bool) -> bool {
        let Some(chooser) = self.chooser.get_mut() else { return moved };
        let is_in_doubt = !moved && chooser.has_alternative && chooser.source == ChoiceSource::Seed;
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

    /// Visits only the instances that new replies concern, and says whether the step still waits.
    /// It issues what those replies cause, though if the step is final it may issue only the first
    /// of that.
    #[inline(always)]
    fn still_waits(&mut self, state: &P) -> bool {
        loop {
            let Some(Exchange { queries, .. }) = self.exchange.get_mut() else { return false };
            queries.progress.begin(queries.len, P::Code::FLAGS.loops);
            let mut mode =
                Tracking { chooser: self.chooser.get_mut(), waiting: false, stall_count: 0 };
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

    /// Evaluates the rules under the history so far, and ends the step if that history is final.
    /// `FRESH` says that the history is empty.
    #[inline(always)]
    fn advance<const FRESH: bool, O: Observer<P>>(
        &mut self,
        state: &mut P,
        observer: &mut O,
        branch: &mut Branch,
    ) -> StepOutcome {
        observer.before_change(state);
        let issued_before = self.prepare::<FRESH>();
        let mut updates = P::Code::NO_UPDATES;
        let evaluated = if const { !FRESH && Queries::<P, LayoutOf<P>>::HAS_LOOPS }
            && self.is_worth_tracking()
            && self.still_waits(state)
        {
            Evaluated::WAITING
        } else {
            self.evaluate::<FRESH, O>(state, &mut updates)
        };
        *branch = evaluated.branch;
        self.report_evaluation(observer, issued_before);

        if let Some(exchange) = self.exchange.get_mut().filter(|_| evaluated.waits) {
            if !FRESH {
                exchange.seen = exchange.answered;
            }
            if !FRESH && Queries::<P, LayoutOf<P>>::GATHERS {
                exchange.queries.has_news = false;
            }
            return Some(Status::Waiting);
        }
        self.end_step::<FRESH, O>(state, observer, &mut updates, evaluated)
    }

    /// Drops what an earlier evaluation has spawned, and says how many queries the step has issued.
    #[inline(always)]
    fn prepare<const FRESH: bool>(&mut self) -> usize {
        if let Some(scheduler) = self.scheduler.get_mut() {
            scheduler.spawned.clear();
        }
        let Some(Exchange { queries, .. }) = self.exchange.get_mut() else { return 0 };
        if FRESH {
            // The length is 0 already; this tells the optimiser.
            queries.len = 0;
        }
        queries.len
    }

    /// Whether the step has many queries, and some of them are still unanswered.
    #[inline(always)]
    fn is_worth_tracking(&self) -> bool {
        let Some(Exchange { queries, answered, .. }) = self.exchange.get() else { return false };
        queries.len > FEW_QUERIES && queries.len > *answered as usize
    }

    /// Evaluates the rules in full. It defers the changes to parts of values if it can, and otherwise
    /// evaluates again with drafts.
    #[inline(always)]
    fn evaluate<const FRESH: bool, O: Observer<P>>(
        &mut self,
        state: &mut P,
        updates: &mut UpdatesOf<P>,
    ) -> Evaluated {
        let Self { exchange, buffers, chooser, scheduler, .. } = self;
        if let Some(exchange) = exchange.get_mut().filter(|_| !FRESH) {
            exchange.queries.forget_progress();
        }
        let (spawned, changes) = scheduler.get_mut().map(Scheduler::outputs_of_rules).unzip();
        let mut mode = Running::<P, FRESH>::new(chooser.get_mut(), spawned);
        mode.changes = changes.flatten();
        let has_changed_parts = Self::with_history(
            exchange,
            #[inline(always)]
            |answers, mut queries| {
                if const { P::Code::FLAGS.defers && !O::WATCHES } {
                    let queries = queries.as_deref_mut();
                    let deferred = P::Code::evaluate_in_place(
                        state, answers, queries, updates, buffers, &mut mode,
                    );
                    if let Some(has_changed) = deferred {
                        return has_changed;
                    }
                    *updates = P::Code::NO_UPDATES;
                    mode.failure = None;
                    mode.spawned.iter_mut().for_each(|spawned| spawned.clear());
                }
                P::Code::evaluate(state, answers, queries, updates, buffers, &mut mode);
                false
            },
        );
        Evaluated {
            waits: mode.waiting,
            failure: mode.failure,
            branch: mode.branch,
            has_changed_parts,
        }
    }

    /// Tells the observer of an evaluation, and of the queries that it has issued.
    #[inline(always)]
    fn report_evaluation<O: Observer<P>>(&self, observer: &mut O, issued_before: usize) {
        observer.note(|| Event::Evaluated);
        if O::WATCHES {
            let Some(Exchange { queries, .. }) = self.exchange.get() else { return };
            for (index, entry) in queries.iter().enumerate().skip(issued_before) {
                observer.observe(Event::Issued(queries.ticket(index), entry.query.clone()));
            }
        }
    }

    /// Ends a step whose history is final. Its replies are written even if it has failed.
    #[inline(always)]
    fn end_step<const FRESH: bool, O: Observer<P>>(
        &mut self,
        state: &mut P,
        observer: &mut O,
        updates: &mut UpdatesOf<P>,
        Evaluated { failure, has_changed_parts, .. }: Evaluated,
    ) -> StepOutcome {
        let mut moved = has_changed_parts;
        if let Some(Scheduler { spawned, .. }) = self.scheduler.get_mut() {
            spawned.retain(|_| failure.is_none());
            moved |= !spawned.is_empty();
        }
        let halts = P::Code::halts(updates);
        if failure.is_none() {
            moved |= self.apply(state, observer, updates);
        }
        if let Some(exchange) = self.exchange.get_mut() {
            // The copy for any history runs only in a step with queries, unless it is the only copy.
            if !FRESH && Self::SPECIALISES || exchange.is_running() {
                moved = true;
                exchange.end_step(state, observer, !FRESH);
            }
        }
        let moved = self.end_choices(state, moved || failure.is_some());
        Self::conclude(&mut self.failure, state, observer, failure, (halts, moved))
    }

    /// Makes the updates, and says whether a value has changed.
    #[inline(always)]
    fn apply<O: Observer<P>>(
        &mut self,
        state: &mut P,
        observer: &mut O,
        updates: &mut UpdatesOf<P>,
    ) -> bool {
        if O::WATCHES {
            let mut described = Vec::new();
            P::Code::describe(state, updates, &self.buffers, &mut described);
            for update in described {
                observer.observe(Event::Updated(update));
            }
        }
        if let Some((_, Some(changes))) = self.scheduler.get_mut().map(Scheduler::outputs_of_rules)
        {
            P::Code::trace_updates(state, updates, &self.buffers, changes);
        }
        P::Code::apply(state, updates, &mut self.buffers)
    }

    /// Checks the invariants after a step, and gives its status. A failure goes to `held`.
    #[inline(always)]
    pub(super) fn conclude(
        held: &mut Option<Failure>,
        state: &P,
        observer: &mut impl Observer<P>,
        failure: Option<Failure>,
        (halts, moved): (bool, bool),
    ) -> StepOutcome {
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
