//! The owner of the connection: it takes what has queued up, adds the timers that are due, commits it
//! all at once, answers the callers, and starts the handlers.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;
use std::time::Duration;

use rusqlite::{ErrorCode, ffi};
use tokio::runtime::Handle;

use super::batch::{self, Group, Times, Written};
use super::cache::{Cache, Map, Name};
use super::dispatch::Dispatch;
use super::faults::{is_damage, refusal, storage};
use super::file::Database;
use super::outbox::Entry;
use super::patrol::{Finding, Patrol};
use super::queue::{Change, Job, Origin, Queue, Read};
use super::rows;
use super::turns::Turns;
use super::watchers::{Watch, Watchers};
use crate::backend::Hosting;
use crate::error::Error;
use crate::kind::Kind;
use crate::pure::{Input, Ledger, Note, Status};
use crate::time::Time;

/// The most jobs in a commit.
const BATCH: usize = 1024;
/// How long the host's own work rests after the database has failed.
pub const PAUSE: Duration = Duration::from_secs(1);

pub struct Writer<H> {
    host: Arc<H>,
    queue: Arc<Queue>,
    runtime: Handle,
    watchers: Watchers,
    /// The handlers are aborted before the file is let go of.
    dispatch: Dispatch<H>,
    database: Database,
    turns: Vec<Turns>,
    patrol: Patrol,
    /// The changes for which the last batch had no room.
    postponed: Vec<Change>,
    /// The results of handlers that could not be written. Nothing of the same machine passes them.
    held: HashMap<Name, (Group, Error)>,
    /// The machines that cannot be read or written, and so get no turns.
    damaged: HashSet<Name>,
    has_reindexed: bool,
    /// When the host's own work goes on after a failure, by the steady clock.
    rests_until: Time,
}

impl<H: Hosting> Writer<H> {
    pub fn new(database: Database, host: Arc<H>, queue: Arc<Queue>, max_in_flight: usize) -> Self {
        for name in rows::unfinished_types(&database.connection).unwrap_or_default() {
            if host.kinds().iter().all(|kind| kind.name != name) {
                host.monitor().stranded(&name);
            }
        }
        let dispatch =
            Dispatch::new(Arc::clone(&host), Arc::clone(&queue), &database, max_in_flight);
        let start = database.path().map(|_| dispatch.steady.now());
        Self {
            dispatch,
            patrol: Patrol::new(start, database.last_query),
            turns: host.kinds().iter().map(Turns::new).collect(),
            host,
            queue,
            runtime: Handle::current(),
            watchers: Watchers::default(),
            database,
            postponed: Vec::new(),
            held: HashMap::new(),
            damaged: HashSet::new(),
            has_reindexed: false,
            rests_until: Time(0),
        }
    }

    /// How long it can wait if no job comes.
    pub fn time_to_next_task(&mut self) -> Option<Duration> {
        if !self.postponed.is_empty() {
            return Some(Duration::ZERO);
        }
        let now = self.queue.clock.now();
        let steady = self.dispatch.steady.now();
        let turn = self.turns.iter().filter_map(Turns::next_time).min().map(|it| it.since(now));
        let held = (!self.held.is_empty()).then_some(Duration::ZERO);
        let own =
            turn.into_iter().chain(held).min().map(|it| it.max(self.rests_until.since(steady)));
        let others = self.dispatch.next_time().into_iter().chain(self.patrol.next);
        own.into_iter().chain(others.map(|it| it.since(steady))).min()
    }

