//! The ways in which a step writes to the state.
//!
//! Each shortcut here, in the tables, in the operators and in the generator states its gain where it is
//! defined. The figures are instructions for one unit of a workload, as `callgrind` counts them on
//! x86-64 with that shortcut alone turned off. A name in backticks is that of a benchmark in
//! `benches/steps`.

pub mod copy;
pub mod deferred;
pub mod draft;
pub mod pending;
pub mod rows;
pub mod steps;
#[cfg(feature = "rayon")]
pub mod threads;
pub mod undo;
