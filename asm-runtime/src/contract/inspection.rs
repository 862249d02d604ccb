//! The mode of the evaluations that only look at the rules, and issue no query.

use alloc::string::String;

use crate::api::failure::Fault;
use crate::api::location::Location;
use crate::contract::choice::Chooser;
use crate::contract::mode::Mode;
use crate::contract::process::FrameOf;
use crate::contract::program::Program;
use crate::contract::step::layout::Heap;
use crate::contract::step::wants::Want;

/// What one sort of [`Inspection`] wants to know. Its items mean what they do in [`Mode`].
pub(crate) trait Inspector<P: Program> {
    const STOPS: bool;
    const CHECKS: bool = false;
    const SURVEYS: bool = false;

    fn explain(&mut self, want: Want<P>, answered: bool, awaited: bool);
    fn failed(&self) -> bool;
    fn fail(&mut self, _fault: Fault) {}
    fn clash(&mut self, _describe: impl FnOnce() -> (Location, [(String, Fault); 2])) {}
    /// A rule has spawned a process, or has given up.
    fn act(&mut self) {}
    fn call(&mut self, _rule: &'static str) {}
}

/// Keeps what every inspector needs: the choices, and whether the rules wait.
pub(crate) struct Inspection<I> {
    pub inspector: I,
    pub chooser: Chooser,
    pub waits: bool,
    stall_count: usize,
}

impl<I> Inspection<I> {
    #[inline]
    pub fn new(inspector: I, chooser: Chooser) -> Self {
        Self { inspector, chooser, waits: false, stall_count: 0 }
    }
}

impl<P: Program, I: Inspector<P>> Mode<P> for Inspection<I> {
    type Layout = Heap;
    // A survey is made between steps.
    const FRESH: bool = I::SURVEYS;
    const EXPLAINS: bool = true;
    const CHECKS: bool = I::CHECKS;
    const STOPS: bool = I::STOPS;
    const SURVEYS: bool = I::SURVEYS;

    fn wait(&mut self) {
        self.stall_count += 1;
        self.waits = true;
    }

    fn fail(&mut self, fault: Fault) {
        self.stall_count += 1;
        self.inspector.fail(fault);
    }

    fn clash(&mut self, describe: impl FnOnce() -> (Location, [(String, Fault); 2])) {
        self.stall_count += 1;
        self.inspector.clash(describe);
    }

    fn failed(&self) -> bool {
        self.inspector.failed()
    }

    /// A survey stalls at the first thing that it finds, whatever that is.
    #[inline(always)]
    fn stall_count(&self) -> usize {
        if I::SURVEYS { self.inspector.failed().into() } else { self.stall_count }
    }

    fn chooser(&mut self) -> Option<&mut Chooser> {
        // A survey goes through the candidates from the first.
        (!I::SURVEYS).then_some(&mut self.chooser)
    }

    fn spawn(&mut self, _: FrameOf<P>) {
        self.inspector.act();
    }

    fn call(&mut self, rule: &'static str) {
        self.inspector.call(rule);
    }

    fn give_up(&mut self) {
        self.inspector.act();
    }

    fn explain(&mut self, want: Want<P>, answered: bool, awaited: bool) {
        self.inspector.explain(want, answered, awaited);
    }
}
