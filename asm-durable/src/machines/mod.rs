//! The calls on the machines of one type.

mod events;
mod handle;

pub use events::OrStart;
pub use handle::Machines;
