//! The callers' side of the writer's queue, and the thread or the task on which the writer runs.

use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};
use std::thread::{self, JoinHandle};

use tokio::sync::watch;

use super::cache::{Name, stamp};
use super::faults::{refusal, storage};
use super::file::Database;
use super::lock::lock;
use super::queue::{Change, Job, Origin, Queue};
use super::relay::Caller;
use super::watchers::Watch;
use super::workspace::Workspace;
use super::writer::{PAUSE, Writer};
use super::{backup, results, rows};
use crate::backend::{Hosting, Interest, Page, Seen};
use crate::error::{Error, ErrorKind, Result};
use crate::kind::Kind;
use crate::pure::{self, Answer, Input, Record};
use crate::time::{Clock, Time};

#[derive(Clone, Copy, Debug)]
pub struct Bounds {
    pub max_in_flight: usize,
    pub cache_bytes: usize,
}

impl Bounds {
    pub const DEFAULT: Self = Self { max_in_flight: 10_000, cache_bytes: 10 << 20 };
}

#[derive(Clone)]
pub struct Client(Arc<Ends>);

struct Ends {
    queue: Arc<Queue>,
    /// A database in memory has no path.
    path: Option<PathBuf>,
    thread: Mutex<Option<JoinHandle<()>>>,
    /// A writer in memory holds a receiver of this channel, and leaves its database behind.
    task: watch::Sender<()>,
    left_behind: Arc<Mutex<Option<Database>>>,
}

/// An open database whose writer has yet to start. The writer needs the host, which needs the client.
pub struct Unstarted {
    database: Database,
    bounds: Bounds,
    client: Client,
}

impl Unstarted {
    pub fn new(database: Database, clock: Clock, bounds: Bounds) -> Self {
        let ends = Ends {
            queue: Arc::new(Queue::new(clock)),
            path: database.path().map(Into::into),
            thread: Mutex::default(),
            task: watch::Sender::new(()),
            left_behind: Arc::default(),
        };
        Self { database, bounds, client: Client(Arc::new(ends)) }
    }

    pub fn in_memory() -> Result<Self> {
        let clock = Clock::Tokio(Time::now(), tokio::time::Instant::now());
        Ok(Self::new(Database::in_memory()?, clock, Bounds::DEFAULT))
    }

    pub fn client(&self) -> Client {
        self.client.clone()
    }

    pub fn start(self, host: Arc<impl Hosting>) -> Result<()> {
        let Self { database, bounds, client: Client(ends) } = self;
        let writer = Writer::new(database, host, Arc::clone(&ends.queue), bounds.max_in_flight);
        match ends.path {
            Some(_) => start_thread(writer, &ends, bounds.cache_bytes),
            None => {
                start_task(writer, &ends);
                Ok(())
            }
        }
    }
}

/// Refuses the callers however the writer ends, even if its runtime goes first.
struct Closer(Arc<Queue>);

impl Drop for Closer {
    fn drop(&mut self) {
        self.0.close(Error::stopped());
    }
}

fn start_thread(mut writer: Writer<impl Hosting>, ends: &Ends, cache_bytes: usize) -> Result<()> {
    let closer = Closer(Arc::clone(&ends.queue));
    let subscriber = tracing::dispatcher::get_default(Clone::clone);
    let is_scoped = !subscriber.is::<tracing::subscriber::NoSubscriber>();
    let spawned = thread::Builder::new().name("asm-durable".into()).spawn(move || {
        let _subscriber = is_scoped.then(|| tracing::dispatcher::set_default(&subscriber));
        let mut space = Workspace::lasting(cache_bytes);
        while writer.turn(&mut space) {
            if space.is_idle() {
                // A sleep has a bound, since the system's clock can jump.
                closer.0.block(writer.time_to_next_task().map(|time| time.min(PAUSE)));
            }
        }
        drop(closer);
        drop(writer.into_database());
    });
    *lock(&ends.thread) = Some(spawned.map_err(storage)?);
    Ok(())
}

/// A paused clock moves on when all tasks wait, so a thread would work while time flies. A task
/// can move between threads, so it restores its machines in each turn, which also tests that they load.
fn start_task(mut writer: Writer<impl Hosting>, ends: &Ends) {
    let closer = Closer(Arc::clone(&ends.queue));
    let left_behind = Arc::clone(&ends.left_behind);
    let running = ends.task.subscribe();
    tokio::spawn(async move {
        while writer.turn(&mut Workspace::for_one_turn()) {
            closer.0.wait(writer.time_to_next_task()).await;
        }
        drop(closer);
        *lock(&left_behind) = Some(writer.into_database());
        drop(running);
    });
}

impl Client {
    pub async fn submit(&self, kind: &Arc<Kind>, id: &str, input: Input) -> Result<bool> {
        let name = Name::new(kind, id);
        let kind = Arc::clone(kind);
        let input = Some(input);
        self.ask(|caller| Job::Change(Change { kind, name, input, origin: Origin::Caller(caller) }))
            .await
    }

    pub async fn call(
        &self,
        kind: &Arc<Kind>,
        id: &str,
        event: Input,
        caller: &pure::Caller,
    ) -> Result<Answer> {
        let mut waiting = self.0.queue.callers.enter(Name::new(kind, id), caller.clone());
        let mut was_owed = self.submit(kind, id, event).await?;
        let mut must_look = !was_owed;
        loop {
            if let Ok(answer) = waiting.answer.try_recv() {
                return Ok(answer);
            }
            if must_look
                && let Some(answer) =
                    self.stored_answer(kind, id, caller, was_owed).await.transpose()
            {
                return waiting.answer.try_recv().or(answer);
            }
            was_owed = true;
            let mut end = self.subscribe(kind, id, Interest::End);
            tokio::select! {
                biased;
                Ok(answer) = &mut waiting.answer => return Ok(answer),
                ended = end.next() => must_look = ended.map(|_| true)?,
            }
        }
    }

