//! The handlers that change a machine. Restate runs one of them at a time, in order of arrival.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use restate_sdk::prelude::*;
use serde_json::Value;
use tokio::task::JoinSet;

use super::decide::{Change, Commit, KEPT_IN_RECORD, Round};
use super::invocation::{ALARM, Invocation, LEAD, SLEEP, WAKE, json, parting_key};
use super::server::{INPUT, READ_AGAIN, RECORD};
use crate::backend::{Ending, Hosting};
use crate::error::{Error, ErrorKind};
use crate::key::Escaped;
use crate::pure::{Errand, Input, News, Note, Record, lossy};
use crate::retry::QUICK;
use crate::time::Time;

/// The most times that an invocation attempts quick queries, since other inputs may be waiting.
const QUICK_ROUNDS: usize = 8;
/// An input that has waited this long may have others behind it, which a quick reply would overtake.
const BACKLOG: Duration = Duration::from_millis(250);
/// News for which a record has no room is offered again after this wait.
const HOLD: Duration = Duration::from_secs(3);
/// A caller whose wait is over reads a larger record than this by itself.
const PUSHED_BYTES: usize = 64 << 10;

impl<H: Hosting> Invocation<'_, H> {
    pub async fn input(&self, text: &str) -> HandlerResult<String> {
        let input = serde_json::from_str(text).unwrap_or_else(|_| {
            let mut input = Input::of(News::Unreadable(text.into()));
            input.arrive(Time::now());
            input
        });
        let outcome = match self.take(text, &input).await {
            Ok(outcome) => outcome?,
            Err(cancelled) => {
                // No caller would send a handler's news again.
                if input.is_from_handler() {
                    self.send(INPUT, text.into(), Duration::ZERO);
                }
                return Err(cancelled.into());
            }
        };
        if input.is_from_handler()
            && outcome.as_ref().is_err_and(|it| it.kind() == ErrorKind::Backlog)
        {
            self.send(INPUT, text.into(), HOLD);
        }
        Ok(json(&outcome))
    }

    async fn take(&self, text: &str, input: &Input) -> Cancellable {
        let key = idempotency_key(text, input).map(|key| format!("event.{}", Escaped(&key)));
        if let Some(key) = &key
            && self.context.get::<bool>(key).await?.is_some()
        {
            self.host.monitor().note(&self.kind.name, &self.id, &Note::Repeat);
            return Ok(Ok(Ok(false)));
        }
        let outcome = self.commit(self.record().await?, input).await?;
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
            let stored = self.record().await?;
            // Most timers have lost their race by now.
            if stored.as_deref().and_then(|it| self.turn_of(it)) == Some(Time(number.max(0))) {
                let time = Time::now().min(Time(number.saturating_abs()));
                return self.commit(stored, &Input::Wake(time)).await;
            }
            Ok(Ok(Ok(false)))
        };
        woken.await.inspect_err(|_| self.send(WAKE, turn.into(), Duration::ZERO))?.map(drop)
    }

    pub async fn watch(&self, watcher: &str) -> HandlerResult<()> {
        let (awakeable, revision) = serde_json::from_str(watcher)?;
        let old = self.record().await?;
        let round = self.round(old.as_deref(), None, false);
        let journaled = self
            .context
            .run(|| async move { Ok(round.watch(awakeable, revision).write()) })
            .await?;
        if let Some(commit) = Commit::read(&lossy(journaled))? {
            self.follow(commit, old);
        }
        Ok(())
    }

    pub fn turn_of(&self, stored: &str) -> Option<Time> {
        Record::read(&self.id, stored).ledger.next_turn()
    }

    fn round<'a>(
        &'a self,
        old: Option<&'a str>,
        armed: Option<Time>,
        allows_quick: bool,
    ) -> Round<'a, H> {
        Round { host: self.host, kind: self.kind, id: &self.id, old, armed, allows_quick }
    }

    /// Commits the input, and then the replies to the quick queries that follow from it.
    async fn commit(&self, mut stored: Option<String>, input: &Input) -> Cancellable {
        let armed = stored.as_deref().filter(|_| !matches!(input, Input::Wake(_)));
        let armed = armed.and_then(|stored| self.turn_of(stored));
        // After a replay, a quick attempt may have begun already, or be long overdue.
        let is_live = AtomicBool::new(false);
        let decide = || async {
            is_live.store(true, Relaxed);
            let is_recent = input.arrival().is_some_and(|at| Time::now().since(at) < BACKLOG);
            let round = self.round(stored.as_deref(), armed, is_recent);
            Ok(round.decide(&[input], KEPT_IN_RECORD).write())
        };
        let journaled = lossy(self.context.run(decide).await?);
        let mut commit = match Commit::read(&journaled) {
            Ok(Some(commit)) => commit,
            Ok(None) => return Ok(self.follow_old_commit(&journaled, stored)),
            Err(error) => return Ok(Err(error.into())),
        };
        let outcome = commit.outcome.take().unwrap_or(Ok(false));
        for count in 1.. {
            let quick = std::mem::take(&mut commit.quick);
            let alarm = commit.alarm.map(|turn| (turn, commit.at));
            stored = self.follow(commit, stored);
            if !quick.is_empty() {
                let round = self.round(stored.as_deref(), armed, count < QUICK_ROUNDS);
                let attempt = || async {
                    let commit = match is_live.load(Relaxed) {
                        true => self.attempt_quickly(&round, &quick).await,
                        false => Commit { errands: quick.clone(), ..round.decide(&[], usize::MAX) },
                    };
                    Ok(commit.write())
                };
                if let Ok(journaled) = self.context.run(attempt).await
                    && let Ok(Some(next)) = Commit::read(&lossy(journaled))
                {
                    commit = next;
                    continue;
                }
            }
            quick.into_iter().for_each(|errand| self.send_errand(errand, None, Duration::ZERO));
            alarm.into_iter().for_each(|(turn, now)| self.set_alarm(turn, now));
            break;
        }
        Ok(Ok(outcome))
    }

    async fn attempt_quickly(&self, round: &Round<'_, H>, errands: &[Errand]) -> Commit {
        let mut attempts = JoinSet::new();
        for (index, errand) in errands.iter().cloned().enumerate() {
            let kind = Arc::clone(self.kind);
            let attempt = Arc::clone(self.host).attempt(kind, self.id.clone(), errand, Some(QUICK));
            attempts.spawn(async move { (index, attempt.await, Time::now()) });
        }
        let mut inputs = Vec::new();
        let mut waits = vec![Some(Duration::ZERO); errands.len()];
        let mut errands = errands.to_vec();
        while let Some(Ok((index, ending, at))) = attempts.join_next().await {
            let errand = &mut errands[index];
            let mut input = match ending {
                Ending::Done(news) => {
                    waits[index] = None;
                    Input::of(news)
                }
                Ending::Failed(failure, wait) => {
                    waits[index] = Some(wait);
                    errand.note_failure();
                    Input::Failed { of: errand.id, failure }
                }
                Ending::Stopped => continue,
            };
            input.arrive(at);
            inputs.push(input);
        }
        let retries = errands.into_iter().zip(waits).filter_map(|(it, wait)| Some((it, wait?)));
        let inputs: Vec<_> = inputs.iter().collect();
        Commit { retries: retries.collect(), ..round.decide(&inputs, usize::MAX) }
    }

    /// Does what a commit says, but for its alarm and its quick queries. It gives the new record.
    fn follow(&self, commit: Commit, old: Option<String>) -> Option<String> {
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
        commit.parting.into_iter().for_each(|query| self.context.set(&parting_key(query), true));
        commit.parted.into_iter().for_each(|query| self.context.clear(&parting_key(query)));
        for errand in commit.errands {
            self.send_errand(errand, Some(commit.at), Duration::ZERO);
        }
        commit.retries.into_iter().for_each(|(errand, wait)| self.send_errand(errand, None, wait));
        let pushed = stored.as_deref().filter(|it| it.len() <= PUSHED_BYTES).unwrap_or(READ_AGAIN);
        for awakeable in &commit.woken {
            self.context.resolve_awakeable(awakeable, pushed.as_bytes().to_vec());
        }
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

/// An event of a later release has its key in the same place, even if the rest cannot be read.
fn idempotency_key(text: &str, input: &Input) -> Option<String> {
    if !input.is_unreadable() {
        return input.idempotency_key().map(Into::into);
    }
    let fields: Value = serde_json::from_str(text).ok()?;
    fields.pointer("/arrival/news/event/idempotency_key")?.as_str().map(Into::into)
}
