//! Dynamic symbols with arguments.

pub mod dense;
pub mod finite;
#[allow(missing_docs)]
pub mod key;
#[allow(missing_docs)]
pub mod marks;
mod offsets;
#[allow(missing_docs)]
pub mod rows;
pub mod sparse;
#[allow(missing_docs)]
pub mod writes;