    /// Gives `None` if the answer is yet to come.
    async fn stored_answer(
        &self,
        kind: &Arc<Kind>,
        id: &str,
        caller: &pure::Caller,
        was_owed: bool,
    ) -> Result<Option<Answer>> {
        let kind = Arc::clone(kind);
        let id = id.to_owned();
        let caller = caller.clone();
        self.read(move |Database { connection: db, layouts, .. }| {
            if let (Some(head), pure::Caller::Keyed(key)) =
                (rows::head(db, &kind.name, &id)?, &caller)
                && let Some(answer) = results::stored(db, head.number, key)?
            {
                return Ok(Ok(Some(answer)));
            }
            let record = rows::shown(db, layouts, &kind.name, &id)?.ok_or_else(Error::not_found);
            Ok(record
                .and_then(|it| Record::read(&id, &it).ledger.will_answer(&caller, was_owed))
                .map(|()| None))
        })
        .await?
    }

    pub async fn record(&self, kind: &Arc<Kind>, id: &str) -> Result<Option<String>> {
        let kind = Arc::clone(kind);
        let id = id.to_owned();
        self.read(move |it| rows::shown(&it.connection, &mut it.layouts, &kind.name, &id)).await
    }

    pub async fn list(&self, kind: &Arc<Kind>, page: Page) -> Result<Vec<(String, String)>> {
        let kind = Arc::clone(kind);
        self.read(move |Database { connection: db, layouts, .. }| {
            let mut listed = Vec::new();
            for id in rows::ids(db, &kind.name, &page)? {
                let record = rows::shown(db, layouts, &kind.name, &id)?;
                let record = record.unwrap_or_else(|| rows::unreadable(&id, "an index is damaged"));
                listed.push((id, record));
            }
            Ok(listed)
        })
        .await
    }

    async fn read<T: Send + 'static>(
        &self,
        read: impl FnOnce(&mut Database) -> rusqlite::Result<T> + Send + 'static,
    ) -> Result<T> {
        self.ask(|caller| Job::Read(Box::new(|db| caller.answer(read(db).map_err(refusal))))).await
    }

    async fn ask<T>(&self, job: impl FnOnce(Caller<T>) -> Job) -> Result<T> {
        let (caller, answer) = Caller::new();
        self.0.queue.push(job(caller));
        answer.await.unwrap_or_else(|_| Err(self.0.queue.refusal()))
    }

    pub fn subscribe(&self, kind: &Arc<Kind>, id: &str, interest: Interest) -> Subscription {
        let name = Name::new(kind, id);
        let kind = Arc::clone(kind);
        Subscription { client: self.clone(), kind, name, interest, seen: None }
    }

    pub async fn backup(&self, copy: &Path) -> Result<()> {
        let in_memory = || ErrorKind::Invalid.because("a host in memory has no file to copy");
        let path = self.0.path.clone().ok_or_else(in_memory)?;
        // A host that has lost its file must not copy another.
        self.ask(|caller| Job::Read(Box::new(|db| caller.answer(db.check_files())))).await?;
        let copy = copy.to_owned();
        blocking(move || {
            backup::backup(&path, &copy)
                .map_err(|it| it.within(format_args!("cannot write {copy:?}")))
        })
        .await
    }

    /// On a file, this blocks until the file is free.
    pub fn stop(&self) {
        self.0.queue.push(Job::Stop);
        let mut writer = lock(&self.0.thread);
        _ = writer.take_if(|it| it.thread().id() != thread::current().id()).map(JoinHandle::join);
    }

    pub async fn stopped(&self) {
        self.0.task.closed().await;
    }

    pub fn is_in_memory(&self) -> bool {
        self.0.path.is_none()
    }

    /// Takes over the database and the clock of a host in memory that has stopped.
    pub fn successor(&self) -> Result<Unstarted> {
        let gone =
            || ErrorKind::Invalid.because("the earlier host's machines have been taken over");
        let database = lock(&self.0.left_behind).take().ok_or_else(gone)?;
        Ok(Unstarted::new(database, self.0.queue.clock, Bounds::DEFAULT))
    }
}

pub async fn blocking<T: Send + 'static>(
    work: impl FnOnce() -> Result<T> + Send + 'static,
) -> Result<T> {
    tokio::task::spawn_blocking(work).await.map_err(|_| Error::stopped())?
}

/// The records of one machine, as they are committed.
pub struct Subscription {
    client: Client,
    kind: Arc<Kind>,
    name: Name,
    interest: Interest,
    /// The stamp of the record that the caller was given last.
    seen: Option<u64>,
}

impl Subscription {
    pub async fn next(&mut self) -> Result<Seen> {
        let Self { interest, seen, .. } = *self;
        let kind = Arc::clone(&self.kind);
        let name = self.name.clone();
        let watch = |caller| Job::Watch(Watch { kind, name, interest, seen, caller, turns: 0 });
        let shown = self.client.ask(watch).await?;
        if let Seen::Record(Some(record)) = &shown {
            self.seen = Some(stamp(record));
        }
        Ok(shown)
    }
}
