//! Gives a machine news, and keeps its ledger in step.

use asm_runtime::LinkErrorKind;

use super::advance::{Advanced, Given, Issued, Terms};
use super::codec::says_unloadable;
use super::input::{Answer, Arrival, Caller, End, Errand, Input, Letter, News, QueryId};
use super::instance::Instance;
use super::ledger::{Ledger, Progress, Remedy};
use super::note::Note;
use super::setting::{Closing, Effects, Setting};
use super::status::Status;
use crate::error::{Error, ErrorKind, Result};
use crate::limits::{self, MACHINE_BYTES, OPEN_QUERIES};
use crate::time::Time;

/// When the machine is saved.
#[derive(Clone, Copy, PartialEq)]
pub enum Saving {
    /// After each run, so that an error leaves the machine as it was before that run.
    Always,
    /// Once, by [`Work::save`]. It has run since its last save if `is_due`.
    AtTheEnd { is_due: bool },
}

/// What the input of a run changes in the ledger.
#[derive(Clone, Copy)]
enum Step<'a> {
    Answers(u64),
    Defers(u64),
    /// An event gives the machine a new lineage, and may have a caller.
    Takes {
        lineage: u64,
        caller: Option<&'a Caller>,
    },
}

pub struct Work<'a> {
    pub setting: Setting<'a>,
    pub instance: &'a mut Instance,
    pub saving: Saving,
    /// Whether the next thing that cannot go on is given up.
    pub skips: bool,
    pub effects: Effects,
    /// The size of the queries and links so far.
    bytes: usize,
    is_halted: bool,
    /// The calls that the last save has taken out of the machine, by their numbers.
    ended: Vec<(u64, Answer)>,
    /// How `main` had ended by the last save, if a link waits for that.
    end_of_main: Option<End>,
}

impl<'a> Work<'a> {
    pub fn new(setting: Setting<'a>, instance: &'a mut Instance, saving: Saving) -> Self {
        let effects = Effects::default();
        Self {
            setting,
            instance,
            saving,
            skips: false,
            effects,
            bytes: 0,
            is_halted: false,
            ended: Vec::new(),
            end_of_main: None,
        }
    }

    pub fn ledger(&self) -> &Ledger {
        &self.instance.record.ledger
    }

    pub fn ledger_mut(&mut self) -> &mut Ledger {
        &mut self.instance.record.ledger
    }

    pub fn note(&mut self, note: Note) {
        self.effects.notes.push(note);
    }

    pub fn is_aside(&self) -> bool {
        self.ledger().status == Status::SetAside
    }

    pub fn set_aside(&mut self, trouble: String, awaits: Option<Remedy>) {
        self.note(Note::SetAside(trouble.clone()));
        self.instance.live = None;
        self.ledger_mut().set_aside(trouble, awaits);
    }

    pub fn set_aside_for(&mut self, error: &Error) {
        let trouble = error.to_string();
        let awaits = says_unloadable(&trouble).then_some(Remedy::Program);
        self.set_aside(trouble, awaits);
    }

    /// Fires the timers that are due, and says whether there were any.
    pub fn fire_timers(&mut self, time: Time) -> bool {
        let is_due = self.ledger().wake.is_some_and(|wake| wake <= time);
        if is_due {
            self.go_on(Given::Time(time));
        }
        is_due
    }

    pub fn go_on(&mut self, given: Given<'_>) {
        if let Err(error) = self.advance(given, None) {
            self.set_aside_for(&error);
        }
    }

