//! From a stored machine and its inputs to the new machine, its queries and its deadline.
//!
//! Nothing here has I/O or a clock. A back end commits each transition atomically.

mod advance;
mod aside;
mod codec;
mod input;
mod instance;
mod ledger;
mod links;
mod note;
mod original;
mod record;
mod restoration;
mod route;
mod runner;
mod setting;
mod status;
mod transition;
mod work;

pub use codec::{Codec, Upgrade};
pub use input::{
    Answer, Arrival, Caller, Encoded, Errand, Failure, Fresh, Input, Letter, Mended, News, QueryId,
};
pub use instance::{Instance, Verdict};
pub use ledger::{Ledger, Progress, shortened};
pub use note::Note;
pub use record::{Record, lossy};
pub use runner::{Peer, Runner};
pub use setting::{Closing, Setting};
pub use status::Status;
pub use transition::{Transition, transition};
#[cfg(feature = "restate")]
pub use {
    advance::STEPS_TO_REST,
    ledger::{Remedy, Watcher},
    setting::Effects,
};
