//! When a handler seems to hang. That matters only while other queries wait for its place.
//!
//! A handler that is merely slow must get through. So patience grows with what attempts are seen to
//! take, and with each guess that may have been wrong.

use std::time::Duration;

/// No younger attempt is ousted.
pub const LEAST: Duration = Duration::from_secs(3);

/// What is known of the attempts of one machine type.
#[derive(Clone, Copy, Default)]
pub struct Patience {
    /// The longest that has ended by itself.
    longest: Duration,
    /// How many have been ousted since one did.
    ousted: usize,
}

impl Patience {
    pub fn note_end(&mut self, age: Duration) {
        *self = Self { longest: self.longest.max(age), ousted: 0 };
    }

    pub fn note_ousted(&mut self) {
        self.ousted += 1;
    }

    /// The age from which an attempt seems to hang, after so many earlier ones of its query.
    pub fn limit(&self, attempts: u32, places: usize) -> Duration {
        let rounds = u32::try_from(1 + self.ousted / places).unwrap_or(u32::MAX);
        let factor = rounds.max(2_u32.saturating_pow(attempts));
        LEAST.saturating_mul(factor).max(self.longest.saturating_mul(2))
    }
}
