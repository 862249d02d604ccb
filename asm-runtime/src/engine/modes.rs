//! The modes in which a machine evaluates its rules.

use alloc::string::String;
use alloc::vec::Vec;

use crate::api::failure::{Failure, Fault};
use crate::api::location::Location;
use crate::contract::choice::Chooser;
use crate::contract::code::Code;
use crate::contract::footprint::Footprint;
use crate::contract::inspection::{Inspection, Inspector};
use crate::contract::mode::{Branch, Mode};
use crate::contract::process::FrameOf;
use crate::contract::program::Program;
use crate::contract::query_code::LayoutOf;
use crate::contract::step::queries::Queries;
use crate::contract::step::wants::Want;

/// The rules are compiled once for the empty history, under which most of their code falls away,
/// and once for any history.
pub(super) struct Running<'a, P: Program, const FRESH: bool, const IS_PROCESS: bool = false> {
    chooser: Option<&'a mut Chooser>,
    pub spawned: Option<&'a mut Vec<FrameOf<P>>>,
    pub changes: Option<&'a mut Footprint>,
    pub waiting: bool,
    pub stall_count: usize,
    pub failure: Option<Failure>,
    pub branch: Branch,
}

impl<'a, P: Program, const FRESH: bool, const IS_PROCESS: bool> Running<'a, P, FRESH, IS_PROCESS> {
    #[inline(always)]
    pub fn new(chooser: Option<&'a mut Chooser>, spawned: Option<&'a mut Vec<FrameOf<P>>>) -> Self {
        Self {
            chooser,
            spawned,
            changes: None,
            waiting: false,
            stall_count: 0,
            failure: None,
            branch: Branch::ANY,
        }
    }
}

impl<P: Program, const FRESH: bool, const IS_PROCESS: bool> Mode<P>
    for Running<'_, P, FRESH, IS_PROCESS>
{
    type Layout = LayoutOf<P>;
    const FRESH: bool = FRESH;
    const EXPLAINS: bool = false;
    // With queries, the rules after a failed one still decide what is issued and what is final.
    const STOPS: bool = IS_PROCESS || !P::Code::ASKS;

    #[inline(always)]
    fn spawn(&mut self, start: FrameOf<P>) {
        if let Some(spawned) = &mut self.spawned {
            spawned.push(start);
        }
    }

    #[inline(always)]
    fn spawn_count(&self) -> usize {
        self.spawned.as_ref().map_or(0, |spawned| spawned.len())
    }

    #[inline(always)]
    fn changes(&mut self) -> Option<&mut Footprint> {
        self.changes.as_deref_mut()
    }

    #[inline(always)]
    fn wait(&mut self) {
        self.stall_count += 1;
        self.waiting = true;
    }

    #[inline(always)]
    fn waits(&self) -> bool {
        self.waiting
    }

    #[inline(always)]
    fn fail(&mut self, fault: Fault) {
        self.stall_count += 1;
        if self.failure.is_none() {
            self.failure = Some(Failure::at::<P>(fault));
        }
    }

    #[inline(always)]
    fn clash(&mut self, describe: impl FnOnce() -> (Location, [(String, Fault); 2])) {
        self.stall_count += 1;
        if self.failure.is_none() {
            let (location, updates) = describe();
            self.failure = Some(Failure::clash::<P>(&location, &updates));
        }
    }

    #[inline(always)]
    fn chooser(&mut self) -> Option<&mut Chooser> {
        self.chooser.as_deref_mut()
    }

    #[inline(always)]
    fn stall_count(&self) -> usize {
        self.stall_count
    }

    #[inline(always)]
    fn failed(&self) -> bool {
        self.failure.is_some()
    }

    #[inline(always)]
    fn enter(&mut self, branch: Branch) {
        self.branch = self.branch.and(branch);
    }
}

/// Keeps the [progress](crate::contract::step::progress) of loops, and finds out only whether the step still waits.
pub(super) struct Tracking<'a> {
    pub chooser: Option<&'a mut Chooser>,
    pub waiting: bool,
    pub stall_count: usize,
}

