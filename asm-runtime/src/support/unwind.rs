//! Faults in places that no `break` can leave.
//!
//! A closure in a term has no way to return a fault through the function that calls it, so the
//! fault unwinds to the term. That runs no panic hook and costs nothing until it happens.

use crate::notions::failure::Fault;

#[cfg(all(feature = "std", panic = "unwind"))]
mod with_unwinding {
    use alloc::boxed::Box;
    use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};

    use super::Fault;

    #[cold]
    pub fn throw(fault: Fault) -> ! {
        resume_unwind(Box::new(fault))
    }

    #[inline(always)]
    pub fn catch<T>(term: impl FnOnce() -> Result<T, Fault>) -> Result<T, Fault> {
        catch_unwind(AssertUnwindSafe(term)).unwrap_or_else(|payload| match payload.downcast() {
            Ok(fault) => Err(*fault),
            Err(panic) => resume_unwind(panic),
        })
    }
}

#[cfg(all(feature = "std", panic = "unwind"))]
pub use with_unwinding::{catch, throw};

#[cfg(not(all(feature = "std", panic = "unwind")))]
#[cold]
#[track_caller]
pub fn throw(_: Fault) -> ! {
    panic!("a fault inside a closure cannot be caught without `std` and unwinding")
}

#[cfg(not(all(feature = "std", panic = "unwind")))]
#[inline(always)]
pub fn catch<T>(term: impl FnOnce() -> Result<T, Fault>) -> Result<T, Fault> {
    term()
}

/// Runs the closures of a lazy range while their faults can still be caught.
pub fn collect<I: IntoIterator>(range: I) -> alloc::vec::Vec<I::Item> {
    range.into_iter().collect()
}
