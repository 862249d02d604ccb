//! What makes steps: the traffic with the environment, and one evaluation after another.

#[allow(missing_docs)]
pub mod exchange;
#[allow(missing_docs)]
pub mod home;
pub mod observer;
pub mod step;
