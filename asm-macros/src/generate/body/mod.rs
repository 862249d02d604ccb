//! The bodies of generated functions: rules and terms.
//!
//! `code`, `writer` and `roots` hold the types. Each other module adds to `Body` the methods for one sort of
//! construct, and imports only those.

mod changes;
mod choices;
mod code;
mod guards;
mod loops;
mod nodes;
mod operators;
mod places;
mod quorums;
mod roots;
mod rules;
mod sequences;
mod terms;
mod updates;
mod writer;

pub use code::lifted;
pub use nodes::variable;
pub use writer::{Body, Shared};
