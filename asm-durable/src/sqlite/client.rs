//! The callers' side of the writer's queue.

use std::any::TypeId;
use std::collections::HashMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, mpsc};
use std::thread::{self, JoinHandle};

use rusqlite::Connection;
use tokio::sync::{oneshot, watch};

use super::batch::{Change, Origin};
use super::file::{Database, refusal, storage};
use super::writer::{Job, Writer};
use super::{outbox, store};
use crate::error::{Error, Result};
use crate::host::{Backend, Host, Page};
use crate::kind::Kind;
use crate::pure::Input;

pub struct Client {
    jobs: mpsc::Sender<Job>,
    watchers: Arc<Watchers>,
    thread: Arc<Mutex<Option<JoinHandle<()>>>>,
}

pub fn start(database: Database, kinds: Vec<Arc<Kind>>, max_in_flight: usize) -> Result<Host> {
    let names = kinds.iter().map(|kind| &*kind.name);
    let clock = outbox::clock(&database.connection, names).map_err(refusal)?;
    let ((jobs, queue), watchers, thread) = (mpsc::channel(), Arc::default(), Arc::default());
    let client =
        Client { jobs: jobs.clone(), watchers: Arc::clone(&watchers), thread: Arc::clone(&thread) };
    let host = Host::new(kinds, Backend::Sqlite(client));
    let writer =
        Writer::new((database, clock), Arc::clone(&host.shared), jobs, max_in_flight, watchers);
    let subscriber = tracing::dispatcher::get_default(Clone::clone);
    let is_scoped = !subscriber.is::<tracing::subscriber::NoSubscriber>();
    let spawned = thread::Builder::new().name("asm-durable".into()).spawn(move || {
        let _subscriber = is_scoped.then(|| tracing::dispatcher::set_default(&subscriber));
        writer.run(queue);
    });
    *lock(&thread) = Some(spawned.map_err(storage)?);
    Ok(host)
}

impl Client {
    pub async fn submit(&self, kind: &Arc<Kind>, id: &str, input: Input) -> Result<bool> {
        let (kind, id) = (Arc::clone(kind), id.into());
        self.ask(|caller| Job::Change(Change { kind, id, origin: Origin::Caller(input, caller) }))
            .await
    }

    pub async fn record(&self, kind: &Arc<Kind>, id: &str) -> Result<Option<String>> {
        let (kind, id) = (Arc::clone(kind), id.to_owned());
        self.read(move |db| store::record(db, &kind.name, &id)).await
    }

    pub async fn list(&self, kind: &Arc<Kind>, page: Page) -> Result<Vec<(String, String)>> {
        let kind = Arc::clone(kind);
        self.read(move |db| store::list(db, &kind.name, &page)).await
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
        let machine = (kind.type_id, id.to_owned());
        let changes = lock(&self.watchers.0).entry(machine.clone()).or_default().subscribe();
        Subscription { machine, changes: Some(changes), watchers: Arc::clone(&self.watchers) }
    }

    /// Blocks until the file is free.
    pub fn stop(&self) {
        _ = self.jobs.send(Job::Stop);
        let mut writer = lock(&self.thread);
        _ = writer.take_if(|it| it.thread().id() != thread::current().id()).map(JoinHandle::join);
    }
}

/// A type and an id.
type MachineName = (TypeId, String);

/// Those who wait for a change.
#[derive(Default)]
pub struct Watchers(Mutex<HashMap<MachineName, watch::Sender<Option<String>>>>);

impl Watchers {
    pub fn tell(&self, kind: &Kind, id: String, record: Option<String>) {
        if let Some(changes) = lock(&self.0).get(&(kind.type_id, id)) {
            changes.send_replace(record);
        }
    }

    pub fn dismiss(&self) {
        lock(&self.0).clear();
    }
}

pub struct Subscription {
    machine: MachineName,
    changes: Option<watch::Receiver<Option<String>>>,
    watchers: Arc<Watchers>,
}

impl Subscription {
    /// Gives the new record. It has none after a deletion or once the host has stopped, which a read reports.
    pub async fn next(&mut self) -> Option<String> {
        let changes = self.changes.as_mut()?;
        changes.changed().await.ok()?;
        changes.borrow_and_update().clone()
    }
}

impl Drop for Subscription {
    fn drop(&mut self) {
        let mut all = lock(&self.watchers.0);
        self.changes = None;
        if all.get(&self.machine).is_some_and(watch::Sender::is_closed) {
            all.remove(&self.machine);
        }
    }
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
