//! Faults in places that no `break` can leave.
//!
//! A closure in a term has no way to return a fault through the function that calls it, so the
//! fault unwinds to the term that led to the call. That runs no panic hook.

use alloc::vec::{IntoIter, Vec};

use crate::api::failure::{Failure, Fault};
use crate::contract::program::Program;

#[cfg(all(feature = "std", panic = "unwind"))]
mod with_unwinding {
    use alloc::boxed::Box;
    use core::cell::Cell;
    use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};

    use crate::api::failure::{Fault, Site};
    use crate::contract::code::Code;
    use crate::contract::program::Program;

    /// Programs for which this is equal give their faults the same numbers.
    type Sites = &'static [Site];

    std::thread_local! {
        /// Those of the program whose term is being evaluated, if it can catch.
        static CATCHER: Cell<Option<&'static Sites>> = const { Cell::new(None) };
    }

    pub fn unwind_to_term<P: Program>(fault: Fault) {
        if CATCHER.get() == Some(&P::Code::SITES) {
            resume_unwind(Box::new(fault));
        }
    }

    #[inline(always)]
    pub fn catch_rule<P: Program, T>(rule: impl FnOnce() -> T) -> Result<T, Fault> {
        let outer = CATCHER.replace(Some(const { &P::Code::SITES }));
        let outcome = catch_unwind(AssertUnwindSafe(rule));
        CATCHER.set(outer);
        outcome.map_err(|payload| *payload.downcast().unwrap_or_else(|panic| resume_unwind(panic)))
    }
}

#[cfg(not(all(feature = "std", panic = "unwind")))]
mod without_unwinding {
    use super::{Fault, Program};

    pub fn unwind_to_term<P: Program>(_: Fault) {}

    #[inline(always)]
    pub fn catch_rule<P: Program, T>(rule: impl FnOnce() -> T) -> Result<T, Fault> {
        Ok(rule())
    }
}

#[cfg(all(feature = "std", panic = "unwind"))]
use with_unwinding as unwinding;
#[cfg(not(all(feature = "std", panic = "unwind")))]
use without_unwinding as unwinding;

pub use unwinding::catch_rule;

/// Where no term of the program can catch the fault, it is a panic like any other.
#[cold]
#[track_caller]
pub fn throw<P: Program>(fault: Fault) -> ! {
    unwinding::unwind_to_term::<P>(fault);
    panic!("{}", Failure::at::<P>(fault))
}

#[inline(always)]
pub fn catch<P: Program, T>(term: impl FnOnce() -> Result<T, Fault>) -> Result<T, Fault> {
    catch_rule::<P, _>(term)?
}

/// Runs the closures of a lazy range before any instance sees an item.
pub fn collect<R: IntoIterator>(range: R) -> Collected<R::IntoIter> {
    Collected(range.into_iter().collect::<Vec<_>>().into_iter())
}

/// The items of `I`. The type still shows where their order comes from.
pub struct Collected<I: Iterator>(IntoIter<I::Item>);

impl<I: Iterator> Iterator for Collected<I> {
    type Item = I::Item;

    #[inline(always)]
    fn next(&mut self) -> Option<I::Item> {
        self.0.next()
    }

    #[inline(always)]
    fn nth(&mut self, skipped: usize) -> Option<I::Item> {
        self.0.nth(skipped)
    }

    #[inline(always)]
    fn size_hint(&self) -> (usize, Option<usize>) {
        self.0.size_hint()
    }
}

impl<I: DoubleEndedIterator> DoubleEndedIterator for Collected<I> {
    fn next_back(&mut self) -> Option<I::Item> {
        self.0.next_back()
    }
}

#[cfg(all(feature = "std", panic = "unwind"))]
#[doc(hidden)]
#[macro_export]
macro_rules! __if_unwinding {
    ({ $with:expr } else { $without:expr }) => {
        $with
    };
}

#[cfg(not(all(feature = "std", panic = "unwind")))]
#[doc(hidden)]
#[macro_export]
macro_rules! __if_unwinding {
    ({ $with:expr } else { $without:expr }) => {
        $without
    };
}
