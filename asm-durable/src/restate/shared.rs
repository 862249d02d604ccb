//! The handlers that run beside a machine's transitions: attempts, sleeps and waits.
//!
//! Where an operator's cancel would lose a query or a timer, the handler sends itself again.

use std::sync::Arc;
use std::time::Duration;

use restate_sdk::prelude::*;
use serde::{Deserialize, Serialize};
use tokio::task::JoinSet;

use super::decide::{LONGEST_WAIT, is_news};
use super::invocation::{ALARM, Invocation, SLEEP, Task, WAKE, WATCH, json, parting_key};
use super::server::{INPUT, READ_AGAIN};
use crate::backend::{Ending, Hosting, YOUTH};
use crate::error::Error;
use crate::pure::{Errand, Input, Instance, News, Record, Verdict, lossy};
use crate::time::Time;

/// A first attempt that comes this soon after its commit does not read its machine again.
const JUST_ISSUED: Duration = Duration::from_millis(100);
/// A query asks this often whether a worker with a service has come.
const UNSERVED: Duration = Duration::from_secs(2);

/// What an attempt journals, once or more.
#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
enum Step {
    /// It needs to know how the machine stands now.
    Look,
    Later(Duration),
    /// The handler has begun, and takes its time.
    Running,
    /// The worker on which it began is gone.
    Interrupted,
    Done(Input),
    Failed(Input, Duration),
}

/// What one run of an attempt knows. A replay starts with none of it.
#[derive(Default)]
struct Scratch {
    /// Whether this run has asked for the look, which is then no replay of an old one.
    has_looked: bool,
    handler: JoinSet<(Ending, Time)>,
}

/// The machine's record, and whether the query is one of a deleted machine's last.
type Look = (Option<String>, bool);