    /// Commits one batch, and says whether to go on.
    pub fn turn(&mut self, cache: &mut Cache) -> bool {
        let (jobs, horizon) = self.queue.take(BATCH);
        let steady = self.dispatch.steady.now();
        let is_resting = steady < self.rests_until;
        let mut changes = Vec::with_capacity(jobs.len());
        if !is_resting {
            changes.extend(self.held.drain().flat_map(|(_, (group, _))| group));
        }
        changes.append(&mut self.postponed);
        let mut reads = Vec::new();
        let mut watches = Vec::new();
        let mut goes_on = true;
        for job in jobs {
            match job {
                Job::Change(change) => changes.push(change),
                Job::Read(read) => reads.push(read),
                Job::Watch(watch) => watches.push(watch),
                Job::Stop => goes_on = false,
            }
        }
        if !is_resting {
            self.add_turns(horizon, &mut changes);
        }
        for finding in self.patrol.step(&self.database.connection, steady) {
            changes.extend(self.mend(finding, horizon));
        }
        let flights = &mut self.dispatch.flights;
        let begun = if goes_on { flights.grown(steady) } else { flights.ground() };
        if !(changes.is_empty() && begun.is_empty())
            && let Err(error) = self.database.check_files()
        {
            self.host.monitor().storage_failed(&error);
            self.queue.close(error);
            return false;
        }
        self.commit(cache, changes, &begun, goes_on);
        self.dispatch.flights.relay.flush(&self.runtime);
        self.read(cache, reads, watches);
        if goes_on {
            self.dispatch.run(&mut self.database, cache);
        }
        self.dispatch.flights.relay.flush(&self.runtime);
        cache.trim();
        goes_on
    }

    /// Aborts the handlers.
    pub fn into_database(self) -> Database {
        self.database
    }

    fn add_turns(&mut self, horizon: Time, changes: &mut Vec<Change>) {
        let db = &self.database.connection;
        let add = |turns: &mut Turns| turns.add_due(db, horizon, &self.damaged, changes).err();
        if let Some(error) = self.turns.iter_mut().filter_map(add).last() {
            self.rest(&refusal(error));
        }
    }

    fn rest(&mut self, error: &Error) {
        self.host.monitor().storage_failed(error);
        self.rests_until = self.dispatch.steady.now().plus(PAUSE);
    }

    fn lane(&self, kind: &Arc<Kind>) -> usize {
        let lane = self.host.kinds().iter().position(|other| Arc::ptr_eq(other, kind));
        lane.expect("a change is of one of the host's types")
    }

    fn write(
        &mut self,
        cache: &mut Cache,
        groups: &[Group],
        begun: &[Entry],
    ) -> rusqlite::Result<Vec<Written>> {
        let times = Times { now: self.queue.clock.now(), steady: self.dispatch.steady.now() };
        let written = batch::commit(&mut self.database, cache, (groups, begun), times)?;
        self.host.monitor().committed(written.iter().map(|it| it.effects.changes).sum());
        Ok(written)
    }

    fn commit(&mut self, cache: &mut Cache, changes: Vec<Change>, begun: &[Entry], sends: bool) {
        let changes: Vec<_> = changes.into_iter().filter_map(|it| self.unless_held(it)).collect();
        let groups = by_machine(changes);
        if groups.is_empty() && begun.is_empty() {
            return;
        }
        match self.write(cache, &groups, begun) {
            Ok(written) => {
                let mut groups = groups.into_iter();
                for (written, group) in written.into_iter().zip(groups.by_ref()) {
                    self.announce(cache, group, written, sends);
                }
                self.postponed.extend(groups.flatten());
            }
            // Each change would wait in turn for another program's lock.
            Err(error) if error.sqlite_error_code() == Some(ErrorCode::DatabaseBusy) => {
                let error = refusal(error);
                groups.into_iter().flatten().for_each(|change| self.refuse(change, &error));
            }
            // A deletion on a full disk, or a neighbour of a damaged row, must not fail with the rest.
            Err(_) => {
                _ = self.write(cache, &[], begun);
                groups.into_iter().flatten().for_each(|it| self.commit_alone(cache, it, sends));
            }
        }
    }

