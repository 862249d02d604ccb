//! The generated code that concerns the rules, and the program as a whole.

use alloc::vec::Vec;
use core::time::Duration;

use crate::api::failure::{Fault, Site};
use crate::api::location::Update;
use crate::contract::flags::Flags;
use crate::contract::footprint::Footprint;
#[cfg(feature = "explore")]
use crate::contract::identity::Fields;
use crate::contract::identity::Identity;
use crate::contract::mode::Mode;
use crate::contract::optional::Presence;
use crate::contract::program::Program;
use crate::contract::state_cell::StateCell;
use crate::contract::step::answer::Answers;
use crate::contract::step::queries::Queries;

pub(crate) type UpdatesOf<P> = <<P as Program>::Code as Code<P>>::Updates;
pub(crate) type BuffersOf<P> = <<P as Program>::Code as Code<P>>::Buffers;
pub(crate) type StateCellOf<P> = <<P as Program>::Code as Code<P>>::StateCell;

/// A program's rules. The defaults keep an expansion short.
///
/// The same type implements [`QueryCode`](super::query_code::QueryCode) and
/// [`ProcessCode`](super::process::ProcessCode).
pub trait Code<P: Program> {
    /// The updates whose number is fixed. They live on the stack for one evaluation.
    type Updates;
    /// The updates whose number is not fixed. The machine keeps the buffers between steps.
    type Buffers: Default;
    type HasQueries: Presence;
    type HasChoices: Presence;
    type HasProcesses: Presence;
    type StateCell: StateCell<P>;

    const SITES: &'static [Site];
    const FLAGS: Flags;
    const NO_UPDATES: Self::Updates;
    const IDENTITY: Identity<P>;

    const ASKS: bool = Self::HasQueries::IS_PRESENT;
    const CHOOSES: bool = Self::HasChoices::IS_PRESENT;
    const RUNS_PROCESSES: bool = Self::HasProcesses::IS_PRESENT;

    /// Evaluates the rule `main` under one history. It reads the old state and changes none of it.
    /// It is given `queries` if the program has external symbols.
    fn evaluate<M: Mode<P>>(
        state: &P,
        answers: &Answers<P>,
        queries: Option<&mut Queries<P, M::Layout>>,
        updates: &mut Self::Updates,
        buffers: &mut Self::Buffers,
        mode: &mut M,
    );

    /// Does what `evaluate` does, and if the step succeeds it also makes the changes to parts of values.
    /// It says whether they changed anything, or gives `None` if they need drafts and nothing is changed.
    fn evaluate_in_place<M: Mode<P>>(
        _state: &mut P,
        _answers: &Answers<P>,
        _queries: Option<&mut Queries<P, M::Layout>>,
        _updates: &mut Self::Updates,
        _buffers: &mut Self::Buffers,
        _mode: &mut M,
    ) -> Option<bool> {
        None
    }

    /// Makes the updates, and says whether a value changed.
    fn apply(state: &mut P, updates: &mut Self::Updates, buffers: &mut Self::Buffers) -> bool;
    /// Adds the updates to `out` in printable form.
    fn describe(state: &P, updates: &Self::Updates, buffers: &Self::Buffers, out: &mut Vec<Update>);
    fn halted(state: &P) -> bool;

    /// Adds the updates of the symbols that an `until` condition reads by key.
    #[inline(always)]
    fn trace_updates(_: &P, _: &Self::Updates, _: &Self::Buffers, _changes: &mut Footprint) {}

    /// Drops the updates, and says whether one would have changed a value. Only a program that chooses
    /// implements it.
    fn discard(_state: &P, _updates: &mut Self::Updates, _buffers: &mut Self::Buffers) -> bool {
        false
    }

    /// Whether the updates set `halt`. This spares a hot loop from reading it back from the state.
    #[inline(always)]
    fn halts(_updates: &Self::Updates) -> bool {
        false
    }

    #[inline(always)]
    fn check_invariants(_state: &P) -> Result<(), Fault> {
        Ok(())
    }

    /// Evaluates the duration of a timer. Any other query has none.
    fn delay(_state: &P, _query: &P::Query) -> Option<Result<Duration, Fault>> {
        None
    }

    #[cfg(feature = "explore")]
    fn visit_fields(states: [&P; 2], fields: &mut impl Fields);

    /// Calls `clone_from` field by field, which a derived `Clone` does not do.
    #[inline]
    fn copy_state(state: &mut P, source: &P)
    where
        P: Clone,
    {
        state.clone_from(source);
    }
}

/// The queries of a step, as an evaluation in the mode `M` has them.
pub type Asked<'a, P, M> = &'a mut Queries<P, <M as Mode<P>>::Layout>;
