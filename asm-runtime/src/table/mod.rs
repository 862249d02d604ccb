//! Dynamic symbols with arguments.

#[allow(missing_docs)]
pub mod access;
pub mod dense;
pub mod finite;
#[allow(missing_docs)]
pub mod key;
#[allow(missing_docs)]
pub mod marks;
mod offsets;
pub mod sparse;
