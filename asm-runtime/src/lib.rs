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
//! # Processes
//!
//! A process is a workflow written from top to bottom. Its run from one pause to the next is one step,
//! so a paused process can be saved, and every schedule of it can be checked. The loser of a `select`
//! runs its `late` block when its reply comes.
//!
//! ```
//! use asm_runtime::{Machine, asm};
//!
//! asm! {
//!     machine Order {
//!         dynamic paid: bool = false;
//!         external charge: bool;
//!         external refund;
//!         timer timeout = std::time::Duration::from_secs(30);
//!
//!         process main {
//!             select {
//!                 ok = charge => { paid := ok; } late { if ok { refund.await; } }
//!                 timeout => {}
//!             }
//!         }
//!     }
//! }
//!
//! let mut machine = Machine::new(Order::new());
//! machine.run()?;
//! let (charge, _) = machine.next_query().unwrap();
//! let (timeout, _) = machine.next_query().unwrap();
//!
//! machine.reply(timeout, OrderReply::Timeout)?;
//! machine.reply(charge, OrderReply::Charge(true))?;
//! machine.run()?;
//! assert!(!machine.state().paid);
//! assert_eq!(machine.next_query().unwrap().1, OrderQuery::Refund);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! # Features
//!
//! | Feature | Adds |
//! |---|---|
//! | `std` (default) | Faults inside closures. Without it the crate is `no_std` and needs `alloc`. |
//! | `tokio` | `Driver`, which runs queries as tasks. |
//! | `rayon` | `#[asm(parallel)] forall`, which runs on all cores. |
//! | `serde` | Snapshots of a whole machine: see `Persist`. |
//! | `record` | `Record`: a run as a table or a diagram, and its replay. |
//! | `tracing` | The same events through `tracing`. |
//! | `explore` | The `explore` module, which checks every order of replies. |

#![no_std]
#![warn(missing_docs)]

extern crate alloc;
#[cfg(feature = "std")]
extern crate std;

mod api;
#[allow(missing_docs)]
mod clauses;
mod contract;
mod engine;
mod hint;
mod layers;
mod machine;
#[allow(missing_docs)]
mod operators;
mod table;
#[allow(missing_docs)]
mod write;

#[cfg(feature = "record")]
pub use api::event::Event;
pub use api::failure::{Failure, FailureKind};
pub use api::link_error::{LinkError, LinkErrorKind};
pub use api::location::{Location, Update};
pub use api::occurrence::{Occurrence, Position};
pub use api::status::Status;
pub use api::ticket::{Delivery, ReplyError, ReplyErrorKind, Ticket};
pub use asm_macros::asm;
pub use contract::call::{Call, NoResult, Pending, Returns};
pub use contract::observer::Observer;
pub use contract::process::Reactive;
pub use contract::program::Program;
pub use contract::pure::evaluation::{Cause, Evaluation, Verdict};
pub use contract::pure::history::{History, HistoryError};
pub use contract::route::Route;
#[cfg(feature = "tokio")]
pub use layers::driver::{CallError, Driver, DriverError, Handle, Service, Stopped, Watch};
#[cfg(feature = "explore")]
pub use layers::explore;
#[cfg(feature = "record")]
pub use layers::record::Record;
#[cfg(feature = "tracing")]
pub use layers::record::Traced;
#[cfg(feature = "serde")]
pub use layers::snapshot::{Parcel, Persist, RestoreError, RestoreErrorKind, Snapshot};
pub use machine::processes::{EventError, Paused, SendError, SendErrorKind};
pub use machine::{Awaited, Machine, RunError, StepRunning};
pub use table::dense::Dense;
pub use table::finite::Finite;
pub use table::sparse::Sparse;

