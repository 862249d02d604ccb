//! Hints to the optimiser.

/// Marks the path that calls it as rare.
#[cold]
#[inline(always)]
pub fn unlikely() {}
