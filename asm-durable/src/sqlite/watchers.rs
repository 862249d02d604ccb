//! The callers who wait for a machine to change.

use std::any::TypeId;
use std::collections::HashMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use tokio::sync::watch;

use crate::kind::Kind;

/// The type and the id of a machine.
type MachineName = (TypeId, String);

/// The callers who wait for a change, by machine.
#[derive(Default)]
pub struct Watchers(Mutex<HashMap<MachineName, watch::Sender<Option<String>>>>);

impl Watchers {
    pub fn subscribe(self: &Arc<Self>, kind: &Kind, id: &str) -> Subscription {
        let machine = (kind.type_id, id.to_owned());
        let changes = lock(&self.0).entry(machine.clone()).or_default().subscribe();
        Subscription { machine, changes: Some(changes), watchers: Arc::clone(self) }
    }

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

pub fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
