//! The hook through which a run is recorded. It is a type parameter of the machine, so that a
//! machine that nobody watches has no code for it.

use crate::api::event::Event;
use crate::contract::choice::Pick;
use crate::contract::process::FrameOf;
use crate::contract::program::Program;

pub(crate) type EventOf<P> = Event<<P as Program>::Query, <P as Program>::Reply>;

/// What watches a [`Machine`](crate::Machine): its second type parameter.
///
/// `()` watches nothing, `Record` keeps the run, and `Traced` sends it to `tracing`. The trait is
/// sealed. Use it as a bound, for code that takes a machine whether or not it is recorded:
///
/// ```
/// use asm_runtime::{Machine, Observer, Program};
///
/// fn open_queries<P: Program, O: Observer<P>>(machine: &Machine<P, O>) -> usize {
///     machine.outstanding().count()
/// }
/// ```
pub trait Observer<P: Program>: Hooks<P> {}

/// The calls that a machine makes to its observer. This trait is not exported, which seals
/// [`Observer`] and keeps these names out of the scope of a user who imports that.
pub trait Hooks<P: Program> {
    const WATCHES: bool = true;

    fn observe(&mut self, event: EventOf<P>);

    /// Whether the observer has a use just now for any event besides failures.
    #[inline(always)]
    fn is_heeded(&self) -> bool {
        true
    }

    /// The machine calls this before an evaluation whose choices are not drawn from the seed.
    #[inline(always)]
    fn before_picks(&mut self, _picks: &[Pick]) {}

    /// The machine calls this before [`Event::Sent`].
    #[inline(always)]
    fn before_event(&mut self, _event: &FrameOf<P>) {}

    /// The event that was just sent is the call with this number.
    #[inline(always)]
    fn after_call(&mut self, _number: u64) {}

    /// The result of the call with this number has been taken, or is not wanted.
    #[inline(always)]
    fn after_release(&mut self, _number: u64) {}

    /// The machine calls this before anything other than the environment changes the state.
    #[inline(always)]
    fn before_change(&mut self, _state: &P) {}

    #[inline(always)]
    fn note(&mut self, event: impl FnOnce() -> EventOf<P>) {
        if Self::WATCHES {
            self.observe(event());
        }
    }
}

impl<P: Program> Observer<P> for () {}

impl<P: Program> Hooks<P> for () {
    const WATCHES: bool = false;

    fn observe(&mut self, _: EventOf<P>) {}
}
