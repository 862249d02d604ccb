//! From a stored machine and an input to the new machine, its queries and its deadline.
//!
//! Nothing here has I/O or a clock. A back end commits each transition atomically.

mod advance;
mod codec;
mod input;
mod note;
mod record;
mod status;
mod transition;

pub use advance::Runner;
pub use codec::{Codec, Upgrade};
pub use input::{Encoded, Input, Mended, News, QueryId};
pub use note::Note;
pub use record::{Progress, Record, lossy};
pub use status::Status;
pub use transition::{Stored, Transition, transition};
