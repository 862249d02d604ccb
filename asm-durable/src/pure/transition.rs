//! What each input does to a machine of each status.

use asm_runtime::LinkErrorKind;

use super::advance::Given;
use super::input::{Arrival, Encoded, Failure, Input, News};
use super::instance::Instance;
use super::ledger::Progress;
use super::note::Note;
use super::record::Record;
use super::setting::{Closing, Effects, Setting};
use super::status::Status;
use super::work::{Saving, Work, is_senders_fault};
use crate::error::{Error, ErrorKind, Result};

#[derive(Default)]
pub struct Transition {
    /// The answer to each input's caller, which says whether it was news. Timers may have fired
    /// even if it is refused.
    pub outcomes: Vec<Result<bool>>,
    pub effects: Effects,
}

/// Gives the machine, if there is one, each input in turn.
///
/// Routine inputs share one save, which is what makes a wide fan-out cheap. If one of them goes
/// wrong, the halves are tried again from the last save, until it stands alone.
pub fn transition(
    machine: &mut Option<Instance>,
    inputs: &[&Input],
    setting: Setting<'_>,
) -> Transition {
    if let [input] = inputs {
        return single(machine, input, setting);
    }
    if inputs.is_empty() {
        return Transition::default();
    }
    if let Some(shared) = machine.as_mut().and_then(|it| together(it, inputs, setting)) {
        return shared;
    }
    let (first, second) = inputs.split_at(inputs.len() / 2);
    let mut whole = transition(machine, first, setting);
    let rest = transition(machine, second, setting);
    whole.outcomes.extend(rest.outcomes);
    whole.effects.append(rest.effects);
    whole
}

/// Gives `None`, and leaves the record as it was, if the inputs cannot share a save.
fn together(
    instance: &mut Instance,
    inputs: &[&Input],
    setting: Setting<'_>,
) -> Option<Transition> {
    let was = instance.record.ledger.status;
    if was == Status::SetAside || !inputs.iter().all(|input| input.is_routine()) {
        return None;
    }
    let ledger = instance.record.ledger.clone();
    let mut work = Work::new(setting, instance, Saving::AtTheEnd { is_due: false });
    let outcomes = inputs.iter().map_while(|input| {
        let outcome = work.take(input);
        let has_run = work.saving == Saving::AtTheEnd { is_due: true };
        (!work.is_aside() && (work.instance.live.is_some() || !has_run)).then_some(outcome)
    });
    let outcomes: Vec<_> = outcomes.collect();
    if outcomes.len() == inputs.len() && work.save().is_ok() {
        return Some(work.end(was, outcomes));
    }
    instance.live = None;
    instance.record.ledger = ledger;
    None
}

fn single(machine: &mut Option<Instance>, input: &Input, setting: Setting<'_>) -> Transition {
    let Some(instance) = machine else { return without_machine(machine, input, setting) };
    let was = instance.record.ledger.status;
    if let Input::Delete { only_if_finished } = *input
        && (was == Status::Finished || !only_if_finished)
    {
        let mut effects = Effects { changes: 1, notes: vec![Note::Deleted], ..Effects::default() };
        let ledger = &instance.record.ledger;
        effects.desert_links(setting, ledger);
        for (query, _) in ledger.queries().filter(|(_, open)| open.target.is_none()) {
            match only_if_finished {
                true => effects.parting.push(query),
                false => effects.closed.push((query, Closing::Abandoned)),
            }
        }
        *machine = None;
        return Transition { outcomes: vec![Ok(true)], effects };
    }
    let mut work = Work::new(setting, instance, Saving::Always);
    let outcome = work.take(input);
    work.end(was, vec![outcome])
}

fn without_machine(
    machine: &mut Option<Instance>,
    input: &Input,
    setting: Setting<'_>,
) -> Transition {
    let mut effects = Effects::default();
    let outcome = match input {
        Input::Start { incarnation, snapshot, .. } => {
            return start(machine, (*incarnation, snapshot), input, setting);
        }
        Input::Arrival(Arrival { news: News::Event { or_start: Some(fresh), .. }, .. }) => {
            return start(machine, (fresh.incarnation, &fresh.snapshot), input, setting);
        }
        Input::Delete { .. } => Ok(false),
        Input::Arrival(Arrival { news, .. }) => {
            effects.notes.extend(news.answered().map(|query| Note::Unused(query.ticket)));
            effects.refuse_link(setting, input, LinkErrorKind::Missing);
            Err(Error::not_found())
        }
        _ => Err(Error::not_found()),
    };
    Transition { outcomes: vec![outcome], effects }
}

