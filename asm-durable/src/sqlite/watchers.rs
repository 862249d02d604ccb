//! The callers who wait for a machine to change.

use std::borrow::Borrow;
use std::sync::Arc;

use super::cache::{Cache, Name, stamp};
use super::faults::refusal;
use super::file::Database;
use super::map::Map;
use super::relay::{Caller, Relay};
use super::rows;
use crate::backend::{Interest, Seen};
use crate::kind::Kind;
use crate::pure::{Instance, Ledger, Record};

/// Callers who have left are looked for whenever the number of all has doubled, from this one up.
const FIRST_SWEEP: usize = 1024;

/// A caller who is answered once.
pub struct Watch {
    pub kind: Arc<Kind>,
    pub name: Name,
    pub interest: Interest,
    /// The stamp of the record that the caller was given last.
    pub seen: Option<u64>,
    pub caller: Caller<Seen>,
    /// How many of the writer's turns have seen it wait to be added.
    pub turns: u8,
}

impl Watch {
    fn is_over<L: Borrow<Ledger>>(&self, ledger: impl FnOnce() -> L, stamp: u64) -> bool {
        match self.interest {
            Interest::EachState => self.seen != Some(stamp),
            interest => interest.is_met_by(ledger().borrow()),
        }
    }
}

#[derive(Default)]
pub struct Watchers {
    by_machine: Map<Name, Vec<Watch>>,
    count: usize,
    count_after_sweep: usize,
}

impl Watchers {
    /// Answers the caller now if the machine is of interest as it is, and otherwise once it is.
    pub fn add(&mut self, database: &mut Database, watch: Watch, relay: &mut Relay) {
        let Watch { kind, name, .. } = &watch;
        match rows::shown(&database.connection, &mut database.layouts, &kind.name, &name.id) {
            Ok(Some(it)) if !watch.is_over(|| Record::read(&name.id, &it).ledger, stamp(&it)) => {
                self.keep(watch)
            }
            shown => relay.show(watch.caller, shown.map(Seen::Record).map_err(refusal)),
        }
    }

    /// Takes the watches that the cache shows not to be over.
    pub fn add_cached(
        &mut self,
        cache: &Cache,
        watches: &mut Vec<Watch>,
        is_pending: impl Fn(&Name) -> bool,
    ) {
        let waits = |watch: &mut Watch| {
            let cached = cache.peek(&watch.name).filter(|_| !is_pending(&watch.name));
            cached.is_some_and(|it| !watch.is_over(|| &it.instance.record.ledger, it.stamp))
        };
        watches.extract_if(.., waits).for_each(|watch| self.keep(watch));
    }

    fn keep(&mut self, watch: Watch) {
        let watches = self.by_machine.entry(watch.name.clone());
        watches.or_insert_with(|| Vec::with_capacity(1)).push(watch);
        self.count += 1;
        if self.count >= FIRST_SWEEP.max(2 * self.count_after_sweep) {
            self.sweep();
        }
    }

    fn sweep(&mut self) {
        self.by_machine.retain(|_, watches| {
            watches.retain(|watch| !watch.caller.has_left());
            !watches.is_empty()
        });
        self.count = self.by_machine.values().map(Vec::len).sum();
        self.count_after_sweep = self.count;
    }

    /// Answers those who have waited for this change. Without a machine, that is all of them.
    pub fn tell(&mut self, name: &Name, mut machine: Option<&mut Instance>, relay: &mut Relay) {
        let Some(watches) = self.by_machine.get_mut(name) else { return };
        let is_met = |interest: Interest| {
            machine.as_ref().is_none_or(|it| interest.is_met_by(&it.record.ledger))
        };
        let [has_ended, has_result] = [Interest::End, Interest::Result].map(is_met);
        let is_over = |watch: &mut Watch| match watch.interest {
            Interest::EachState => true,
            Interest::End => has_ended,
            Interest::Result => has_result,
        };
        for watch in watches.extract_if(.., is_over) {
            self.count -= 1;
            let seen = machine.as_mut().map_or(Seen::Unknown, |machine| {
                // The result is no part of the state.
                let state = (watch.interest != Interest::Result).then(|| machine.take_last_state());
                state
                    .flatten()
                    .map_or_else(|| Seen::Record(Some(machine.record.write(&name.id))), Seen::Last)
            });
            relay.show(watch.caller, Ok(seen));
        }
        if watches.is_empty() {
            self.by_machine.remove(name);
        }
    }
}
