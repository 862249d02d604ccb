//! Events that have a result, and the result of `process main`.

use core::fmt::{self, Debug, Display};

use crate::contract::process::{FrameOf, Reactive};
use crate::contract::program::Program;

/// Takes the value out of the frame with which a process has ended. It hands any other frame back.
pub type Unwrap<P, T> = fn(FrameOf<P>) -> Result<T, FrameOf<P>>;

/// An event whose result, of type `T`, is wanted.
///
/// `on approve(who: String): bool { .. }` in the machine `Approval` defines `ApprovalEvent::approve(who)`,
/// which makes one. Give it to [`Machine::call`](crate::Machine::call), or to the `call` of a handle or a host.
#[must_use = "a call does nothing until it is given to a machine"]
pub struct Call<P: Reactive, T> {
    pub(crate) event: P::Event,
    pub(crate) unwrap: Unwrap<P, T>,
}

#[inline(always)]
pub fn call<P: Reactive, T>(event: P::Event, unwrap: Unwrap<P, T>) -> Call<P, T> {
    Call { event, unwrap }
}

impl<P: Reactive, T> Call<P, T> {
    /// The event, which `send` takes if the result is not wanted.
    pub fn into_event(self) -> P::Event {
        self.event
    }
}

impl<P: Reactive, T> Clone for Call<P, T> {
    fn clone(&self) -> Self {
        Self { event: self.event.clone(), unwrap: self.unwrap }
    }
}

impl<P: Reactive, T> PartialEq for Call<P, T> {
    fn eq(&self, other: &Self) -> bool {
        self.event == other.event
    }
}

impl<P: Reactive, T> Debug for Call<P, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Call").field(&self.event).finish()
    }
}

/// The claim to the result of a [`Call`]. It is valid for the machine that gave it, and for the clones and
/// snapshots of that machine. If the machine has `#[asm(snapshot)]`, it is `Serialize` and `Deserialize`.
#[must_use = "the machine keeps the result until `take_result` or `forget`; use `send` if it is not wanted"]
pub struct Pending<P: Program, T> {
    pub(crate) number: u64,
    pub(crate) unwrap: Unwrap<P, T>,
}

impl<P: Program, T> Clone for Pending<P, T> {
    fn clone(&self) -> Self {
        Self { ..*self }
    }
}

impl<P: Program, T> PartialEq for Pending<P, T> {
    fn eq(&self, other: &Self) -> bool {
        self.number == other.number
    }
}

impl<P: Program, T> Eq for Pending<P, T> {}

impl<P: Program, T> Debug for Pending<P, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Pending").field(&self.number).finish()
    }
}

/// A call will never have a result, since the machine has halted or the call's process was dropped.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct NoResult;

impl Display for NoResult {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("there is no result: the machine has halted, or the process was dropped")
    }
}

impl core::error::Error for NoResult {}

/// A program with a `process main`. Only [`asm!`](crate::asm) implements it.
#[diagnostic::on_unimplemented(
    message = "`{Self}` has no result",
    note = "declare one with `process main: Type {{ .. }}`"
)]
pub trait Returns: Program {
    /// The result of `main`, which is `()` if it declares none.
    type Output;

    /// `end` is the frame with which `main` has ended, if it declares a result.
    #[doc(hidden)]
    fn output<'a>(state: &Self, end: Option<&'a FrameOf<Self>>) -> Option<&'a Self::Output>;
}
