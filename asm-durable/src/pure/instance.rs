//! A machine that a back end has at hand, and whether its queries may be attempted.

use std::any::Any;
use std::time::Duration;

use super::advance::Live;
use super::input::Errand;
use super::ledger::Progress;
use super::record::Record;
use super::runner::Runner;
use super::status::Status;
use crate::time::Time;

/// A timer that is this late has been held up. A machine may have one that is just due at all times.
const OVERDUE: Duration = Duration::from_millis(100);

pub struct Instance {
    pub record: Record,
    /// The machine of the snapshot, if it has been restored.
    pub(super) live: Option<Box<dyn Live>>,
}

/// Whether an attempt may begin.
#[derive(Clone, Copy, PartialEq)]
pub enum Verdict {
    Wanted,
    /// Nothing can use the reply, but each query is promised one attempt.
    Owed,
    /// It cannot be told yet, and is asked again after this wait.
    Later(Duration),
    Unwanted,
}

impl Verdict {
    /// The verdict for a machine that cannot be read.
    pub const UNTIL_MENDED: Self = Self::Later(Duration::from_secs(5));
}

impl From<Record> for Instance {
    fn from(record: Record) -> Self {
        Self { record, live: None }
    }
}

impl Instance {
    /// Gives away the state of a machine that has finished, if it is in memory.
    pub fn take_last_state(&mut self) -> Option<Box<dyn Any + Send>> {
        let is_finished = self.record.ledger.status == Status::Finished;
        self.live.take_if(|_| is_finished).map(Live::into_state)
    }

    pub fn verdict(&mut self, runner: &Runner, errand: &Errand, now: Time) -> Verdict {
        let ledger = &self.record.ledger;
        let is_first = errand.attempts == 0;
        let of_a_loser = if is_first { Verdict::Owed } else { Verdict::Unwanted };
        if ledger.kept.iter().any(|kept| kept.news.query() == Some(errand.id)) {
            return Verdict::Unwanted;
        }
        match ledger.progress(errand.id) {
            None if self.record.is_wrapper() => Verdict::UNTIL_MENDED,
            None | Some(Progress::Deferred) => Verdict::Unwanted,
            Some(Progress::Lost) => of_a_loser,
            Some(Progress::Message(_)) => Verdict::Wanted,
            Some(Progress::Asked) if is_first => Verdict::Wanted,
            // A timer that is overdue may have won the query's race.
            Some(Progress::Asked) if ledger.wake.is_some_and(|wake| now.since(wake) >= OVERDUE) => {
                Verdict::Later(OVERDUE)
            }
            Some(Progress::Asked) if ledger.may_hide_losers => {
                self.live = self.live.take().or_else(|| runner.restore(&self.record.snapshot).ok());
                let outstanding = self.live.as_ref().map(|live| live.outstanding());
                match outstanding.is_none_or(|it| it.contains(&errand.id.ticket)) {
                    true => Verdict::Wanted,
                    false => of_a_loser,
                }
            }
            Some(Progress::Asked) => Verdict::Wanted,
        }
    }
}
