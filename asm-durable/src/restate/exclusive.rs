//! The handlers that change a machine. Restate runs one of them at a time, in order of arrival.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use restate_sdk::prelude::*;
use serde_json::Value;

use super::decide::{Change, Commit, Round};
use super::invocation::{ALARM, Invocation, LEAD, SLEEP, Task, WAKE, parting_key};
use super::results::take_own;
use super::server::{INPUT, READ_AGAIN, RECORD, json};
use crate::backend::Hosting;
use crate::error::Error;
use crate::key::Escaped;
use crate::pure::{Answer, Errand, Input, News, Note, Record, lossy};
use crate::time::Time;

/// The most times that an invocation attempts quick queries, since its caller waits.
const QUICK_ROUNDS: usize = 8;
/// News for which a record has no room is offered again after this wait.
const HOLD: Duration = Duration::from_secs(3);
/// A caller whose wait is over reads a larger record than this by itself.
const PUSHED_BYTES: usize = 64 << 10;

impl<H: Hosting> Invocation<'_, H> {
    /// Gives the outcome. For a call that has ended already, its answer follows on a second line.
    pub async fn input(&self, text: &str) -> HandlerResult<String> {
        let input = read_input(text);
        let mut answer = None;
        let outcome = self.take((text, &input), &mut answer).await.inspect_err(|_cancelled| {
            if input.is_sent_once() {
                self.send(INPUT, text.into(), Duration::ZERO);
            }
        });
        Ok(json(&outcome??) + &answer.map(|it| format!("\n{}", json(&it))).unwrap_or_default())
    }

    async fn take(
        &self,
        (text, input): (&str, &Input),
        answer: &mut Option<Answer>,
    ) -> Cancellable {
        let key = idempotency_key(text, input).map(|key| event_key(&key));
        if let Some(key) = &key
            && self.context.get::<bool>(key).await?.is_some()
        {
            self.host.monitor().note(&self.kind.name, &self.id, &Note::Repeat);
            return Ok(Ok(Ok(false)));
        }
        let outcome = self.commit(self.up_to_date().await?, (text, input), answer).await?;
        key.iter()
            .filter(|_| matches!(outcome, Ok(Ok(_))))
            .for_each(|it| self.context.set(it, true));
        Ok(outcome)
    }

    /// A busy machine's turn comes as the negative of the time when it was sent. Only the timers that
    /// were due by then are sure to follow no input that is still queued.
    pub async fn wake(&self, turn: &str) -> HandlerResult<()> {
        let Time(number) = serde_json::from_str(turn)?;
        let woken = async {
            let stored = self.up_to_date().await?;
            // Most timers have lost their race by now.
            if stored.as_deref().and_then(|it| self.turn_of(it)) == Some(Time(number.max(0))) {
                let time = Time::now().min(Time(number.saturating_abs()));
                return self.commit(stored, ("", &Input::Wake(time)), &mut None).await;
            }
            Ok(Ok(Ok(false)))
        };
        woken.await.inspect_err(|_| self.send(WAKE, turn.into(), Duration::ZERO))?.map(drop)
    }

    pub async fn watch(&self, watcher: &str) -> HandlerResult<()> {
        let (awakeable, revision) = serde_json::from_str(watcher)?;
        let old = self.record().await?;
        let round = self.round(old.as_deref(), None);
        let journaled = self
            .context
            .run(|| async move { Ok(round.watch(awakeable, revision).write()) })
            .await?;
        if let Some(commit) = Commit::read(&lossy(journaled))? {
            self.follow(commit, old, &[]);
        }
        Ok(())
    }

    pub fn turn_of(&self, stored: &str) -> Option<Time> {
        Record::read(&self.id, stored).ledger.next_turn()
    }

    pub fn round<'a>(&'a self, old: Option<&'a str>, armed: Option<Time>) -> Round<'a, H> {
        Round { host: self.host, kind: self.kind, id: &self.id, old, armed }
    }

    /// Commits the input, and then the replies to the quick queries that follow from it. If the input is a
    /// call that ends with those, its `answer` is set.
    async fn commit(
        &self,
        mut stored: Option<String>,
        (text, input): (&str, &Input),
        answer: &mut Option<Answer>,
    ) -> Cancellable {
        let armed = stored.as_deref().filter(|_| !matches!(input, Input::Wake(_)));
        let mut armed = armed.and_then(|stored| self.turn_of(stored));
        // After a replay, a quick attempt may have begun already, or be long overdue.
        let is_live = AtomicBool::new(false);
        let decide = || async {
            is_live.store(true, Relaxed);
            let is_quick = |errands: &[Errand], turn| self.is_quick(input, errands, turn);
            Ok(self.round(stored.as_deref(), armed).decide(&[input], is_quick).write())
        };
        let journaled = lossy(self.context.run(decide).await?);
        let mut commit = match Commit::read(&journaled) {
            Ok(Some(commit)) => commit,
            Ok(None) => return Ok(self.follow_old_commit(&journaled, stored)),
            Err(error) => return Ok(Err(error.into())),
        };
        let outcome = commit.outcome.take().unwrap_or(Ok(false));
        let mut take_answer = |commit: &mut Commit| {
            let own = input.caller().and_then(|caller| take_own(&mut commit.answers, caller));
            *answer = answer.take().or(own);
        };
        take_answer(&mut commit);
        let mut rounds = 0;
        while commit.is_quick {
            rounds += 1;
            // What is left of the commit follows only if no later one takes its place.
            let rest = Commit {
                errands: std::mem::take(&mut commit.errands),
                alarm: commit.alarm.take(),
                at: commit.at,
                ..Commit::default()
            };
            stored = self.follow(commit, stored, &[]);
            // The event has acted, even if this invocation is killed during its attempts.
            if let Some(key) = input.idempotency_key().filter(|_| rounds == 1 && outcome.is_ok()) {
                self.context.set(&event_key(key), true);
            }
            // An alarm that finds another turn in this record ends, even if its own comes back.
            armed = armed.filter(|_| stored.as_deref().and_then(|it| self.turn_of(it)) == armed);
            let round = self.round(stored.as_deref(), armed);
            let attempt = || async {
                if !is_live.load(Relaxed) {
                    return Ok(Vec::new());
                }
                let goes_on = rounds < QUICK_ROUNDS;
                Ok(self.attempt_quickly(&round, input, &rest.errands, goes_on).await.write())
            };
            let journaled = self.context.run(attempt).await.map(lossy).unwrap_or_default();
            commit = Commit::read(&journaled).ok().flatten().unwrap_or(rest);
            take_answer(&mut commit);
        }
        self.follow(commit, stored, &[text]);
        Ok(Ok(outcome))
    }

    /// Does what a commit of the inputs with these texts says, and gives the new record.
    pub fn follow(&self, commit: Commit, old: Option<String>, texts: &[&str]) -> Option<String> {
        let stored = match commit.change {
            Change::None => old,
            Change::Stored => {
                self.context.set(RECORD, commit.record.clone().into_bytes());
                Some(commit.record)
            }
            Change::Deleted => {
                self.context.clear_all();
                None
            }
        };
        commit.answers.iter().for_each(|(caller, answer)| self.store_answer(caller, answer));
        let (had_inbox, is_wide) = commit.inbox;
        if had_inbox != is_wide {
            self.set_inbox(is_wide);
        }
        for (query, is_deleted) in commit.parting {
            self.context.set(&parting_key(query), is_deleted);
        }
        commit.parted.into_iter().for_each(|query| self.context.clear(&parting_key(query)));
        for text in commit.held.into_iter().filter_map(|index| texts.get(index)) {
            self.send(INPUT, (*text).into(), HOLD);
        }
        commit.letters.iter().for_each(|letter| self.send_letter(letter));
        commit.queued.iter().for_each(|input| self.send(INPUT, json(input), Duration::ZERO));
        // The queries of a narrow machine go out apart, so that workers share them.
        for errands in commit.errands.chunks(if is_wide { usize::MAX } else { 1 }) {
            let issued = Some(commit.at);
            self.send_task(&Task {
                errands: errands.into(),
                issued,
                wait: Duration::ZERO,
                is_wide,
            });
        }
        commit
            .retries
            .into_iter()
            .for_each(|(errand, wait)| self.send_task(&Task::of(errand, wait)));
        commit.leased.iter().for_each(|errand| self.lease(errand));
        let pushed = stored.as_deref().filter(|it| it.len() <= PUSHED_BYTES).unwrap_or(READ_AGAIN);
        for awakeable in &commit.woken {
            self.context.resolve_awakeable(awakeable, pushed.as_bytes().to_vec());
        }
        commit.alarm.into_iter().for_each(|turn| self.set_alarm(turn, commit.at));
        stored
    }

    /// `wake` joins the machine's queue only once its time has come, so it is behind every input
    /// that came before.
    fn set_alarm(&self, turn: Time, now: Time) {
        let rest = turn.since(now);
        match turn {
            Time(0) => self.send(WAKE, (-now.0).to_string(), Duration::ZERO),
            _ if rest.is_zero() => self.send(WAKE, json(&turn), Duration::ZERO),
            _ if rest <= LEAD => self.send(SLEEP, json(&turn), Duration::ZERO),
            _ => self.send(ALARM, json(&turn), rest - LEAD),
        }
    }
}

/// The outer error is that the invocation was cancelled before its commit.
type Cancellable = Result<HandlerResult<Result<bool, Error>>, TerminalError>;

/// The entry of the object's state that says that an event with this key has been accepted.
fn event_key(key: &str) -> String {
    format!("event.{}", Escaped(key))
}

/// What cannot be read is kept for a later release.
pub fn read_input(text: &str) -> Input {
    serde_json::from_str(text).unwrap_or_else(|_| {
        let mut input = Input::of(News::Unreadable(text.into()));
        input.arrive(Time::now());
        input
    })
}

/// An event of a later release has its key in the same place, even if the rest cannot be read.
fn idempotency_key(text: &str, input: &Input) -> Option<String> {
    if !input.is_unreadable() {
        return input.idempotency_key().map(Into::into);
    }
    let fields: Value = serde_json::from_str(text).ok()?;
    fields.pointer("/arrival/news/event/idempotency_key")?.as_str().map(Into::into)
}
