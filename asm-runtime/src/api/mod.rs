//! The plain values of the public API, on which everything else stands.

#[allow(missing_docs)]
pub mod failure;
#[allow(missing_docs)]
pub mod hashing;
pub mod location;
pub mod ticket;
#[allow(missing_docs)]
pub mod value;
