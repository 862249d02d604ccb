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
mod pauses;
mod places;
mod quorums;
mod roots;
mod rules;
mod sequences;
mod stretches;
mod terms;
mod undo;
mod updates;
mod writer;

pub use code::lifted;
pub use nodes::variable;
pub use pauses::Entry;
pub use undo::bit;
pub use writer::{Body, Shared};
