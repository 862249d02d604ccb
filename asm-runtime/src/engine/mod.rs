//! What makes steps: the traffic with the environment, and one evaluation after another.

#[allow(missing_docs)]
pub mod exchange;
#[allow(missing_docs)]
pub mod home;
mod in_place;
pub mod modes;
pub mod observer;
#[allow(missing_docs)]
pub mod processes;
mod run;
pub mod step;