/// What generated code calls. Not part of the API: it changes with every version of the macro.
#[doc(hidden)]
pub mod __private {
    pub use crate::api::failure::{FailureKind, Fault, Site, ok, update_at};
    pub use crate::api::hashing::Strong;
    pub use crate::api::link_error::LinkError;
    pub use crate::api::location::{Location, Symbol, Update};
    pub use crate::api::occurrence::{Occurrence, at, bound, occurrences, term};
    pub use crate::api::value::{Shown, Value, shown};
    pub use crate::clauses::asker::{few, many};
    pub use crate::clauses::instances::{instances, outside_loops, voters};
    pub use crate::clauses::quorum::Quorum;
    pub use crate::clauses::term::{Term, Timing, known};
    pub use crate::contract::call::call;
    pub use crate::contract::choice::place;
    pub use crate::contract::code::{Asked, Code};
    pub use crate::contract::flags::Flags;
    pub use crate::contract::footprint::{Extent, Footprint, Reader};
    pub use crate::contract::identity::{Fields, Identity};
    pub use crate::contract::invalid::{Check, Checked, Field, IfInvalid, NoHash, NoValue};
    pub use crate::contract::mode::{Branch, Mode};
    pub use crate::contract::optional::{Absent, Present};
    pub use crate::contract::process::{
        Arm, Effects, FrameOf, Given, Point, ProcessCode, Source, Stage, Waiter,
    };
    pub use crate::contract::query_code::{Arguments, External, QueryCode, Replied, external};
    pub use crate::contract::route::{Act, Link, answered, link_reply, unanswered};
    pub use crate::contract::sites::failure;
    pub use crate::contract::state_cell::Fixed;
    pub use crate::contract::step::answer::Answers;
    pub use crate::contract::step::layout::{Heap, Inline};
    pub use crate::contract::step::queries::Queries;
    pub use crate::engine::fast::movable::Movable;
    pub use crate::hint::unlikely;
    #[cfg(feature = "tokio")]
    pub use crate::layers::driver::Serve;
    #[cfg(feature = "serde")]
    pub use crate::layers::snapshot::{
        Written,
        error::Outcome,
        hosting::{self, load_link_reply},
        json::write_json,
        symbols::{Loader, Saver},
        text::{Storable, Writer, decode},
    };
    pub use crate::operators::abilities::Abilities;
    pub use crate::operators::answer::{No, Type, for_types};
    pub use crate::operators::arithmetic;
    pub use crate::operators::attempt::{Attempt, Exit};
    pub use crate::operators::by_value::{
        Ours, is_of_blanket, moves, spy_on_reference, spy_on_value, unboxed,
    };
    pub use crate::operators::candidates::{candidates, chosen};
    pub use crate::operators::extents::extents;
    pub use crate::operators::fields::field;
    pub use crate::operators::in_block::InBlock;
    pub use crate::operators::index::indexed;
    pub use crate::operators::items::items;
    pub use crate::operators::key::{Owned, Sought, key};
    pub use crate::operators::lazily::{Lazily, QueryInsideMacro};
    pub use crate::operators::lists::list_index;
    pub use crate::operators::operand::*;
    pub use crate::operators::receivers::{
        are_scalars, changes, early, has_cells, is_change, spy, unless_change, when_change, witness,
    };
    pub use crate::operators::refusals;
    pub use crate::operators::steady::steady;
    pub use crate::operators::unwind::{catch, catch_rule, collect, throw};
    pub use crate::operators::variables::{
        Held, Lend, LendMutably, Repeats, is_clone, kept, next_from, next_inclusive, passed,
        remaining, repeats, seen, unused, variable,
    };
    pub use crate::table::access::Table;
    pub use crate::table::dense::{dense, dense_spot, dense_spot_across};
    pub use crate::table::finite::{finite, finite_spot};
    pub use crate::table::key::Axis;
    pub use crate::table::sparse::{
        look_up, sorted_keys, sparse, sparse_spot, sparse_spot_copied, store,
    };
    pub use crate::write::copy::overlay::Overlay;
    pub use crate::write::copy::{LazyCopy, TableCopy, ValueCopy};
    pub use crate::write::deferred::excerpts::{excerpts, shared_excerpts};
    pub use crate::write::deferred::lists::{Listed, Totals, total, write_total};
    pub use crate::write::deferred::methods::{is_planned, methods};
    pub use crate::write::deferred::{Access, change, like, replace, rules};
    pub use crate::write::draft::cells::{CellDrafts, as_long_as};
    pub use crate::write::draft::claims::{Claim, Claimed, Claims, Inspection, address};
    pub use crate::write::draft::costs::{is_cheap, is_cheap_value, price};
    pub use crate::write::draft::elements::elements;
    pub use crate::write::draft::entries::EntryDrafts;
    pub use crate::write::draft::parts::{ChangedParts, Trace, handling};
    pub use crate::write::pending::{Scalar, Write, Writes, hash_of_spot};
    pub use crate::write::rows::{Rows, Steps, merge_cell};
    pub use crate::write::steps::{
        deref_step, field_step, has_own_deref, hides_fields, index_step, is_list,
    };
    #[cfg(feature = "rayon")]
    pub use crate::write::threads::{
        SharedCell, Task,
        pace::Pace,
        ranges::cutter,
        share,
        slabs::{Layout as SlabLayout, Nearby, slab_row},
    };
    pub use crate::write::undo::aliases::{allowed, are_alike, lender, lent_like};
    pub use crate::write::undo::budget::{Saved, measured};
    pub use crate::write::undo::evidence::{Look, put_back};
    pub use crate::write::undo::inverses::{batch, inverses};
    pub use crate::write::undo::journal::Pad;
    pub use crate::write::undo::notes::{Note, of_table, of_value, of_variable};
    pub use crate::write::undo::old::{nothing, replaced};
    pub use crate::write::undo::{Transaction, new_value};
    pub use crate::{
        __if_explore as if_explore, __if_rayon as if_rayon, __if_serde as if_serde,
        __if_std as if_std, __if_tokio as if_tokio, __if_unwinding as if_unwinding,
        __infer as infer, __notes as notes, __taken as taken, __takes_self as takes_self,
        __type_of as type_of,
    };
    pub use alloc::boxed::Box;
    pub use alloc::collections::VecDeque;
    pub use alloc::string::String;
    pub use alloc::vec::Vec;
    pub use asm_macros::asm;
    pub use core::any::Any;
    pub use core::cell::OnceCell;
    pub use core::convert::Infallible;
    pub use core::ops::Range;
    pub use core::option::Option::{self, None, Some};
    pub use core::primitive::{bool, i128, str, u8, u64, usize};
    pub use core::result::Result::{self, Err, Ok};
    pub use core::time::Duration;
}
