//! The time of day, as it is stored.

use std::time::{Duration, SystemTime};

use serde::{Deserialize, Serialize};
use tokio::time::Instant;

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

/// A source of the time of day.
#[derive(Clone, Copy)]
pub enum Clock {
    System,
    /// This clock showed the time at the instant, and never jumps.
    Steady(Time, std::time::Instant),
    /// The same, but it moves as tokio's clock does, which a test can pause.
    Tokio(Time, Instant),
}

impl Clock {
    pub fn now(self) -> Time {
        match self {
            Self::System => Time::now(),
            Self::Steady(start, instant) => start.plus(instant.elapsed()),
            Self::Tokio(start, instant) => start.plus(instant.elapsed()),
        }
    }

    /// A clock that goes at this one's pace, never jumps, and shows `earliest` or later.
    pub fn steady(self, earliest: Time) -> Self {
        let start = self.now().max(earliest);
        match self {
            Self::Tokio(..) => Self::Tokio(start, Instant::now()),
            Self::System | Self::Steady(..) => Self::Steady(start, std::time::Instant::now()),
        }
    }
}
