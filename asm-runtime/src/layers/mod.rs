//! One layer on `Machine` for each feature.

#[cfg(feature = "tokio")]
pub mod driver;
#[cfg(feature = "explore")]
pub mod explore;
mod features;
#[cfg(feature = "record")]
pub mod record;
#[cfg(feature = "serde")]
pub mod snapshot;
