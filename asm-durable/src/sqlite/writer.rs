//! The thread that owns the connection: it takes what has queued up, adds the timers that are due,
//! commits it all at once, answers the callers, and starts the handlers.

use std::sync::Arc;
use std::sync::mpsc::{Receiver, Sender};
use std::time::Duration;

use rusqlite::{Connection, ErrorCode};
use tokio::runtime::Handle;
use tokio::task::JoinSet;

use super::batch::{self, Change, Fate, Origin, Times};
use super::file::{Database, refusal};
use super::outbox::{self, Entry};
use super::rows;
use super::watchers::Watchers;
use crate::backend::Hosting;
use crate::error::Error;
use crate::key::Key;
use crate::kind::Kind;
use crate::pure::{Input, Transition};
use crate::time::{SteadyClock, Time};

/// The most jobs in a commit, and the most timers of one machine type.
const BATCH: usize = 512;
/// How long the host's own work rests after the database has failed. It also bounds a sleep, since
/// the system's clock can jump.
const PAUSE: Duration = Duration::from_secs(1);

pub enum Job {
    Change(Change),
    /// It runs between transactions, so it sees only what is committed.
    Read(Read),
    Stop,
}

type Read = Box<dyn FnOnce(&Connection) + Send>;

/// All that is in memory of one machine type. The times may be too early, but never too late.
struct Lane {
    kind: Arc<Kind>,
    next_wake: Option<Time>,
    /// By the steady clock.
    next_query: Option<Time>,
    /// The last query that has gone out.
    cursor: Entry,
    /// How many more handlers may start.
    room: usize,
}

pub struct Writer<H> {
    database: Database,
    host: Arc<H>,
    jobs: Sender<Job>,
    watchers: Arc<Watchers>,
    runtime: Handle,
    handlers: JoinSet<()>,
    lanes: Vec<Lane>,
    /// What handlers have given, and could not be written.
    unwritten: Vec<Change>,
    postponed: Vec<Change>,
    /// By the steady clock.
    rests_until: Time,
    steady: SteadyClock,
}

impl<H: Hosting> Writer<H> {
    pub fn new(
        (database, steady): (Database, SteadyClock),
        host: Arc<H>,
        jobs: Sender<Job>,
        max_in_flight: usize,
        watchers: Arc<Watchers>,
    ) -> Self {
        let lane = |kind: &Arc<Kind>| Lane {
            kind: Arc::clone(kind),
            next_wake: Some(Time(0)),
            next_query: Some(Time(0)),
            cursor: Entry::default(),
            room: if kind.handler.is_some() { max_in_flight } else { 0 },
        };
        Self {
            lanes: host.kinds().iter().map(lane).collect(),
            database,
            host,
            jobs,
            watchers,
            runtime: Handle::current(),
            handlers: JoinSet::new(),
            unwritten: Vec::new(),
            rests_until: Time(0),
            postponed: Vec::new(),
            steady,
        }
    }

    pub fn run(mut self, queue: Receiver<Job>) {
        while self.turn(&queue) {}
        drop(queue);
        self.watchers.dismiss();
    }

    /// Says whether to go on.
    fn turn(&mut self, queue: &Receiver<Job>) -> bool {
        let first = match self.time_to_next_task() {
            Some(time) => queue.recv_timeout(time.min(PAUSE)).ok(),
            None => queue.recv().ok(),
        };
        let mut horizon = Time::now();
        let mut changes = Vec::new();
        let mut reads = Vec::<Read>::new();
        let mut goes_on = true;
        for job in first.into_iter().chain(queue.try_iter()).take(BATCH) {
            match job {
                Job::Change(change) => changes.push(change),
                Job::Read(read) => reads.push(read),
                Job::Stop => goes_on = false,
            }
        }
        if changes.len() + reads.len() == BATCH {
            // No timer may overtake a reply that came before it and is still queued.
            horizon = changes.iter().rev().find_map(arrival).unwrap_or(horizon).min(horizon);
        }
        changes.splice(..0, std::mem::take(&mut self.postponed));
        if self.steady.now() >= self.rests_until {
            changes.splice(..0, std::mem::take(&mut self.unwritten));
            self.add_timers(horizon, &mut changes)
                .unwrap_or_else(|error| self.rest(&refusal(error)));
        }
        self.commit(changes);
        self.read(reads);
        if goes_on {
            self.start_handlers().unwrap_or_else(|error| self.rest(&refusal(error)));
        }
        goes_on
    }

    fn time_to_next_task(&mut self) -> Option<Duration> {
        if !self.postponed.is_empty() {
            return Some(Duration::ZERO);
        }
        let now = Time::now();
        let steady = self.steady.now();
        let times = self.lanes.iter().flat_map(|lane| {
            let query = lane.next_query.filter(|_| lane.room > 0);
            [lane.next_wake.map(|it| it.since(now)), query.map(|it| it.since(steady))]
        });
        let unwritten = self.unwritten.first().map(|_| Duration::ZERO);
        times.chain([unwritten]).flatten().min().map(|it| it.max(self.rests_until.since(steady)))
    }

    fn rest(&mut self, error: &Error) {
        self.host.monitor().storage_failed(error);
        self.rests_until = self.steady.now().plus(PAUSE);
    }

