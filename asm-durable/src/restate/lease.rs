//! An attempt that outlasts the invocation in which it began.
//!
//! The server cannot send an invocation to one worker among several, so none could take the attempt
//! over. Its worker reports through the ingress instead. If the reports cease, the query goes out again.

use std::sync::Arc;
use std::time::Duration;

use restate_sdk::prelude::*;
use serde::{Deserialize, Serialize};

use super::attempts::{Attempts, Outcome};
use super::invocation::{EXPIRE, Invocation, REPORT, Task, parting_key};
use super::server::json;
use super::worker::until_stopped;
use crate::backend::Hosting;
use crate::error::ErrorKind;
use crate::pure::{Errand, QueryId};

/// A worker reports this often, and its lease ends after a whole term without a report.
const BEAT: Duration = Duration::from_secs(1);
const TERM: Duration = Duration::from_secs(4);

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
enum Report {
    /// The answer says whether the handler may run on.
    Running(QueryId),
    Ended(Errand, Box<Outcome>),
}

/// The entry of the object's state that counts a lease's reports.
fn lease_key(query: QueryId) -> String {
    format!("lease.{:016x}.{}", query.mark, query.ticket)
}

impl<H: Hosting> Invocation<'_, H> {
    pub fn lease(&self, errand: &Errand) {
        self.context.set(&lease_key(errand.id), 0_u64);
        self.send(EXPIRE, json(&(errand, 0)), TERM);
    }

    /// Lets an attempt run on apart from this invocation. Its reports queue behind that.
    pub fn escort(&self, mut attempt: Attempts, errand: Errand) {
        let server = self.client.server.clone();
        let kind = Arc::clone(self.kind);
        let id = self.id.clone();
        tokio::spawn(until_stopped(server.stop_signal(), async move {
            let report = |report: &Report| server.call(&kind, &id, REPORT, json(report));
            let dismissed = async {
                tokio::time::sleep(BEAT).await;
                while report(&Report::Running(errand.id)).await.as_deref() != Ok("false") {
                    tokio::time::sleep(BEAT).await;
                }
            };
            let outcome = tokio::select! {
                biased;
                ended = attempt.next() => match ended {
                    Ok(Some((_, outcome))) => outcome,
                    _ => return,
                },
                () = dismissed => Outcome::Later(Duration::ZERO),
            };
            drop(attempt);
            let ended = Report::Ended(errand, Box::new(outcome));
            while report(&ended).await.is_err_and(|it| it.kind() == ErrorKind::Unavailable) {
                tokio::time::sleep(BEAT).await;
            }
        }));
    }

    pub async fn report(&self, report: &str) -> HandlerResult<String> {
        let (errand, outcome) = match serde_json::from_str(report)? {
            Report::Running(query) => return Ok(json(&self.renew(query).await?)),
            Report::Ended(errand, outcome) => (errand, *outcome),
        };
        let query = errand.id;
        let is_leased = self.context.get::<u64>(&lease_key(query)).await?.is_some();
        self.context.clear(&lease_key(query));
        let (input, retry) = outcome.split(errand);
        match retry {
            Some((errand, wait)) if is_leased => self.send_task(&Task::of(errand, wait)),
            // Its machine is gone, or it has gone out again already.
            Some(_) => self.context.clear(&parting_key(query)),
            None => {}
        }
        match input {
            Some(input) => self.input(&json(&input)).await,
            None => Ok(String::new()),
        }
    }

    /// Says whether the handler may run on. That of a deleted machine does so without a lease.
    async fn renew(&self, query: QueryId) -> Result<bool, TerminalError> {
        let Some(reports) = self.context.get::<u64>(&lease_key(query)).await? else {
            return Ok(self.context.get(&parting_key(query)).await? == Some(true));
        };
        self.context.set(&lease_key(query), reports + 1);
        Ok(true)
    }

    pub async fn expire(&self, text: &str) -> HandlerResult<()> {
        let (mut errand, earlier): (Errand, u64) = serde_json::from_str(text)?;
        let key = lease_key(errand.id);
        let reports = self.context.get::<u64>(&key).await;
        match reports.inspect_err(|_cancelled| self.send(EXPIRE, text.into(), TERM))? {
            None => {}
            Some(reports) if reports != earlier => {
                self.send(EXPIRE, json(&(errand, reports)), TERM)
            }
            Some(_) => {
                self.context.clear(&key);
                errand.attempts = errand.attempts.saturating_add(1);
                self.send_task(&Task::of(errand, Duration::ZERO));
            }
        }
        Ok(())
    }
}
