//! The calls that this host has sent and the server has yet to answer. The server does not show an
//! invocation what is queued behind it, so these are the inputs that a worker can know of.

use std::any::TypeId;
use std::collections::HashMap;
use std::sync::{Mutex, MutexGuard, PoisonError};

use crate::kind::Kind;
use crate::time::Time;

type Name = (TypeId, String);

/// When each call on each machine began.
#[derive(Default)]
pub struct Callers(Mutex<HashMap<Name, Vec<Time>>>);

/// A call counts until this is dropped.
pub struct Call<'a> {
    callers: &'a Callers,
    name: Name,
    pub at: Time,
}

impl Callers {
    fn lock(&self) -> MutexGuard<'_, HashMap<Name, Vec<Time>>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn enter(&self, kind: &Kind, id: &str) -> Call<'_> {
        let name = (kind.type_id, id.to_owned());
        let mut calls = self.lock();
        let at = Time::now();
        calls.entry(name.clone()).or_default().push(at);
        Call { callers: self, name, at }
    }

    /// When the first call on the machine began, apart from one that began at `own`.
    pub fn first_other(&self, kind: &Kind, id: &str, own: Time) -> Option<Time> {
        let calls = self.lock();
        let times = calls.get(&(kind.type_id, id.to_owned()))?;
        times.get(usize::from(times.first() == Some(&own))).copied()
    }
}

impl Drop for Call<'_> {
    fn drop(&mut self) {
        let mut calls = self.callers.lock();
        let Some(times) = calls.get_mut(&self.name) else { return };
        if let Some(index) = times.iter().position(|at| *at == self.at) {
            times.remove(index);
        }
        if times.is_empty() {
            calls.remove(&self.name);
        }
    }
}
