//! A record of a run, to read, draw and replay.

pub(crate) mod diagram;
mod table;
#[cfg(feature = "tracing")]
mod trace;

use alloc::collections::BTreeMap;
use alloc::string::String;
use alloc::vec::Vec;
use core::fmt::{self, Debug, Display};

#[cfg(feature = "tracing")]
pub use trace::Traced;

use crate::api::event::Event;
use crate::contract::choice::Pick;
use crate::contract::observer::{EventOf, Hooks, Observer};
use crate::contract::process::FrameOf;
use crate::contract::program::Program;
use crate::machine::Machine;

/// Everything that has happened to a machine since [`Machine::recorded`]. It prints as a table.
///
/// *Needs the feature `record`.*
#[derive(Clone)]
pub struct Record<P: Program> {
    start: Machine<P>,
    events: Vec<EventOf<P>>,
    /// The state after each [`Event::Edited`].
    edits: Vec<P>,
    /// The event of each [`Event::Sent`], and its number if it was called.
    sent: Vec<(FrameOf<P>, Option<u64>)>,
    /// The calls whose results have been taken or forgotten. When that was makes no difference to a run.
    released: Vec<u64>,
    /// The explorer's choices, by the index of their [`Event::Evaluated`].
    picks: BTreeMap<usize, Vec<Pick>>,
    /// Whether the environment has had the state since the last copy was taken.
    is_edit_open: bool,
}

impl<P: Program + Clone> Machine<P> {
    /// This machine, keeping a [`Record`] from now on. The record grows with the run.
    ///
    /// *Needs the feature `record`.*
    pub fn recorded(self) -> Machine<P, Record<P>> {
        let record = Record {
            start: self.clone(),
            events: Vec::new(),
            edits: Vec::new(),
            sent: Vec::new(),
            released: Vec::new(),
            picks: BTreeMap::new(),
            is_edit_open: false,
        };
        self.observed_by(record)
    }
}

impl<P: Program + Clone> Machine<P, Record<P>> {
    /// A copy of the record so far.
    ///
    /// *Needs the feature `record`.*
    pub fn record(&self) -> Record<P> {
        let mut record = self.observer().clone();
        record.before_change(self.state());
        record
    }
}

impl<P: Program + Clone> Observer<P> for Record<P> {}

impl<P: Program + Clone> Hooks<P> for Record<P> {
    fn observe(&mut self, event: EventOf<P>) {
        #[cfg(feature = "tracing")]
        trace::emit::<P>(&event);
        self.is_edit_open |= matches!(event, Event::Edited);
        self.events.push(event);
    }

    fn before_picks(&mut self, picks: &[Pick]) {
        self.picks.insert(self.events.len(), picks.to_vec());
    }

    fn before_event(&mut self, event: &FrameOf<P>) {
        self.sent.push((event.clone(), None));
    }

    fn after_call(&mut self, number: u64) {
        self.sent.last_mut().into_iter().for_each(|(_, call)| *call = Some(number));
    }

    fn after_release(&mut self, number: u64) {
        self.released.push(number);
    }

    fn before_change(&mut self, state: &P) {
        if core::mem::take(&mut self.is_edit_open) {
            self.edits.push(state.clone());
        }
    }
}

impl<P: Program> Record<P> {
    /// The events, in order.
    pub fn events(&self) -> &[Event<P::Query, P::Reply>] {
        &self.events
    }

    /// The run as a Mermaid sequence diagram.
    pub fn mermaid(&self) -> String {
        diagram::draw::<P>(&self.events)
    }

    /// Gives a new machine the same replies, events, edits and calls in the same order. It ends where the
    /// recorded one did, with all its queries taken.
    pub fn replay(&self) -> Machine<P>
    where
        P: Clone,
    {
        let mut machine = self.start.clone();
        let mut edits = self.edits.iter();
        let mut sent = self.sent.iter().cloned();
        for (index, event) in self.events.iter().enumerate() {
            match event {
                Event::Evaluated => drop(match self.picks.get(&index) {
                    Some(picks) => machine.step_with(&mut picks.clone()),
                    None => machine.step(),
                }),
                Event::Replied(ticket, reply, _) => drop(machine.reply(*ticket, reply.clone())),
                Event::Cancelled(ticket) => drop(machine.cancel(*ticket)),
                Event::FailureCleared => drop(machine.clear_failure()),
                Event::Edited => {
                    if let (Ok(state), Some(edited)) = (machine.state_mut(), edits.next()) {
                        state.clone_from(edited);
                    }
                }
                Event::Sent(_) => match sent.next() {
                    Some((event, Some(number))) => machine.admit_call_as(event, number),
                    Some((event, None)) => machine.admit(event),
                    None => {}
                },
                Event::Dropped => drop(machine.drop_failed_process()),
                Event::Ran(_)
                | Event::Issued(..)
                | Event::Updated(_)
                | Event::Written(..)
                | Event::Ended(_) => {}
            }
        }
        while machine.next_query().is_some() {}
        self.released.iter().for_each(|number| machine.forget_call(*number));
        machine
    }
}

impl<P: Program> Display for Record<P> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        table::write::<P>(&self.events, &self.start, f)
    }
}

impl<P: Program> Debug for Record<P> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_list().entries(&self.events).finish()
    }
}

/// A user's `Debug` may print anything. This keeps it to one line that no terminal acts on.
pub(crate) fn one_line(text: impl Display) -> String {
    let mut line = String::new();
    for c in alloc::format!("{text}").chars() {
        if c.is_control() || matches!(c, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}') {
            line.extend(c.escape_default());
        } else {
            line.push(c);
        }
    }
    line
}