    fn commit_alone(&mut self, cache: &mut Cache, change: Change, sends: bool) {
        let Some(change) = self.unless_held(change) else { return };
        let mut groups = [vec![change]];
        let mut written = self.write(cache, &groups, &[]);
        let code =
            written.as_ref().err().and_then(|it| it.sqlite_error()).map(|it| it.extended_code);
        if code.is_some_and(|code| code.get() == ffi::SQLITE_CORRUPT_INDEX) && self.reindex() {
            written = self.write(cache, &groups, &[]);
        }
        let group = std::mem::take(&mut groups[0]);
        match written {
            Ok(mut written) => self.announce(cache, group, written.remove(0), sends),
            Err(error) if is_damage(&error) => {
                let error = refusal(error);
                group.into_iter().for_each(|change| self.isolate(change, &error));
            }
            Err(error) => {
                let error = refusal(error);
                group.into_iter().for_each(|change| self.refuse(change, &error));
            }
        }
        cache.trim();
    }

    /// Acts on what the patrol has found. Any input makes a machine's row agree with its record.
    fn mend(&mut self, finding: Finding, horizon: Time) -> Option<Change> {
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
    fn unless_held(&mut self, change: Change) -> Option<Change> {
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
        match origin {
            Origin::Caller(caller) => caller.answer(outcome),
            Origin::Ended(entry) | Origin::PutOff(entry, _) => self.dispatch.flights.land(&entry),
            Origin::Damaged(_) | Origin::Host => {}
        }
    }

    /// Acts on a committed group. Its callers hear last, so that no attempt begins after an answer
    /// that rules it out.
    fn announce(&mut self, cache: &mut Cache, group: Group, written: Written, sends: bool) {
        let Written { outcomes, effects, queries, is_changed, retry } = written;
        let Change { kind, name, .. } = &group[0];
        let lane = self.lane(kind);
        for change in &group {
            if let Origin::Ended(entry) | Origin::PutOff(entry, _) = &change.origin {
                self.dispatch.flights.land(entry);
            }
        }
        for (query, closing) in effects.closed {
            if let Some(entry) = self.dispatch.flights.close(query, closing) {
                let origin = Origin::Ended(entry);
                let change =
                    Change { kind: Arc::clone(kind), name: name.clone(), input: None, origin };
                self.postponed.push(change);
            }
        }
        retry.into_iter().for_each(|due| self.dispatch.note_retry(lane, due));
        effects.notes.iter().for_each(|note| self.host.monitor().note(&kind.name, &name.id, note));
        let mut machine = cache.peek_mut(name).map(|cached| &mut cached.instance);
        let ledger = machine.as_ref().map(|machine| &machine.record.ledger);
        self.turns[lane].note(ledger.and_then(Ledger::next_turn));
        let is_finished = ledger.is_some_and(|ledger| ledger.status == Status::Finished);
        if is_changed {
            if !self.damaged.is_empty() {
                self.damaged.remove(name);
            }
            self.watchers.tell(name, machine.take(), &mut self.dispatch.flights.relay);
        }
        for query in queries.into_iter().filter(|_| sends) {
            self.dispatch.offer((&mut self.database, cache), (lane, name), query);
        }
        // It would only crowd out the machines that go on.
        if is_finished {
            cache.remove(name);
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

    fn read(&mut self, cache: &Cache, reads: Vec<Read>, watches: Vec<Watch>) {
        // The transaction only saves each read the taking of a lock.
        let is_shared = reads.len() + watches.len() > 1
            && self.database.connection.execute_batch("BEGIN").is_ok();
        reads.into_iter().for_each(|read| read(&mut self.database));
        for watch in watches {
            self.watchers.add(&mut self.database, cache, watch, &mut self.dispatch.flights.relay);
        }
        if is_shared {
            _ = self.database.connection.execute_batch("ROLLBACK");
        }
    }
}

/// Machines with few changes come first, so that one with many holds up no other's answer.
fn by_machine(changes: Vec<Change>) -> Vec<Group> {
    let mut places = Map::with_capacity_and_hasher(changes.len(), Default::default());
    let mut groups = Vec::<Group>::with_capacity(changes.len());
    for change in changes {
        let place = *places.entry(change.name.clone()).or_insert(groups.len());
        match groups.get_mut(place) {
            Some(group) => group.push(change),
            None => groups.push(vec![change]),
        }
    }
    groups.sort_by_key(Vec::len);
    groups
}
