//! A `forall` whose instances run on several threads.
//!
//! The threads only compute. Each takes a part of the range, and notes the operands of its updates in a
//! [`log`]. The calling thread makes those updates, in order and with the code of an unmarked loop. So
//! clashes and sums come out the same. A thread that meets a fault drops its log, and the calling
//! thread evaluates the rest by itself, which finds the first fault.
//!
//! To replay a cheap update costs as much as to compute it. So where each instance has cells of its own,
//! the threads write to [`slabs`] of a second table. A fault then has the whole step evaluated again.

mod board;
pub mod log;
pub mod pace;
pub mod ranges;
pub mod slabs;

use std::sync::OnceLock;
use std::time::{Duration, Instant};

use board::{Board, Next};
use log::Log;
use pace::{Lap, WORTH_SHARING};
use ranges::Items;
use slabs::Slabs;

/// Threads fail their probation once so many parts in a row have taken longer to replay than to compute.
const SLOW_REPLAYS: u32 = 8;
/// For this long the calling thread stays awake while it waits, since to wake it takes about as long.
const WAKEFUL: Duration = Duration::from_micros(100);

/// What the calling thread has to do next.
pub enum Task<'a, I, Entry> {
    Replay(alloc::vec::Drain<'a, Entry>),
    /// Evaluate these instances as an unmarked loop does.
    Evaluate(I),
}

/// How the calling thread's turn at a batch of items has ended.
enum Ending {
    Done,
    /// An update has failed the step.
    Stopped,
    /// The instances that have not been replayed are left to the calling thread.
    Abandoned,
    NeedsHelp,
}

/// Runs a loop. `finish` says whether to go on.
///
/// The result is false if the slabs are left half written, so that the evaluation is void.
pub fn share<I: Items, S: Slabs, Entry: Send>(
    lap: &mut Lap,
    mut batches: impl Iterator<Item = I>,
    mut slabs: Option<S>,
    compute: impl Fn(I, Option<S>, &mut Log<Entry>) + Sync,
    mut finish: impl FnMut(Task<'_, I, Entry>) -> bool,
) -> bool {
    let has_slabs = slabs.is_some();
    while let Some(items) = batches.next() {
        let board = Board::new(items, slabs.take(), &compute);
        let mut leader = Leader { board: &board, lap, finish: &mut finish, slow_replays: 0 };
        let ending = leader.run(has_slabs);
        lap.busy += board.busy();
        match ending {
            Ending::Done | Ending::NeedsHelp => {}
            Ending::Stopped => break,
            Ending::Abandoned if has_slabs => return false,
            Ending::Abandoned => {
                let mut rest = [board.rest()].into_iter().chain(batches);
                rest.all(|items| finish(Task::Evaluate(items)));
                break;
            }
        }
    }
    true
}

/// The calling thread. It computes too, so a loop loses nothing while the pool is asleep or busy.
struct Leader<'a, 'b, I, S, Entry> {
    board: &'a Board<'b, I, S, Entry>,
    lap: &'a mut Lap,
    finish: &'a mut dyn FnMut(Task<'_, I, Entry>) -> bool,
    slow_replays: u32,
}

/// Sends the helpers home, also after a panic.
struct Closing<'a, 'b, I, S, Entry>(&'a Board<'b, I, S, Entry>);

impl<I, S, Entry> Drop for Closing<'_, '_, I, S, Entry> {
    fn drop(&mut self) {
        self.0.close();
    }
}

impl<I: Items, S: Slabs, Entry: Send> Leader<'_, '_, I, S, Entry> {
    fn run(&mut self, has_slabs: bool) -> Ending {
        if self.lap.is_first {
            match self.lead(has_slabs, None) {
                Ending::NeedsHelp => {}
                ending => return ending,
            }
        }
        let board = self.board;
        let threads = rayon::current_num_threads();
        rayon::in_place_scope(|scope| {
            let _closing = Closing(board);
            let recruit =
                || (0..board.recruit(threads)).for_each(|_| scope.spawn(|_| board.help()));
            self.lead(has_slabs, Some(&recruit))
        })
    }

    fn lead(&mut self, has_slabs: bool, recruit: Option<&dyn Fn()>) -> Ending {
        let mut size = 1;
        let mut idle_since = None;
        loop {
            match recruit {
                Some(recruit) => recruit(),
                None if self.lap.elapsed() > WORTH_SHARING => return Ending::NeedsHelp,
                None => {}
            }
            match self.board.next() {
                Next::Done => return Ending::Done,
                Next::Failed => return Ending::Abandoned,
                Next::Replay(mut log, computing) => {
                    if !self.replay(&mut log, computing) {
                        return Ending::Stopped;
                    }
                    self.board.recycle(log);
                    if self.slow_replays >= SLOW_REPLAYS && self.lap.is_on_probation && !has_slabs {
                        self.lap.has_failed_probation = true;
                        return Ending::Abandoned;
                    }
                }
                Next::Pending if self.board.compute_part(&mut size) => {}
                Next::Pending => {
                    let since: &mut Instant = idle_since.get_or_insert_with(Instant::now);
                    if since.elapsed() < WAKEFUL {
                        std::thread::yield_now();
                    } else {
                        std::thread::park();
                    }
                }
            }
        }
    }

    fn replay(&mut self, log: &mut Log<Entry>, computing: Duration) -> bool {
        let start = Instant::now();
        let goes_on = (self.finish)(Task::Replay(log.drain()));
        let replaying = start.elapsed();
        self.lap.busy += replaying;
        self.lap.replaying += replaying;
        // The clock says little about a short part.
        if replaying + computing > WORTH_SHARING / 2 {
            self.slow_replays = if replaying > computing { self.slow_replays + 1 } else { 0 };
        }
        goes_on
    }
}

/// The value of an abbreviation that several threads may be the first to use.
pub struct SharedCell<T>(OnceLock<T>);

impl<T> SharedCell<T> {
    pub const fn empty() -> Self {
        Self(OnceLock::new())
    }

    /// No thread waits for another here, since a term that uses the pool could then wait for itself.
    #[inline(always)]
    pub fn force(&self, compute: impl FnOnce() -> T) -> &T {
        self.0.get().unwrap_or_else(|| {
            let value = compute();
            self.0.get_or_init(|| value)
        })
    }
}
