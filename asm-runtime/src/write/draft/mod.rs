//! Changes to parts of values that are made on a draft: a clone that becomes the location's update.

pub mod cells;
pub mod claims;
pub mod costs;
pub mod elements;
pub mod entries;
pub mod parts;
