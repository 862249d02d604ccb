//! The callers' side of the writer's queue.

use std::sync::{Arc, Mutex, mpsc};
use std::thread::{self, JoinHandle};

use rusqlite::Connection;
use tokio::sync::oneshot;

use super::batch::{Change, Origin};
use super::file::{Database, refusal, storage};
use super::watchers::{Subscription, Watchers, lock};
use super::writer::{Job, Writer};
use super::{outbox, rows};
use crate::backend::{Hosting, Page};
use crate::error::{Error, Result};
use crate::kind::Kind;
use crate::pure::Input;
use crate::time::SteadyClock;

#[derive(Clone)]
pub struct Client {
    jobs: mpsc::Sender<Job>,
    watchers: Arc<Watchers>,
    thread: Arc<Mutex<Option<JoinHandle<()>>>>,
}

/// An open database whose writer has yet to start. The writer needs the host, which needs the client.
pub struct Unstarted {
    database: Database,
    clock: SteadyClock,
    max_in_flight: usize,
    client: Client,
    queue: mpsc::Receiver<Job>,
}

impl Unstarted {
    pub fn new(database: Database, kinds: &[Arc<Kind>], max_in_flight: usize) -> Result<Self> {
        let names = kinds.iter().map(|kind| &*kind.name);
        let clock = outbox::clock(&database.connection, names).map_err(refusal)?;
        let (jobs, queue) = mpsc::channel();
        let client = Client { jobs, watchers: Arc::default(), thread: Arc::default() };
        Ok(Self { database, clock, max_in_flight, client, queue })
    }

    pub fn client(&self) -> Client {
        self.client.clone()
    }

    /// Starts the writer's thread.
    pub fn start(self, host: Arc<impl Hosting>) -> Result<()> {
        let Self { database, clock, max_in_flight, client, queue } = self;
        let writer =
            Writer::new((database, clock), host, client.jobs, max_in_flight, client.watchers);
        let subscriber = tracing::dispatcher::get_default(Clone::clone);
        let is_scoped = !subscriber.is::<tracing::subscriber::NoSubscriber>();
        let spawned = thread::Builder::new().name("asm-durable".into()).spawn(move || {
            let _subscriber = is_scoped.then(|| tracing::dispatcher::set_default(&subscriber));
            writer.run(queue);
        });
        *lock(&client.thread) = Some(spawned.map_err(storage)?);
        Ok(())
    }
}

impl Client {
    pub async fn submit(&self, kind: &Arc<Kind>, id: &str, input: Input) -> Result<bool> {
        let kind = Arc::clone(kind);
        let id = id.into();
        self.ask(|caller| Job::Change(Change { kind, id, origin: Origin::Caller(input, caller) }))
            .await
    }

    pub async fn record(&self, kind: &Arc<Kind>, id: &str) -> Result<Option<String>> {
        let kind = Arc::clone(kind);
        let id = id.to_owned();
        self.read(move |db| rows::record(db, &kind.name, &id)).await
    }

    pub async fn list(&self, kind: &Arc<Kind>, page: Page) -> Result<Vec<(String, String)>> {
        let kind = Arc::clone(kind);
        self.read(move |db| rows::list(db, &kind.name, &page)).await
    }

    async fn read<T: Send + 'static>(
        &self,
        read: impl FnOnce(&Connection) -> rusqlite::Result<T> + Send + 'static,
    ) -> Result<T> {
        self.ask(|caller| Job::Read(Box::new(|db| _ = caller.send(read(db).map_err(refusal)))))
            .await
    }

    async fn ask<T>(&self, job: impl FnOnce(oneshot::Sender<Result<T>>) -> Job) -> Result<T> {
        let (caller, answer) = oneshot::channel();
        _ = self.jobs.send(job(caller));
        answer.await.unwrap_or_else(|_| Err(Error::stopped()))
    }

    pub fn subscribe(&self, kind: &Kind, id: &str) -> Subscription {
        self.watchers.subscribe(kind, id)
    }

    /// Blocks until the file is free.
    pub fn stop(&self) {
        _ = self.jobs.send(Job::Stop);
        let mut writer = lock(&self.thread);
        _ = writer.take_if(|it| it.thread().id() != thread::current().id()).map(JoinHandle::join);
    }
}
