//! What the type of a range or an item can do, as far as rustc has found out by the end of its scope.
//!
//! A type may be inferred only from the body of a `choose`, and a [probe](super::probe) of a type
//! that is not inferred yet would demand the trait. So the code before the body is generic in the
//! answers, and probes after the body say what they are.

use core::cmp::Ordering;
use core::fmt::Debug;
use core::hash::{Hash, Hasher};
use core::marker::PhantomData;

use crate::api::hashing::strong;
use crate::api::value::Value;
use crate::operators::answer::{No, Yes};
use crate::operators::probe::Else;

/// Stands for the `Answers` about `T` until they are known.
pub struct Abilities<T, Answers>(PhantomData<fn() -> (T, Answers)>);

impl<T, Answers> Abilities<T, Answers> {
    #[inline(always)]
    pub const fn unknown() -> Self {
        Self(PhantomData)
    }

    #[inline(always)]
    pub fn probe(&self) -> Else<Else<Probe<T>>> {
        Else(Else(Probe(PhantomData)))
    }

    #[inline(always)]
    pub fn are(&self, _: Answers) {}
}

impl<I: Iterator, Answers> Abilities<I, Answers> {
    #[inline(always)]
    pub fn probe_item(&self) -> Else<Else<Probe<I::Item>>> {
        Else(Else(Probe(PhantomData)))
    }
}

/// Gives the answers about a range, or about a variable that a `choose` binds.
///
/// It first assigns to the stand-in, which then has kept no borrow alive until here.
#[doc(hidden)]
#[macro_export]
macro_rules! __infer {
    (range $it:ident) => {
        $it = $crate::__private::Abilities::unknown();
        let item = $it.probe_item();
        $it.are(($it.probe().order(), item.compares(), item.prints(), item.hashes()));
    };
    (variable $it:ident) => {
        $it = $crate::__private::Abilities::unknown();
        $it.are($it.probe().prints());
    };
}

pub struct Probe<T>(PhantomData<fn() -> T>);

/// The type prints, though the only bound that says so is [`Value`].
pub struct AsValue;

macro_rules! answer {
    ($([$($bounds:tt)*] $Probe:ty => $question:ident: $Answer:ident;)*) => {$(
        impl<$($bounds)*> $Probe {
            #[inline(always)]
            pub fn $question(&self) -> $Answer {
                $Answer
            }
        }
    )*};
}
pub(super) use answer;

answer! {
    [T: Ord] Else<Probe<T>> => compares: Yes;
    [T] Probe<T> => compares: No;
    [T: Debug] Else<Else<Probe<T>>> => prints: Yes;
    [T: Value] Else<Probe<T>> => prints: AsValue;
    [T] Probe<T> => prints: No;
    [T: Hash] Else<Probe<T>> => hashes: Yes;
    [T] Probe<T> => hashes: No;
}

pub trait Compares<T> {
    const COMPARE: Option<fn(&T, &T) -> Ordering> = None;
}

impl<T> Compares<T> for No {}

impl<T: Ord> Compares<T> for Yes {
    const COMPARE: Option<fn(&T, &T) -> Ordering> = Some(T::cmp);
}

pub trait Prints<T> {
    fn printable(_: &T) -> Option<&dyn Debug> {
        None
    }
}

impl<T> Prints<T> for No {}

impl<T: Debug> Prints<T> for Yes {
    fn printable(value: &T) -> Option<&dyn Debug> {
        Some(value)
    }
}

impl<T: Value> Prints<T> for AsValue {
    fn printable(value: &T) -> Option<&dyn Debug> {
        Some(value.shown())
    }
}

pub trait Hashes<T> {
    fn hash(_: &T) -> Option<u64> {
        None
    }
}

impl<T> Hashes<T> for No {}

impl<T: Hash> Hashes<T> for Yes {
    fn hash(value: &T) -> Option<u64> {
        let mut hasher = strong();
        value.hash(&mut hasher);
        Some(hasher.finish())
    }
}
