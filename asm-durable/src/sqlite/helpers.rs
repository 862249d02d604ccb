//! Lets other threads compute results ahead of the one that needs them.

use std::sync::OnceLock;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::thread;

/// Fewer do not pay for the start of a thread.
const ITEMS_PER_HELPER: usize = 8;
/// With more, the writing is what takes the time.
const HELPERS: usize = 3;

/// `work` can ask for `compute` of each index below `count`, best in order. Those that were computed
/// come with its result.
pub fn with_helpers<T: Send + Sync, R>(
    count: usize,
    compute: impl Fn(usize) -> T + Sync,
    work: impl for<'a> FnOnce(&'a dyn Fn(usize) -> &'a T) -> R,
) -> (R, impl Iterator<Item = Option<T>>) {
    static CORES: OnceLock<usize> = OnceLock::new();
    let cores = *CORES.get_or_init(|| thread::available_parallelism().map_or(1, usize::from));
    let results: Vec<_> = (0..count).map(|_| OnceLock::new()).collect();
    let result = |index: usize| results[index].get_or_init(|| compute(index));
    let claimed = AtomicUsize::new(0);
    let compute_next = || {
        let index = claimed.fetch_add(1, Ordering::Relaxed);
        (index < count).then(|| result(index)).is_some()
    };
    let outcome = thread::scope(|scope| {
        for _ in 0..(count / ITEMS_PER_HELPER).min(cores - 1).min(HELPERS) {
            let helper = thread::Builder::new().name("asm-durable".into());
            // If it does not start, this thread does its share.
            _ = helper.spawn_scoped(scope, || while compute_next() {});
        }
        work(&|index| {
            while results[index].get().is_none() && compute_next() {}
            result(index)
        })
    });
    (outcome, results.into_iter().map(OnceLock::into_inner))
}