    /// Gives the machine the news, and says whether it is new. After an error the machine is as it
    /// was.
    pub fn apply(&mut self, Arrival { at, news }: &Arrival) -> Result<bool> {
        let ledger = self.ledger();
        match news {
            News::Event { event, idempotency_key, caller, .. } => {
                let lineage = ledger.lineage_after(event, idempotency_key.as_deref(), *at);
                let waiting = caller.as_ref().filter(|caller| caller.wants_result());
                let given =
                    if waiting.is_some() { Given::Call(event) } else { Given::Event(event) };
                self.advance(given, Some(Step::Takes { lineage, caller: waiting }))?;
                if let Some(link) = news.link().filter(|_| waiting.is_none()) {
                    self.effects.end_link(self.setting, link, End::Unit);
                }
                Ok(true)
            }
            News::Reply { to, reply, is_from_outside } => {
                self.reply(*to, Given::Reply(to.ticket, reply), *is_from_outside)
            }
            News::Linked { to, from, end } => {
                let text = self.setting.text_of(from, end)?;
                self.reply(
                    *to,
                    Given::Linked(to.ticket, text.as_deref().map_err(|kind| *kind)),
                    false,
                )
            }
            News::HeldLink(_) => Ok(false),
            News::Deferred(query) if ledger.awaits_handler(*query) => {
                self.advance(Given::Nothing, Some(Step::Defers(query.ticket)))?;
                self.note(Note::Deferred(query.ticket));
                Ok(true)
            }
            News::Returned { of, why, .. } if ledger.awaits_handler(*of) => {
                Err(ErrorKind::Unloadable.because(format!("query #{}: {why}", of.ticket)))
            }
            News::Deferred(query) | News::Returned { of: query, .. } | News::Held(query) => {
                Ok(self.end_loser(*query))
            }
            News::Unreadable(text) => match serde_json::from_str(text) {
                Ok(Input::Arrival(Arrival { news, .. }))
                    if news.query().is_none_or(|query| ledger.has_issued(query)) =>
                {
                    self.apply(&Arrival { at: *at, news })
                }
                // An older release has kept these, which need no keeping.
                Ok(Input::Failed { .. } | Input::Revive(_)) => Ok(false),
                _ => Err(ErrorKind::Unloadable
                    .because("an event does not load: it is in no format of this release")),
            },
        }
    }

    /// Gives the machine a reply, and says whether it is its query's first.
    fn reply(&mut self, to: QueryId, given: Given<'_>, is_from_outside: bool) -> Result<bool> {
        let is_first = self.ledger().lacks_reply(to.ticket);
        let is_message = matches!(self.ledger().progress(to), Some(Progress::Message(_)));
        let is_used = self.advance(given, Some(Step::Answers(to.ticket)))?;
        self.note_reply(to, is_first && (is_used || is_message), is_first || !is_from_outside);
        Ok(is_first)
    }

    /// A handler's reply is never a repeat: if another came first, the handler may have acted unseen.
    pub fn note_reply(&mut self, to: QueryId, is_used: bool, is_news: bool) {
        self.effects.closed.push((to, Closing::Answered));
        self.note(match (is_used, is_news) {
            (true, _) => Note::Replied(to.ticket),
            (false, true) => Note::Unused(to.ticket),
            (false, false) => Note::Repeat,
        });
    }

    /// Notes that a handler has ended without a reply, and says whether it was that of a loser.
    pub fn end_loser(&mut self, query: QueryId) -> bool {
        let is_lost = self.ledger().progress(query) == Some(&Progress::Lost);
        if is_lost {
            self.ledger_mut().give_up(query.ticket);
        }
        is_lost
    }

