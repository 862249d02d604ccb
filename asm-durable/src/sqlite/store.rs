//! The SQL that commits a transition.

use rusqlite::{Connection, Result, params};

use super::outbox;
use super::rows::{Machine, machine};
use crate::kind::Kind;
use crate::pure::{Input, Stored, Transition, transition};
use crate::time::Time;

/// An input, and what is stored for it.
pub struct Before<'a> {
    kind: &'a Kind,
    id: &'a str,
    input: &'a Input,
    old: Option<Machine>,
    is_repeat: bool,
}

pub fn load<'a>(
    db: &Connection,
    kind: &'a Kind,
    id: &'a str,
    input: &'a Input,
) -> Result<Before<'a>> {
    let mut before =
        Before { kind, id, input, old: machine(db, &kind.name, id)?, is_repeat: false };
    if let Some(event_key) = before.event_key() {
        let sql = "SELECT 1 FROM event_keys WHERE machine = ? AND key = ?";
        before.is_repeat = db.prepare_cached(sql)?.exists(event_key)?;
    }
    Ok(before)
}

impl Before<'_> {
    fn event_key(&self) -> Option<(i64, &str)> {
        self.old.as_ref().map(|old| old.number).zip(self.input.idempotency_key())
    }

    pub fn bytes(&self) -> usize {
        self.old.as_ref().map_or(0, |old| old.record.len())
    }

    pub fn transition(&self, now: Time) -> Transition {
        match self.is_repeat {
            true => Transition::repeat(),
            false => transition(
                &self.kind.runner,
                self.old.as_ref().map(|old| &*old.record),
                self.input,
                now,
            ),
        }
    }

    /// Writes the transition, and says whether the machine has changed.
    pub fn write(&self, db: &Connection, next: &Transition, now: Time) -> Result<bool> {
        if self.is_repeat {
            return Ok(false);
        }
        if let Some(event_key) = self.event_key().filter(|_| next.outcome.is_ok()) {
            db.prepare_cached("INSERT INTO event_keys VALUES (?, ?)")?.execute(event_key)?;
        }
        for (query_id, query) in &next.queries {
            outbox::add(db, &self.kind.name, self.id, *query_id, query, now)?;
        }
        match (&self.old, &next.machine) {
            (None, None) => Ok(false),
            (None, Some(new)) => insert(db, &self.kind.name, self.id, new).map(|()| true),
            (Some(old), Some(new)) => update(db, old, new),
            (Some(old), None) => delete(db, old).map(|()| true),
        }
    }
}

fn insert(db: &Connection, kind: &str, id: &str, new: &Stored) -> Result<()> {
    let sql = "INSERT INTO machines (type, id, status, wake, record) VALUES (?, ?, ?, ?, ?)";
    let wake = new.wake.map(|wake| wake.0);
    db.prepare_cached(sql)?.execute(params![kind, id, new.status.name(), wake, new.record])?;
    Ok(())
}

/// SQLite rewrites an index for each column that is set, so only those that differ are.
fn update(db: &Connection, old: &Machine, new: &Stored) -> Result<bool> {
    let sql = match (old.status != new.status.name(), old.wake != new.wake) {
        (true, _) => "UPDATE machines SET record = ?1, wake = ?2, status = ?3 WHERE number = ?4",
        (false, true) => "UPDATE machines SET record = ?1, wake = ?2 WHERE number = ?4",
        _ if old.record != new.record => "UPDATE machines SET record = ?1 WHERE number = ?4",
        _ => return Ok(false),
    };
    let wake = new.wake.map(|wake| wake.0);
    db.prepare_cached(sql)?.execute(params![new.record, wake, new.status.name(), old.number])?;
    Ok(true)
}

fn delete(db: &Connection, old: &Machine) -> Result<()> {
    db.prepare_cached("DELETE FROM event_keys WHERE machine = ?")?.execute([old.number])?;
    db.prepare_cached("DELETE FROM machines WHERE number = ?")?.execute([old.number])?;
    Ok(())
}
