//! The contract between the generator and the runtime.

use alloc::string::String;
use alloc::vec::Vec;
use core::fmt::Debug;
use core::hash::Hash;

use rustc_hash::FxHasher;

use crate::clauses::wants::Want;
use crate::engine::exchange::{Answer, Carrier, Layout, Queries};
use crate::notions::failure::{Fault, Site};
use crate::notions::location::{Location, Update};
use crate::notions::program::Program;

pub(crate) type LocationOf<P> = <<P as Program>::Code as Code<P>>::Location;
pub(crate) type UpdatesOf<P> = <<P as Program>::Code as Code<P>>::Updates;
pub(crate) type BuffersOf<P> = <<P as Program>::Code as Code<P>>::Buffers;
pub(crate) type SlotsOf<P> = <<P as Program>::Code as Code<P>>::Slots;
pub(crate) type ExchangeOf<P> = <<P as Program>::Code as Code<P>>::Exchange;
pub(crate) type LayoutOf<P> = <<P as Program>::Code as Code<P>>::Layout;
pub(crate) type HomeOf<P> = <ExchangeOf<P> as Carrier<P>>::Home;

pub trait Code<P: Program> {
    /// A variant for each pair of an external symbol and a reply location's symbol.
    type Location: Clone + PartialEq + Hash;
    /// The updates whose number is fixed. They live on the stack for one evaluation.
    type Updates;
    /// The updates whose number is not. The machine keeps the buffers between steps.
    type Buffers;
    /// An array with an element per occurrence.
    type Slots: AsRef<[u64]> + AsMut<[u64]> + Clone;
    type Exchange: Carrier<P>;
    type Layout: Layout;

    const FILE: &'static str;
    const SITES: &'static [Site];
    const NO_SLOTS: Self::Slots;
    /// Whether one query can collect several reply locations.
    const SHARES_QUERIES: bool;

    fn no_updates() -> Self::Updates;
    fn buffers() -> Self::Buffers;

    /// The rule `main` under one history. It reads the old state and changes none of it.
    /// There are `queries` if the program has external symbols.
    fn evaluate<M: Mode<P>>(
        state: &P,
        answers: &[Option<Answer<P::Reply>>],
        queries: Option<&mut Queries<P, M::Layout>>,
        updates: &mut Self::Updates,
        buffers: &mut Self::Buffers,
        mode: &mut M,
    );
    /// Makes the updates, and says whether a value changed.
    fn apply(state: &mut P, updates: &mut Self::Updates, buffers: &mut Self::Buffers) -> bool;
    fn describe(state: &P, updates: &Self::Updates, buffers: &Self::Buffers, out: &mut Vec<Update>);
    fn check_invariants(state: &P) -> Result<(), Fault>;
    fn halted(state: &P) -> bool;
    /// `clone_from` field by field, which a derived `Clone` does not do.
    fn copy_state(state: &mut P, source: &P);
    /// Spares a hot loop from reading `halt` back from the state.
    fn halts(updates: &Self::Updates) -> bool;

    /// Whether the filled templates are equal.
    fn same_query(a: &P::Query, b: &P::Query) -> bool;
    /// Agrees with `same_query`. Arguments that cannot be hashed are left out.
    fn hash_query(query: &P::Query, hasher: &mut FxHasher);
    fn symbol(query: &P::Query) -> &'static str;
    /// The filled template, without brackets.
    fn spell(query: &P::Query) -> String;
    fn answers(query: &P::Query, reply: &P::Reply) -> bool;
    fn reply_value(reply: &P::Reply) -> &dyn Debug;
    fn write(state: &mut P, location: Self::Location, reply: P::Reply);
    fn locate(location: &Self::Location) -> Location;
}

/// What an evaluation is for: to make a step, or to explain a history.
pub trait Mode<P: Program> {
    type Layout: Layout;
    /// Whether the history is known to be empty.
    const FRESH: bool;
    const EXPLAINS: bool;
    /// Whether nothing after the first failure matters.
    const STOPS: bool;

    /// Some rule is not final.
    fn wait(&mut self);
    fn fail(&mut self, fault: Fault);
    fn clash(&mut self, location: Location, updates: [(String, Fault); 2]);
    fn failed(&self) -> bool;

    /// Takes the place of issuing the query, if the mode explains.
    fn explain(&mut self, _want: Want<P>, _answered: bool) {}
}
