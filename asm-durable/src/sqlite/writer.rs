//! The owner of the connection: it takes what has queued up, adds the timers that are due, commits it
//! all at once, answers the callers, and starts the handlers.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;
use std::time::Duration;

use tokio::runtime::Handle;

use super::batch::Times;
use super::cache::Name;
use super::dispatch::Dispatch;
use super::faults::refusal;
use super::file::Database;
use super::outbox::Entry;
use super::patrol::Patrol;
use super::queue::{Change, Group, Job, Queue, Read};
use super::rows;
use super::turns::Turns;
use super::watchers::{Watch, Watchers};
use super::workspace::Workspace;
use crate::backend::Hosting;
use crate::error::Error;
use crate::kind::Kind;
use crate::time::Time;

/// The most jobs in a commit.
pub const BATCH: usize = 1024;
/// How long the host's own work rests after the database has failed.
pub const PAUSE: Duration = Duration::from_secs(1);
/// The most turns for which a watch waits until its machine is in no batch. One that gets a steady
/// stream of changes always is.
const WATCH_TURNS: u8 = 3;

pub struct Writer<H> {
    pub host: Arc<H>,
    pub queue: Arc<Queue>,
    pub runtime: Handle,
    pub watchers: Watchers,
    /// The patrol ends, and the handlers are aborted, before the file is let go of.
    patrol: Patrol,
    pub dispatch: Dispatch<H>,
    pub database: Database,
    pub turns: Vec<Turns>,
    /// The jobs that have left the queue and are yet to be done.
    pub changes: Vec<Change>,
    reads: Vec<Read>,
    watches: Vec<Watch>,
    pub is_stopping: bool,
    /// The results of handlers that could not be written. Nothing of the same machine passes them.
    pub held: HashMap<Name, (Group, Error)>,
    /// The attempts whose counts could not be written. They go with the next changes.
    pub unnoted: Vec<Entry>,
    /// The machines that cannot be read or written, and so get no turns.
    pub damaged: HashSet<Name>,
    /// The letters to such machines.
    pub parked: HashMap<Name, Group>,
    pub has_reindexed: bool,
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
        let unchecked = database.path().filter(|_| !database.is_new).map(Into::into);
        let mut writer = Self {
            dispatch,
            patrol: Patrol::new(start, database.numbers.last_query, unchecked),
            turns: host.kinds().iter().map(Turns::new).collect(),
            host,
            queue,
            runtime: Handle::current(),
            watchers: Watchers::default(),
            database,
            changes: Vec::new(),
            reads: Vec::new(),
            watches: Vec::new(),
            is_stopping: false,
            held: HashMap::new(),
            unnoted: Vec::new(),
            damaged: HashSet::new(),
            parked: HashMap::new(),
            has_reindexed: false,
            rests_until: Time(0),
        };
        writer.take_up_letters();
        writer
    }

    /// How long it can wait if no job comes.
    pub fn time_to_next_task(&mut self) -> Option<Duration> {
        if self.is_stopping || !(self.changes.is_empty() && self.watches.is_empty()) {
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
    pub fn turn(&mut self, space: &mut Workspace) -> bool {
        let horizon = self.take_jobs(BATCH.saturating_sub(self.changes.len()).max(1));
        let steady = self.dispatch.steady.now();
        if steady >= self.rests_until {
            self.changes.splice(..0, self.held.drain().flat_map(|(_, (group, _))| group));
            self.add_turns(horizon);
        }
        for finding in self.patrol.step(&self.database.connection, steady) {
            let change = self.mend(finding, horizon);
            self.changes.extend(change);
        }
        let goes_on = !self.is_stopping;
        let flights = &mut self.dispatch.flights;
        let mut begun = if goes_on { flights.grown(steady) } else { flights.ground() };
        if !goes_on || !self.changes.is_empty() {
            begun.append(&mut self.unnoted);
        }
        if !(self.changes.is_empty() && begun.is_empty() && space.is_idle())
            && let Err(error) = self.database.check_files()
        {
            self.settle(space);
            self.host.monitor().storage_failed(&error);
            self.queue.close(error);
            return false;
        }
        self.commit(space, &begun);
        self.flush();
        self.read(space);
        let steady = self.dispatch.steady.now();
        if !self.is_stopping && self.dispatch.next_start().is_some_and(|time| time <= steady) {
            self.settle(space);
            self.dispatch.run(&mut self.database, &mut space.cache);
        }
        self.flush();
        space.cache.trim();
        goes_on
    }

    /// No job that is left in the queue has arrived before the time that this gives.
    pub fn take_jobs(&mut self, limit: usize) -> Time {
        let (jobs, horizon) = self.queue.take(limit);
        for job in jobs {
            match job {
                Job::Change(change) => self.changes.push(change),
                Job::Read(read) => self.reads.push(read),
                Job::Watch(watch) => self.watches.push(watch),
                Job::Stop => self.is_stopping = true,
                Job::Nudge => {}
            }
        }
        horizon
    }

    pub fn flush(&mut self) {
        self.dispatch.flights.relay.flush(&self.runtime);
    }

    /// Aborts the handlers.
    pub fn into_database(self) -> Database {
        self.database
    }

    fn add_turns(&mut self, horizon: Time) {
        let db = &self.database.connection;
        let add =
            |turns: &mut Turns| turns.add_due(db, horizon, &self.damaged, &mut self.changes).err();
        if let Some(error) = self.turns.iter_mut().filter_map(add).last() {
            self.rest(&refusal(error));
        }
    }

    pub fn rest(&mut self, error: &Error) {
        self.host.monitor().storage_failed(error);
        self.rests_until = self.dispatch.steady.now().plus(PAUSE);
    }

    pub fn lane(&self, kind: &Arc<Kind>) -> usize {
        let lane = self.host.kinds().iter().position(|other| Arc::ptr_eq(other, kind));
        lane.expect("a change is of one of the host's types")
    }

    pub fn times(&self) -> Times {
        Times { now: self.queue.clock.now(), steady: self.dispatch.steady.now() }
    }

    /// Answers the reads, and the watches that are overdue or whose machines are in no batch.
    fn read(&mut self, space: &mut Workspace) {
        self.add_cached_watches(space);
        let is_due = |watch: &mut Watch| {
            watch.turns += 1;
            watch.turns > WATCH_TURNS || !space.is_pending(&watch.name)
        };
        let watches: Vec<_> = self.watches.extract_if(.., is_due).collect();
        let count = self.reads.len() + watches.len();
        // Nobody sees a commit before the host has acted on it.
        if !self.reads.is_empty() || watches.iter().any(|watch| space.is_pending(&watch.name)) {
            self.settle(space);
        }
        // The transaction only saves each read the taking of a lock.
        let is_shared = count > 1 && self.database.connection.execute_batch("BEGIN").is_ok();
        self.reads.drain(..).for_each(|read| read(&mut self.database));
        for watch in watches {
            self.watchers.add(&mut self.database, watch, &mut self.dispatch.flights.relay);
        }
        if is_shared {
            _ = self.database.connection.execute_batch("ROLLBACK");
        }
    }

    pub fn add_cached_watches(&mut self, space: &Workspace) {
        self.watchers.add_cached(&space.cache, &mut self.watches, |name| space.is_pending(name));
    }
}