impl<P: Program> Mode<P> for Tracking<'_> {
    type Layout = LayoutOf<P>;
    const FRESH: bool = false;
    const EXPLAINS: bool = false;
    const STOPS: bool = false;
    const TRACKS: bool = true;

    #[inline(always)]
    fn wait(&mut self) {
        self.stall_count += 1;
        self.waiting = true;
    }

    #[inline(always)]
    fn replace_waiting(&mut self, waiting: bool) -> bool {
        core::mem::replace(&mut self.waiting, waiting)
    }

    #[inline(always)]
    fn fail(&mut self, _: Fault) {
        self.stall_count += 1;
    }

    #[inline(always)]
    fn clash(&mut self, _: impl FnOnce() -> (Location, [(String, Fault); 2])) {
        self.stall_count += 1;
    }

    #[inline(always)]
    fn chooser(&mut self) -> Option<&mut Chooser> {
        self.chooser.as_deref_mut()
    }

    #[inline(always)]
    fn stall_count(&self) -> usize {
        self.stall_count
    }

    #[inline(always)]
    fn failed(&self) -> bool {
        false
    }
}

/// An attempt at a query-free step that counts on the usual case: it takes no branch but this one,
/// its loops write rows of a table in order, and it does not fail. Otherwise it gives up, having
/// changed nothing, and the step is evaluated in full.
pub(super) struct Speculative<'a, const BRANCH: u8> {
    pub chooser: Option<&'a mut Chooser>,
    pub has_given_up: bool,
    pub branch: Branch,
}

impl<P: Program, const BRANCH: u8> Mode<P> for Speculative<'_, BRANCH> {
    type Layout = LayoutOf<P>;
    const FRESH: bool = true;
    const EXPLAINS: bool = false;
    const STOPS: bool = true;
    const IS_SPECULATIVE: bool = true;
    const BRANCH: Branch = Branch(BRANCH);

    #[inline(always)]
    fn wait(&mut self) {
        self.has_given_up = true;
    }

    #[inline(always)]
    fn fail(&mut self, _: Fault) {
        Mode::<P>::give_up(self);
    }

    #[inline(always)]
    fn clash(&mut self, _: impl FnOnce() -> (Location, [(String, Fault); 2])) {
        Mode::<P>::give_up(self);
    }

    #[inline(always)]
    fn chooser(&mut self) -> Option<&mut Chooser> {
        self.chooser.as_deref_mut()
    }

    #[inline(always)]
    fn stall_count(&self) -> usize {
        self.has_given_up.into()
    }

    #[inline(always)]
    fn failed(&self) -> bool {
        self.has_given_up
    }

    #[inline(always)]
    fn give_up(&mut self) {
        crate::hint::unlikely();
        self.has_given_up = true;
    }

    #[inline(always)]
    fn enter(&mut self, branch: Branch) {
        self.branch = self.branch.and(branch);
    }
}

/// Whether some candidate of a choice would change a value, ask a query or fail, or the other rules would.
#[inline(never)]
pub(crate) fn can_move<P: Program>(state: &P) -> bool {
    let mut updates = P::Code::NO_UPDATES;
    let mut buffers = Default::default();
    let mut survey = Inspection::new(Survey { has_found: false }, Chooser::default());
    P::Code::evaluate(
        state,
        &[],
        Some(&mut Queries::new()),
        &mut updates,
        &mut buffers,
        &mut survey,
    );
    survey.inspector.has_found || P::Code::discard(state, &mut updates, &mut buffers)
}

/// Tries every candidate of a choice, until one does anything.
struct Survey {
    has_found: bool,
}

impl<P: Program> Inspector<P> for Survey {
    const STOPS: bool = true;
    const SURVEYS: bool = true;

    fn explain(&mut self, _: Want<P>, _: bool, _: bool) {
        self.has_found = true;
    }

    fn failed(&self) -> bool {
        self.has_found
    }

    fn fail(&mut self, _: Fault) {
        self.has_found = true;
    }

    fn clash(&mut self, _: impl FnOnce() -> (Location, [(String, Fault); 2])) {
        self.has_found = true;
    }

    fn act(&mut self) {
        self.has_found = true;
    }
}
