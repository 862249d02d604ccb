//! What each input does to a machine of each status.

use std::collections::VecDeque;

use super::advance::{Given, Runner};
use super::input::{Arrival, Encoded, Input, Mended, News, QueryId};
use super::note::Note;
use super::record::{Progress, Record};
use super::status::Status;
use crate::error::{Error, ErrorKind, Result};
use crate::limits::{self, KEPT_BYTES, KEPT_INPUTS, MACHINE_BYTES, OPEN_QUERIES};
use crate::time::Time;

pub struct Transition {
    /// `None` if there is no machine afterwards.
    pub machine: Option<Stored>,
    pub queries: Vec<(QueryId, Encoded)>,
    /// For the caller: whether the input was news. Timers may have fired even if it is refused.
    pub outcome: Result<bool>,
    pub notes: Vec<Note>,
}

/// A record, and what a back end needs to know of it.
pub struct Stored {
    pub record: String,
    pub status: Status,
    pub wake: Option<Time>,
}

impl Transition {
    /// For an event whose key is known. There is nothing to store.
    pub fn repeat() -> Self {
        Self::without_machine(Ok(false), Some(Note::Repeat))
    }

    fn without_machine(outcome: Result<bool>, note: Option<Note>) -> Self {
        Self { machine: None, queries: Vec::new(), outcome, notes: note.into_iter().collect() }
    }
}

pub fn transition(runner: &Runner, stored: Option<&str>, input: &Input, now: Time) -> Transition {
    let record = match (stored, input) {
        (Some(stored), _) => Record::read(stored),
        (None, Input::Start { incarnation, snapshot }) => {
            Record::new(Some(*incarnation), snapshot.clone())
        }
        (None, Input::Delete { .. }) => return Transition::without_machine(Ok(false), None),
        (None, _) => return Transition::without_machine(Err(Error::not_found()), None),
    };
    let was = record.ledger.status;
    let mut work =
        Work { runner, record, now, skips: false, queries: Vec::new(), notes: Vec::new() };
    let outcome = match input {
        Input::Start { .. } => Ok(work.start(stored.is_none())),
        Input::Arrival(arrival) => work.receive(arrival),
        Input::Wake(time) => Ok(work.wake(*time)),
        Input::Resume { mended, skips } => work.resume(mended.as_ref(), *skips),
        Input::Delete { only_if_finished: true } if was != Status::Finished => {
            Err(ErrorKind::WrongStatus.because("the machine has not finished"))
        }
        Input::Delete { .. } => return Transition::without_machine(Ok(true), Some(Note::Deleted)),
    };
    let Work { record, queries, mut notes, .. } = work;
    let status = record.ledger.status;
    let wake = record.ledger.wake;
    notes.extend((status == Status::Finished && was != status).then_some(Note::Finished));
    let machine = Some(Stored { record: record.write(), status, wake });
    Transition { machine, queries, outcome, notes }
}

struct Work<'a> {
    runner: &'a Runner,
    record: Record,
    now: Time,
    /// Whether the next thing that cannot go on is given up.
    skips: bool,
    queries: Vec<(QueryId, Encoded)>,
    notes: Vec<Note>,
}

