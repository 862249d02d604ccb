//! How far a search goes, and on how many threads.

use alloc::boxed::Box;
use alloc::string::String;

use super::Progress;

pub struct Limits {
    pub max_depth: usize,
    pub max_states: usize,
    pub max_outstanding: usize,
    pub threads: usize,
    pub on_progress: Box<dyn Fn(&Progress) + Send + Sync>,
}

impl Limits {
    /// `subject` names what is explored.
    pub fn new(subject: String) -> Self {
        Self {
            max_depth: 10_000,
            max_states: 2_000_000,
            max_outstanding: 32,
            threads: 1,
            on_progress: Box::new(move |progress| {
                std::eprintln!("exploring {subject}: {progress}")
            }),
        }
    }
}

/// The methods of a builder that set its `limits`.
macro_rules! limit_methods {
    () => {
        /// Follows no run beyond this many moves. The default is 10,000.
        pub fn max_depth(mut self, max_depth: usize) -> Self {
            self.limits.max_depth = max_depth;
            self
        }

        /// Stops after this many situations, even in the middle of a step's choices. The default is 2,000,000.
        pub fn max_states(mut self, max_states: usize) -> Self {
            self.limits.max_states = max_states.max(1);
            self
        }

        /// Follows no run in which a machine has more outstanding queries than this. The default is 32.
        pub fn max_outstanding(mut self, max_outstanding: usize) -> Self {
            self.limits.max_outstanding = max_outstanding;
            self
        }

        /// Searches on every core.
        pub fn all_cores(mut self) -> Self {
            self.limits.threads = std::thread::available_parallelism().map_or(1, usize::from);
            self
        }

        /// Calls `report` every second of a long search, which otherwise prints to standard error.
        pub fn on_progress(mut self, report: impl Fn(&Progress) + Send + Sync + 'static) -> Self {
            self.limits.on_progress = Box::new(report);
            self
        }
    };
}
pub(super) use limit_methods;
