//! The time of day, as tokio's clock moves it. A test that pauses that clock pauses this one.

use core::time::Duration;
use std::sync::{Mutex, PoisonError};
use std::time::SystemTime;

use tokio::time::Instant;

/// Drivers share an origin while it is this close to the system's clock, so that a deadline that one
/// has saved is the same instant for the next.
const DRIFT: Duration = Duration::from_millis(100);

static ORIGIN: Mutex<Option<Clock>> = Mutex::new(None);

/// An instant, and its time since the Unix epoch.
#[derive(Clone, Copy)]
pub struct Clock(Instant, Duration);

impl Clock {
    /// One that shows `earliest` or later, so that time does not go back for a restored machine.
    pub fn not_before(earliest: Duration) -> Self {
        let time = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
        let system = Self(std::time::Instant::now().into(), time);
        let mut origin = ORIGIN.lock().unwrap_or_else(PoisonError::into_inner);
        origin.take_if(|origin| origin.at(system.0).abs_diff(time) > DRIFT);
        let clock = *origin.get_or_insert(system);
        let now = Instant::now();
        if clock.at(now) < earliest { Self(now, earliest) } else { clock }
    }

    pub fn at(self, instant: Instant) -> Duration {
        let after = instant.duration_since(self.0);
        let before = self.0.duration_since(instant);
        self.1.saturating_add(after).saturating_sub(before)
    }

    pub fn now(self) -> Duration {
        self.at(Instant::now())
    }

    /// `None` for a time that is too far off ever to come.
    pub fn instant(self, time: Duration) -> Option<Instant> {
        let now = Instant::now();
        now.checked_add(time.saturating_sub(self.at(now)))
    }
}
