//! The writer's jobs, in the order of their arrival.

use std::cell::Cell;
use std::collections::VecDeque;
use std::sync::{Arc, Condvar, Mutex};
use std::time::{Duration, Instant};

use tokio::sync::Notify;

use super::cache::Name;
use super::file::Database;
use super::lock::lock;
use super::outbox::Entry;
use super::relay::Caller;
use super::results::Callers;
use super::watchers::Watch;
use crate::error::Error;
use crate::kind::Kind;
use crate::pure::Input;
use crate::time::{Clock, Time};

/// An answer often brings the next job at once, and waking a thread takes about this long. So the
/// writer stays awake for it.
const VIGIL: Duration = Duration::from_micros(50);

pub enum Job {
    Change(Change),
    /// A read runs between transactions, so it sees only what is committed.
    Read(Read),
    Watch(Watch),
    Stop,
    /// It only wakes the writer.
    Nudge,
}

pub type Read = Box<dyn FnOnce(&mut Database) + Send>;

pub struct Change {
    pub kind: Arc<Kind>,
    pub name: Name,
    /// There is no input if only a row of the outbox changes.
    pub input: Option<Input>,
    pub origin: Origin,
}

/// The changes of one machine, in order. There is at least one.
pub type Group = Vec<Change>;

pub enum Origin {
    Caller(Caller<bool>),
    /// The query of this row is done with.
    Ended(Entry),
    /// The query of this row waits for another attempt.
    PutOff(Entry, Duration),
    /// The row of the outbox with this number is damaged.
    Damaged(i64),
    /// The letter with this number.
    Letter(i64),
    /// The host itself, which finds the reason again if this change is lost.
    Host,
}

#[derive(Default)]
struct State {
    jobs: VecDeque<(Time, Job)>,
    is_awaited: bool,
    /// Why the writer has ended.
    refusal: Option<Error>,
}

pub struct Queue {
    pub clock: Clock,
    pub callers: Callers,
    state: Mutex<State>,
    for_thread: Condvar,
    for_task: Notify,
}

impl Queue {
    pub fn new(clock: Clock) -> Self {
        Self {
            clock,
            callers: Callers::default(),
            state: Mutex::default(),
            for_thread: Condvar::new(),
            for_task: Notify::new(),
        }
    }

    /// The time of a job's arrival is read under the lock, so none that is earlier can follow it.
    pub fn push(&self, mut job: Job) {
        let mut state = lock(&self.state);
        if state.refusal.is_some() {
            return;
        }
        let now = self.clock.now();
        if let Job::Change(Change { input: Some(input), .. }) = &mut job {
            input.arrive(now);
        }
        state.jobs.push_back((now, job));
        if std::mem::take(&mut state.is_awaited) {
            drop(state);
            self.for_thread.notify_one();
            self.for_task.notify_one();
        }
    }

    /// Takes up to `limit` jobs. No job that is left, or is yet to come, has arrived before the
    /// time that it gives.
    pub fn take(&self, limit: usize) -> (Vec<Job>, Time) {
        let jobs = &mut lock(&self.state).jobs;
        let taken = jobs.drain(..limit.min(jobs.len())).map(|(_, job)| job).collect();
        let now = self.clock.now();
        (taken, jobs.front().map_or(now, |(arrival, _)| now.min(*arrival)))
    }

    pub fn has_jobs(&self) -> bool {
        !lock(&self.state).jobs.is_empty()
    }

    /// Blocks until there is a job, or the time is up.
    pub fn block(&self, time: Option<Duration>) {
        let start = Instant::now();
        let limit = time.map_or(VIGIL, |time| time.min(VIGIL));
        keep_vigil(limit, || self.has_jobs().then_some(()));
        let time = time.map(|time| time.saturating_sub(start.elapsed()));
        let mut state = lock(&self.state);
        if state.jobs.is_empty() && time != Some(Duration::ZERO) {
            state.is_awaited = true;
            match time {
                Some(time) => drop(self.for_thread.wait_timeout(state, time)),
                None => drop(self.for_thread.wait(state)),
            }
        }
    }

    /// As [`block`](Self::block), for a task. It lets the other tasks run in any case.
    pub async fn wait(&self, time: Option<Duration>) {
        let is_empty = {
            let mut state = lock(&self.state);
            state.is_awaited = true;
            state.jobs.is_empty()
        };
        match time {
            _ if !is_empty || time == Some(Duration::ZERO) => tokio::task::yield_now().await,
            Some(time) => _ = tokio::time::timeout(time, self.for_task.notified()).await,
            None => self.for_task.notified().await,
        }
    }

    /// Drops all jobs, now and from now on. The first reason stands.
    pub fn close(&self, refusal: Error) {
        let mut state = lock(&self.state);
        state.refusal.get_or_insert(refusal);
        state.jobs.clear();
    }

    /// Why a job has been dropped.
    pub fn refusal(&self) -> Error {
        lock(&self.state).refusal.clone().unwrap_or_else(Error::stopped)
    }
}

/// Looks again and again without going to sleep, until something is found or the time is up.
///
/// On a busy machine a thread that yields waits for a whole time slice, and one that sleeps is woken at
/// once. So after such a wait the thread keeps no vigil for a while.
pub fn keep_vigil<T>(time: Duration, mut look: impl FnMut() -> Option<T>) -> Option<T> {
    const SLICE: Duration = Duration::from_millis(1);
    const RESTS_PER_WAIT: u32 = 20;
    thread_local!(static RESTS_UNTIL: Cell<Option<Instant>> = const { Cell::new(None) });

    let start = Instant::now();
    let mut now = start;
    loop {
        let found = look();
        if found.is_some() || now - start >= time || RESTS_UNTIL.get().is_some_and(|end| now < end)
        {
            return found;
        }
        std::thread::yield_now();
        let wait = now.elapsed();
        now += wait;
        if wait > SLICE {
            RESTS_UNTIL.set(Some(now + wait * RESTS_PER_WAIT));
        }
    }
}
