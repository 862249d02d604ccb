//! What makes steps: the traffic with the environment, and one evaluation after another.

#[allow(missing_docs)]
pub mod exchange;
pub mod fast;
pub mod modes;
#[allow(missing_docs)]
pub mod processes;
mod run;
pub mod step;
