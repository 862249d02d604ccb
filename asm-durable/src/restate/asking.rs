//! The invocations that attempt queries beside a machine's transitions. Each has one query, or all
//! that a machine with an inbox has issued together.
//!
//! Where an operator's cancel would lose a query, it is sent again.

use std::collections::BTreeMap;
use std::time::Duration;

use restate_sdk::prelude::*;
use serde::{Deserialize, Serialize};
use tokio::time::Instant;

use super::attempts::{Attempts, Outcome};
use super::invocation::{Invocation, POST, Task, parting_key};
use super::server::{INPUT, json};
use crate::backend::{Hosting, YOUTH};
use crate::error::Error;
use crate::pure::{Arrival, Errand, Input, Instance, QueryId, Record, Verdict};
use crate::time::Time;

/// A first attempt that comes this soon after its commit does not read its machine again.
const JUST_ISSUED: Duration = Duration::from_millis(100);
/// A query asks this often whether a worker with a service has come.
const UNSERVED: Duration = Duration::from_secs(2);
/// Running handlers look whether they are abandoned at this age, and whenever that has doubled.
const FIRST_LOOK: Duration = Duration::from_secs(1);
/// A step takes no further news once it has this much, since it must fit in a message.
const STEP_BYTES: usize = 4 << 20;

/// What an invocation journals, once or more.
#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
enum Step {
    /// It needs to know how the machine stands now.
    Look,
    /// These queries are done with. If it `has_grown`, the others' attempts count as begun.
    Ended { outcomes: Vec<(QueryId, Outcome)>, has_grown: bool },
    /// The worker on which its handlers began is gone.
    Interrupted,
}

struct Look {
    machine: Option<String>,
    /// The queries whose machine is gone, and whether it was deleted rather than abandoned.
    parting: Vec<(QueryId, bool)>,
}

/// The queries that are not done with, by ticket.
type Open = BTreeMap<u64, Errand>;

/// What one run of an invocation knows. A replay starts with none of it.
#[derive(Default)]
struct Scratch {
    /// Whether this run has asked for the look, which is then no replay of an old one.
    has_looked: bool,
    attempts: Attempts,
    /// When the handlers began, and the age at which they next take a step if none ends.
    clock: Option<(Instant, Duration)>,
}

