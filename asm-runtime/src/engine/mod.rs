//! What makes steps: the traffic with the environment, and one evaluation after another.

pub mod exchange;
pub mod fast;
pub mod modes;
pub mod processes;
mod run;
pub mod step;
