//! The time of day, as it is stored.

use std::time::{Duration, SystemTime};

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
