//! A second thread, which borrows the connection to write one batch while the writer plans the next.

use std::mem::{replace, take};
use std::sync::Arc;
use std::sync::mpsc::{self, Receiver, Sender};
use std::time::Duration;

use rusqlite::{Connection, Result};

use super::batch::{self, Batch};
use super::queue::{Group, Job, Queue, keep_vigil};
use super::writes::Writes;
use crate::time::Time;

/// The next batch tends to follow this soon, so the thread stays awake for it.
const VIGIL: Duration = Duration::from_micros(150);

/// What goes to the thread, and comes back.
struct Loan {
    connection: Connection,
    groups: Vec<Group>,
    writes: Writes,
    steady: Time,
}

pub struct Scribe {
    loans: Sender<Loan>,
    results: Receiver<(Loan, Result<()>)>,
    result: Option<(Loan, Result<()>)>,
    /// An empty database takes the place of the connection while that is away.
    stand_in: Option<Connection>,
}

impl Scribe {
    /// Gives `None` if the system has no thread to spare. The thread nudges the queue after each
    /// batch, and ends when this is dropped.
    pub fn start(queue: &Arc<Queue>) -> Option<Self> {
        let stand_in = Some(Connection::open_in_memory().ok()?);
        let (loans, inbox) = mpsc::channel::<Loan>();
        let (outbox, results) = mpsc::channel();
        let queue = Arc::clone(queue);
        let serve = move || {
            let next = || keep_vigil(VIGIL, || inbox.try_recv().ok()).or_else(|| inbox.recv().ok());
            while let Some(loan) = next() {
                let result =
                    batch::write(&loan.connection, &loan.groups, &loan.writes, loan.steady);
                _ = outbox.send((loan, result));
                queue.push(Job::Nudge);
            }
        };
        std::thread::Builder::new().name("asm-durable-sql".into()).spawn(serve).ok()?;
        Some(Self { loans, results, result: None, stand_in })
    }

    /// Has the batch written, and the transaction ended. Neither it nor the connection is of use
    /// until [`finish`](Self::finish).
    pub fn begin(&mut self, connection: &mut Connection, batch: &mut Batch, steady: Time) {
        let stand_in = self.stand_in.take().expect("one batch is written at a time");
        _ = self.loans.send(Loan {
            connection: replace(connection, stand_in),
            groups: take(&mut batch.groups),
            writes: take(&mut batch.plan.writes),
            steady,
        });
    }

    pub fn is_done(&mut self) -> bool {
        self.result = self.result.take().or_else(|| self.results.try_recv().ok());
        self.result.is_some()
    }

    pub fn finish(&mut self, connection: &mut Connection, batch: &mut Batch) -> Result<()> {
        let result = self.result.take().or_else(|| self.results.recv().ok());
        let (loan, result) = result.expect("writing does not panic");
        self.stand_in = Some(replace(connection, loan.connection));
        batch.groups = loan.groups;
        batch.plan.writes = loan.writes;
        result
    }
}
