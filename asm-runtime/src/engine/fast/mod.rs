//! Shortcuts that only save time. A step gives the same result without them.
//!
//! Each shortcut of the engine states its gain where it is defined. The figures are instructions for
//! one unit of a workload in `benches/steps`, as `callgrind` counts them on x86-64.

mod in_place;
#[allow(missing_docs)]
pub mod movable;
