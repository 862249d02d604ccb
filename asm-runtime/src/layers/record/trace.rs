//! A run as `tracing` events.

use tracing::Level;

use crate::api::event::Event;
use crate::contract::observer::{EventOf, Hooks, Observer};
use crate::contract::program::Program;
use crate::machine::Machine;

/// Marks a machine that sends its events to `tracing` and keeps none. See [`Machine::traced`].
///
/// *Needs the feature `tracing`.*
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Traced;

impl<P: Program> Machine<P> {
    /// This machine, sending each event to `tracing` with the target `asm`: failures at `WARN`,
    /// the rest at `DEBUG`. A [recorded](Self::recorded) machine does so too. Each call of `step` or `run` asks
    /// once whether anybody listens.
    ///
    /// *Needs the feature `tracing`.*
    pub fn traced(self) -> Machine<P, Traced> {
        self.observed_by(Traced)
    }
}

impl<P: Program> Observer<P> for Traced {}

impl<P: Program> Hooks<P> for Traced {
    fn observe(&mut self, event: EventOf<P>) {
        emit::<P>(&event);
    }

    #[inline]
    fn is_heeded(&self) -> bool {
        is_enabled()
    }
}

pub fn emit<P: Program>(event: &EventOf<P>) {
    let is_failure = matches!(event, Event::Ended(Err(_)));
    if !is_failure && !is_enabled() {
        return;
    }
    match super::table::describe::<P>(event) {
        Some((event, detail)) if is_failure => {
            tracing::warn!(target: "asm", machine = P::NAME, event, "{detail}")
        }
        Some((event, detail)) => {
            tracing::debug!(target: "asm", machine = P::NAME, event, "{detail}")
        }
        None => {
            tracing::debug!(target: "asm", machine = P::NAME, event = "evaluate", "the rules are evaluated")
        }
    }
}

/// Whether anybody listens. It names the fields that the events have, since a filter may look at
/// those.
#[inline]
fn is_enabled() -> bool {
    tracing::event_enabled!(target: "asm", Level::DEBUG, message, machine, event)
}
