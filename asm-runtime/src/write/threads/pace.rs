//! Whether a loop is faster on one thread or on all, which only the clock can tell.

use std::time::{Duration, Instant};

use crate::contract::mode::Mode;
use crate::contract::program::Program;

/// A run that is shorter than this would be over before another thread is awake.
pub(super) const WORTH_SHARING: Duration = Duration::from_micros(25);
/// At most so many short runs go by between two looks at the clock.
const MAX_UNTIMED: u32 = 256;
/// The other way is tried after so many runs. Each trial that it loses doubles that, up to the limit.
const PATIENCE: u32 = 16;
const MAX_PATIENCE: u32 = 512;
/// After a lost trial, so many runs go by for each run's worth of time that it has wasted.
const RUNS_PER_LOSS: f64 = 32.0;
/// The pool is asleep when its trial begins, so it gets several runs.
const RUNS_IN_SHARED_TRIAL: u32 = 3;
/// It gets more while it loses little, since a thread can wake on the caller's core and take long to move.
const RUNS_IN_CLOSE_TRIAL: u32 = 32;
const CLOSE: f64 = 1.25;

#[derive(Clone, Copy, PartialEq, Debug)]
enum Way {
    Alone,
    Shared,
}

/// What a machine knows of one loop.
pub struct Pace {
    /// How many more runs are taken to be short, if they have at most `few` items.
    untimed: u32,
    few: usize,
    /// It is `None` before the first run.
    best: Option<Way>,
    /// Seconds for an item, in that way.
    cost: f64,
    runs_until_trial: u32,
    runs_in_trial: u32,
    /// The lowest cost among those runs.
    cost_in_trial: f64,
    patience: u32,
}

impl Default for Pace {
    fn default() -> Self {
        Self {
            untimed: 0,
            few: 0,
            best: None,
            cost: f64::INFINITY,
            runs_until_trial: PATIENCE,
            runs_in_trial: 0,
            cost_in_trial: f64::INFINITY,
            patience: PATIENCE,
        }
    }
}

/// A run of a loop that is being timed.
pub struct Lap {
    way: Way,
    count: usize,
    start: Instant,
    /// Whether the run may be short, and so begins on the calling thread.
    pub(super) is_first: bool,
    /// Whether threads have yet to show that they help.
    pub(super) is_on_probation: bool,
    /// Whether the run has found that they do not, and has gone on without them.
    pub(super) has_failed_probation: bool,
    /// The time that all threads together have worked, in a shared run.
    pub(super) busy: Duration,
    /// How much of that has gone to replays, which an unshared run does not need.
    pub(super) replaying: Duration,
}

impl Lap {
    #[inline(always)]
    pub fn is_shared(&self) -> bool {
        self.way == Way::Shared
    }

    pub(super) fn elapsed(&self) -> Duration {
        self.start.elapsed()
    }
}

impl Pace {
    /// A run that has no lap is not shared.
    #[inline(always)]
    pub fn begin<P: Program, M: Mode<P>>(&mut self, range: &impl Iterator) -> Option<Lap> {
        let (least, most) = range.size_hint();
        let count = most.unwrap_or(least);
        if M::EXPLAINS || M::TRACKS {
            None
        } else if self.untimed > 0 && count <= self.few {
            self.untimed -= 1;
            None
        } else {
            Some(self.lap(count))
        }
    }

    #[cold]
    #[inline(never)]
    fn lap(&mut self, count: usize) -> Lap {
        if self.untimed > 0 {
            // The range has grown.
            *self = Self::default();
        }
        let way = match (self.best, self.runs_until_trial) {
            (None, _) | (Some(Way::Alone), 0) => Way::Shared,
            (Some(Way::Shared), 0) => Way::Alone,
            (Some(best), _) => best,
        };
        let is_first = self.best.is_none();
        Lap {
            way,
            count,
            start: Instant::now(),
            is_first,
            is_on_probation: self.best != Some(Way::Shared),
            has_failed_probation: false,
            busy: Duration::ZERO,
            replaying: Duration::ZERO,
        }
    }

    #[inline(always)]
    pub fn end(&mut self, lap: Option<Lap>) {
        if let Some(lap) = lap {
            self.learn(&lap, lap.elapsed());
        }
    }