impl<H: Hosting> Invocation<'_, H> {
    pub async fn attempt(&self, task: &str) -> HandlerResult<()> {
        let Task { errands, issued, is_wide, .. } = serde_json::from_str(task)?;
        let mut open: Open = errands.into_iter().map(|it| (it.id.ticket, it)).collect();
        let mut scratch = Scratch::default();
        let mut look = None;
        // This is `Some` once handlers have begun, and says whether those attempts count.
        let mut begun = None;
        while !open.is_empty() {
            let seen = look.take();
            let step = async {
                let step = match begun {
                    Some(_) => scratch.go_on(seen).await,
                    None => self.begin(&open, issued, seen, &mut scratch).await,
                };
                Ok(Json(step?))
            };
            match self.context.run(|| step).await.map(Json::into_inner) {
                Ok(Step::Look) => match self.look(&open).await {
                    Ok(seen) => look = Some(seen),
                    Err(_cancelled) => break,
                },
                Ok(Step::Ended { outcomes, has_grown }) => {
                    begun = Some(has_grown);
                    self.pass_on(outcomes, &mut open, is_wide);
                }
                Ok(Step::Interrupted) | Err(_) => break,
            }
        }
        let mut errands: Vec<_> = open.into_values().collect();
        for errand in errands.iter_mut().filter(|_| begun == Some(true)) {
            errand.attempts = errand.attempts.saturating_add(1);
        }
        if !errands.is_empty() {
            self.send_task(&Task { errands, issued: None, wait: Duration::ZERO, is_wide });
        }
        Ok(())
    }

    async fn look(&self, open: &Open) -> Result<Look, TerminalError> {
        let machine = self.record().await?;
        let ledger = machine.as_ref().map(|stored| Record::read(&self.id, stored).ledger);
        let mut parting = Vec::new();
        for Errand { id, .. } in open.values() {
            if ledger.as_ref().is_none_or(|it| it.incarnation.is_none() || !it.has_issued(*id)) {
                let is_deleted = self.context.get::<bool>(&parting_key(*id)).await?;
                parting.extend(is_deleted.map(|is_deleted| (*id, is_deleted)));
            }
        }
        Ok(Look { machine, parting })
    }

    async fn begin(
        &self,
        open: &Open,
        issued: Option<Time>,
        look: Option<Look>,
        scratch: &mut Scratch,
    ) -> Result<Step, Error> {
        let now = Time::now();
        let is_just_issued = open.values().all(|errand| errand.attempts == 0)
            && issued.is_some_and(|it| it.since(now).max(now.since(it)) < JUST_ISSUED);
        let verdicts = match look.filter(|_| scratch.has_looked) {
            Some(look) => self.verdicts(open, &look, now),
            None if is_just_issued => vec![Verdict::Wanted; open.len()],
            None => {
                scratch.has_looked = true;
                return Ok(Step::Look);
            }
        };
        let mut outcomes = Vec::new();
        for (errand, verdict) in open.values().zip(verdicts) {
            let outcome = match verdict {
                Verdict::Later(wait) => Outcome::Later(wait),
                Verdict::Unwanted => Outcome::unwanted(errand.id),
                _ if self.kind.handler.is_none() => Outcome::Later(UNSERVED),
                Verdict::Wanted | Verdict::Owed => {
                    scratch.attempts.begin(self, errand);
                    continue;
                }
            };
            outcomes.push((errand.id, outcome));
        }
        scratch.clock = Some((Instant::now(), YOUTH));
        scratch.gather(outcomes).await
    }

    fn verdicts(&self, open: &Open, look: &Look, now: Time) -> Vec<Verdict> {
        let mut machine =
            look.machine.as_ref().map(|it| Instance::from(Record::read(&self.id, it)));
        let parting: BTreeMap<_, _> =
            look.parting.iter().map(|(query, is_deleted)| (query.ticket, *is_deleted)).collect();
        let verdict = |errand: &Errand| match (parting.get(&errand.id.ticket), &mut machine) {
            (Some(true), _) if errand.attempts == 0 => Verdict::Owed,
            (None, Some(machine)) => machine.verdict(&self.kind.runner, errand, now),
            _ => Verdict::Unwanted,
        };
        open.values().map(verdict).collect()
    }

    /// Tells the machine the news, and sends off the queries that go out again.
    fn pass_on(&self, outcomes: Vec<(QueryId, Outcome)>, open: &mut Open, is_wide: bool) {
        let mut lines = Vec::new();
        let mut retries = Vec::new();
        for (query, outcome) in outcomes {
            let Some(errand) = open.remove(&query.ticket) else { continue };
            let (input, retry) = outcome.split(errand);
            lines.extend(input.as_ref().map(json));
            retries.extend(retry);
        }
        match is_wide && !lines.is_empty() {
            true => self.send(POST, lines.join("\n"), Duration::ZERO),
            false => lines.into_iter().for_each(|line| self.send(INPUT, line, Duration::ZERO)),
        }
        // Each invocation reads the whole machine, so queries with nearly the same wait share one.
        retries.sort_by_key(|(_, wait)| *wait);
        while let Some(&(_, wait)) = retries.last() {
            let first = retries.partition_point(|(_, other)| *other < wait - wait / 32);
            let errands = retries.drain(first..).map(|(errand, _)| errand).collect();
            self.send_task(&Task { errands, issued: None, wait, is_wide });
        }
    }

    /// This waits apart from `attempt`, so that the server can suspend it and free its place.
    pub async fn backoff(&self, task: &str) -> HandlerResult<()> {
        let task: Task = serde_json::from_str(task)?;
        // The server cannot add a longer time to the present.
        _ = self.context.sleep(task.wait.min(Duration::from_secs(u32::MAX.into()))).await;
        self.send_task(&Task { wait: Duration::ZERO, ..task });
        Ok(())
    }
}

/// An error of these makes the server try the invocation again.
impl Scratch {
    async fn go_on(&mut self, look: Option<Look>) -> Result<Step, Error> {
        let parting = look.into_iter().flat_map(|look| look.parting);
        let aborted =
            parting.filter(|&(query, is_deleted)| !is_deleted && self.attempts.abort(query));
        let outcomes = aborted.map(|(query, _)| (query, Outcome::unwanted(query))).collect();
        self.gather(outcomes).await
    }

    /// Adds the attempts that have ended. Without any it waits for one, or until the next step is due.
    async fn gather(&mut self, mut outcomes: Vec<(QueryId, Outcome)>) -> Result<Step, Error> {
        let Some((start, age)) = self.clock else { return Ok(Step::Interrupted) };
        let mut ended = match outcomes.is_empty() {
            true if self.attempts.is_empty() => return Ok(Step::Interrupted),
            true => self.attempts.next_by(start + age).await?,
            false => None,
        };
        let mut bytes = 0;
        while let Some((query, outcome)) = ended {
            if let Outcome::Done(Input::Arrival(Arrival { news, .. })) = &outcome {
                bytes += news.size();
            }
            outcomes.push((query, outcome));
            ended = if bytes < STEP_BYTES { self.attempts.try_next()? } else { None };
        }
        if outcomes.is_empty() {
            self.clock = Some((start, FIRST_LOOK.max(2 * age)));
            if age > YOUTH {
                return Ok(Step::Look);
            }
        }
        Ok(Step::Ended { outcomes, has_grown: start.elapsed() >= YOUTH })
    }
}