    /// Runs the machine and updates its ledger. It says whether the machine had a use for what it
    /// was given.
    fn advance(&mut self, given: Given<'_>, step: Option<Step<'_>>) -> Result<bool> {
        let lineage =
            if let Some(Step::Takes { lineage, .. }) = step { Some(lineage) } else { None };
        let (advanced, letters) = self.run(given, lineage).inspect_err(|error| {
            if !matches!(error.kind(), ErrorKind::Halted | ErrorKind::Mismatch) {
                self.instance.live = None;
            }
        })?;
        self.skips &= !advanced.has_skipped;
        self.is_halted = advanced.is_halted;
        self.effects.notes.extend(advanced.notes);
        let ledger = &mut self.instance.record.ledger;
        match step {
            Some(Step::Answers(ticket)) => ledger.note_reply(ticket),
            Some(Step::Defers(ticket)) => {
                ledger
                    .open
                    .get_mut(&ticket)
                    .into_iter()
                    .for_each(|it| it.progress = Progress::Deferred);
            }
            Some(Step::Takes { lineage, caller }) => {
                ledger.set_lineage(lineage);
                ledger.calls.extend(advanced.call.zip(caller.cloned()));
            }
            None => {}
        }
        let mut letters = letters.into_iter().peekable();
        for Issued { ticket, query, progress, .. } in advanced.issued {
            let id = ledger.issue(ticket, &query, progress);
            self.effects.notes.push(Note::Issued(ticket));
            self.bytes += query.text.len();
            let Some((_, letter)) = letters.next_if(|(link, _)| *link == ticket) else {
                self.effects.errands.push(Errand { id, query, attempts: 0, failures: 0 });
                continue;
            };
            self.bytes += letter.input.size();
            ledger
                .open
                .entry(ticket)
                .and_modify(|it| it.target = Some((letter.kind.clone(), letter.id.clone())));
            self.effects.letters.push(letter);
        }
        ledger.wake = advanced.deadline;
        ledger.is_busy = advanced.is_busy;
        ledger.trouble = None;
        ledger.awaits = None;
        match &mut self.saving {
            Saving::Always => self.reconcile(),
            Saving::AtTheEnd { is_due } => *is_due = true,
        }
        advanced.failure.into_iter().for_each(|failure| self.set_aside(failure, None));
        Ok(!advanced.has_discarded)
    }

    /// The part of [`advance`](Self::advance) that can fail. It leaves the ledger's queries alone. It
    /// also gives the letter of each link by its ticket, and `lineage` is the one after an event.
    fn run(
        &mut self,
        given: Given<'_>,
        lineage: Option<u64>,
    ) -> Result<(Advanced, Vec<(u64, Letter)>)> {
        let Setting { runner, now, slice, .. } = self.setting;
        let Instance { record, live } = &mut *self.instance;
        let mut has_begun_again = false;
        let machine = match live {
            Some(machine) => machine,
            None => live.insert(runner.restore(&record.snapshot).or_else(|error| {
                has_begun_again = self.skips;
                let again = || runner.restore_with_step_begun_again(&record.snapshot).ok();
                self.skips.then(again).flatten().ok_or(error)
            })?),
        };
        let Ledger { open, is_busy, .. } = &record.ledger;
        let skips = self.skips && !has_begun_again;
        let terms = Terms { codec: &runner.codec, open, now, slice, is_busy: *is_busy, skips };
        let mut advanced = machine.advance(given, &terms)?;
        if has_begun_again {
            advanced.has_skipped = true;
            advanced.notes.insert(0, Note::Dropped("the running step, which begins again".into()));
        }
        if open.len() + advanced.issued.len() > OPEN_QUERIES {
            let why =
                format!("the machine has over {OPEN_QUERIES} open queries, which is the limit");
            return Err(ErrorKind::TooLarge.because(why));
        }
        let mut letters = Vec::new();
        let mut bytes = 0;
        for Issued { ticket, query, link, .. } in &mut advanced.issued {
            bytes += query.text.len();
            if let Some(link) = link.take() {
                let query = record.ledger.name(*ticket, query, lineage);
                let letter =
                    link.and_then(|link| self.setting.letter_for(query, link, &mut advanced.notes));
                let letter = match letter {
                    Err(error) if self.skips => {
                        advanced.has_skipped = true;
                        self.setting.refusal_of(query, &error, &mut advanced.notes)
                    }
                    letter => letter?,
                };
                bytes += letter.input.size();
                letters.push((*ticket, letter));
            }
        }
        if self.saving == Saving::Always {
            let dropped = self.take_snapshot(bytes)?;
            advanced.has_skipped |= !dropped.is_empty();
            advanced.notes.extend(dropped);
        }
        Ok((advanced, letters))
    }

