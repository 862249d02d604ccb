//! Step after step.

use crate::api::status::Status;
use crate::contract::code::{Code, StateCellOf};
use crate::contract::mode::Branch;
use crate::contract::observer::Observer;
use crate::contract::program::Program;
use crate::contract::query_code::LayoutOf;
use crate::contract::state_cell::StateCell;
use crate::contract::step::layout::Layout;
use crate::engine::step::{Engine, StepOutcome};

impl<P: Program> Engine<P> {
    /// Whether a step is inlined into its caller. The step of so small a program costs little more
    /// than a call.
    ///
    /// Without it the benchmark `event loop` takes 114 instructions in place of 78, and `race` 352
    /// in place of 310.
    pub const INLINES_STEPS: bool = P::Code::ASKS
        && LayoutOf::<P>::IS_SMALL
        && P::OCCURRENCES.len() <= 2
        && P::Code::SITES.len() <= 32
        && P::Code::FLAGS.branches == 0;

    #[inline(always)]
    pub fn run(
        &mut self,
        state: &mut StateCellOf<P>,
        observer: &mut impl Observer<P>,
        may_go_on: impl FnMut() -> bool,
    ) -> StepOutcome {
        if const { P::Code::RUNS_PROCESSES } {
            self.take_turns(state.get_mut(), observer, may_go_on)
        } else if Self::INLINES_STEPS {
            self.run_inline(state.get_mut(), observer, may_go_on)
        } else {
            self.run_apart(state, observer, may_go_on)
        }
    }

    #[inline(always)]
    pub(super) fn take_turns(
        &mut self,
        state: &mut P,
        observer: &mut impl Observer<P>,
        mut may_go_on: impl FnMut() -> bool,
    ) -> StepOutcome {
        while may_go_on() {
            let status = self.take_turn(state, observer)?;
            if status != Status::Stepped || self.has_untaken() {
                return Some(status);
            }
        }
        Some(if P::Code::halted(state) { Status::Halted } else { Status::Stepped })
    }

    /// This is not inlined because, as arguments, these references are known not to alias.
    #[inline(never)]
    fn run_apart(
        &mut self,
        state: &mut StateCellOf<P>,
        observer: &mut impl Observer<P>,
        may_go_on: impl FnMut() -> bool,
    ) -> StepOutcome {
        state.lend(
            #[inline(always)]
            |state| self.run_inline(state, observer, may_go_on),
        )
    }

    #[inline(always)]
    fn run_inline<O: Observer<P>>(
        &mut self,
        state: &mut P,
        observer: &mut O,
        mut may_go_on: impl FnMut() -> bool,
    ) -> StepOutcome {
        if P::Code::halted(state) {
            return Some(Status::Halted);
        }
        if !may_go_on() {
            return Some(if self.is_in_step() { Status::Waiting } else { Status::Stepped });
        }
        if self.is_in_step() {
            let status = self.go_on(state, observer)?;
            if status != Status::Stepped || self.has_untaken() || !may_go_on() {
                return Some(status);
            }
        }
        loop {
            let mut branch = Branch::ANY;
            let status = self.begin(state, observer, &mut branch)?;
            if status != Status::Stepped || self.has_untaken() || !may_go_on() {
                return Some(status);
            }
            macro_rules! repeat {
                ($($branch:literal)*) => {$(
                    if const { $branch < P::Code::FLAGS.branches && !O::WATCHES } && branch.0 == $branch {
                        if let Some(outcome) = self.repeat::<$branch>(state, &mut may_go_on) {
                            return outcome;
                        }
                    }
                )*};
            }
            repeat!(0 1 2 3 4 5 6 7);
        }
    }

    /// Steps for as long as the rules take this branch alone. In a loop of its own, the optimiser
    /// treats it as it does an inner loop that is written by hand.
    ///
    /// Without these loops the benchmark `sieve` takes 1.5 to 2.0 times as many instructions, and
    /// `bubble sort` up to 1.4 times.
    #[inline(always)]
    fn repeat<const BRANCH: u8>(
        &mut self,
        state: &mut P,
        may_go_on: &mut impl FnMut() -> bool,
    ) -> Option<StepOutcome> {
        loop {
            let outcome = self.speculate::<BRANCH>(state, &mut { Branch::ANY })?;
            if outcome != Some(Status::Stepped) || !may_go_on() {
                return Some(outcome);
            }
        }
    }
}
