//! Keeps a value type without `Clone`, `PartialEq` or `Debug` from raising more than one error.
//!
//! The program's `Code` depends on a constant that then fails. `rustc` then says nothing of
//! the uses of that type, and all other generated code compiles under bounds that are false.

use core::fmt::Debug;
use core::hash::Hash;
use core::marker::PhantomData;
use core::ops::Deref;

use crate::api::value::{Likeness, Shown, Value};
use crate::contract::identity::Identity;
use crate::contract::program::Program;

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

/// `P`, once the constant has been evaluated.
pub type Checked<P, const IS_VALID: bool> = <P as Choose<IS_VALID>>::Valid;

/// `T` if it is no value, for a bound that must not guide inference in a program that builds.
pub type IfInvalid<T, const IS_VALUE: bool> = <T as Choose<IS_VALUE>>::Invalid;

pub trait Choose<const IS_VALID: bool> {
    type Valid;
    type Invalid;
}

impl<T> Choose<true> for T {
    type Valid = T;
    type Invalid = PhantomData<Check<T>>;
}

impl<T> Choose<false> for T {
    type Valid = ();
    type Invalid = T;
}

/// A field of a generated type. If it is no value, lookup goes on to `Unchecked`.
pub struct Field<'a, T>(pub &'a T);

pub struct Unchecked;

impl<'a, T: Clone + PartialEq + Debug> Field<'a, T> {
    #[inline(always)]
    pub fn __clone(&self) -> T {
        self.0.clone()
    }

    #[inline(always)]
    pub fn __equals(&self, other: &T) -> bool {
        self.0 == other
    }

    #[inline(always)]
    pub fn __shown(&self) -> Shown<'a> {
        self.0
    }
}

impl<T> Deref for Field<'_, T> {
    type Target = Unchecked;

    fn deref(&self) -> &Unchecked {
        &Unchecked
    }
}

impl Unchecked {
    pub fn __clone<T>(&self) -> T {
        unreachable!("such a program does not build")
    }

    pub fn __equals<T>(&self, _: &T) -> bool {
        false
    }

    pub fn __shown(&self) -> Shown<'static> {
        &()
    }
}
