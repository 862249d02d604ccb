//! Dynamic symbols with arguments.

mod dense;
#[allow(missing_docs)]
mod key;
mod sparse;
#[allow(missing_docs)]
mod writes;

pub use dense::Dense;
pub use sparse::Sparse;

pub(crate) mod plumbing {
    pub use super::dense::dense;
    pub use super::key::{Axis, DenseKey};
    pub use super::sparse::{Found, Spot, look_up, sparse};
    pub use super::writes::{Scalar, Table, Write, Writes};
}
