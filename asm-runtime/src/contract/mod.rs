//! The contract between the generator and the runtime: the traits that a program implements.

#[allow(missing_docs)]
pub mod choice;
#[allow(missing_docs)]
pub mod code;
#[allow(missing_docs)]
pub mod process;
#[allow(missing_docs)]
pub mod program;
