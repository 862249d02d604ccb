//! Dynamic symbols with arguments.

mod dense;
#[allow(missing_docs)]
mod key;
mod sparse;
#[allow(missing_docs)]
mod writes;

pub use dense::Dense;
pub use sparse::Sparse;
#[cfg(feature = "explore")]
pub(crate) use sparse::hash_unordered;

pub(crate) mod plumbing {
    pub use super::dense::{dense, dense_spot};
    pub use super::key::{Axis, DenseKey};
    pub use super::sparse::{look_up, sparse, sparse_spot, sparse_spot_copied};
    pub use super::writes::{Scalar, Write, Writes};
}