    /// Saves what has been left for the end.
    pub fn save(&mut self) -> Result<()> {
        if self.saving == (Saving::AtTheEnd { is_due: true }) {
            let dropped = self.take_snapshot(0)?;
            self.effects.notes.extend(dropped);
            self.reconcile();
        }
        Ok(())
    }

    /// A run that skips gives up the results that cannot be stored, and this gives a note for each.
    fn take_snapshot(&mut self, more_bytes: usize) -> Result<Vec<Note>> {
        let codec = &self.setting.runner.codec;
        let machine = self.instance.live.as_mut().ok_or_else(Error::stopped)?;
        let (snapshot, ended) = machine.save(codec)?;
        let mut size = snapshot.text.len() + self.bytes + more_bytes;
        let fits = |size| {
            limits::check_size("the machine with its queries and results", size, MACHINE_BYTES)
        };
        fits(size)?;
        let mut dropped = Vec::new();
        let mut give_up = |error: Error| {
            dropped.push(Note::Dropped(format!("a result that cannot be stored: {error}")));
            if self.skips { Ok(()) } else { Err(error) }
        };
        let mut answers = Vec::with_capacity(ended.len());
        for (number, answer) in ended {
            let bytes = answer.iter().flatten().map(|it| it.text.len()).sum::<usize>();
            match fits(size + bytes).and(answer) {
                Ok(answer) => {
                    size += bytes;
                    answers.push((number, answer));
                }
                Err(error) => answers.push((number, give_up(error).map(|()| None)?)),
            }
        }
        let has_parent = self.instance.record.ledger.parent.is_some();
        let end_of_main = if has_parent { machine.end_of_main(codec) } else { Ok(None) };
        let no_result = |()| Some(End::Error(LinkErrorKind::Halted));
        self.end_of_main = end_of_main.or_else(|error| give_up(error).map(no_result))?;
        self.instance.record.replace_snapshot(snapshot);
        self.ended = answers;
        Ok(dropped)
    }

    /// Answers the calls that have ended, and finds the queries that have lost their use, and the
    /// status. It visits every open query, so it goes with a save.
    fn reconcile(&mut self) {
        let Instance { record, live } = &mut *self.instance;
        let ledger = &mut record.ledger;
        for (number, answer) in self.ended.drain(..) {
            if let Some(caller) = ledger.calls.remove(&number) {
                self.effects.answer(self.setting, caller, answer);
            }
        }
        if let Some(end) = self.end_of_main.take()
            && let Some(parent) = ledger.parent.take()
        {
            self.effects.end_link(self.setting, &parent, end);
        }
        ledger.has_result = live.as_ref().is_some_and(|machine| machine.has_result());
        let owed = live.as_ref().map(|machine| machine.outstanding()).unwrap_or_default();
        let mut unwanted = Vec::new();
        let mut has_messages = false;
        for (&ticket, open) in &mut ledger.open {
            match open.progress {
                Progress::Message(_) => has_messages = true,
                _ if owed.binary_search(&ticket).is_ok() => {}
                Progress::Asked => {
                    open.progress = Progress::Lost;
                    self.effects.closed.push((QueryId { mark: open.mark, ticket }, Closing::Lost));
                }
                Progress::Deferred => unwanted.push(ticket),
                Progress::Lost => {}
            }
        }
        unwanted.into_iter().for_each(|ticket| ledger.give_up(ticket));
        ledger.may_hide_losers = false;
        ledger.status = match (self.is_halted, has_messages || !owed.is_empty()) {
            (false, _) => Status::Running,
            (true, true) => Status::Halted,
            (true, false) => Status::Finished,
        };
    }
}

/// Whether the sender is to blame for the error. If so the input is refused, and the machine goes
/// on.
pub fn is_senders_fault(error: &Error, news: &News) -> bool {
    news.can_be_refused() && matches!(error.kind(), ErrorKind::Halted | ErrorKind::Mismatch)
}
