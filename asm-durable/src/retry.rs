//! How often, and for how long, a handler is attempted.

use std::time::Duration;

/// The policy for the attempts of a query. [`Builder::retry`](crate::Builder::retry) sets it.
///
/// # Example
///
/// ```
/// use std::time::Duration;
///
/// let patient = asm_durable::Retry::new()
///     .backoff(Duration::from_secs(1), Duration::from_secs(600))
///     .time_limit(Duration::from_secs(30))
///     .max_attempts(20);
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[must_use]
pub struct Retry {
    first_wait: Duration,
    longest_wait: Duration,
    pub(crate) time_limit: Option<Duration>,
    pub(crate) max_attempts: Option<u32>,
}

impl Retry {
    /// The default: waits from 100 ms to a minute, no time limit, and attempts without end.
    pub const fn new() -> Self {
        Self {
            first_wait: Duration::from_millis(100),
            longest_wait: Duration::from_secs(60),
            time_limit: None,
            max_attempts: None,
        }
    }

    /// The wait after the first failure, which doubles up to `longest`. Each wait is shortened at
    /// random by up to a quarter, so that queries that fail together do not come back together.
    pub const fn backoff(self, first: Duration, longest: Duration) -> Self {
        Self { first_wait: first, longest_wait: longest, ..self }
    }

    /// An attempt that takes longer is aborted, and counts as failed.
    pub const fn time_limit(self, limit: Duration) -> Self {
        Self { time_limit: Some(limit), ..self }
    }

    /// After this many failures the machine is set aside; 0 counts as 1. Resuming it allows as many
    /// again.
    pub const fn max_attempts(self, limit: u32) -> Self {
        Self { max_attempts: Some(limit), ..self }
    }

    pub(crate) fn wait_after(&self, failures: u32) -> Duration {
        let factor = 2_u32.saturating_pow(failures.saturating_sub(1));
        let wait = self.first_wait.saturating_mul(factor).min(self.longest_wait);
        wait - wait / 4096 * fastrand::u32(..=1024)
    }
}

impl Default for Retry {
    fn default() -> Self {
        Self::new()
    }
}