/// Starts a machine. If the input is an event, the machine comes to rest before it is given that.
fn start(
    machine: &mut Option<Instance>,
    (incarnation, snapshot): (u64, &Encoded),
    input: &Input,
    setting: Setting<'_>,
) -> Transition {
    let instance = machine.insert(Record::new(Some(incarnation), snapshot.clone()).into());
    let mut work = Work::new(setting, instance, Saving::Always);
    work.effects.changes = 1;
    work.note(Note::Started);
    let is_event = matches!(input, Input::Arrival(_));
    work.ledger_mut().parent = input.link().filter(|_| !is_event).cloned();
    work.go_on(Given::Nothing);
    let outcome = if is_event { work.take(input) } else { Ok(true) };
    work.end(Status::Running, vec![outcome])
}

impl Work<'_> {
    fn take(&mut self, input: &Input) -> Result<bool> {
        let earlier_notes = self.effects.notes.len();
        let outcome = match input {
            Input::Start { .. } => {
                self.note(Note::Repeat);
                self.effects.refuse_link(self.setting, input, LinkErrorKind::Taken);
                Ok(false)
            }
            Input::Arrival(arrival) => self.receive(arrival).inspect_err(|error| {
                if error.kind() != ErrorKind::Backlog {
                    self.effects.refuse_link(self.setting, input, LinkErrorKind::Halted);
                }
            }),
            Input::Wake(time) if self.ledger().is_busy => {
                self.go_on(Given::Time(*time));
                Ok(true)
            }
            Input::Wake(time) => Ok(self.fire_timers(*time)),
            Input::Resume { mended, skips, at } => {
                self.resume(mended.as_ref(), *skips, at.unwrap_or(self.setting.now))
            }
            Input::Delete { .. } => {
                Err(ErrorKind::WrongStatus.because("the machine has not finished"))
            }
            Input::Failed { of, failure } => {
                Ok(self.ledger_mut().note_failure(*of, failure.clone()))
            }
            Input::Revive(time) => Ok(self.revive(*time)),
            Input::Damage(trouble) => {
                self.set_aside(trouble.clone(), None);
                Ok(true)
            }
        };
        let is_change = |note: &Note| !matches!(note, Note::Repeat | Note::Unused(_));
        let has_changed =
            outcome == Ok(true) || self.effects.notes[earlier_notes..].iter().any(is_change);
        self.effects.changes += u64::from(has_changed);
        outcome
    }

    fn receive(&mut self, arrival: &Arrival) -> Result<bool> {
        let news = &arrival.news;
        self.revive(arrival.at);
        if let Some(query) = news.query().filter(|query| !self.ledger().has_issued(*query)) {
            if news.answered().is_some() {
                self.note(Note::Unused(query.ticket));
            }
            let why = "the machine of that key has been deleted, or restored from an older backup";
            return Err(ErrorKind::NotFound.because(why));
        }
        self.fire_timers(arrival.at);
        if let News::Deferred(query) | News::Returned { of: query, .. } = *news
            && !self.instance.record.is_wrapper()
            && matches!(self.ledger().progress(query), None | Some(Progress::Lost))
        {
            return Ok(self.end_loser(query));
        }
        if let News::Returned { of, attempts, error: Some(why), .. } = news {
            self.ledger_mut().note_failure(*of, Failure { attempt: *attempts, why: why.clone() });
        }
        if !self.is_aside() {
            match self.apply(arrival) {
                Ok(is_news) => return Ok(is_news),
                Err(error) if is_senders_fault(&error, news) => return Err(error),
                // A finished machine has no use for an input, so it need not load.
                Err(_) if self.ledger().status == Status::Finished => {
                    let query = news.query().ok_or_else(Error::halted)?;
                    let is_first = self.ledger().lacks_reply(query.ticket);
                    self.ledger_mut().note_reply(query.ticket);
                    self.note_reply(query, false, is_first || !news.can_be_refused());
                    return Ok(is_first);
                }
                Err(error) => self.set_aside_for(&error),
            }
        }
        self.keep(arrival)
    }

    fn end(mut self, was: Status, outcomes: Vec<Result<bool>>) -> Transition {
        if self.ledger().status == Status::Finished && was != Status::Finished {
            self.note(Note::Finished);
        }
        Transition { outcomes, effects: self.effects }
    }
}
