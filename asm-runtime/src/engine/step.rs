//! One evaluation of the rules, and the end of a step if the history is final.

use alloc::string::String;
use alloc::vec::Vec;

use crate::engine::exchange::{Carrier, Exchange, Queries};
use crate::engine::home::Home;
use crate::engine::observer::{Event, Observer};
use crate::notions::code::{BuffersOf, Code, ExchangeOf, HomeOf, LayoutOf, Mode};
use crate::notions::failure::{Failure, Fault};
use crate::notions::location::Location;
use crate::notions::program::Program;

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

/// The rules are compiled once for the empty history, under which most of their code falls away,
/// and once for any history.
struct Running<const FRESH: bool> {
    waiting: bool,
    failure: Option<Failure>,
}

impl<P: Program, const FRESH: bool> Mode<P> for Running<FRESH> {
    type Layout = LayoutOf<P>;
    const FRESH: bool = FRESH;
    const EXPLAINS: bool = false;
    // With queries, the rules after a failed one still decide what is issued and what is final.
    const STOPS: bool = !ExchangeOf::<P>::ASKS;

    #[inline(always)]
    fn wait(&mut self) {
        self.waiting = true;
    }

    #[inline(always)]
    fn fail(&mut self, fault: Fault) {
        if self.failure.is_none() {
            self.failure = Some(Failure::at::<P>(fault));
        }
    }

    #[inline(always)]
    fn clash(&mut self, location: Location, updates: [(String, Fault); 2]) {
        if self.failure.is_none() {
            self.failure = Some(Failure::clash::<P>(&location, &updates));
        }
    }

    #[inline(always)]
    fn failed(&self) -> bool {
        self.failure.is_some()
    }
}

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

/// All of a machine but its state.
pub(crate) struct Engine<P: Program, O> {
    pub exchange: ExchangeOf<P>,
    pub buffers: BuffersOf<P>,
    pub failure: Option<Failure>,
    pub observer: O,
}

/// These return `None` for a failure, which they store. The engine has none when they are called.
impl<P: Program, O: Observer<P>> Engine<P, O> {
    /// A second copy of a long program would cost more build time than it saves.
    const SPECIALISES: bool = P::OCCURRENCES.len() <= 32;

    #[inline(always)]
    pub fn is_in_step(&self) -> bool {
        self.exchange.get().is_some_and(Exchange::is_running)
    }

    #[inline(always)]
    pub fn has_untaken(&self) -> bool {
        self.exchange.get().is_some_and(Exchange::has_untaken)
    }

    #[inline(always)]
    pub fn step(&mut self, state: &mut P) -> Option<Status> {
        if self.is_in_step() {
            self.go_on(state)
        } else if P::Code::halted(state) {
            Some(Status::Halted)
        } else {
            self.start(state)
        }
    }

    #[inline(never)]
    fn start(&mut self, state: &mut P) -> Option<Status> {
        if Self::SPECIALISES { self.advance::<true>(state) } else { self.go_on(state) }
    }

    #[inline(never)]
    fn go_on(&mut self, state: &mut P) -> Option<Status> {
        self.advance::<false>(state)
    }

    /// Not inlined: as arguments, these references are known not to alias.
    #[inline(never)]
    pub fn run(
        &mut self,
        state: &mut HomeOf<P>,
        mut may_go_on: impl FnMut() -> bool,
    ) -> Option<Status> {
        state.lend(
            #[inline(always)]
            |state| {
                if P::Code::halted(state) {
                    return Some(Status::Halted);
                }
                while may_go_on() {
                    let status =
                        if ExchangeOf::<P>::ASKS && (!Self::SPECIALISES || self.is_in_step()) {
                            self.go_on(state)?
                        } else {
                            self.advance::<true>(state)?
                        };
                    if status != Status::Stepped || self.has_untaken() {
                        return Some(status);
                    }
                }
                Some(if self.is_in_step() { Status::Waiting } else { Status::Stepped })
            },
        )
    }

    #[inline(always)]
    fn advance<const FRESH: bool>(&mut self, state: &mut P) -> Option<Status> {
        let Self { exchange, buffers, observer, failure } = self;
        observer.before_change(state);
        let mut updates = P::Code::NO_UPDATES;
        let mut mode = Running::<FRESH> { waiting: false, failure: None };
        let (answers, mut queries) = match exchange.get_mut() {
            Some(Exchange { answers, queries, .. }) => (AsRef::as_ref(&*answers), Some(queries)),
            None => (&[][..], None),
        };
        if let Some(queries) = queries.as_mut().filter(|_| FRESH) {
            // It is 0 already; this tells the optimiser.
            queries.len = 0;
        }
        let issued = queries.as_ref().map_or(0, |queries| queries.len);
        let mut unfinished = Unfinished::<P> { queries, issued };
        P::Code::evaluate(
            state,
            answers,
            unfinished.queries.as_deref_mut(),
            &mut updates,
            buffers,
            &mut mode,
        );
        core::mem::forget(unfinished);

        observer.note(|| Event::Evaluated);
        if let Some(exchange) = exchange.get_mut() {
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

        let (mut moved, halts) = (false, P::Code::halts(&updates));
        if mode.failure.is_none() {
            if O::WATCHES {
                let mut described = Vec::new();
                P::Code::describe(state, &updates, buffers, &mut described);
                for update in described {
                    observer.observe(Event::Updated(update));
                }
            }
            moved = P::Code::apply(state, &mut updates, buffers);
        }
        if let Some(exchange) = exchange.get_mut() {
            if !FRESH && Self::SPECIALISES || exchange.is_running() {
                moved = true;
                exchange.end_step(state, observer, !FRESH);
            }
        }
        let breach = || P::Code::check_invariants(state).err().map(Failure::at::<P>);
        if let Some(reason) = mode.failure.or_else(breach) {
            observer.note(|| Event::Ended(Err(reason.clone())));
            reason.store_in(failure);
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
