//! The contract between the generator and the runtime: the traits that a program implements, and
//! every type that their signatures name.
//!
//! These files refer to one another, as `Program::evaluate` and `History` do.

#[allow(missing_docs)]
pub mod call;
pub mod choice;
#[allow(missing_docs)]
pub mod code;
#[allow(missing_docs)]
pub mod flags;
#[allow(missing_docs)]
pub mod footprint;
#[allow(missing_docs)]
pub mod identity;
pub mod inspection;
#[allow(missing_docs)]
pub mod invalid;
#[allow(missing_docs)]
pub mod mode;
pub mod notes;
#[allow(missing_docs)]
pub mod observer;
#[allow(missing_docs)]
pub mod optional;
#[allow(missing_docs)]
pub mod process;
pub mod program;
pub mod pure;
#[allow(missing_docs)]
pub mod query_code;
#[allow(missing_docs)]
pub mod route;
pub mod sites;
#[allow(missing_docs)]
pub mod state_cell;
#[allow(missing_docs)]
pub mod step;
