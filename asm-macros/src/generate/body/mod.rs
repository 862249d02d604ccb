//! The bodies of generated functions: rules and terms.
//!
//! `code` and `writer` hold the types. Each other module adds to `Body` the methods for one sort of
//! construct, and imports only those two.

mod code;
mod guards;
mod nodes;
mod rules;
mod terms;
mod writer;

pub use writer::{Body, Shared};
