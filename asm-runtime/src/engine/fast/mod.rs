//! Shortcuts that only save time. A step gives the same result without them.

mod in_place;
#[allow(missing_docs)]
pub mod movable;
