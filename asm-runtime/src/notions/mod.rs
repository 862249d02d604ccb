//! The paper's notions, on which everything else stands.

#[allow(missing_docs)]
pub mod choice;
#[allow(missing_docs)]
pub mod code;
#[allow(missing_docs)]
pub mod failure;
#[allow(missing_docs)]
pub mod hashing;
pub mod location;
#[allow(missing_docs)]
pub mod process;
#[allow(missing_docs)]
pub mod program;
pub mod ticket;
#[allow(missing_docs)]
pub mod value;
