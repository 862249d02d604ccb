//! Passes on what follows from a commit: it starts the handlers, and answers the callers.
//!
//! Waking a task from another thread takes a lock and often a system call. So after a large commit
//! the writer wakes one task, which wakes the others while the writer goes on.

use tokio::runtime::{Handle, RuntimeFlavor};
use tokio::sync::oneshot;

use crate::backend::Seen;
use crate::error::Result;
use crate::pure::Input;

/// Up to this many tasks are woken directly, which spares them the way through another.
const FEW: usize = 3;
/// A relay with this many inputs is worth a task.
const FULL: usize = 48;

/// It spawns a task. The task itself is large, so the thread that frees it also allocates it.
type Task = Box<dyn FnOnce(&Handle) + Send>;

/// Someone who waits for an answer.
pub struct Caller<T> {
    sender: oneshot::Sender<Result<T>>,
    /// A caller who is no task must hear even while all of the runtime's threads are blocked.
    is_task: bool,
}

impl<T> Caller<T> {
    pub fn new() -> (Self, oneshot::Receiver<Result<T>>) {
        let (sender, receiver) = oneshot::channel();
        (Self { sender, is_task: tokio::task::try_id().is_some() }, receiver)
    }

    pub fn answer(self, answer: Result<T>) {
        _ = self.sender.send(answer);
    }

    pub fn has_left(&self) -> bool {
        self.sender.is_closed()
    }
}

/// Dropping these gives them, so they arrive even if the runtime ends first.
struct Answers<T>(Vec<(Caller<T>, Result<T>)>);

impl<T> Answers<T> {
    fn add(&mut self, caller: Caller<T>, answer: Result<T>) {
        if caller.is_task { self.0.push((caller, answer)) } else { caller.answer(answer) }
    }
}

impl<T> Default for Answers<T> {
    fn default() -> Self {
        Self(Vec::new())
    }
}

impl<T> Drop for Answers<T> {
    fn drop(&mut self) {
        self.0.drain(..).for_each(|(caller, answer)| caller.answer(answer));
    }
}

#[derive(Default)]
pub struct Relay {
    tasks: Vec<Task>,
    outcomes: Answers<bool>,
    sights: Answers<Seen>,
    /// Memory is freed fastest by the threads that have allocated it.
    spent: Vec<Input>,
}

impl Relay {
    pub fn spawn<F: Future<Output = ()> + Send + 'static>(
        &mut self,
        task: impl FnOnce() -> F + Send + 'static,
    ) {
        self.tasks.push(Box::new(|runtime| drop(runtime.spawn(task()))));
    }

    pub fn answer(&mut self, caller: Caller<bool>, outcome: Result<bool>) {
        self.outcomes.add(caller, outcome);
    }

    pub fn show(&mut self, caller: Caller<Seen>, seen: Result<Seen>) {
        self.sights.add(caller, seen);
    }

    pub fn discard(&mut self, input: Input) {
        self.spent.push(input);
    }

    /// Lets the tasks begin while the writer deals with the rest of a large commit.
    pub fn flush_if_full(&mut self, runtime: &Handle) {
        if self.spent.len() >= FULL {
            self.flush(runtime);
        }
    }

    /// Passes on all that it has been given.
    pub fn flush(&mut self, runtime: &Handle) {
        let relay = std::mem::take(self);
        let count = relay.tasks.len() + relay.outcomes.0.len() + relay.sights.0.len();
        // A runtime without threads of its own may be standing still.
        if count > FEW && runtime.runtime_flavor() == RuntimeFlavor::MultiThread {
            runtime.spawn(async { relay.run(&Handle::current()) });
        } else {
            relay.run(runtime);
        }
    }

    fn run(self, runtime: &Handle) {
        self.tasks.into_iter().for_each(|spawn| spawn(runtime));
    }
}
