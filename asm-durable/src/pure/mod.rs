//! From a stored machine and its inputs to the new machine, its queries and its deadline.
//!
//! Nothing here has I/O or a clock. A back end commits each transition atomically.

mod advance;
mod aside;
mod codec;
mod input;
mod instance;
mod ledger;
mod note;
mod original;
mod record;
mod restoration;
mod status;
mod transition;
mod work;

pub use advance::Runner;
pub use codec::{Codec, Upgrade};
pub use input::{
    Answer, Arrival, Caller, Encoded, Errand, Failure, Fresh, Input, Mended, News, QueryId,
};
pub use instance::{Instance, Verdict};
pub use ledger::{Ledger, Progress, shortened};
pub use note::Note;
pub use record::{Record, lossy};
pub use status::Status;
pub use transition::{Transition, transition};
pub use work::{Closing, Setting};
#[cfg(feature = "restate")]
pub use {
    advance::STEPS_TO_REST,
    ledger::{Remedy, Watcher},
    work::Effects,
};
