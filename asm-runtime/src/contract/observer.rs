//! The hook through which a run is recorded. It is a type parameter of the machine, so that a
//! machine that nobody watches has no code for it.

use crate::api::event::Event;
use crate::contract::choice::Pick;
use crate::contract::process::FrameOf;
use crate::contract::program::Program;

pub(crate) type EventOf<P> = Event<<P as Program>::Query, <P as Program>::Reply>;

/// Watches a machine. `()` watches nothing. Only this crate implements it.
pub trait Observer<P: Program> {
    #[doc(hidden)]
    const WATCHES: bool = true;

    #[doc(hidden)]
    fn observe(&mut self, event: EventOf<P>);

    /// Whether the observer has a use just now for any event besides failures.
    #[doc(hidden)]
    #[inline(always)]
    fn is_heeded(&self) -> bool {
        true
    }

    /// The machine calls this before an evaluation whose choices are not drawn from the seed.
    #[doc(hidden)]
    #[inline(always)]
    fn before_picks(&mut self, _picks: &[Pick]) {}

    /// The machine calls this before [`Event::Sent`].
    #[doc(hidden)]
    #[inline(always)]
    fn before_event(&mut self, _event: &FrameOf<P>) {}

    /// The machine calls this before anything other than the environment changes the state.
    #[doc(hidden)]
    #[inline(always)]
    fn before_change(&mut self, _state: &P) {}

    #[doc(hidden)]
    #[inline(always)]
    fn note(&mut self, event: impl FnOnce() -> EventOf<P>) {
        if Self::WATCHES {
            self.observe(event());
        }
    }
}

impl<P: Program> Observer<P> for () {
    const WATCHES: bool = false;

    fn observe(&mut self, _: EventOf<P>) {}
}
