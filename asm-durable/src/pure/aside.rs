//! A machine that is set aside: the inputs that it keeps, and how it goes on.

use std::collections::VecDeque;

use super::advance::Given;
use super::input::{Arrival, Errand, Mended, News};
use super::ledger::Remedy;
use super::note::Note;
use super::record::Record;
use super::setting::Closing;
use super::work::{Work, is_senders_fault};
use crate::error::{ErrorKind, Result};
use crate::limits::{KEPT_BYTES, KEPT_INPUTS};
use crate::time::Time;

impl Work<'_> {
    /// Keeps an input for later, and says whether it is new. The news of a handler or a link that gets `Backlog`
    /// has its place, and must be offered again.
    pub fn keep(&mut self, arrival: &Arrival) -> Result<bool> {
        let news = &arrival.news;
        if let Some(place) = self.place_held_for(news) {
            return self.fill(place, arrival);
        }
        if self.is_kept_or_answered(news)? {
            match *news {
                News::Reply { to, is_from_outside, .. } => {
                    self.note_reply(to, false, !is_from_outside)
                }
                _ => self.note(Note::Repeat),
            }
            return Ok(false);
        }
        let kept = &self.ledger().kept;
        let size = self.kept_bytes();
        let placeholder = news.placeholder();
        let has_caller = news.can_be_refused() && placeholder.is_none();
        if has_caller && (kept.len() >= KEPT_INPUTS || size >= KEPT_BYTES) {
            return Err(backlog());
        }
        self.effects.closed.extend(news.query().map(|query| (query, Closing::Answered)));
        self.note(Note::Kept);
        let is_full = size >= self.setting.kept_bytes && news.size() > 0;
        let (news, outcome) = match placeholder {
            Some(placeholder) if is_full => (placeholder, Err(backlog())),
            _ => (news.to_keep(), Ok(true)),
        };
        self.ledger_mut().kept.push(Arrival { at: arrival.at, news });
        outcome
    }

    fn kept_bytes(&self) -> usize {
        self.ledger().kept.iter().map(|it| it.news.size()).sum()
    }

    fn place_held_for(&self, news: &News) -> Option<usize> {
        let held = news.placeholder()?;
        self.ledger().kept.iter().position(|it| it.news == held)
    }

    /// Puts news in the place that was held for it, once the machine is being resumed and has room.
    fn fill(&mut self, place: usize, arrival: &Arrival) -> Result<bool> {
        let is_next = place == 0 && self.ledger().awaits == Some(Remedy::HeldNews);
        if !is_next && self.kept_bytes() >= self.setting.kept_bytes {
            return Err(backlog());
        }
        self.ledger_mut().kept[place].news = arrival.news.clone();
        self.note(Note::Kept);
        if is_next {
            self.go_through_kept(arrival.at);
        }
        Ok(true)
    }

    /// Whether the news repeats a reply that the machine has had or has kept. A reply that cannot
    /// be checked may be the wrong one, so it counts as a repeat only of an identical one.
    fn is_kept_or_answered(&self, news: &News) -> Result<bool> {
        let runner = self.setting.runner;
        let Record { ledger, snapshot } = &self.instance.record;
        let check = |news: &News| match news {
            News::Reply { to, reply, .. } => Some(
                runner
                    .restore(snapshot)
                    .and_then(|machine| machine.try_reply(&runner.codec, to.ticket, reply)),
            ),
            _ => None,
        };
        let Some(query) = news.query() else { return Ok(false) };
        let mut rivals =
            ledger.kept.iter().map(|it| &it.news).filter(|it| it.query() == Some(query));
        match check(news) {
            Some(Err(error)) if is_senders_fault(&error, news) => Err(error),
            Some(Ok(())) => Ok(!ledger.lacks_reply(query.ticket)
                || rivals.any(|rival| check(rival) == Some(Ok(())))),
            _ => Ok(rivals.any(|rival| rival == news)),
        }
    }

    /// Resumes a machine that was set aside only since a program could not load it, if this one
    /// can. It says whether it did.
    pub fn revive(&mut self, until: Time) -> bool {
        let is_due = self.ledger().awaits == Some(Remedy::Program) && self.loads();
        if is_due && self.unwrap().is_ok() {
            self.go_through_kept(until);
            self.ledger_mut().has_resumed_itself = true;
        }
        is_due
    }

    /// Whether the snapshot and the first kept input load.
    fn loads(&self) -> bool {
        let runner = self.setting.runner;
        let record = &self.instance.record;
        let inner = record.is_wrapper().then(|| record.unwrapped(self.setting.id));
        let Ok(inner) = inner.transpose() else { return false };
        let Record { ledger, snapshot } = inner.as_ref().unwrap_or(record);
        let Ok(machine) = runner.restore(snapshot) else { return false };
        !runner.codec.is_late_upgrade_due(snapshot)
            && ledger.kept.first().is_none_or(|first| match &first.news {
                News::Unreadable(text) => serde_json::from_str::<super::input::Input>(text).is_ok(),
                News::Linked { from, end, .. } => self.setting.text_of(from, end).is_ok(),
                news => machine.can_load(&runner.codec, news),
            })
    }

    fn unwrap(&mut self) -> Result<()> {
        let record = &mut self.instance.record;
        if record.is_wrapper() {
            *record = record.unwrapped(self.setting.id).map_err(|why| {
                ErrorKind::SetAside
                    .because(format!("it is set aside: the record does not load: {why}"))
            })?;
        }
        Ok(())
    }

    pub fn resume(&mut self, mended: Option<&Mended>, skips: bool, until: Time) -> Result<bool> {
        let is_plain = mended.is_none() && !skips;
        let is_too_late = is_plain && std::mem::take(&mut self.ledger_mut().has_resumed_itself);
        let ledger = self.ledger();
        let base = |it: &Mended| (Some(it.incarnation), it.revision);
        if !self.is_aside() {
            let refusal = || ErrorKind::WrongStatus.because("the machine is not set aside");
            return is_too_late.then_some(true).ok_or_else(refusal);
        } else if mended.is_some_and(|it| base(it) != (ledger.incarnation, ledger.revision)) {
            return Err(ErrorKind::WrongStatus.because("the machine has gone on since it was read"));
        }
        mended
            .into_iter()
            .for_each(|it| self.instance.record.replace_snapshot(it.snapshot.clone()));
        self.unwrap()?;
        self.skips = skips;
        self.go_through_kept(until);
        self.ledger().goes_on().map(|()| true)
    }

    /// Gives the machine what it has kept, and then the timers that are due by `until`.
    fn go_through_kept(&mut self, until: Time) {
        self.note(Note::Resumed);
        self.instance.live = None;
        self.go_on(Given::Nothing);
        let mut kept = VecDeque::from(std::mem::take(&mut self.ledger_mut().kept));
        while let Some(arrival) = kept.front() {
            self.fire_timers(arrival.at);
            if self.is_aside() {
                break;
            }
            if matches!(arrival.news, News::Held(_) | News::HeldLink(_)) && !self.skips {
                let trouble = "it goes on when an input comes that the server holds for it";
                self.ledger_mut().set_aside(trouble.into(), Some(Remedy::HeldNews));
                break;
            }
            match self.apply_again(arrival) {
                Ok(()) => drop(kept.pop_front()),
                Err(error) => self.set_aside_for(&error),
            }
        }
        self.ledger_mut().kept = kept.into();
        self.fire_timers(until);
    }

    /// Applies an input that was kept. Its sender was told that it had been accepted, so only the
    /// user may give it up.
    fn apply_again(&mut self, arrival: &Arrival) -> Result<()> {
        let ledger = self.ledger();
        let applied = match &arrival.news {
            news if news.query().is_some_and(|query| !ledger.has_issued(query)) => Ok(false),
            News::Returned { of, query, attempts, .. }
                if !self.skips && ledger.awaits_handler(*of) =>
            {
                let errand =
                    Errand { id: *of, query: query.clone(), attempts: *attempts, failures: 0 };
                self.effects.errands.push(errand);
                Ok(true)
            }
            _ => self.apply(arrival),
        };
        let Err(error) = applied else { return Ok(()) };
        // A halt drops the events that are queued behind it.
        if error.kind() != ErrorKind::Halted && !std::mem::take(&mut self.skips) {
            return Err(error);
        }
        self.note(Note::Dropped(format!("an input, since {error}")));
        if let Some(caller) = arrival.news.caller() {
            self.effects.answer(self.setting, caller.clone(), None);
        }
        match arrival.news {
            News::Returned { of: query, .. }
            | News::Linked { to: query, .. }
            | News::Reply { to: query, is_from_outside: false, .. } => {
                self.apply(&Arrival { at: arrival.at, news: News::Deferred(query) }).map(drop)
            }
            _ => Ok(()),
        }
    }
}

fn backlog() -> crate::error::Error {
    ErrorKind::Backlog.because("the machine is set aside, and keeps as many inputs as it may")
}
