//! The handlers that one invocation runs.

use std::collections::HashMap;
use std::future::pending;
use std::sync::Arc;
use std::time::Duration;

use serde::{Deserialize, Serialize};
use tokio::task::{AbortHandle, JoinError, JoinSet};
use tokio::time::Instant;

use super::invocation::Invocation;
use super::pace::{QUICK, symbol};
use crate::backend::{Ending, Hosting};
use crate::error::{Error, Result};
use crate::pure::{Errand, Input, News, QueryId};
use crate::time::Time;

/// What has become of a query in one invocation.
#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Outcome {
    Done(Input),
    /// The next attempt is due after this wait.
    Failed(Input, Duration),
    /// It was not attempted, and is looked at again after this wait.
    Later(Duration),
}

impl Outcome {
    /// For a query whose reply nobody needs.
    pub fn unwanted(query: QueryId) -> Self {
        Self::of(News::Deferred(query))
    }

    fn of(news: News) -> Self {
        let mut input = Input::of(news);
        input.arrive(Time::now());
        Self::Done(input)
    }

    /// Gives what the machine must be told, and the query with its wait if it goes out again.
    pub fn split(self, mut errand: Errand) -> (Option<Input>, Option<(Errand, Duration)>) {
        match self {
            Self::Done(input) => (Some(input), None),
            Self::Failed(input, wait) => {
                errand.note_failure();
                (Some(input), Some((errand, wait)))
            }
            Self::Later(wait) => (None, Some((errand, wait))),
        }
    }
}

/// Dropping this aborts the handlers.
#[derive(Default)]
pub struct Attempts {
    tasks: JoinSet<(QueryId, Result<Outcome>)>,
    running: HashMap<QueryId, AbortHandle>,
}

impl Attempts {
    pub fn begin(&mut self, invocation: &Invocation<'_, impl Hosting>, errand: &Errand) {
        let Invocation { host, kind, id, pace, .. } = invocation;
        let query = errand.id;
        let symbol = symbol(errand).to_owned();
        let pace = Arc::clone(pace);
        let attempt =
            Arc::clone(host).attempt(Arc::clone(kind), id.clone(), errand.clone(), pending());
        let task = self.tasks.spawn(async move {
            let start = Instant::now();
            let outcome = match attempt.await {
                Ending::Done(news) => Ok(Outcome::of(news)),
                Ending::Failed(failure, wait) => {
                    Ok(Outcome::Failed(Input::Failed { of: query, failure }, wait))
                }
                Ending::Stopped => Err(Error::stopped()),
            };
            pace.note(symbol, start.elapsed() < QUICK);
            (query, outcome)
        });
        self.running.insert(query, task);
    }

    pub fn is_empty(&self) -> bool {
        self.running.is_empty()
    }

    /// Aborts a handler, and says whether it was running.
    pub fn abort(&mut self, query: QueryId) -> bool {
        self.running.remove(&query).inspect(AbortHandle::abort).is_some()
    }

    /// Waits for an attempt to end, if any is running. It fails if the host has stopped.
    pub async fn next(&mut self) -> Result<Option<(QueryId, Outcome)>> {
        while let Some(ended) = self.tasks.join_next().await {
            if let Some(ended) = self.unless_aborted(ended)? {
                return Ok(Some(ended));
            }
        }
        Ok(None)
    }

    /// As [`next`](Self::next), but it gives up at the deadline.
    pub async fn next_by(&mut self, deadline: Instant) -> Result<Option<(QueryId, Outcome)>> {
        tokio::time::timeout_at(deadline, self.next()).await.unwrap_or(Ok(None))
    }

    /// Gives an attempt that has ended already.
    pub fn try_next(&mut self) -> Result<Option<(QueryId, Outcome)>> {
        self.tasks.try_join_next().map_or(Ok(None), |ended| self.unless_aborted(ended))
    }

    fn unless_aborted(
        &mut self,
        ended: std::result::Result<(QueryId, Result<Outcome>), JoinError>,
    ) -> Result<Option<(QueryId, Outcome)>> {
        match ended {
            Ok((query, outcome)) if self.running.remove(&query).is_some() => {
                Ok(Some((query, outcome?)))
            }
            Err(error) if error.is_panic() => Err(Error::stopped()),
            _ => Ok(None),
        }
    }
}
