//! Keeps a value type without `Clone`, `PartialEq` or `Debug` from raising more than one error.
//!
//! The derive on the user's types reports it. All other generated code is then set aside, and the
//! program gets [`Invalid`] as its code, so that its uses raise no error either. Such a program does
//! not build, so none of this ever runs.

use alloc::vec::Vec;
use core::hash::Hash;
use core::marker::PhantomData;

use crate::api::failure::Site;
use crate::api::location::{Location, Update};
use crate::api::value::{Likeness, Shown, Value};
use crate::contract::code::Code;
use crate::contract::flags::Flags;
#[cfg(feature = "explore")]
use crate::contract::identity::Fields;
use crate::contract::identity::Identity;
use crate::contract::mode::Mode;
use crate::contract::optional::Absent;
use crate::contract::process::ProcessCode;
use crate::contract::program::Program;
use crate::contract::query_code::QueryCode;
use crate::contract::state_cell::Fixed;
use crate::contract::step::answer::Answers;
use crate::contract::step::layout::Heap;
use crate::contract::step::queries::Queries;

/// Asks whether a type has some traits. Its own constants come before those of [`NoValue`] and
/// [`NoHash`], where their bounds hold.
pub struct Check<T>(PhantomData<T>);

impl<T: Value> Check<T> {
    pub const IS_VALUE: bool = true;
    pub const LIKENESS: fn(&T, &T) -> Likeness = T::likeness;
}

impl<P: Program<Query: Hash, Reply: Hash> + Hash> Check<P> {
    pub const IDENTITY: Identity<P> =
        Identity::Hashed { state: Hash::hash, query: Hash::hash, reply: Hash::hash };
}

pub trait NoHash<P: Program + PartialEq> {
    const IDENTITY: Identity<P> = Identity::Compared;
}

impl<P: Program + PartialEq> NoHash<P> for Check<P> {}

pub trait NoValue<T> {
    const IS_VALUE: bool = false;
    const LIKENESS: fn(&T, &T) -> Likeness = |_, _| Likeness::Different;
}

impl<T> NoValue<T> for Check<T> {}

pub type CodeIf<P, const IS_VALID: bool> = <P as Choose<IS_VALID>>::Code;

pub trait Choose<const IS_VALID: bool> {
    type Code;
}

impl<P> Choose<true> for P {
    type Code = P;
}

impl<P> Choose<false> for P {
    type Code = Invalid;
}

pub enum Invalid {}

impl<P: Program> Code<P> for Invalid {
    type Updates = ();
    type Buffers = ();
    type HasQueries = Absent;
    type HasChoices = Absent;
    type HasProcesses = Absent;
    type StateCell = Fixed<P>;

    const FILE: &'static str = "";
    const SITES: &'static [Site] = &[];
    const FLAGS: Flags = Flags::PLAIN;
    const NO_UPDATES: () = ();
    const IDENTITY: Identity<P> = Identity::Compared;

    fn evaluate<M: Mode<P>>(
        _: &P,
        _: &Answers<P>,
        _: Option<&mut Queries<P, M::Layout>>,
        (): &mut (),
        (): &mut (),
        _: &mut M,
    ) {
        unreachable!()
    }

    fn apply(_: &mut P, (): &mut (), (): &mut ()) -> bool {
        unreachable!()
    }

    fn describe(_: &P, (): &(), (): &(), _: &mut Vec<Update>) {
        unreachable!()
    }

    #[cfg(feature = "explore")]
    fn visit_fields(_: [&P; 2], _: &mut impl Fields) {
        unreachable!()
    }

    fn halted(_: &P) -> bool {
        unreachable!()
    }
}

impl<P: Program> ProcessCode<P> for Invalid {
    type Frame = core::convert::Infallible;
}

impl<P: Program> QueryCode<P> for Invalid {
    type Location = ();
    type LastTickets = [u64; 0];
    type Layout = Heap;

    fn asked(_: &P::Query) -> usize {
        unreachable!()
    }

    fn replied(_: &P::Reply) -> (usize, Shown<'_>) {
        unreachable!()
    }

    fn write(_: &mut P, (): (), _: P::Reply) {
        unreachable!()
    }

    fn locate((): &()) -> Location {
        unreachable!()
    }
}
