//! Shortcuts that only save time. A step gives the same result without them.

#[allow(missing_docs)]
pub mod home;
mod in_place;
