//! The paper's notions, on which everything else stands.

#[allow(missing_docs)]
pub mod code;
pub mod failure;
pub mod location;
pub mod program;
pub mod ticket;
