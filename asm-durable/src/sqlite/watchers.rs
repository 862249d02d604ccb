//! The callers who wait for a machine to change.

use std::collections::HashMap;
use std::sync::{Arc, Mutex};

use tokio::sync::watch;

use super::cache::Name;
use super::queue::lock;
use crate::backend::Interest;
use crate::pure::Record;

type Subject = (Name, Interest);

/// The callers who wait for a change, by machine.
#[derive(Default)]
pub struct Watchers(Mutex<HashMap<Subject, watch::Sender<Option<String>>>>);

impl Watchers {
    pub fn subscribe(self: &Arc<Self>, name: Name, interest: Interest) -> Watch {
        let subject = (name, interest);
        let changes = lock(&self.0).entry(subject.clone()).or_default().subscribe();
        Watch { subject, changes: Some(changes), watchers: Arc::clone(self) }
    }

    /// Without a record, the callers read the machine again.
    pub fn tell(&self, name: &Name, record: Option<&Record>) {
        let all = lock(&self.0);
        if all.is_empty() {
            return;
        }
        let has_ended = record.is_none_or(|record| record.ledger.status.ends_waits());
        let interests = [Interest::EachState].into_iter().chain(has_ended.then_some(Interest::End));
        for changes in interests.filter_map(|interest| all.get(&(name.clone(), interest))) {
            changes.send_replace(record.map(|record| record.write(&name.id)));
        }
    }

    pub fn dismiss(&self) {
        lock(&self.0).clear();
    }
}

pub struct Watch {
    subject: Subject,
    changes: Option<watch::Receiver<Option<String>>>,
    watchers: Arc<Watchers>,
}

impl Watch {
    /// Gives the new record. It has none after a deletion or once the host has stopped, which a read reports.
    pub async fn next(&mut self) -> Option<String> {
        let changes = self.changes.as_mut()?;
        changes.changed().await.ok()?;
        changes.borrow_and_update().clone()
    }
}

impl Drop for Watch {
    fn drop(&mut self) {
        let mut all = lock(&self.watchers.0);
        self.changes = None;
        if all.get(&self.subject).is_some_and(watch::Sender::is_closed) {
            all.remove(&self.subject);
        }
    }
}
