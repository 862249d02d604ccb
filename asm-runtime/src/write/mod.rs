//! The ways in which a step writes to the state.

pub mod copy;
pub mod deferred;
pub mod draft;
pub mod pending;
pub mod rows;
pub mod steps;
#[cfg(feature = "rayon")]
pub mod threads;
pub mod undo;
