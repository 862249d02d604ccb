//! The bodies of generated functions: rules and terms.
//!
//! `code`, `writer` and `evaluations` hold the types. Each other module adds to `Body` the methods for one sort of
//! construct, and imports only those.

mod aliases;
mod blocks;
mod changes;
mod choices;
mod claims;
mod code;
mod copies;
mod deferrals;
mod evaluations;
mod extents;
mod guards;
mod in_place;
mod invocations;
mod journal;
mod loops;
mod nodes;
mod operators;
mod outlines;
mod pauses;
mod places;
mod probes;
mod quorums;
mod reads;
mod routes;
mod rules;
mod second_halves;
mod sequences;
mod slabs;
mod steps;
mod terms;
mod threads;
mod updates;
mod variables;
mod waiting;
mod writer;

pub use code::lifted;
pub use deferrals::list;
pub use in_place::Exclusive;
pub use journal::bit;
pub use nodes::variable;
pub use threads::pace;
pub use writer::{Body, Reads, Shared};
