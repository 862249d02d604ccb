//! Hosts `asm!` machines durably: on SQLite in one process, or on Restate in a cluster.
//!
//! The host keeps the store, the timers and the idempotency keys, and goes on after a crash.
//!
//! ```
//! use asm_durable::Host;
//! use asm_runtime::{Ticket, asm};
//!
//! asm! {
//!     #[asm(service, snapshot)]
//!     machine Order {
//!         dynamic paid: bool = false;
//!         external charge: bool;
//!         process main { paid := charge.await; }
//!     }
//! }
//!
//! struct Bank;
//!
//! impl OrderService for Bank {
//!     async fn charge(&self, _: Ticket) -> bool {
//!         true
//!     }
//! }
//!
//! async fn pay() -> Result<bool, asm_durable::Error> {
//!     let host = Host::builder().serve::<Order>(Bank).sqlite("orders.db").await?;
//!     let orders = host.machines::<Order>()?;
//!     orders.start("17", Order::new()).await?;
//!     Ok(orders.finished("17").await?.paid)
//! }
//! ```
//!
//! The feature `restate` adds `Builder::restate`, and needs Rust 1.90.

#![warn(missing_docs)]

mod backend;
mod builder;
mod checksum;
mod durable;
mod error;
mod handler;
mod host;
mod key;
mod kind;
pub mod limits;
mod machines;
mod monitor;
mod pure;
#[cfg(feature = "restate")]
mod restate;
mod retry;
mod sqlite;
mod summary;
mod time;

pub use builder::Builder;
pub use durable::Durable;
pub use error::{Error, ErrorKind};
pub use handler::{attempt, reply_later, retry_later};
pub use host::Host;
pub use key::Key;
pub use machines::{Machines, OrStart};
pub use monitor::Counters;
pub use pure::Status;
#[cfg(feature = "restate")]
pub use restate::Restate;
pub use retry::Retry;
pub use sqlite::Sqlite;
pub use summary::{Failing, OpenLink, Summary};
