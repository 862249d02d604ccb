//! What the kill tests share with the process that they kill.

#[path = "kill/bank.rs"]
pub mod bank;
#[path = "../../examples/machines/checkout.rs"]
pub mod checkout;
#[path = "kill/line.rs"]
pub mod line;

#[cfg(doctest)]
#[doc = include_str!("../../docs/durable.md")]
mod manual {}

#[cfg(doctest)]
#[doc = include_str!("../../docs/links.md")]
mod links {}

#[cfg(doctest)]
#[doc = include_str!("../../docs/sqlite.md")]
mod sqlite {}

#[cfg(doctest)]
#[doc = include_str!("../../docs/restate.md")]
mod restate {}
