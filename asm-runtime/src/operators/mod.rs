//! Helpers for the Rust inside terms, whose types the macro cannot see.

pub mod abilities;
pub mod answer;
pub mod arithmetic;
pub mod attempt;
pub mod by_value;
pub mod candidates;
pub mod extents;
pub mod fields;
pub mod in_block;
pub mod index;
pub mod items;
pub mod key;
pub mod lazily;
pub mod lists;
pub mod operand;
pub(crate) mod probe;
pub mod receivers;
pub mod refusals;
pub mod steady;
pub mod unwind;
pub mod variables;
