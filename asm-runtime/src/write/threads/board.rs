//! Where the threads of one loop take their parts, and leave their logs.

use alloc::collections::VecDeque;
use alloc::vec::Vec;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::thread::Thread;
use std::time::{Duration, Instant};

use super::log::Log;
use super::ranges::Items;
use super::slabs::Slabs;

/// A part should take about this long: far more than a claim, and far less than a loop worth many threads.
const PART_TIME: Duration = Duration::from_micros(50);
/// A part is at most so many times as large as the one by which it was judged.
const MAX_GROWTH: usize = 8;
/// Each thread gets at least so many parts, in case some instances are heavier than others.
const PARTS_PER_THREAD: usize = 8;
/// A thread may be so many parts ahead of the replay. This bounds the memory of the logs.
const LEAD_PER_THREAD: usize = 64;

type Compute<'a, I, S, Entry> = &'a (dyn Fn(I, Option<S>, &mut Log<Entry>) + Sync);

pub struct Board<'a, I, S, Entry> {
    items: I,
    compute: Compute<'a, I, S, Entry>,
    leader: Thread,
    state: Mutex<State<S, Entry>>,
}

struct State<S, Entry> {
    /// What is left of them.
    slabs: Option<S>,
    claimed_items: usize,
    replayed_items: usize,
    replayed_parts: usize,
    /// The parts that are claimed and not yet replayed, in order. Those under way are `None`.
    parts: VecDeque<Option<Computed<Entry>>>,
    spare_logs: Vec<Log<Entry>>,
    threads: usize,
    helpers: usize,
    is_closed: bool,
    busy: Duration,
}

struct Computed<Entry> {
    log: Log<Entry>,
    /// The position after its last item.
    end: usize,
    time: Duration,
}

/// What has become of the first part that is not replayed.
pub enum Next<Entry> {
    /// With the time that it took to compute.
    Replay(Log<Entry>, Duration),
    Pending,
    Failed,
    /// There is none.
    Done,
}

impl<S, Entry> State<S, Entry> {
    fn has_room(&self) -> bool {
        !self.is_closed && self.parts.len() < LEAD_PER_THREAD * self.threads
    }
}

impl<I, S, Entry> Board<'_, I, S, Entry> {
    fn lock(&self) -> MutexGuard<'_, State<S, Entry>> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Lets no further part be claimed.
    pub fn close(&self) {
        self.lock().is_closed = true;
    }

    /// The time that all threads have spent computing.
    pub fn busy(&self) -> Duration {
        self.lock().busy
    }

    pub fn recycle(&self, log: Log<Entry>) {
        self.lock().spare_logs.push(log);
    }
}

impl<'a, I: Items, S: Slabs, Entry> Board<'a, I, S, Entry> {
    pub fn new(items: I, slabs: Option<S>, compute: Compute<'a, I, S, Entry>) -> Self {
        let state = State {
            slabs,
            claimed_items: 0,
            replayed_items: 0,
            replayed_parts: 0,
            parts: VecDeque::new(),
            spare_logs: Vec::new(),
            threads: 1,
            helpers: 0,
            is_closed: false,
            busy: Duration::ZERO,
        };
        Self { items, compute, leader: std::thread::current(), state: Mutex::new(state) }
    }

    /// How many more helpers there is work for. Each must then [`help`](Self::help).
    pub fn recruit(&self, threads: usize) -> usize {
        let mut state = self.lock();
        state.threads = threads;
        let unclaimed = self.items.len() - state.claimed_items;
        let is_replay_behind = 2 * state.parts.len() > LEAD_PER_THREAD * threads;
        let wanted = if state.has_room() && !is_replay_behind { threads.min(unclaimed) } else { 0 };
        let new = wanted.saturating_sub(state.helpers + 1);
        state.helpers += new;
        new
    }

    /// A helper never waits. It leaves when it is too far ahead, and is recruited again.
    pub fn help(&self) {
        let mut size = 1;
        while self.compute_part(&mut size) {
            self.leader.unpark();
        }
        self.lock().helpers -= 1;
    }

    /// Computes up to `size` instances, unless none can be claimed, and adapts `size` to their speed.
    pub fn compute_part(&self, size: &mut usize) -> bool {
        let mut state = self.lock();
        let start = state.claimed_items;
        let unclaimed = self.items.len() - start;
        if unclaimed == 0 || !state.has_room() {
            return false;
        }
        let share = (self.items.len() / PARTS_PER_THREAD).min(unclaimed) / state.threads;
        let count = share.clamp(1, *size);
        let end = start + count;
        let number = state.replayed_parts + state.parts.len();
        let slabs = state.slabs.as_mut().map(|slabs| slabs.take_first(count));
        let mut log = state.spare_logs.pop().unwrap_or_default();
        state.claimed_items = end;
        state.parts.push_back(None);
        drop(state);

        let began = Instant::now();
        let compute = || (self.compute)(self.items.part(start..end), slabs, &mut log);
        // An earlier instance may yet fail, and then this one was never reached.
        if catch_unwind(AssertUnwindSafe(compute)).is_err() {
            log.give_up();
        }
        let time = began.elapsed();
        let fitting = count as u128 * PART_TIME.as_nanos() / time.as_nanos().max(1);
        *size = usize::try_from(fitting)
            .unwrap_or(usize::MAX)
            .clamp(1, count.saturating_mul(MAX_GROWTH));

        let mut state = self.lock();
        let place = number - state.replayed_parts;
        state.busy += time;
        state.is_closed |= log.failed();
        state.parts[place] = Some(Computed { log, end, time });
        true
    }

    pub fn next(&self) -> Next<Entry> {
        let mut state = self.lock();
        match state.parts.front_mut().and_then(Option::take) {
            None if state.replayed_items == self.items.len() => Next::Done,
            None => Next::Pending,
            Some(Computed { log, .. }) if log.failed() => Next::Failed,
            Some(Computed { log, end, time }) => {
                state.parts.pop_front();
                state.replayed_parts += 1;
                state.replayed_items = end;
                Next::Replay(log, time)
            }
        }
    }

    /// The items that have not been replayed.
    pub fn rest(&self) -> I {
        self.items.part(self.lock().replayed_items..self.items.len())
    }
}
