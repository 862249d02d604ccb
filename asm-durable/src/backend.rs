//! What the back ends have in common.

use std::time::Duration;

use crate::pure::Status;

/// The wait after a handler's first failure. It doubles up to [`LONGEST_BACKOFF`].
pub const FIRST_BACKOFF: Duration = Duration::from_millis(100);
pub const LONGEST_BACKOFF: Duration = Duration::from_secs(60);

/// A part of a list.
pub struct Page {
    pub status: Status,
    pub after: String,
    pub limit: usize,
}