    fn add_timers(&mut self, horizon: Time, changes: &mut Vec<Change>) -> rusqlite::Result<()> {
        for lane in self.lanes.iter_mut().filter(|it| it.next_wake.is_some_and(|it| it <= horizon))
        {
            let ids;
            (ids, lane.next_wake) =
                rows::due(&self.database.connection, &lane.kind.name, horizon, BATCH)?;
            changes.extend(ids.into_iter().map(|id| Change {
                kind: Arc::clone(&lane.kind),
                id,
                origin: Origin::Clock(Input::Wake(horizon)),
            }));
        }
        Ok(())
    }

    fn commit(&mut self, changes: Vec<Change>) {
        if changes.is_empty() {
            return;
        }
        let times = Times { now: Time::now(), steady: self.steady.now() };
        match batch::commit(&self.database.connection, &changes, times) {
            Ok(fates) => {
                let changed =
                    fates.iter().filter(|it| matches!(it, Fate::Applied { is_changed: true, .. }));
                self.host.monitor().committed(changed.count() as u64);
                changes.into_iter().zip(fates).for_each(|(change, it)| self.announce(change, it));
            }
            // On a full disk, a deletion must not fail with the writes around it. For another
            // program's lock, each would wait in turn.
            Err(error)
                if changes.len() > 1
                    && error.sqlite_error_code() != Some(ErrorCode::DatabaseBusy) =>
            {
                changes.into_iter().for_each(|change| self.commit(vec![change]));
            }
            Err(error) => {
                let error = refusal(error);
                changes.into_iter().for_each(|change| self.refuse(change, &error));
            }
        }
    }

    fn read(&self, reads: Vec<Read>) {
        let db = &self.database.connection;
        // It only saves each read the taking of a lock.
        let _transaction = (reads.len() > 1).then(|| db.unchecked_transaction());
        reads.into_iter().for_each(|read| read(db));
    }

    fn lane(&mut self, kind: &Arc<Kind>) -> &mut Lane {
        let lane = self.lanes.iter_mut().find(|lane| Arc::ptr_eq(&lane.kind, kind));
        lane.expect("each type of the host has a lane")
    }

    fn announce(&mut self, change: Change, fate: Fate) {
        let lane = self.lane(&change.kind);
        let (transition, is_changed) = match (fate, &change.origin) {
            (Fate::Postponed, Origin::Clock(_)) => return lane.next_wake = Some(Time(0)),
            (Fate::Postponed, _) => return self.postponed.push(change),
            (Fate::PutOff, _) => {
                lane.room += 1;
                lane.next_query = Some(Time(0));
                return;
            }
            (Fate::Applied { transition, is_changed }, _) => (transition, is_changed),
        };
        let Change { kind, id, origin } = change;
        let Transition { machine, queries, outcome, notes } = transition;
        lane.room += usize::from(matches!(origin, Origin::Handler(..)));
        if !queries.is_empty() {
            lane.next_query = Some(Time(0));
        }
        let wake = machine.as_ref().and_then(|machine| machine.wake);
        lane.next_wake = lane.next_wake.into_iter().chain(wake).min();
        notes.iter().for_each(|note| self.host.monitor().note(&kind.name, &id, note));
        if is_changed {
            self.watchers.tell(&kind, id, machine.map(|machine| machine.record));
        }
        if let Origin::Caller(_, caller) = origin {
            _ = caller.send(outcome);
        }
    }

    fn refuse(&mut self, change: Change, error: &Error) {
        match change.origin {
            Origin::Caller(_, caller) => {
                self.host.monitor().storage_failed(error);
                return drop(caller.send(Err(error.clone())));
            }
            Origin::Handler(..) => self.unwritten.push(change),
            Origin::Clock(_) => self.lane(&change.kind).next_wake = Some(Time(0)),
        }
        self.rest(error);
    }

    fn start_handlers(&mut self) -> rusqlite::Result<()> {
        while self.handlers.try_join_next().is_some() {}
        let now = self.steady.now();
        let Self { database, host, jobs, runtime, handlers, lanes, .. } = self;
        for Lane { kind, next_query, cursor, room, .. } in lanes {
            if *room == 0 || next_query.is_none_or(|due| due > now) {
                continue;
            }
            let limit = (now, *room);
            *next_query =
                outbox::take(&database.connection, &kind.name, cursor, limit, |entry, query| {
                    let host = Arc::clone(host);
                    let kind = Arc::clone(kind);
                    let jobs = jobs.clone();
                    let key =
                        Key { kind: kind.name.clone(), id: entry.id.clone(), query: entry.query };
                    let handler = async move {
                        let input = match query {
                            Some(query) => host.attempt(Arc::clone(&kind), key, query).await.ok(),
                            None => None,
                        };
                        let id = entry.id.clone();
                        let origin = Origin::Handler(input, entry);
                        _ = jobs.send(Job::Change(Change { kind, id, origin }));
                    };
                    handlers.spawn_on(handler, runtime);
                    *room -= 1;
                })?;
        }
        Ok(())
    }
}

fn arrival(change: &Change) -> Option<Time> {
    match change.origin.input()? {
        Input::Arrival(arrival) => Some(arrival.at),
        _ => None,
    }
}
