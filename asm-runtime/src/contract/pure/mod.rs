//! The paper's semantics as functions of a state and a history.

pub mod evaluation;
pub mod history;