impl Work<'_> {
    fn is_aside(&self) -> bool {
        self.record.ledger.status == Status::SetAside
    }

    fn set_aside(&mut self, trouble: String) {
        self.notes.push(Note::SetAside(trouble.clone()));
        self.record.ledger.set_aside(trouble);
    }

    fn start(&mut self, is_new: bool) -> bool {
        self.notes.push(if is_new { Note::Started } else { Note::Repeat });
        if is_new {
            self.go_on(Given::Nothing);
        }
        is_new
    }

    fn wake(&mut self, time: Time) -> bool {
        let is_due = self.record.ledger.wake.is_some_and(|wake| wake <= time);
        if is_due {
            self.go_on(Given::Time(time));
        }
        is_due
    }

    fn go_on(&mut self, given: Given<'_>) {
        if let Err(error) = self.advance(given, None) {
            self.set_aside(error.to_string());
        }
    }

    fn receive(&mut self, arrival: &Arrival) -> Result<bool> {
        let news = &arrival.news;
        if news.query().is_some_and(|query| !self.record.ledger.has_issued(query)) {
            return Err(ErrorKind::NotFound.because("the machine of that key has been deleted"));
        }
        self.wake(arrival.at);
        if !self.is_aside() {
            match self.apply(news) {
                Ok(is_news) => return Ok(is_news),
                Err(error) if is_senders_fault(&error, news) => return Err(error),
                // It has no use for an input, so it need not load.
                Err(_) if self.record.ledger.status == Status::Finished => {
                    return news.query().map(|_| false).ok_or_else(Error::halted);
                }
                Err(error) => self.set_aside(error.to_string()),
            }
        }
        self.keep(arrival)
    }

    /// A reply that cannot be checked is no repeat, and makes none of another: it may be the wrong one.
    fn is_kept_or_answered(&self, news: &News) -> Result<bool> {
        let ledger = &self.record.ledger;
        let check = |news: &News| match news {
            News::Reply { to, reply, .. } => {
                Some(self.runner.check_reply(&self.record, to.ticket, reply))
            }
            _ => None,
        };
        let Some(query) = news.query() else { return Ok(false) };
        let mut rivals =
            ledger.kept.iter().map(|it| &it.news).filter(|it| it.query() == Some(query));
        match check(news) {
            Some(Err(error)) if is_senders_fault(&error, news) => Err(error),
            Some(Ok(())) => Ok(!ledger.open.contains_key(&query.ticket)
                || rivals.any(|rival| check(rival) == Some(Ok(())))),
            _ => Ok(rivals.any(|rival| rival == news)),
        }
    }

    fn keep(&mut self, arrival: &Arrival) -> Result<bool> {
        if self.is_kept_or_answered(&arrival.news)? {
            self.notes.push(Note::Repeat);
            return Ok(false);
        }
        let kept = &mut self.record.ledger.kept;
        let news = &arrival.news;
        let size = || kept.iter().map(|it| it.news.size()).sum::<usize>();
        if news.can_be_refused() && (kept.len() >= KEPT_INPUTS || size() >= KEPT_BYTES) {
            let why = "the machine is set aside, and keeps as many inputs as it may";
            return Err(ErrorKind::Backlog.because(why));
        }
        kept.push(arrival.clone());
        self.notes.push(Note::Kept);
        Ok(true)
    }

    /// After an error the machine is as it was.
    fn apply(&mut self, news: &News) -> Result<bool> {
        let ledger = &self.record.ledger;
        match news {
            News::Event { event, .. } => self.advance(Given::Event(event), None).map(|()| true),
            News::Reply { to, reply, .. } => {
                let is_news = ledger.open.contains_key(&to.ticket);
                self.advance(Given::Reply(to.ticket, reply), Some((to.ticket, None)))?;
                self.notes.push(if is_news { Note::Replied(to.ticket) } else { Note::Repeat });
                Ok(is_news)
            }
            News::Deferred(query) if ledger.awaits_handler(*query) => {
                self.advance(Given::Nothing, Some((query.ticket, Some(Progress::Deferred))))?;
                self.notes.push(Note::Deferred(query.ticket));
                Ok(true)
            }
            News::Returned { of, why, .. } if ledger.awaits_handler(*of) => {
                Err(ErrorKind::Unloadable.because(format!("query #{}: {why}", of.ticket)))
            }
            News::Deferred(_) | News::Returned { .. } => Ok(false),
            News::Unreadable(text) => match serde_json::from_str(text) {
                Ok(Input::Arrival(Arrival { news, .. }))
                    if news.query().is_none_or(|query| ledger.has_issued(query)) =>
                {
                    self.apply(&news)
                }
                _ => Err(ErrorKind::Unloadable.because("an input is in no format of this release")),
            },
        }
    }

    fn resume(&mut self, mended: Option<&Mended>, skips: bool) -> Result<bool> {
        let ledger = &self.record.ledger;
        let base = |it: &Mended| (Some(it.incarnation), it.revision);
        if !self.is_aside() {
            return Err(ErrorKind::WrongStatus.because("the machine is not set aside"));
        } else if mended.is_some_and(|it| base(it) != (ledger.incarnation, ledger.revision)) {
            return Err(ErrorKind::WrongStatus.because("the machine has gone on since it was read"));
        }
        mended.into_iter().for_each(|it| self.record.replace_snapshot(it.snapshot.clone()));
        self.record.unwrap();
        if self.record.ledger.incarnation.is_none() {
            return self.record.ledger.goes_on().map(|()| true);
        }
        self.skips = skips;
        self.notes.push(Note::Resumed);
        self.go_on(Given::Nothing);
        let mut kept = VecDeque::from(std::mem::take(&mut self.record.ledger.kept));
        while let Some(arrival) = kept.front() {
            self.wake(arrival.at);
            if self.is_aside() {
                break;
            }
            match self.apply_again(&arrival.news) {
                Ok(()) => drop(kept.pop_front()),
                Err(error) => self.set_aside(error.to_string()),
            }
        }
        self.record.ledger.kept = kept.into();
        self.wake(self.now);
        self.record.ledger.goes_on().map(|()| true)
    }

    /// Its sender was told that it had been accepted, so only the user may give it up.
    fn apply_again(&mut self, news: &News) -> Result<()> {
        let ledger = &self.record.ledger;
        let applied = match news {
            _ if news.query().is_some_and(|query| !ledger.has_issued(query)) => Ok(false),
            News::Returned { of, query, .. } if !self.skips && ledger.awaits_handler(*of) => {
                self.queries.push((*of, query.clone()));
                Ok(true)
            }
            _ => self.apply(news),
        };
        let Err(error) = applied else { return Ok(()) };
        // A halt drops the events that are queued behind it.
        if error.kind() != ErrorKind::Halted && !std::mem::take(&mut self.skips) {
            return Err(error);
        }
        self.notes.push(Note::Dropped(format!("an input, since {error}")));
        match news {
            News::Returned { of: query, .. }
            | News::Reply { to: query, is_from_outside: false, .. } => {
                self.apply(&News::Deferred(*query)).map(drop)
            }
            _ => Ok(()),
        }
    }

    /// `progress` is what becomes of one open query. After an error the machine is as it was.
    fn advance(
        &mut self,
        given: Given<'_>,
        progress: Option<(u64, Option<Progress>)>,
    ) -> Result<()> {
        let advanced = self.runner.advance(&self.record, given, self.now, self.skips)?;
        let sizes =
            self.queries.iter().map(|it| &it.1).chain(advanced.issued.iter().map(|it| &it.1));
        let size = sizes.chain([&advanced.snapshot]).map(|it| it.text.len()).sum();
        limits::check_size("the machine with its queries", size, MACHINE_BYTES)?;
        if self.record.ledger.open.len() + advanced.issued.len() > OPEN_QUERIES {
            let why =
                format!("the machine has over {OPEN_QUERIES} open queries, which is the limit");
            return Err(ErrorKind::TooLarge.because(why));
        }

        self.skips = advanced.skips;
        self.notes.extend(advanced.notes);
        self.record.replace_snapshot(advanced.snapshot);
        let ledger = &mut self.record.ledger;
        match progress {
            Some((ticket, Some(progress))) => drop(ledger.open.insert(ticket, progress)),
            Some((ticket, None)) => drop(ledger.open.remove(&ticket)),
            None => {}
        }
        let incarnation = ledger.incarnation.unwrap_or_default();
        for (ticket, query, progress) in advanced.issued {
            ledger.open.insert(ticket, progress);
            self.queries.push((QueryId { incarnation, ticket }, query));
            self.notes.push(Note::Issued(ticket));
        }
        let owed = &advanced.outstanding;
        ledger.open.retain(|ticket, it| *it != Progress::Deferred || owed.contains(ticket));
        let has_messages = ledger.open.values().any(|it| matches!(it, Progress::Message(_)));
        ledger.status = match (advanced.is_halted, has_messages || !owed.is_empty()) {
            (false, _) => Status::Running,
            (true, true) => Status::Halted,
            (true, false) => Status::Finished,
        };
        ledger.wake = advanced.wake;
        ledger.trouble = None;
        advanced.failure.into_iter().for_each(|failure| self.set_aside(failure));
        Ok(())
    }
}

/// Then the input is refused, and the machine goes on.
fn is_senders_fault(error: &Error, news: &News) -> bool {
    news.can_be_refused() && matches!(error.kind(), ErrorKind::Halted | ErrorKind::Mismatch)
}
