//! Changes to parts of values that are made on a draft: a clone that becomes the location's update.

pub mod claims;
pub mod elements;
pub mod parts;
