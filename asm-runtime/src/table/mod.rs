//! Dynamic symbols with arguments.

pub mod dense;
pub mod finite;
#[allow(missing_docs)]
pub mod key;
mod offsets;
pub mod sparse;
