//! Finishes the invocations that the first release began. Each replays what that one journaled.

use std::time::Duration;

use restate_sdk::prelude::*;
use serde::Deserialize;

use super::invocation::{ASK, Invocation, LEAD, SLEEP, Task, WAKE};
use super::server::{INPUT, RECORD, json};
use crate::error::Error;
use crate::pure::{Encoded, Errand, QueryId, lossy};
use crate::time::Time;

/// In place of an attempt, this is journaled: the query goes on to the handler `attempt`.
const FORWARD: &[u8] = b"forward";

/// A transition as the first release journaled it.
#[derive(Deserialize)]
struct Commit {
    record: Option<String>,
    queries: Vec<(QueryId, Encoded)>,
    alarm: Option<(Time, Duration)>,
    outcome: Result<bool, Error>,
}

impl<H: Sync + Send> Invocation<'_, H> {
    pub fn follow_old_commit(
        &self,
        journaled: &str,
        old: Option<String>,
    ) -> HandlerResult<Result<bool, Error>> {
        let Commit { record, queries, alarm, outcome } = serde_json::from_str(journaled)?;
        match record {
            record if record == old => {}
            Some(record) => self.context.set(RECORD, record.into_bytes()),
            None => self.context.clear_all(),
        }
        queries.iter().for_each(|query| self.send(ASK, json(query), Duration::ZERO));
        match alarm {
            Some((Time(deadline), rest)) if rest > LEAD || rest.is_zero() => {
                self.send(WAKE, deadline.to_string(), rest.saturating_sub(LEAD));
            }
            Some((Time(deadline), _)) => self.send(SLEEP, deadline.to_string(), Duration::ZERO),
            None => {}
        }
        Ok(outcome)
    }

    /// An attempt was journaled as the input that it gave, or as nothing after the first failure.
    pub async fn ask(&self, text: &str) -> HandlerResult<()> {
        let (id, query) = serde_json::from_str(text)?;
        let forward = || async { Ok(FORWARD.to_vec()) };
        let mut failures = 0;
        let journaled = async {
            let first = self.context.run(forward).await?;
            if !first.is_empty() {
                return Ok(first);
            }
            failures = 1;
            self.context.sleep(Duration::from_millis(100)).await?;
            self.context.run(forward).await
        };
        match journaled.await {
            Ok(input) if input.is_empty() => {}
            Ok(input) if input != FORWARD => self.send(INPUT, lossy(input), Duration::ZERO),
            _ => {
                let errand = Errand { id, query, attempts: failures, failures };
                self.send_task(&Task::of(errand, Duration::ZERO));
            }
        }
        Ok(())
    }
}
