//! Dynamic symbols with arguments.

pub mod dense;
#[allow(missing_docs)]
pub mod key;
pub mod sparse;
#[allow(missing_docs)]
pub mod writes;
