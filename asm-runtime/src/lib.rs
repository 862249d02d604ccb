//! Interactive abstract state machines with persistent queries, compiled to native code.
//!
//! [`asm!`] turns rules into a [`Program`]. A [`Machine`] runs it: it hands out queries, takes
//! replies, and writes each reply to its reply location however late it comes.
//!
//! ```
//! use asm_runtime::{Delivery, Machine, Status, asm};
//!
//! asm! {
//!     machine Quote {
//!         dynamic timed_out: bool = false;
//!         dynamic price: Option<u32>;
//!         external fetch: u32;
//!         external timeout;
//!
//!         rule main {
//!             if before(timeout, fetch[=: price]) { timed_out := true; }
//!             halt := true;
//!         }
//!     }
//! }
//!
//! let mut machine = Machine::new(Quote::new());
//! assert_eq!(machine.step()?, Status::Waiting);
//! let (timeout, _) = machine.next_query().unwrap();
//! let (fetch, _) = machine.next_query().unwrap();
//!
//! machine.reply(timeout, QuoteReply::Timeout)?;
//! assert_eq!(machine.step()?, Status::Halted);
//!
//! assert_eq!(machine.reply(fetch, QuoteReply::Fetch(42))?, Delivery::Late);
//! assert!(machine.state().timed_out);
//! assert_eq!(machine.state().price, Some(42));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! # Features
//!
//! | Feature | Adds |
//! |---|---|
//! | `std` (default) | Faults inside closures. Without it the crate is `no_std` and needs `alloc`. |
//! | `tokio` | `Driver`, which runs queries as tasks. |
//! | `serde` | Snapshots of a whole machine: see `Persist`. |
//! | `record` | `Record`: a run as a table or a diagram, and its replay. |
//! | `tracing` | The same events through `tracing`. |
//! | `explore` | The `explore` module, which checks every order of replies. |

#![no_std]
#![warn(missing_docs)]

extern crate alloc;
#[cfg(feature = "std")]
extern crate std;

#[cfg(feature = "tokio")]
mod driver;
mod evaluation;
#[allow(missing_docs)]
mod exchange;
#[cfg(feature = "explore")]
pub mod explore;
mod failure;
mod features;
mod history;
#[allow(missing_docs)]
mod home;
mod location;
mod machine;
mod observer;
mod program;
#[cfg(feature = "record")]
mod record;
#[cfg(feature = "serde")]
mod snapshot;
mod step;
#[allow(missing_docs)]
mod support;
mod table;
mod ticket;

pub use asm_macros::asm;
#[cfg(feature = "tokio")]
pub use driver::{Driver, DriverError, Handle, Stopped};
pub use evaluation::{Cause, Evaluation, Verdict};
pub use failure::{Failure, FailureKind};
pub use history::{History, HistoryError};
pub use location::{Location, Update};
pub use machine::{Awaited, Machine, RunError, StepRunning};
#[cfg(feature = "record")]
pub use observer::Event;
pub use program::{Occurrence, Position, Program};
#[cfg(feature = "record")]
pub use record::Record;
#[cfg(feature = "tracing")]
pub use record::Traced;
#[cfg(feature = "serde")]
pub use snapshot::{Persist, RestoreError, Snapshot};
pub use step::Status;
pub use table::{Dense, Sparse};
pub use ticket::{Delivery, ReplyError, ReplyErrorKind, Ticket};

/// What generated code calls. Not part of the API: it changes with every version of the macro.
#[doc(hidden)]
pub mod __private {
    #[cfg(feature = "tokio")]
    pub use crate::driver::Serve;
    pub use crate::exchange::{Answer, Exchange, Heap, Inline, NoQueries, Queries};
    pub use crate::failure::{Fault, Site};
    pub use crate::location::{Symbol, spell};
    pub use crate::program::{Role, bound, occurrence};
    #[cfg(feature = "serde")]
    pub use crate::snapshot::values::{Loader, Outcome, Saver, Storable, decode, encode};
    pub use crate::support::*;
    pub use crate::table::plumbing::*;
    pub use crate::{__if_serde as if_serde, __if_tokio as if_tokio};
    pub use crate::{FailureKind, Location, Occurrence, Update};
    pub use alloc::string::String;
    pub use alloc::vec::Vec;
    pub use core::cell::OnceCell;
    pub use core::option::Option::{self, None, Some};
    pub use core::primitive::{bool, str, u64, usize};
    pub use core::result::Result::{self, Err, Ok};
    pub use rustc_hash::FxHasher as QueryHasher;
}
