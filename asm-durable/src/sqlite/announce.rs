//! What follows from a commit. None of it needs the database.

use std::sync::Arc;

use super::batch::{Batch, Times};
use super::cache::Cache;
use super::outbox::{self, Entry};
use super::plan::{Plan, Planned};
use super::queue::{Change, Group, Origin};
use super::writer::Writer;
use crate::backend::Hosting;
use crate::pure::{Errand, Ledger, Note, Status, Verdict};
use crate::time::Time;

impl<H: Hosting> Writer<H> {
    /// Acts on a batch that has been committed, and whose waits count from `steady`.
    pub fn announce(&mut self, cache: &mut Cache, batch: Batch, steady: Time) {
        let Batch { groups, plan: Plan { planned, writes, changes, .. } } = batch;
        self.host.monitor().committed(changes);
        // A caller who hears of the commit must not be able to overtake its links.
        self.post(writes.letters);
        let mut queries = writes.queries.into_iter().map(|(_, entry, errand)| (entry, errand));
        let sends = !self.is_stopping;
        let now = self.queue.clock.now();
        for (group, planned) in groups.into_iter().zip(planned) {
            let queries = queries.by_ref().take(planned.queries).filter(|_| sends);
            self.announce_group(cache, (group, planned), queries, Times { now, steady });
            self.dispatch.flights.relay.flush_if_full(&self.runtime);
        }
    }

    /// The group's callers hear last, so that no attempt begins after an answer that rules it out.
    fn announce_group(
        &mut self,
        cache: &mut Cache,
        (group, planned): (Group, Planned),
        queries: impl Iterator<Item = (Entry, Errand)>,
        Times { now, steady }: Times,
    ) {
        let Planned { mut machine, outcomes, closed, answers, notes, is_changed, .. } = planned;
        let Change { kind, name, .. } = &group[0];
        let lane = self.lane(kind);
        for change in &group {
            if let Origin::Ended(entry) | Origin::PutOff(entry, _) = &change.origin {
                self.dispatch.flights.land(entry, steady);
            }
            if let Origin::PutOff(_, wait) = change.origin {
                self.dispatch.note_retry(lane, outbox::due(steady, wait));
            }
        }
        for (query, closing) in closed {
            if let Some(entry) = self.dispatch.flights.close(query, closing) {
                let origin = Origin::Ended(entry);
                let change =
                    Change { kind: Arc::clone(kind), name: name.clone(), input: None, origin };
                self.changes.push(change);
            }
        }
        notes.iter().for_each(|note| self.host.monitor().note(&kind.name, &name.id, note));
        let ledger = machine.as_ref().map(|machine| &machine.instance.record.ledger);
        self.turns[lane].note(ledger.and_then(Ledger::next_turn));
        // These would only crowd out the machines that go on.
        let is_new = matches!(notes.first(), Some(Note::Started));
        let is_asleep = ledger.is_some_and(|it| it.open.is_empty() && !it.is_busy);
        let is_dropped =
            is_new && is_asleep || ledger.is_some_and(|it| it.status == Status::Finished);
        // A caller whom the machine's end wakes must find its answer there.
        for (caller, answer) in answers {
            self.queue.callers.answer(name.clone(), caller, &answer);
        }
        if is_changed {
            if !self.damaged.is_empty() {
                self.damaged.remove(name);
            }
            self.unpark(name);
            let instance = machine.as_mut().map(|machine| &mut machine.instance);
            self.watchers.tell(name, instance, &mut self.dispatch.flights.relay);
        }
        for (entry, errand) in queries {
            let verdict =
                machine.as_mut().map(|it| it.instance.verdict(&kind.runner, &errand, now));
            self.dispatch.offer(
                (lane, name),
                (entry, errand),
                verdict.unwrap_or(Verdict::Unwanted),
            );
        }
        // The cache may have read the machine as it was, while the batch was staged.
        match machine.filter(|_| !is_dropped) {
            Some(machine) => cache.put(name.clone(), machine),
            None => drop(cache.remove(name)),
        }
        let relay = &mut self.dispatch.flights.relay;
        let answered = group.into_iter().filter_map(|change| Some((change.input?, change.origin)));
        for ((input, origin), outcome) in answered.zip(outcomes) {
            relay.discard(input);
            if let Origin::Caller(caller) = origin {
                relay.answer(caller, outcome);
            }
        }
    }
}
