//! The programs that a host can keep.

use asm_runtime::Persist;

/// A machine that a host can keep: one with `#[asm(snapshot)]`, whose values are `Send`.
#[diagnostic::on_unimplemented(
    message = "a host cannot keep machines of `{Self}`",
    note = "put `#[asm(snapshot)]` before `machine`, and use values that are `Send`"
)]
pub trait Durable: Persist<Query: Send, Reply: Send> + Send + 'static {}

#[diagnostic::do_not_recommend]
impl<P: Persist<Query: Send, Reply: Send> + Send + 'static> Durable for P {}
