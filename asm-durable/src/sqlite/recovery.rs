//! What the writer does when the database refuses a batch, or is damaged.

use std::sync::Arc;

use rusqlite::{ErrorCode, ffi};

use super::batch::{self, Batch};
use super::cache::{Cache, Name};
use super::faults::{is_damage, refusal, storage};
use super::outbox::Entry;
use super::patrol::Finding;
use super::queue::{Change, Group, Origin};
use super::rows;
use super::turns::Turns;
use super::writer::Writer;
use crate::backend::Hosting;
use crate::error::Error;
use crate::pure::{Input, Note};
use crate::time::Time;

impl<H: Hosting> Writer<H> {
    /// Deals with the changes of a transaction that has failed.
    pub fn recover(
        &mut self,
        cache: &mut Cache,
        (groups, begun): (Vec<Group>, &[Entry]),
        error: rusqlite::Error,
    ) {
        let changes = groups.into_iter().flatten();
        // Each change would wait in turn for another program's lock.
        if error.sqlite_error_code() == Some(ErrorCode::DatabaseBusy) {
            let error = refusal(error);
            self.unnoted.extend(begun);
            return changes.for_each(|change| self.refuse(change, &error));
        }
        // A deletion on a full disk, or a neighbour of a damaged row, must not fail with the rest.
        let times = self.times();
        let noted = batch::commit(&mut self.database, cache, (&[], begun), times);
        if noted.is_err_and(|error| !is_damage(&error)) {
            self.unnoted.extend(begun);
        }
        changes.for_each(|change| self.commit_alone(cache, change));
    }

    fn commit_alone(&mut self, cache: &mut Cache, change: Change) {
        let Some(change) = self.unless_held(change) else { return };
        let groups = vec![vec![change]];
        let times = self.times();
        let mut plan = batch::commit(&mut self.database, cache, (&groups, &[]), times);
        let code = plan.as_ref().err().and_then(|it| it.sqlite_error()).map(|it| it.extended_code);
        if code.is_some_and(|code| code.get() == ffi::SQLITE_CORRUPT_INDEX) && self.reindex() {
            plan = batch::commit(&mut self.database, cache, (&groups, &[]), times);
        }
        match plan {
            Ok(plan) => self.announce(cache, Batch { groups, plan }, times.steady),
            Err(error) => {
                let deal = if is_damage(&error) { Self::isolate } else { Self::refuse };
                let error = refusal(error);
                groups.into_iter().flatten().for_each(|change| deal(self, change, &error));
            }
        }
        cache.trim();
    }

    /// Acts on what the patrol has found. Any input makes a machine's row agree with its record.
    pub fn mend(&mut self, finding: Finding, horizon: Time) -> Option<Change> {
        match finding {
            Finding::Damaged(why) => {
                self.host.monitor().storage_failed(&storage(why));
                None
            }
            Finding::Unindexed(kind, id) => {
                self.reindex();
                let kind = Arc::clone(self.host.kinds().iter().find(|it| it.name == kind)?);
                let name = Name::new(&kind, &id);
                Some(Change {
                    kind,
                    name,
                    input: Some(Input::Revive(horizon)),
                    origin: Origin::Host,
                })
            }
        }
    }

    /// Builds the indexes anew, once, and says whether it did.
    fn reindex(&mut self) -> bool {
        if std::mem::replace(&mut self.has_reindexed, true) {
            return false;
        }
        self.host.monitor().storage_failed(&storage("an index is damaged, and is built anew"));
        self.turns.iter_mut().for_each(Turns::reset);
        let sql = "REINDEX machines_by_status; REINDEX machines_by_turn; REINDEX outbox_by_due";
        self.database.connection.execute_batch(sql).is_ok()
    }

    /// Gives the change back, unless it would overtake a result that is held for its machine.
    pub fn unless_held(&mut self, change: Change) -> Option<Change> {
        let change = self.unless_parked(change)?;
        let is_deletion = matches!(change.input, Some(Input::Delete { .. }));
        let Some((_, error)) = self.held.get(&change.name).filter(|_| !is_deletion) else {
            return Some(change);
        };
        self.put_back(change, &error.clone());
        None
    }

    fn refuse(&mut self, change: Change, error: &Error) {
        match change.origin {
            Origin::Caller(_) => self.host.monitor().storage_failed(error),
            _ => self.rest(error),
        }
        self.put_back(change, error);
    }

    fn put_back(&mut self, change: Change, error: &Error) {
        match change.origin {
            Origin::Caller(caller) => caller.answer(Err(error.clone())),
            Origin::Host => {
                let lane = self.lane(&change.kind);
                self.turns[lane].reset();
            }
            _ => {
                let held = self.held.entry(change.name.clone());
                held.or_insert_with(|| (Vec::new(), error.clone())).0.push(change);
            }
        }
    }

    /// Deals with a change whose machine's rows are damaged. It can only be abandoned.
    fn isolate(&mut self, Change { kind, name, input, origin }: Change, error: &Error) {
        let db = &self.database.connection;
        let monitor = self.host.monitor();
        let row = (&*kind.name, &*name.id);
        let outcome = if matches!(input, Some(Input::Delete { only_if_finished: false })) {
            self.damaged.remove(&name);
            rows::bury(db, row).map_err(refusal).map(|()| {
                monitor.note(&kind.name, &name.id, &Note::Deleted);
                true
            })
        } else {
            monitor.storage_failed(&error.clone().within(format_args!("{} {:?}", row.0, row.1)));
            if self.damaged.insert(name.clone()) {
                _ = rows::mark_damaged(db, row);
                monitor.note(&kind.name, &name.id, &Note::SetAside(error.to_string()));
            }
            Err(error.clone())
        };
        self.watchers.tell(&name, None, &mut self.dispatch.flights.relay);
        if outcome.is_ok() {
            self.unpark(&name);
        }
        match origin {
            Origin::Caller(caller) => caller.answer(outcome),
            Origin::Letter(_) => {
                self.parked.entry(name.clone()).or_default().push(Change {
                    kind,
                    name,
                    input,
                    origin,
                });
            }
            Origin::Ended(entry) | Origin::PutOff(entry, _) => {
                self.dispatch.flights.land(&entry, self.dispatch.steady.now())
            }
            Origin::Damaged(_) | Origin::Host => {}
        }
    }
}