impl<H: Hosting> Invocation<'_, H> {
    pub async fn attempt(&self, task: &str) -> HandlerResult<()> {
        let Task { mut errand, issued, .. } = serde_json::from_str(task)?;
        let mut scratch = Scratch::default();
        let mut look = None;
        let mut has_begun = false;
        let last = loop {
            let step = async {
                let step = match has_begun {
                    true => step_of(scratch.handler.join_next().await, &errand),
                    false => self.begin(&errand, issued, look.as_ref(), &mut scratch).await,
                };
                Ok(Json(step?))
            };
            match self.context.run(|| step).await.map(Json::into_inner) {
                Ok(Step::Look) => match self.look(&errand).await {
                    Ok(seen) => look = Some(seen),
                    Err(_) => break Step::Interrupted,
                },
                Ok(Step::Running) => has_begun = true,
                step => break step.unwrap_or(Step::Interrupted),
            }
        };
        match last {
            Step::Done(input) => self.send(INPUT, json(&input), Duration::ZERO),
            Step::Failed(input, wait) => {
                self.send(INPUT, json(&input), Duration::ZERO);
                errand.note_failure();
                self.send_errand(errand, None, wait);
            }
            Step::Later(wait) => self.send_errand(errand, None, wait),
            Step::Look | Step::Running | Step::Interrupted => {
                errand.attempts = errand.attempts.saturating_add(has_begun.into());
                self.send_errand(errand, None, Duration::ZERO);
            }
        }
        Ok(())
    }

    async fn look(&self, errand: &Errand) -> Result<Look, TerminalError> {
        let record = self.record().await?;
        let key = parting_key(errand.id);
        Ok((record, errand.attempts == 0 && self.context.get::<bool>(&key).await?.is_some()))
    }

    async fn begin(
        &self,
        errand: &Errand,
        issued: Option<Time>,
        look: Option<&Look>,
        scratch: &mut Scratch,
    ) -> Result<Step, Error> {
        let now = Time::now();
        let is_just_issued = errand.attempts == 0
            && issued.is_some_and(|it| it.since(now).max(now.since(it)) < JUST_ISSUED);
        let verdict = match look.filter(|_| scratch.has_looked) {
            Some((_, true)) => Verdict::Owed,
            Some((Some(stored), _)) => Instance::from(Record::read(&self.id, stored)).verdict(
                &self.kind.runner,
                errand,
                now,
            ),
            Some((None, _)) => Verdict::Unwanted,
            None if is_just_issued => Verdict::Wanted,
            None => {
                scratch.has_looked = true;
                return Ok(Step::Look);
            }
        };
        match verdict {
            Verdict::Later(wait) => return Ok(Step::Later(wait)),
            Verdict::Unwanted => return Ok(Step::Done(arrived(News::Deferred(errand.id), now))),
            _ if self.kind.handler.is_none() => return Ok(Step::Later(UNSERVED)),
            Verdict::Wanted | Verdict::Owed => {}
        }
        let kind = Arc::clone(self.kind);
        let attempt = Arc::clone(self.host).attempt(kind, self.id.clone(), errand.clone(), None);
        scratch.handler.spawn(async { (attempt.await, Time::now()) });
        let ended = tokio::time::timeout(YOUTH, scratch.handler.join_next()).await;
        ended.map_or(Ok(Step::Running), |ended| step_of(ended, errand))
    }

    /// This waits apart from `attempt`, so that the server can suspend it and free its place.
    pub async fn backoff(&self, task: &str) -> HandlerResult<()> {
        let Task { errand, wait, .. } = serde_json::from_str(task)?;
        // The server cannot add a longer time to the present.
        _ = self.context.sleep(wait.min(Duration::from_secs(u32::MAX.into()))).await;
        self.send_errand(errand, None, Duration::ZERO);
        Ok(())
    }

    /// Most timers have lost their race by the time of their alarm, and need no sleep.
    pub async fn alarm(&self, deadline: &str) -> HandlerResult<()> {
        let turn = serde_json::from_str(deadline)?;
        let stored = self.record().await;
        let stored = stored.inspect_err(|_| self.send(ALARM, deadline.into(), Duration::ZERO))?;
        match stored.is_some_and(|stored| self.turn_of(&stored) == Some(turn)) {
            true => self.sleep(deadline).await,
            false => Ok(()),
        }
    }

    pub async fn sleep(&self, deadline: &str) -> HandlerResult<()> {
        let rest = serde_json::from_str::<Time>(deadline)?.since(Time::now());
        // The server rounds down to milliseconds.
        let slept = self.context.sleep(rest + Duration::from_millis(1)).await;
        self.send(if slept.is_ok() { WAKE } else { SLEEP }, deadline.into(), Duration::ZERO);
        Ok(())
    }

    /// Gives the record once it has another revision than the given one, or its last.
    pub async fn wait(&self, revision: &str) -> HandlerResult<String> {
        let revision = serde_json::from_str(revision)?;
        let Some(stored) = self.record().await? else { return Ok(String::new()) };
        if is_news(&Record::read(&self.id, &stored).ledger, revision) {
            return Ok(stored);
        }
        let (awakeable, pushed) = self.context.awakeable::<Vec<u8>>();
        self.send(WATCH, json(&(awakeable, revision)), Duration::ZERO);
        let expiry = self.context.sleep(LONGEST_WAIT);
        Ok(restate_sdk::select! {
            record = pushed => lossy(record?),
            _ = expiry => READ_AGAIN.into(),
        })
    }
}

/// An error makes the server try the invocation again.
fn step_of<E>(ended: Option<Result<(Ending, Time), E>>, errand: &Errand) -> Result<Step, Error> {
    match ended {
        None => Ok(Step::Interrupted),
        Some(Ok((Ending::Done(news), at))) => Ok(Step::Done(arrived(news, at))),
        Some(Ok((Ending::Failed(failure, wait), _))) => {
            Ok(Step::Failed(Input::Failed { of: errand.id, failure }, wait))
        }
        Some(Ok((Ending::Stopped, _)) | Err(_)) => Err(Error::stopped()),
    }
}

fn arrived(news: News, at: Time) -> Input {
    let mut input = Input::of(news);
    input.arrive(at);
    input
}
