//! The time of day, as it is stored.

use std::time::{Duration, Instant, SystemTime};

use serde::{Deserialize, Serialize};

/// Nanoseconds since the Unix epoch.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Time(pub i64);

impl Time {
    pub fn now() -> Self {
        SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().into()
    }

    pub fn since(self, earlier: Self) -> Duration {
        Duration::from_nanos(self.0.saturating_sub(earlier.0).try_into().unwrap_or(0))
    }

    pub fn since_epoch(self) -> Duration {
        self.since(Self(0))
    }

    pub fn plus(self, delay: Duration) -> Self {
        self.since_epoch().saturating_add(delay).into()
    }
}

/// A time after the year 2262 never comes.
impl From<Duration> for Time {
    fn from(since_epoch: Duration) -> Self {
        Self(since_epoch.as_nanos().try_into().unwrap_or(i64::MAX))
    }
}

/// A time that starts as it is told, and then never jumps. Each reading is later than the last.
pub struct SteadyClock {
    start: (Time, Instant),
    last: Time,
}

impl SteadyClock {
    pub fn starting_at(time: Time) -> Self {
        Self { start: (time, Instant::now()), last: time }
    }

    pub fn now(&mut self) -> Time {
        self.last =
            self.start.0.plus(self.start.1.elapsed()).max(Time(self.last.0.saturating_add(1)));
        self.last
    }
}
