//! The plain values of the public API, on which everything else stands. None of them knows a program.

pub mod event;
#[allow(missing_docs)]
pub mod exact;
#[allow(missing_docs)]
pub mod failure;
#[allow(missing_docs)]
pub mod hashing;
pub mod link_error;
pub mod location;
#[allow(missing_docs)]
pub mod occurrence;
pub mod outline;
pub mod status;
pub mod ticket;
#[allow(missing_docs)]
pub mod value;
