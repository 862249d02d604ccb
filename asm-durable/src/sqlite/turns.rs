//! Finds the machines that go on without an input: those whose timers are due, those that are busy,
//! and at the start those that were set aside for lack of this program.

use std::collections::HashSet;
use std::sync::Arc;

use rusqlite::{Connection, Result};

use super::cache::Name;
use super::queue::{Change, Origin};
use super::rows;
use crate::backend::Page;
use crate::kind::Kind;
use crate::pure::{Input, Status};
use crate::time::Time;

/// The most machines of one type in a commit, for each of the three reasons.
const TIMERS: usize = 512;
const BUSY: usize = 2;
const REVIVALS: usize = 32;

/// The turns of one machine type.
pub struct Turns {
    kind: Arc<Kind>,
    /// This may be too early, but never too late.
    next_timer: Option<Time>,
    may_be_busy: bool,
    /// Busy machines take turns in the order of their ids.
    last_busy: String,
    /// This is `None` once all have been tried.
    last_revived: Option<String>,
}

impl Turns {
    pub fn new(kind: &Arc<Kind>) -> Self {
        Self {
            kind: Arc::clone(kind),
            next_timer: Some(Time(0)),
            may_be_busy: true,
            last_busy: String::new(),
            last_revived: Some(String::new()),
        }
    }

    pub fn next_time(&self) -> Option<Time> {
        let is_due = self.may_be_busy || self.last_revived.is_some();
        if is_due { Some(Time(0)) } else { self.next_timer }
    }

    /// Notes when a machine goes on.
    pub fn note(&mut self, turn: Option<Time>) {
        match turn {
            Some(Time(0)) => self.may_be_busy = true,
            _ => self.next_timer = self.next_timer.into_iter().chain(turn).min(),
        }
    }

    /// Looks at all machines again, since some have lost their turn.
    pub fn reset(&mut self) {
        *self = Self::new(&self.kind);
    }

    /// Adds the changes that are due at the horizon, before which no input is still to come.
    pub fn add_due(
        &mut self,
        db: &Connection,
        horizon: Time,
        damaged: &HashSet<Name>,
        changes: &mut Vec<Change>,
    ) -> Result<()> {
        let kind = &self.kind;
        let mut add = |ids: &[String], input: fn(Time) -> Input| {
            let names = ids.iter().map(|id| Name::new(kind, id));
            changes.extend(names.filter(|name| !damaged.contains(name)).map(|name| Change {
                kind: Arc::clone(kind),
                name,
                input: Some(input(horizon)),
                origin: Origin::Host,
            }));
        };
        if self.next_timer.is_some_and(|time| time <= horizon) {
            let is_damaged =
                |id: &str| !damaged.is_empty() && damaged.contains(&Name::new(kind, id));
            let (ids, next) = rows::due(db, &kind.name, (horizon, TIMERS), is_damaged)?;
            self.next_timer = next;
            add(&ids, Input::Wake);
        }
        if self.may_be_busy {
            let mut ids = rows::busy(db, &kind.name, &self.last_busy, BUSY)?;
            add(&ids, Input::Wake);
            let is_full = ids.len() == BUSY;
            self.may_be_busy = is_full || !self.last_busy.is_empty();
            self.last_busy = ids.pop().filter(|_| is_full).unwrap_or_default();
        }
        if let Some(after) = self.last_revived.take() {
            let page = Page { status: Status::SetAside, after, limit: REVIVALS };
            let mut ids = rows::ids(db, &kind.name, &page)?;
            add(&ids, Input::Revive);
            self.last_revived = ids.pop().filter(|last| *last > page.after);
        }
        Ok(())
    }
}
