//! What the back ends have in common.

use std::sync::Arc;
use std::time::Duration;

use crate::key::Key;
use crate::kind::Kind;
use crate::monitor::Monitor;
use crate::pure::{Encoded, Input, Status};

/// The wait after a handler's first failure. It doubles up to [`LONGEST_BACKOFF`].
pub const FIRST_BACKOFF: Duration = Duration::from_millis(100);
pub const LONGEST_BACKOFF: Duration = Duration::from_secs(60);

/// A part of a list.
pub struct Page {
    pub status: Status,
    pub after: String,
    pub limit: usize,
}

/// What a back end needs of the host above it.
pub trait Hosting: Send + Sync + 'static {
    fn kinds(&self) -> &[Arc<Kind>];
    fn monitor(&self) -> &Monitor;

    /// Calls the handler of a query once. It gives what the machine must be told, or why the handler
    /// has to be tried again.
    fn attempt(
        self: Arc<Self>,
        kind: Arc<Kind>,
        key: Key,
        query: Encoded,
    ) -> impl Future<Output = Result<Input, String>> + Send;
}
