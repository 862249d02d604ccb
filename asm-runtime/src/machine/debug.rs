//! Prints all that decides what a machine will do.

use alloc::vec::Vec;
use core::fmt::{self, Debug, DebugStruct};

use super::Machine;
use super::internals::{Locations, View};
use crate::api::location::Location;
use crate::contract::observer::Observer;
use crate::contract::program::Program;
use crate::contract::query_code::QueryCode;
use crate::engine::processes::view::Ready;

impl<P: Program + Debug, O: Observer<P>> Debug for Machine<P, O> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut fields = f.debug_struct("Machine");
        fields.field("state", self.state()).field("history", &self.history());
        fields.field("outstanding", &self.outstanding().collect::<Vec<_>>());

        let known = self.late_queries().chain(self.step_queries());
        let locations = known.map(|known| (known.ticket, located(&known.locations)));
        unless_empty(&mut fields, "locations", locations.filter(|(_, list)| !list.is_empty()));
        let held = self.waiting_replies().map(|held| (held.reply, located(&held.locations)));
        unless_empty(&mut fields, "held", held);
        unless_empty(&mut fields, "picks", self.picks().iter().map(|pick| pick.index));

        if let Some(View { pauses, ready, calls, .. }) = self.processes() {
            fields.field("paused", &self.paused());
            unless_empty(&mut fields, "variables", pauses.iter().map(|it| (it.frame, it.parent)));
            fields.field("ready", &ready);
            unless_empty(&mut fields, "results", calls.iter().flat_map(|calls| calls.results()));
            unless_empty(&mut fields, "result", calls.iter().flat_map(|calls| calls.end_of_main()));
        }
        fields.field("failure", &self.failure()).finish()
    }
}

fn located<P: Program>(locations: &Locations<'_, P>) -> Vec<Location> {
    locations.iter().map(P::Code::locate).collect()
}

fn unless_empty(fields: &mut DebugStruct<'_, '_>, name: &str, items: impl Iterator<Item: Debug>) {
    let items: Vec<_> = items.collect();
    if !items.is_empty() {
        fields.field(name, &items);
    }
}

impl<P: Program> Debug for Ready<'_, P> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Start(frame, parent) => {
                f.debug_tuple("Start").field(frame).field(parent).finish()
            }
            Self::Call(frame, number) => f.debug_tuple("Call").field(frame).field(number).finish(),
            Self::Reply(to, reply) => f.debug_tuple("Reply").field(to).field(reply).finish(),
            Self::Result(to, frame) => f.debug_tuple("Result").field(to).field(frame).finish(),
            Self::Until(pause) => f.debug_tuple("Until").field(pause).finish(),
        }
    }
}