    #[cold]
    #[inline(never)]
    fn learn(&mut self, lap: &Lap, time: Duration) {
        let work = time.max(lap.busy);
        let cost = time.as_secs_f64() / lap.count.max(1) as f64;
        if work < WORTH_SHARING {
            let runs = WORTH_SHARING.as_nanos() / work.as_nanos().max(1);
            *self = Self {
                untimed: runs.min(MAX_UNTIMED.into()) as u32,
                few: lap.count.saturating_mul(2),
                best: Some(Way::Alone),
                // The first run that is long after all leads to a trial.
                runs_until_trial: 1,
                ..Self::default()
            };
        } else if lap.has_failed_probation {
            self.best = Some(Way::Alone);
            self.end_trial(2 * self.patience);
        } else if *self.best.get_or_insert(lap.way) == lap.way {
            // One slow run may be no more than a hiccup.
            self.cost = cost.min(1.25 * self.cost);
            self.runs_until_trial = self.runs_until_trial.saturating_sub(1);
            if lap.is_first && 4 * lap.replaying > lap.busy {
                // The instances are so cheap that threads may well lose.
                self.runs_until_trial = 0;
            }
        } else {
            self.judge_trial(lap.way, cost);
        }
    }

    fn judge_trial(&mut self, way: Way, cost: f64) {
        self.runs_in_trial += 1;
        self.cost_in_trial = self.cost_in_trial.min(cost);
        let runs = match way {
            Way::Alone => 1,
            Way::Shared if cost < CLOSE * self.cost => RUNS_IN_CLOSE_TRIAL,
            Way::Shared => RUNS_IN_SHARED_TRIAL,
        };
        if cost < self.cost {
            // A verdict can be luck, so the loser soon has another chance.
            self.best = Some(way);
            self.cost = cost;
            self.end_trial(PATIENCE / 4);
        } else if self.runs_in_trial >= runs {
            let loss = f64::from(self.runs_in_trial) * (self.cost_in_trial / self.cost - 1.0);
            self.end_trial(PATIENCE.max(2 * self.patience).max((RUNS_PER_LOSS * loss) as u32));
        }
    }

    fn end_trial(&mut self, patience: u32) {
        self.patience = patience.min(MAX_PATIENCE);
        self.runs_in_trial = 0;
        self.cost_in_trial = f64::INFINITY;
        self.runs_until_trial = self.patience;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// How many of the timed runs are shared, if a run takes so many microseconds in each way.
    fn shared_runs(pace: &mut Pace, runs: usize, [alone, shared]: [u64; 2]) -> usize {
        let mut run = || {
            pace.untimed = 0;
            let mut lap = pace.lap(100);
            lap.busy = Duration::from_micros(if lap.is_shared() { alone } else { 0 });
            pace.learn(&lap, Duration::from_micros(if lap.is_shared() { shared } else { alone }));
            lap.is_shared()
        };
        (0..runs).filter(|_| run()).count()
    }

    #[test]
    fn nearly_all_runs_take_the_faster_way() {
        assert!(shared_runs(&mut Pace::default(), 1_000, [1_000, 500]) >= 990);
        assert!(shared_runs(&mut Pace::default(), 1_000, [500, 1_000]) <= 40);
        assert_eq!(shared_runs(&mut Pace::default(), 1_000, [1, 2]), 1);
    }

    #[test]
    fn threads_that_mostly_replay_are_soon_given_up() {
        let mut pace = Pace::default();
        let mut lap = pace.lap(100);
        lap.busy = Duration::from_micros(1_000);
        lap.replaying = Duration::from_micros(400);
        pace.learn(&lap, lap.busy);
        assert_eq!(shared_runs(&mut pace, 100, [400, 1_000]), 3);
    }

    #[test]
    fn a_pool_that_is_slow_to_start_gets_time() {
        let mut pace = Pace::default();
        shared_runs(&mut pace, 40, [1_000, 1_050]);
        assert_eq!(shared_runs(&mut pace, 4, [1_000, 500]), 4);
    }

    #[test]
    fn a_loop_that_gets_heavier_is_shared_from_its_second_long_run() {
        let mut pace = Pace::default();
        shared_runs(&mut pace, 100, [1, 2]);
        assert_eq!(shared_runs(&mut pace, 4, [1_000, 500]), 3);
    }
}
