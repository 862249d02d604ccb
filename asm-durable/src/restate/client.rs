//! The calls on machines, as requests to the server.

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::{Semaphore, watch};

use super::callers::Callers;
use super::decide::is_news;
use super::list::Lists;
use super::server::{INPUT, READ, READ_AGAIN, RESULT, Server, WAIT, json, parse};
use crate::backend::{Interest, Page, Seen};
use crate::error::{Error, Result};
use crate::kind::Kind;
use crate::pure::{Answer, Caller, Input, Record, Remedy, Status};
use crate::time::Time;

/// A wait holds a connection, so beyond this many, waits poll.
const OPEN_WAITS: usize = 256;
/// The pause between two polls doubles from the first of these to the second.
const FIRST_PAUSE: Duration = Duration::from_millis(10);
const LONGEST_PAUSE: Duration = Duration::from_millis(500);

#[derive(Clone)]
pub struct Client {
    pub(super) server: Server,
    pub(super) callers: Arc<Callers>,
    lists: Arc<Lists>,
    waits: Arc<Semaphore>,
    /// Unlike the worker's tasks, the callers who hold receivers of this do not hold up a shutdown.
    is_stopped: watch::Sender<bool>,
}

impl Client {
    pub(super) fn new(server: Server) -> Self {
        let waits = Arc::new(Semaphore::new(OPEN_WAITS));
        Self {
            server,
            callers: Arc::default(),
            lists: Arc::default(),
            waits,
            is_stopped: watch::Sender::new(false),
        }
    }

    pub async fn submit(&self, kind: &Arc<Kind>, id: &str, input: Input) -> Result<bool> {
        parse(&self.give(kind, id, input).await?)?
    }

    async fn give(&self, kind: &Arc<Kind>, id: &str, mut input: Input) -> Result<String> {
        let call = self.callers.enter(kind, id);
        input.arrive(call.at);
        self.server.call(kind, id, INPUT, json(&input)).await
    }

    pub async fn call(
        &self,
        kind: &Arc<Kind>,
        id: &str,
        event: Input,
        caller: &Caller,
    ) -> Result<Answer> {
        let response = self.give(kind, id, event).await?;
        if let Some((_, answer)) = response.split_once('\n') {
            return parse(answer);
        }
        let mut was_owed = parse::<Result<bool>>(&response)??;
        let mut changes = self.changes(kind, id, Interest::EachState);
        loop {
            let stored = changes.next_record().await?.ok_or_else(Error::not_found)?;
            let ledger = Record::read(id, &stored).ledger;
            // The commit that ends a call stores its answer, so the record must be read first.
            if !ledger.owes(caller)
                && let Some(answer) =
                    unless_empty(self.server.call(kind, id, RESULT, json(caller)).await?)
            {
                return parse(&answer);
            }
            ledger.will_answer(caller, was_owed)?;
            was_owed = true;
        }
    }

    pub async fn record(&self, kind: &Arc<Kind>, id: &str) -> Result<Option<String>> {
        self.server.call(kind, id, READ, "{}".into()).await.map(unless_empty)
    }

    pub async fn list(&self, kind: &Arc<Kind>, page: Page) -> Result<Vec<(String, String)>> {
        self.lists.page(&self.server, &kind.name, page).await
    }

    pub fn changes(&self, kind: &Arc<Kind>, id: &str, interest: Interest) -> Changes {
        let kind = Arc::clone(kind);
        let client = self.clone();
        Changes { client, kind, id: id.into(), interest, seen: None, pause: FIRST_PAUSE }
    }

    pub fn stop(&self) {
        self.server.stop();
        self.is_stopped.send_replace(true);
    }

    pub async fn stopped(&self) {
        self.server.stopped().await;
    }

    /// Lets the machines go on that were set aside for lack of a program, if this one loads them.
    pub(super) async fn revive(self, kinds: Vec<Arc<Kind>>) {
        for kind in &kinds {
            while let Err(error) = self.revive_kind(kind).await {
                tracing::debug!(target: "asm_durable", %error, "cannot look for machines to revive");
                tokio::time::sleep(Duration::from_secs(5)).await;
            }
        }
    }

    async fn revive_kind(&self, kind: &Arc<Kind>) -> Result<()> {
        let mut after = String::new();
        loop {
            let mut page =
                self.list(kind, Page { status: Status::SetAside, after, limit: 16 }).await?;
            for (id, stored) in &page {
                if Record::read(id, stored).ledger.awaits == Some(Remedy::Program) {
                    // The machine may have been abandoned since.
                    _ = self.submit(kind, id, Input::Revive(Time(0))).await;
                }
            }
            let Some((last, _)) = page.pop() else { return Ok(()) };
            after = last;
        }
    }
}

fn unless_empty(record: String) -> Option<String> {
    Some(record).filter(|record| !record.is_empty())
}

/// The records of one machine, as they are committed.
pub struct Changes {
    client: Client,
    kind: Arc<Kind>,
    id: String,
    interest: Interest,
    /// The revision that the caller was given last.
    seen: Option<u64>,
    pause: Duration,
}

impl Changes {
    pub async fn next(&mut self) -> Result<Seen> {
        self.next_record().await.map(Seen::Record)
    }

    async fn next_record(&mut self) -> Result<Option<String>> {
        let mut is_stopped = self.client.is_stopped.subscribe();
        let stored = tokio::select! {
            stored = self.fetch() => stored?,
            _ = is_stopped.wait_for(|is_stopped| *is_stopped) => return Err(Error::stopped()),
        };
        self.seen = stored.as_ref().map(|stored| Record::read(&self.id, stored).ledger.revision);
        Ok(stored)
    }

    /// Whatever goes wrong with a wait, a read reports it if it lasts.
    async fn fetch(&mut self) -> Result<Option<String>> {
        let Self { client, kind, id, interest, seen, pause } = self;
        // The server knows no wait for a result, so such a caller looks at each revision.
        let sees_each = *interest != Interest::End;
        if sees_each && seen.is_none() {
            return client.record(kind, id).await;
        }
        if let Ok(_place) = client.waits.try_acquire() {
            let revision = seen.filter(|_| sees_each);
            match client.server.call(kind, id, WAIT, json(&revision)).await.map(unless_empty) {
                Ok(Some(text)) if text == READ_AGAIN => {}
                Ok(Some(stored)) if !is_news(&Record::read(id, &stored).ledger, revision) => {}
                Ok(stored) => return Ok(stored),
                Err(_) => {}
            }
        }
        if seen.is_some() {
            tokio::time::sleep(*pause).await;
            *pause = (*pause * 2).min(LONGEST_PAUSE);
        }
        client.record(kind, id).await
    }
}
